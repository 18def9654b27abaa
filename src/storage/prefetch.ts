/**
 * Brings what a few dozen lookups will read into the processor's cache, before the first of them runs.
 * A load that misses the caches takes as long as a thousand instructions, but a dozen can wait
 * together if the loop that makes them does nothing else. Nothing here changes what any lookup finds.
 */
import { IndexCursor } from "./index/index_cursor.ts";
import { STAMP_BITS, WORD_MASK } from "./index/index_shard.ts";
import { type ChunkPool, slabOf } from "./memory/chunk_pool.ts";
import { chunkOf } from "./memory/chunks.ts";
import type { Memory } from "./memory/memory.ts";
import { Field, type Rows } from "./memory/rows.ts";
import { cellOf, placeOf } from "./memory/space.ts";
import { EMPTY_TABLE } from "./memory/table_heap.ts";
import { Change } from "./memory/update.ts";
import type { Parity } from "./parity.ts";
import { contentsOf } from "./records/extents.ts";
import { NO_EXTENT, valueExtentOf } from "./records/record.ts";
import type { Store } from "./store.ts";
import { EXTENT_ARENA, RECORD_ARENA } from "./tiers/mod.ts";

/** The most that are looked up together. */
export const BATCH_KEYS_MAX = 32;

/** How far a typical probe of the index reads, and a small record reaches. */
const PROBE_WORDS = 7;
const RECORD_WORDS = 13;

/** A place in the pool that is about to be read, and the lookup that it belongs to. */
class PrefetchTarget {
  row = 0;
  hash = 0;
  slab = 0;
  /** In bytes. */
  place = 0;
}

export class Prefetcher {
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #targets = Array.from({ length: BATCH_KEYS_MAX }, () => new PrefetchTarget());
  #count = 0;
  readonly #change = new Change();
  readonly #entry: IndexCursor;
  readonly #pool: ChunkPool;
  readonly #rows: Rows;

  constructor(memory: Memory) {
    this.#entry = new IndexCursor(memory);
    this.#pool = memory.pool;
    this.#rows = memory.rows;
  }

  /** Adds a key for `loadKeys`. */
  addKey(row: number, hash: number): void {
    const entry = this.#entry;
    if (!entry.goHome(row, hash)) return;
    const target = this.#targets[this.#count++];
    target.row = row;
    target.hash = hash;
    target.slab = entry.slab;
    target.place = 4 * entry.place;
  }

  /** Loads the keys' entries in the index, then their records, and then the start of their values. */
  loadKeys(): void {
    const targets = this.#targets;
    const { fields } = this.#rows;
    let hasExtents = false;
    for (let index = 0, count = this.#load(PROBE_WORDS); index < count; index++) {
      const { row, hash, slab, place } = targets[index];
      const words = this.#pool.words[slab];
      let at = place >> 2;
      while (words[at] >>> STAMP_BITS < hash && (at + 2 & WORD_MASK) !== 0) at += 2;
      if (words[at] >>> STAMP_BITS !== hash) continue;
      targets[this.#count].row = row;
      this.#addAddress(fields[row + Field.Cells + RECORD_ARENA], words[at + 1] >>> 0);
      hasExtents ||= fields[row + Field.Cells + EXTENT_ARENA] !== EMPTY_TABLE;
    }
    const count = this.#load(RECORD_WORDS);
    if (hasExtents) this.#loadValues(count);
  }

  /** Adds what the first change of an update will write, for `loadAddresses`. It may be malformed. */
  addChange(store: Store, parity: Parity | null, update: Uint8Array, start: number): void {
    const change = this.#change;
    change.read(update, start);
    if (change.arena >= store.arenas.length) return;
    const { memory } = parity?.arenaFor(change) ?? store.arenas[change.arena];
    this.#addAddress(memory.cells, change.address);
  }

  loadAddresses(): void {
    this.#load(RECORD_WORDS);
  }

  #addAddress(cells: number, address: number): void {
    const cell = cellOf(this.#pool, cells, chunkOf(address));
    const target = this.#targets[this.#count++];
    target.slab = slabOf(cell);
    target.place = placeOf(cell, address);
  }

  #loadValues(count: number): void {
    for (let index = 0; index < count; index++) {
      const { row, slab, place } = this.#targets[index];
      const extent = valueExtentOf(this.#pool.bytes[slab], place);
      if (extent === NO_EXTENT) continue;
      this.#addAddress(this.#rows.fields[row + Field.Cells + EXTENT_ARENA], contentsOf(extent));
    }
    this.loadAddresses();
  }

  /** Loads each target and the word `reach` after it. Returns how many there were, and empties it. */
  #load(reach: number): number {
    const slabs = this.#pool.words;
    const targets = this.#targets;
    const count = this.#count;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const { slab, place } = targets[index];
      const word = place >> 2;
      const words = slabs[slab];
      sum ^= words[word] ^ words[Math.min(word + reach, word | WORD_MASK)];
    }
    this.sum = sum;
    this.#count = 0;
    return count;
  }
}
