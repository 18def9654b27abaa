/**
 * Reads on from one update to those that came in the same buffer, and loads what they will write to.
 * Nothing here changes what any of them does, and they have not been checked yet.
 */
import { NO_BYTES, type Reader, readU16, readU32 } from "../../protocol/bytes.ts";
import { HEADER_BYTES, Link, UPDATE_HEADER_BYTES } from "../../protocol/link.ts";
import type { Replica } from "../replication/replica.ts";
import { BATCH_KEYS_MAX, type Memory, NO_ROW, Prefetcher } from "../storage/mod.ts";
import type { Holdings } from "./holdings.ts";

export class ReadAhead {
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #holdings: Holdings;
  readonly #prefetcher: Prefetcher;
  readonly #replicas: (Replica | null)[] = [];
  /** Where the body of each frame starts. */
  readonly #starts: number[] = [];
  /** The updates in this buffer up to here have been seen. */
  #bytes: Uint8Array = NO_BYTES;
  #end = 0;

  constructor(holdings: Holdings, memory: Memory) {
    this.#holdings = holdings;
    this.#prefetcher = new Prefetcher(memory);
  }

  /** Leaves `body` where it is. */
  from({ bytes, at, end }: Reader): void {
    if (bytes === this.#bytes && end <= this.#end) return;
    if (updateEnd(bytes, end) < 0) return;
    const replicas = this.#replicas;
    const starts = this.#starts;
    let count = 0;
    for (
      ;
      end >= 0 && count < BATCH_KEYS_MAX;
      at = end + HEADER_BYTES, end = updateEnd(bytes, end)
    ) {
      this.#end = end;
      if (end - at < UPDATE_HEADER_BYTES) break;
      starts[count++] = at;
    }
    this.#bytes = bytes;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const start = starts[index];
      replicas[index] = this.#holdings.replica(readU32(bytes, start), readU16(bytes, start + 4));
    }
    for (let index = 0; index < count; index++) sum ^= replicas[index]?.touch() ?? 0;
    for (let index = 0; index < count; index++) sum ^= replicas[index]?.store.row ?? 0;
    for (let index = 0; index < count; index++) {
      const replica = replicas[index];
      if (replica === null) continue;
      const start = starts[index] + UPDATE_HEADER_BYTES;
      const parityRow = replica.parity?.memoryRow ?? NO_ROW;
      this.#prefetcher.addChange(replica.store.row, parityRow, bytes, start);
    }
    this.sum = sum;
    this.#prefetcher.loadChanges();
  }
}

/** Where the frame at `at` ends, or -1 unless it is an update and is all there. */
function updateEnd(bytes: Uint8Array, at: number): number {
  if (at + HEADER_BYTES > bytes.length) return -1;
  if (bytes[at] !== Link.ReplicatedPut && bytes[at] !== Link.ReplicatedDelete) return -1;
  const end = at + HEADER_BYTES + readU32(bytes, at + 3);
  return end <= bytes.length ? end : -1;
}
