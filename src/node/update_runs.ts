/**
 * Applies a run of updates from another node. It first loads what all of them will write to, so that
 * the waits for memory overlap.
 */
import { FormatError, type Reader } from "../../protocol/bytes.ts";
import { HEADER_BYTES, RUN_UPDATES_MAX, UPDATE_HEADER_BYTES } from "../../protocol/link.ts";
import type { Peer } from "../link/peer.ts";
import * as follower from "../replication/follower/follower.ts";
import type { Replica } from "../replication/replica.ts";
import { ChangePrefetcher, type Memory, NO_ROW } from "../storage/mod.ts";
import type { Holdings } from "./holdings.ts";

/** From the start of an update's frame. */
const LENGTH_AT = 3;
const PARTITION_AT = HEADER_BYTES + 4;
const POSITION_AT = HEADER_BYTES + 6;
const CHANGES_AT = HEADER_BYTES + UPDATE_HEADER_BYTES;

const NO_REPLICAS: readonly (Replica | null)[] = [];

/** One frame of the run. */
class IncomingUpdate {
  replica: Replica | null = null;
  start = 0;
  end = 0;
}

export class UpdateRuns {
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #holdings: Holdings;
  readonly #prefetcher: ChangePrefetcher;
  readonly #updates = Array.from({ length: RUN_UPDATES_MAX }, () => new IncomingUpdate());

  constructor(holdings: Holdings, memory: Memory) {
    this.#holdings = holdings;
    this.#prefetcher = new ChangePrefetcher(memory, RUN_UPDATES_MAX);
  }

  /** Returns how many updates there were. One for a role that this node lacks is out of date. */
  apply(peer: Peer, run: Reader): number {
    const updates = this.#updates;
    const count = this.#split(run);
    if (count > 1) this.#prefetch(run.bytes, count);
    for (let index = 0; index < count; index++) {
      const update = updates[index];
      const { replica } = update;
      if (replica === null) continue;
      update.replica = null;
      run.at = update.start + POSITION_AT;
      run.end = update.end;
      follower.update(replica, peer, run);
    }
    return count;
  }

  #split({ view, at, end }: Reader): number {
    const updates = this.#updates;
    let keyspace = -1;
    let replicas = NO_REPLICAS;
    let count = 0;
    while (at < end) {
      const bodyBytes = view.getUint32(at + LENGTH_AT);
      if (bodyBytes < UPDATE_HEADER_BYTES) throw new FormatError("an update lacks its header");
      if (view.getUint32(at + HEADER_BYTES) !== keyspace) {
        keyspace = view.getUint32(at + HEADER_BYTES);
        replicas = this.#holdings.keyspace(keyspace)?.replicas ?? NO_REPLICAS;
      }
      const update = updates[count++];
      update.replica = replicas[view.getUint16(at + PARTITION_AT)] ?? null;
      update.start = at;
      update.end = at += HEADER_BYTES + bodyBytes;
    }
    return count;
  }

  #prefetch(bytes: Uint8Array, count: number): void {
    const updates = this.#updates;
    let sum = 0;
    for (let index = 0; index < count; index++) sum ^= updates[index].replica?.touch() ?? 0;
    for (let index = 0; index < count; index++) sum ^= updates[index].replica?.store.touch() ?? 0;
    this.sum = sum;
    for (let index = 0; index < count; index++) {
      const { replica, start, end } = updates[index];
      if (replica === null || end === start + CHANGES_AT) continue;
      const parityRow = replica.parity?.memoryRow ?? NO_ROW;
      this.#prefetcher.add(replica.store.row, parityRow, bytes, start + CHANGES_AT);
    }
    this.#prefetcher.load();
  }
}
