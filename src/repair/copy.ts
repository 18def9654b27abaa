/**
 * Adds a backup, prepares an heir or renews a backup: pulls every missing chunk from the primaries.
 * A chunk arrives in line with its primary's updates, so it is loaded at exactly the position that it
 * was read at, and the updates before it have passed over it.
 */
import { SPARES } from "../base/spares.ts";
import type { ChunkSink } from "../replication/backup.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import type { Replica } from "../replication/replica.ts";
import { CHUNK_BYTES } from "../storage/mod.ts";
import { type ChunkRange, type Chunks, readLocal } from "./fetch.ts";
import { type JobTools, missingRun, type RepairJob, RETRY_MS } from "./job.ts";

const ZERO_CHUNK = new Uint8Array(CHUNK_BYTES);
/** A primary that has no room for its whole column decodes it for an heir, this much at a time. */
const DEMANDED_CHUNKS_MAX = 8;

/** One arena of one column, on its way into the replica's store or the backup. */
interface ArenaCopy extends ChunkSink {
  replica: Replica;
  arena: number;
  cursor: number;
}

export class CopyJob implements RepairJob {
  readonly #tools: JobTools;
  readonly #held: HeldGroup;
  readonly #replicas: Replica[];
  readonly since: number;
  #arenas: ArenaCopy[] | null = null;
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
    return this.#arenas !== null && this.#replicas.every((replica) => replica.isComplete) &&
      this.#replicas.every((replica) => this.#held.backup.finishCopy(replica));
  }

  cancel(): void {
    this.#cancelled = true;
  }

  step(): number {
    const arenas = this.#arenas ??= this.#plan();
    if (arenas === null || this.#tools.context.nowMs < this.#notBeforeMs) return 0;
    for (const copy of arenas) {
      if (copy.missing.missingCount === 0 || copy.isCongested?.()) continue;
      if (this.#inFlight === 0) copy.cursor = 0;
      const first = copy.missing.nextMissing(copy.cursor);
      if (first < 0) continue;
      const range = { arena: copy.arena, first, count: missingRun(copy.missing, first) };
      if (this.#held.group.primaries[copy.replica.column].decoding) {
        range.count = Math.min(range.count, DEMANDED_CHUNKS_MAX);
      }
      if (!this.#fits(copy, range)) return 0;
      if (!this.#request(copy, range)) continue;
      copy.cursor = first + range.count;
      return range.count * CHUNK_BYTES;
    }
    return 0;
  }

  /** Parity may lack chunks past the end of a column that has shrunk. Those are zeros, and take no room. */
  #fits({ replica }: ArenaCopy, { arena, first, count }: ChunkRange): boolean {
    const { backup, heir } = this.#held;
    const isOnDisk = backup.holds === "none" && heir === null;
    const chunkCount = Math.min(count, replica.store.arenas[arena].chunkCount - first);
    return isOnDisk || chunkCount <= 0 || this.#tools.turns.mayCopy(chunkCount * CHUNK_BYTES);
  }

  /** A baseline may make any parity chunk missing again, so nothing is copied before the last. */
  #plan(): ArenaCopy[] | null {
    if (this.#replicas.some((replica) => replica.state !== "current")) return null;
    const arenas: ArenaCopy[] = [];
    for (const replica of this.#replicas) {
      const { store } = replica;
      store.arenas.forEach((view, arena) => {
        const intoStore: ChunkSink = {
          missing: view,
          load: (chunk, bytes, at) => store.load(arena, chunk, bytes, at),
        };
        for (const sink of [intoStore, this.#held.backup.beginCopy(replica, arena)]) {
          if (sink !== null) arenas.push({ ...sink, replica, arena, cursor: 0 });
        }
      });
    }
    return arenas;
  }

  #request(copy: ArenaCopy, range: ChunkRange): boolean {
    const held = this.#held;
    const { replica } = copy;
    if (held.leads(replica.column)) {
      const buffer = SPARES.take(range.count * CHUNK_BYTES);
      this.#load(copy, range, readLocal(held, replica.column, range, buffer));
      SPARES.give(buffer);
      return true;
    }
    const peer = this.#tools.peers.get(held.group.primaries[replica.column].node);
    if (peer === undefined || replica.source !== peer || !peer.isReachable) return false;
    this.#inFlight++;
    this.#tools.fetcher.fetch(peer, held, replica.column, range, (chunks) => {
      this.#inFlight--;
      if (this.#cancelled) return;
      // The room for an answer goes to other work while its peer is silent.
      const isWanted = replica.source === peer && this.#fits(copy, range);
      this.#load(copy, range, isWanted ? chunks : null);
    });
    return true;
  }

  #load(copy: ArenaCopy, { first, count }: ChunkRange, chunks: Chunks | null): void {
    const { replica, missing } = copy;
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
      copy.load(first + index, bytes, at);
    }
  }
}
