/**
 * Brings what a few dozen lookups will read into the processor's cache, before the first of them runs.
 * A load that misses the caches takes as long as a thousand instructions, but a dozen can wait
 * together if the loop that makes them does nothing else. Nothing here changes what any lookup finds.
 */
import type { IndexCursor } from "./index/index_cursor.ts";
import { WORD_MASK } from "./index/index_shard.ts";
import { type ChunkPool, slabOf, startOf } from "./memory/chunk_pool.ts";
import { chunkOf, firstPiece, NOT_FOUND, offsetInChunk } from "./memory/chunks.ts";
import type { Memory } from "./memory/memory.ts";
import { Field, NO_ROW, type Rows } from "./memory/rows.ts";
import { cellOf, knownCellOf, placeOf } from "./memory/space.ts";
import { EMPTY_TABLE } from "./memory/table_heap.ts";
import { Change } from "./memory/update.ts";
import { contentsOf } from "./records/extents.ts";
import { NO_EXTENT, RecordFields } from "./records/record.ts";
import { EXTENT_ARENA, RECORD_ARENA } from "./tiers/mod.ts";

/** The most that are looked up together. */
export const BATCH_KEYS_MAX = 32;

/** How far a typical probe of the index reads, and a small record reaches. */
const PROBE_WORDS = 7;
const RECORD_WORDS = 13;
/** How much of a value is loaded. */
const VALUE_BYTES_MAX = 1024;
const CACHE_LINE_BYTES = 64;

/** A place in the pool that is about to be read. */
class PrefetchTarget {
  row = 0;
  slab = 0;
  /** In bytes. */
  place = 0;
  length = 0;
  arena = 0;
  chunk = 0;
  /** The row that names its chunks: the store's, or that of the parity which stands for them. */
  spaceRow = 0;
}

export class Prefetcher {
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #targets = Array.from({ length: BATCH_KEYS_MAX }, () => new PrefetchTarget());
  #count = 0;
  /** A value may lie in two chunks. */
  readonly #pieces = Array.from({ length: 2 * BATCH_KEYS_MAX }, () => new PrefetchTarget());
  readonly #record = new RecordFields();
  readonly #change = new Change();
  readonly #entries: IndexCursor[] = [];
  #entryCount = 0;
  readonly #memory: Memory;
  readonly #pool: ChunkPool;
  readonly #rows: Rows;

  constructor(memory: Memory) {
    this.#memory = memory;
    this.#pool = memory.pool;
    this.#rows = memory.rows;
  }

