/** A place in a store's index. It finds its way from the store's row alone. */
import { slabOf, startOf } from "../memory/chunk_pool.ts";
import { NOT_FOUND } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import { Field, NO_ROW, type Rows } from "../memory/rows.ts";
import { knownCellOf } from "../memory/space.ts";
import { EMPTY_TABLE, firstWordOf, segmentOf } from "../memory/table_heap.ts";
import { homeOf, STAMP_BITS, WORD_MASK } from "./index_shard.ts";

export const STAMP_MASK: number = (1 << STAMP_BITS) - 1;

/** An entry of the directory is a shard's table of cells, and then its shape. */
export const DIRECTORY_ENTRY_WORDS = 2;

/**
 * The recency clock ticks when the weights since its last tick add up to the number of entries.
 * Insertions weigh most, so that it seldom wraps before eviction has taken the oldest entries.
 */
export const INSERT_WEIGHT = 6;
const USE_WEIGHT = 1;

export function advanceClock({ fields }: Rows, row: number, weight: number): void {
  if ((fields[row + Field.ClockWeight] += weight) < fields[row + Field.KeyCount] + 16) return;
  fields[row + Field.ClockWeight] = 0;
  fields[row + Field.Clock] = (fields[row + Field.Clock] + 1) & STAMP_MASK;
}

/** It is void once an entry has been inserted or removed, or the pool has been tidied. */
export class IndexCursor {
  row = NO_ROW;
  hash = 0;
  /** The slot in its shard, and where that lies in the pool. */
  at = 0;
  slab = 0;
  place = 0;
  #cells = EMPTY_TABLE;
  /** The node's count of changes to its indexes when the cursor set out. */
  #indexChanges = 0;

  /** Goes to where a search begins, without reading there. False if there is nothing to search. */
  goHome(memory: Memory, row: number, hash: number): boolean {
    const { fields } = memory.rows;
    const directory = fields[row + Field.Directory];
    let entries = fields;
    let entry = row + Field.SoleShard;
    if (directory !== EMPTY_TABLE) {
      entries = memory.pool.tables.words[segmentOf(directory)];
      entry = firstWordOf(directory) +
        DIRECTORY_ENTRY_WORDS * (hash >>> fields[row + Field.DirectoryShift]);
    }
    this.row = row;
    this.hash = hash;
    this.#indexChanges = memory.indexChanges;
    if ((this.#cells = entries[entry]) === EMPTY_TABLE) return false;
    this.#moveTo(memory, homeOf(hash, entries[entry + 1]));
    return true;
  }

  /** The address of the first entry with this hash. */
  first(memory: Memory, row: number, hash: number): number {
    this.goHome(memory, row, hash);
    return this.search(memory);
  }

  /** The same for a cursor that has set out earlier in this turn, and may have become void since. */
  resume(memory: Memory): number {
    if (this.#indexChanges !== memory.indexChanges) this.goHome(memory, this.row, this.hash);
    return this.search(memory);
  }

  next(memory: Memory): number {
    this.#moveTo(memory, this.at + 2);
    return this.search(memory);
  }

  /** Goes on to the first entry whose hash is not lower, and gives its address if that is its hash. */
  search(memory: Memory): number {
    const { hash } = this;
    if (this.#cells === EMPTY_TABLE) return NOT_FOUND;
    // A shard's last slot is always empty, and an empty slot sorts after every hash.
    for (;; this.#moveTo(memory, (this.at | WORD_MASK) + 1)) {
      const words = memory.pool.words[this.slab];
      for (let place = this.place, end = place | WORD_MASK; place < end; place += 2) {
        const found = words[place] >>> STAMP_BITS;
        if (found < hash) continue;
        this.at += place - this.place;
        this.place = place;
        return found === hash ? words[place + 1] >>> 0 : NOT_FOUND;
      }
    }
  }

  /** Goes to one particular entry, if it is there. */
  locate(memory: Memory, row: number, hash: number, address: number): boolean {
    let found = this.first(memory, row, hash);
    while (found !== address && found !== NOT_FOUND) found = this.next(memory);
    return found === address;
  }

  markUsed({ pool, rows }: Memory): void {
    const words = pool.words[this.slab];
    const word = words[this.place];
    const clock = rows.fields[this.row + Field.Clock];
    if ((word & STAMP_MASK) === clock) return;
    words[this.place] = word & ~STAMP_MASK | clock;
    advanceClock(rows, this.row, USE_WEIGHT);
  }

  repoint({ pool }: Memory, address: number): void {
    pool.words[this.slab][this.place + 1] = address;
  }

  #moveTo({ pool }: Memory, at: number): void {
    const cell = knownCellOf(pool, this.#cells, at >> 10);
    this.at = at;
    this.slab = slabOf(cell);
    this.place = startOf(cell) >> 2 | at & WORD_MASK;
  }
}
