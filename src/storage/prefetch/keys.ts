/** Brings what a few dozen lookups will read into the processor's cache, before the first of them runs. */
import type { IndexCursor } from "../index/index_cursor.ts";
import { WORD_MASK } from "../index/index_shard.ts";
import { firstPiece, NOT_FOUND } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import { Field } from "../memory/rows.ts";
import { EMPTY_TABLE } from "../memory/table_heap.ts";
import { contentsOf } from "../records/extents.ts";
import { NO_EXTENT, RecordFields } from "../records/record.ts";
import { EXTENT_ARENA, RECORD_ARENA } from "../tiers/mod.ts";
import { PrefetchTargets } from "./targets.ts";

/** The most that are looked up together. */
export const BATCH_KEYS_MAX = 64;

/** How far a typical probe of the index reads, and a small record reaches. */
const PROBE_WORDS = 7;
const RECORD_WORDS = 13;
/** How much of a value is loaded. */
const VALUE_BYTES_MAX = 1024;

export class KeyPrefetcher {
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #entries: IndexCursor[] = [];
  #entryCount = 0;
  #lastHash = 0;
  readonly #records: PrefetchTargets;
  /** A value may lie in two chunks. */
  readonly #pieces: PrefetchTargets;
  readonly #record = new RecordFields();
  readonly #memory: Memory;

  constructor(memory: Memory) {
    this.#memory = memory;
    this.#records = new PrefetchTargets(memory, BATCH_KEYS_MAX);
    this.#pieces = new PrefetchTargets(memory, 2 * BATCH_KEYS_MAX);
  }

  /** Has a cursor set out for a key. `load` takes it on to the key's first entry. */
  add(entry: IndexCursor, row: number, hash: number): void {
    const isRepeat = hash === this.#lastHash && this.#entryCount > 0;
    this.#lastHash = hash;
    if (entry.goHome(this.#memory, row, hash) && !isRepeat) {
      this.#entries[this.#entryCount++] = entry;
    }
  }

  /**
   * Loads the keys' entries in the index, then their records, and then the start of their values. If
   * some will be written, it loads where that will be noted too.
   */
  load(writes: boolean): void {
    const records = this.#records;
    // A lone key has nothing to overlap its waits with.
    if (this.#entryCount > 1) {
      this.#loadEntries();
      const hasExtents = this.#findRecords(writes);
      records.locate();
      records.loadStarts(RECORD_WORDS);
      if (hasExtents) this.#loadValues(writes);
    }
    this.#entryCount = records.count = 0;
  }

  #loadEntries(): void {
    const entries = this.#entries;
    const count = this.#entryCount;
    const slabs = this.#memory.pool.words;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const { slab, place } = entries[index];
      const words = slabs[slab];
      sum ^= words[place] ^ words[Math.min(place + PROBE_WORDS, place | WORD_MASK)];
    }
    this.sum = sum;
  }

  /** Says whether any of their stores has extents. */
  #findRecords(writes: boolean): boolean {
    const memory = this.#memory;
    const { fields } = memory.rows;
    let hasExtents = false;
    for (let index = 0; index < this.#entryCount; index++) {
      const entry = this.#entries[index];
      const { row } = entry;
      const address = entry.search(memory);
      if (address === NOT_FOUND) continue;
      const isInline = fields[row + Field.Cells + EXTENT_ARENA] === EMPTY_TABLE;
      const stamps = writes && isInline ? fields[row + Field.Stamps + RECORD_ARENA] : EMPTY_TABLE;
      this.#records.add(fields[row + Field.Cells + RECORD_ARENA], stamps, address).row = row;
      if (!isInline) hasExtents = true;
    }
    return hasExtents;
  }

  #loadValues(writes: boolean): void {
    const { pool, rows: { fields } } = this.#memory;
    const record = this.#record;
    const pieces = this.#pieces;
    for (let index = 0; index < this.#records.count; index++) {
      const { row, slab, place } = this.#records.all[index];
      record.read(pool.bytes[slab], place);
      if (record.valueExtent === NO_EXTENT) continue;
      const cells = fields[row + Field.Cells + EXTENT_ARENA];
      const stamps = writes ? fields[row + Field.Stamps + EXTENT_ARENA] : EMPTY_TABLE;
      let address = contentsOf(record.valueExtent);
      for (let left = Math.min(record.valueLength, VALUE_BYTES_MAX); left > 0;) {
        const length = pieces.add(cells, stamps, address).length = firstPiece(address, left);
        address += length;
        left -= length;
      }
    }
    pieces.locate();
    pieces.loadStarts(0);
    pieces.loadRests();
    pieces.count = 0;
  }
}
