/**
 * Places in the pool that are about to be read or written.
 *
 * A load that misses the caches takes as long as a thousand instructions, but a dozen can wait
 * together if the loop that makes them does nothing else. So each step here is a loop of its own, and
 * calls only what is small enough to be inlined. Nothing here changes what anything finds.
 */
import { WORD_MASK } from "../index/index_shard.ts";
import { slabOf, startOf } from "../memory/chunk_pool.ts";
import { chunkOf, offsetInChunk } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import { cellOf, knownCellOf } from "../memory/space.ts";
import { EMPTY_TABLE } from "../memory/table_heap.ts";

const CACHE_LINE_WORDS = 16;

/** A range within one chunk. */
class PrefetchTarget {
  row = 0;
  /** The tables of its space's cells, and of its stamps if it will be written. */
  cells = EMPTY_TABLE;
  stamps = EMPTY_TABLE;
  chunk = 0;
  length = 0;
  slab = 0;
  /** In bytes: within its chunk, and once it is located, within its slab. */
  place = 0;
}

export class PrefetchTargets {
  readonly all: readonly PrefetchTarget[];
  count = 0;
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #memory: Memory;

  constructor(memory: Memory, countMax: number) {
    this.#memory = memory;
    this.all = Array.from({ length: countMax }, () => new PrefetchTarget());
  }

  /** The chunk must lie within `stamps`, unless that is `EMPTY_TABLE`. */
  add(cells: number, stamps: number, address: number): PrefetchTarget {
    const target = this.all[this.count++];
    target.cells = cells;
    target.stamps = stamps;
    target.chunk = chunkOf(address);
    target.place = offsetInChunk(address);
    return target;
  }

  /** Finds where the chunks lie, and loads where their change will be noted. */
  locate(): void {
    const { all, count } = this;
    const { pool } = this.#memory;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const target = all[index];
      const { stamps, chunk } = target;
      const cell = cellOf(pool, target.cells, chunk);
      target.slab = slabOf(cell);
      target.place += startOf(cell);
      if (stamps !== EMPTY_TABLE) sum ^= knownCellOf(pool, stamps, 2 * chunk);
    }
    this.sum = sum;
  }

  /** Loads each one's first word, and the one `reach` after it or else the last in its chunk. */
  loadStarts(reach: number): void {
    const { all, count } = this;
    const slabs = this.#memory.pool.words;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const words = slabs[all[index].slab];
      const at = all[index].place >> 2;
      sum ^= words[at] ^ words[Math.min(at + reach, at | WORD_MASK)];
    }
    this.sum = sum;
  }

  /** Loads the rest of each, once `loadStarts` has waited for the addresses of their pages. */
  loadRests(): void {
    const { all, count } = this;
    const slabs = this.#memory.pool.words;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const { slab, place, length } = all[index];
      const words = slabs[slab];
      const last = place + length - 1 >> 2;
      let at = (place >> 2) + CACHE_LINE_WORDS;
      for (; at + 3 * CACHE_LINE_WORDS <= last; at += 4 * CACHE_LINE_WORDS) {
        sum ^= words[at] ^ words[at + CACHE_LINE_WORDS] ^ words[at + 2 * CACHE_LINE_WORDS] ^
          words[at + 3 * CACHE_LINE_WORDS];
      }
      for (; at < last; at += CACHE_LINE_WORDS) sum ^= words[at];
      sum ^= words[last];
    }
    this.sum = sum;
  }
}
