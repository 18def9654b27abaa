/**
 * Adds a backup, or prepares an heir: pulls every missing chunk from the primaries. A chunk arrives in
 * line with its primary's updates, so it is loaded at exactly the position that it was read at, and
 * the updates before it have passed over it.
 */
import { CHUNK_BYTES, type ChunkSource } from "../../storage/mod.ts";
import type { HeldGroup } from "../held_group.ts";
import type { Replica } from "../replica.ts";
import { type ChunkRange, type Chunks, readLocal } from "./fetch.ts";
import { type Job, type JobTools, missingRun, RETRY_MS } from "./job.ts";

const ZERO_CHUNK = new Uint8Array(CHUNK_BYTES);

/** One arena of one column, which goes into the replica's store or into the parity. */
interface Lane {
  replica: Replica;
  arena: number;
  missing: ChunkSource;
  intoParity: boolean;
  cursor: number;
}

export class Copy implements Job {
  readonly #tools: JobTools;
  readonly #held: HeldGroup;
  readonly #replicas: Replica[];
  readonly since: number;
  #lanes: Lane[] | null = null;
  #inFlight = 0;
  #notBeforeMs = -Infinity;
  #cancelled = false;

  constructor(tools: JobTools, held: HeldGroup) {
    this.#tools = tools;
    this.#held = held;
    const { heir, backup, allReplicas } = held;
    this.since = heir?.since ?? backup?.since ?? 0;
    this.#replicas = heir === null ? [...allReplicas] : [allReplicas[heir.column]];
  }

  /** It counts only once every commit mark has passed the last chunk copied. */
  get isDone(): boolean {
    return this.#lanes !== null && (this.#held.parity?.missingCount ?? 0) === 0 &&
      this.#replicas.every((replica) => replica.isComplete);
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
  #plan(): Lane[] | null {
    const held = this.#held;
    const { parity } = held;
    if (this.#replicas.some((replica) => replica.standing !== "current")) return null;
    const lanes: Lane[] = [];
    for (const replica of this.#replicas) {
      replica.store.arenas.forEach((view, arena) => {
        if (!view.coded || replica.store.holdsCoded) {
          lanes.push({ replica, arena, missing: view, intoParity: false, cursor: 0 });
        }
        if (!view.coded || parity === null) return;
        const missing = parity.missing(replica.column, arena);
        lanes.push({ replica, arena, missing, intoParity: true, cursor: 0 });
      });
    }
    held.parityIsBlank = false;
    return lanes;
  }

  #request(lane: Lane, range: ChunkRange): boolean {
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

  #load(lane: Lane, { arena, first, count }: ChunkRange, chunks: Chunks | null): void {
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
      if (lane.intoParity) this.#held.parity?.load(replica.column, arena, first + index, bytes, at);
      else replica.store.load(arena, first + index, bytes, at);
    }
  }
}
