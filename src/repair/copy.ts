/**
 * Adds a backup, prepares an heir or replaces a spool: pulls every missing chunk from the primaries.
 * A chunk arrives in line with its primary's updates, so it is loaded at exactly the position that it
 * was read at, and the updates before it have passed over it.
 */
import type { HeldGroup } from "../replication/held_group.ts";
import type { Replica } from "../replication/replica.ts";
import { CHUNK_BYTES, type ChunkSource } from "../storage/mod.ts";
import { type ChunkRange, type Chunks, readLocal } from "./fetch.ts";
import { type JobTools, missingRun, type RepairJob, RETRY_MS } from "./job.ts";

const ZERO_CHUNK = new Uint8Array(CHUNK_BYTES);

/** One arena of one column, on its way into the replica's store, the parity or a spool. */
interface ArenaCopy {
  replica: Replica;
  arena: number;
  missing: ChunkSource;
  load(chunk: number, bytes: Uint8Array, at: number): void;
  cursor: number;
}

export class CopyJob implements RepairJob {
  readonly #tools: JobTools;
  readonly #held: HeldGroup;
  readonly #replicas: Replica[];
  readonly since: number;
  #lanes: ArenaCopy[] | null = null;
  #inFlight = 0;
  #notBeforeMs = -Infinity;
  #cancelled = false;

  constructor(tools: JobTools, held: HeldGroup) {
    this.#tools = tools;
    this.#held = held;
    const { heir, backupRole, allReplicas } = held;
    this.since = heir?.since ?? backupRole?.since ?? 0;
    this.#replicas = heir === null ? [...allReplicas] : [allReplicas[heir.column]];
  }

  /** It counts only once every commit mark has passed the last chunk copied. */
  get isDone(): boolean {
    return this.#lanes !== null && (this.#held.parity?.missingCount ?? 0) === 0 &&
      this.#replicas.every((replica) => replica.isComplete) &&
      (this.#held.heir !== null || (this.#held.diskBackup?.settle(this.#replicas[0]) ?? true));
  }

  cancel(): void {
    this.#cancelled = true;
  }

  step(): number {
    const lanes = this.#lanes ??= this.#plan();
    if (lanes === null || this.#tools.context.nowMs < this.#notBeforeMs) return 0;
    for (const lane of lanes) {
      if (lane.missing.missingCount === 0) continue;
      if (this.#inFlight === 0) lane.cursor = 0;
      const first = lane.missing.nextMissing(lane.cursor);
      if (first < 0) continue;
      const range = { arena: lane.arena, first, count: missingRun(lane.missing, first) };
      if (!this.#request(lane, range)) continue;
      lane.cursor = first + range.count;
      return range.count * CHUNK_BYTES;
    }
    return 0;
  }

  /** A baseline may make any parity chunk missing again, so nothing is copied before the last. */
  #plan(): ArenaCopy[] | null {
    const held = this.#held;
    const { parity } = held;
    if (this.#replicas.some((replica) => replica.state !== "current")) return null;
    const needsSpool = held.heir === null && held.diskBackup !== null;
    const lanes: ArenaCopy[] = [];
    for (const replica of this.#replicas) {
      const { store, column } = replica;
      const spool = needsSpool ? held.diskBackup?.beginNext(replica) : undefined;
      store.arenas.forEach((view, arena) => {
        const add = (missing: ChunkSource, load: ArenaCopy["load"]) =>
          lanes.push({ replica, arena, missing, load, cursor: 0 });
        add(view, (chunk, bytes, at) => store.load(arena, chunk, bytes, at));
        if (view.coded && parity !== null) {
          add(
            parity.missing(column, arena),
            (chunk, bytes, at) => parity.load(column, arena, chunk, bytes, at),
          );
        }
        if (spool === undefined) return;
        add(
          spool.missing[arena],
          (chunk, bytes, at) => spool.load(arena, chunk, bytes, at, replica.position),
        );
      });
    }
    held.parityIsBlank = false;
    return lanes;
  }

  #request(lane: ArenaCopy, range: ChunkRange): boolean {
    const held = this.#held;
    const { replica } = lane;
    if (held.leads(replica.column)) {
      this.#load(lane, range, readLocal(held, replica.column, range));
      return true;
    }
    const peer = this.#tools.peers.get(held.group.primaries[replica.column].node);
    if (peer === undefined || replica.source !== peer || !peer.isReachable) return false;
    this.#inFlight++;
    this.#tools.fetcher.fetch(peer, held, replica.column, range, (chunks) => {
      this.#inFlight--;
      if (!this.#cancelled) this.#load(lane, range, replica.source === peer ? chunks : null);
    });
    return true;
  }

  #load(lane: ArenaCopy, { first, count }: ChunkRange, chunks: Chunks | null): void {
    const { replica, missing } = lane;
    if (chunks?.positions[0] !== replica.position) {
      this.#notBeforeMs = this.#tools.context.nowMs + RETRY_MS;
      return;
    }
    replica.copiedAt = replica.position;
    for (let index = 0; index < count; index++) {
      if (!missing.isMissing(first + index)) continue;
      const isSent = index * CHUNK_BYTES < chunks.bytes.length;
      const bytes = isSent ? chunks.bytes : ZERO_CHUNK;
      const at = isSent ? index * CHUNK_BYTES : 0;
      lane.load(first + index, bytes, at);
    }
  }
}