  /** Has a cursor set out for a key. `loadKeys` takes it on to the key's first entry. */
  addKey(entry: IndexCursor, row: number, hash: number): void {
    if (entry.goHome(this.#memory, row, hash)) this.#entries[this.#entryCount++] = entry;
  }

  /**
   * Loads the keys' entries in the index, then their records, and then the start of their values. If
   * some will be written, it loads where that will be noted too.
   */
  loadKeys(writes: boolean): void {
    const entries = this.#entries;
    const entryCount = this.#entryCount;
    const slabs = this.#pool.words;
    const { fields } = this.#rows;
    let sum = 0;
    let hasExtents = false;
    this.#entryCount = 0;
    for (let index = 0; index < entryCount; index++) {
      sum ^= loadWords(slabs[entries[index].slab], entries[index].place, PROBE_WORDS);
    }
    this.sum = sum;
    for (let index = 0; index < entryCount; index++) {
      const entry = entries[index];
      const address = entry.search(this.#memory);
      if (address === NOT_FOUND) continue;
      const row = this.#targets[this.#count].row = entry.row;
      const cells = fields[row + Field.Cells + RECORD_ARENA];
      this.#addTarget(knownCellOf(this.#pool, cells, chunkOf(address)), address);
      if (fields[row + Field.Cells + EXTENT_ARENA] !== EMPTY_TABLE) hasExtents = true;
    }
    const count = this.#load();
    if (hasExtents) this.#loadValues(count, writes);
    else if (writes) this.#loadStamps(this.#targets, count, RECORD_ARENA);
  }

  /** Adds what the first change of an update will write, for `loadChanges`. It may be malformed. */
  addChange(row: number, parityRow: number, update: Uint8Array, start: number): void {
    const change = this.#change;
    change.read(update, start);
    const target = this.#targets[this.#count++];
    target.row = row;
    target.arena = change.arena;
    target.chunk = chunkOf(change.address);
    target.place = offsetInChunk(change.address);
    target.spaceRow = change.coded && parityRow !== NO_ROW ? parityRow : row;
  }

  /** Loads where the chunks lie and where their change will be noted, and then their bytes. */
  loadChanges(): void {
    const targets = this.#targets;
    const { fields } = this.#rows;
    let sum = 0;
    for (let index = 0; index < this.#count; index++) {
      const { row, spaceRow } = targets[index];
      sum ^= fields[row + Field.ArenaCount] ^ fields[row + Field.Cells] ^
        fields[spaceRow + Field.Cells] ^ fields[spaceRow + Field.ChunkCounts];
    }
    for (let index = 0; index < this.#count; index++) {
      const target = targets[index];
      this.#locate(target, target.spaceRow, target.arena);
      if (this.#memory.changedAt(target.row, target.arena, target.chunk) > 0) sum++;
    }
    this.#load();
    this.sum ^= sum;
  }

  /** Turns a target's place in its chunk into that in a slab. */
  #locate(target: PrefetchTarget, row: number, arena: number): void {
    const cell = cellOf(this.#pool, this.#rows.fields[row + Field.Cells + arena], target.chunk);
    target.slab = slabOf(cell);
    target.place += startOf(cell);
  }

  #addTarget(cell: number, address: number): void {
    const target = this.#targets[this.#count++];
    target.slab = slabOf(cell);
    target.place = placeOf(cell, address);
    target.chunk = chunkOf(address);
  }

  #loadValues(count: number, writes: boolean): void {
    const pool = this.#pool;
    const record = this.#record;
    const pieces = this.#pieces;
    let pieceCount = 0;
    for (let index = 0; index < count; index++) {
      const { row, slab, place } = this.#targets[index];
      record.read(pool.bytes[slab], place);
      if (record.valueExtent === NO_EXTENT) continue;
      let address = contentsOf(record.valueExtent);
      for (let left = Math.min(record.valueLength, VALUE_BYTES_MAX); left > 0;) {
        const piece = pieces[pieceCount++];
        piece.row = row;
        piece.chunk = chunkOf(address);
        piece.place = offsetInChunk(address);
        piece.length = firstPiece(address, left);
        address += piece.length;
        left -= piece.length;
      }
    }
    for (let index = 0; index < pieceCount; index++) {
      this.#locate(pieces[index], pieces[index].row, EXTENT_ARENA);
    }
    if (writes) this.#loadStamps(pieces, pieceCount, EXTENT_ARENA);
    let sum = 0;
    // The first round waits for every page's address, and the second for the rest of their bytes.
    for (let index = 0; index < pieceCount; index++) {
      sum ^= pool.words[pieces[index].slab][pieces[index].place >> 2];
    }
    for (let index = 0; index < pieceCount; index++) {
      const { slab, place, length } = pieces[index];
      const words = pool.words[slab];
      for (let at = place + CACHE_LINE_BYTES; at < place + length; at += CACHE_LINE_BYTES) {
        sum ^= words[at >> 2];
      }
    }
    this.sum = sum;
  }

  #loadStamps(targets: PrefetchTarget[], count: number, arena: number): void {
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const { row, chunk } = targets[index];
      if (this.#memory.changedAt(row, arena, chunk) > 0) sum++;
    }
    this.sum ^= sum;
  }

  /** Loads each target. Returns how many there were, and empties it. */
  #load(): number {
    const slabs = this.#pool.words;
    const targets = this.#targets;
    const count = this.#count;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const { slab, place } = targets[index];
      sum ^= loadWords(slabs[slab], place >> 2, RECORD_WORDS);
    }
    this.sum = sum;
    this.#count = 0;
    return count;
  }
}

/** Loads a word, and the one `reach` after it or else the last in its chunk. */
function loadWords(words: Int32Array, at: number, reach: number): number {
  return words[at] ^ words[Math.min(at + reach, at | WORD_MASK)];
}
