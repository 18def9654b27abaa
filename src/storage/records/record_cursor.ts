/**
 * Reads a store's records. It stands on one record and on that record's entry in the index, and is
 * void once the store has changed by any other cursor. What it has loaded lasts as long.
 */
import { equalBytes, ViewedBytes } from "../../../protocol/bytes.ts";
import { hashKey, NO_HASH } from "../index/hash.ts";
import { IndexCursor } from "../index/index_cursor.ts";
import type { Arena } from "../memory/arena.ts";
import { type ChunkPool, slabOf } from "../memory/chunk_pool.ts";
import { CHUNK_BYTES, chunkOf, NOT_FOUND } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import { Field, NO_ROW, type Rows } from "../memory/rows.ts";
import { cellOf, isContiguous, knownCellOf, placeOf, readSpace } from "../memory/space.ts";
import { EXTENT_ARENA, RECORD_ARENA } from "../tiers/mod.ts";
import { contentsOf, SMALL_EXTENT_BYTES } from "./extents.ts";
import { NO_EXTENT, RecordFields, recordSize } from "./record.ts";

/** What a cursor needs of a store besides its row, and only for a key that is very long. */
export interface CursorSource {
  readonly extentArena: Arena;
}

export class RecordCursor extends RecordFields {
  row = NO_ROW;
  /** Of the record, or `NOT_FOUND` after a search that failed. */
  address = NOT_FOUND;
  /** The value that was loaded has a buffer of its own, which the caller may keep. */
  valueIsCopy = false;
  readonly #ownEntry = new IndexCursor();
  entry: IndexCursor = this.#ownEntry;
  #source: CursorSource | null = null;
  /** Where a value is gathered if its chunks lie apart. A longer one gets a buffer of its own. */
  #gathered: Uint8Array | null = null;
  /** Where the range that was last located or gathered starts in its array. */
  loadedAt = 0;
  readonly #memory: Memory;
  readonly #pool: ChunkPool;
  readonly #rows: Rows;

  constructor(memory: Memory) {
    super();
    this.#memory = memory;
    this.#pool = memory.pool;
    this.#rows = memory.rows;
  }

  /** Turns to a store. The caller may have its row to hand, and so spare a visit to the object. */
  open(store: CursorSource, row: number): this {
    this.#source = store;
    this.row = row;
    return this;
  }

  /** Keys its store's hashes. */
  get seed(): number {
    return this.#rows.fields[this.row + Field.Seed];
  }

  #hashOf(key: Uint8Array, start: number, end: number): number {
    return hashKey(this.seed, key, start, end);
  }

  /** Goes to a key's record, whether or not that has expired. */
  seek(key: Uint8Array, start: number, end: number): boolean {
    this.#ownEntry.goHome(this.#memory, this.row, this.#hashOf(key, start, end));
    return this.seekFrom(this.#ownEntry, key, start, end);
  }

  /** The same from a cursor that has set out for this key, in this store, earlier in this turn. */
  seekFrom(entry: IndexCursor, key: Uint8Array, start: number, end: number): boolean {
    const memory = this.#memory;
    this.entry = entry;
    for (let address = entry.resume(memory); address !== NOT_FOUND; address = entry.next(memory)) {
      this.moveTo(address);
      if (this.keyLength !== end - start || !this.loadKey()) continue;
      if (equalBytes(key, start, this.key, this.keyStart, end - start)) return true;
    }
    this.address = NOT_FOUND;
    return false;
  }

  /** Keeps the record from being evicted soon. */
  markUsed(): void {
    this.entry.markUsed(this.#memory);
  }

  /** Goes to each record whose key has this hash, until one passes the test. */
  seekByHash(hash: number, test: () => boolean): boolean {
    const memory = this.#memory;
    const entry = this.entry = this.#ownEntry;
    for (let at = entry.first(memory, this.row, hash); at !== NOT_FOUND; at = entry.next(memory)) {
      this.moveTo(at);
      if (test()) return true;
    }
    return false;
  }

  /** Reads the record at an address within the arena, and leaves `entry` where it is. */
  moveTo(address: number): void {
    const cell = knownCellOf(this.#pool, this.#cellsOf(RECORD_ARENA), chunkOf(address));
    this.address = address;
    this.read(this.#pool.bytes[slabOf(cell)], placeOf(cell, address));
  }

  /** Goes to the page's first record at or after the address `from`, if there is one. */
  nextInPage(page: number, from: number): boolean {
    const base = page * CHUNK_BYTES;
    const cell = cellOf(this.#pool, this.#cellsOf(RECORD_ARENA), page);
    const bytes = this.#pool.bytes[slabOf(cell)];
    const start = placeOf(cell, 0);
    const end = start + CHUNK_BYTES;
    let at = start + Math.max(0, from - base);
    while (at < end && bytes[at] === 0) at++;
    if (at >= end) return false;
    this.address = base + at - start;
    // Only in a damaged page can a record seem to run past the end.
    if (!(at + recordSize(bytes, at) <= end)) return false;
    this.read(bytes, at);
    return true;
  }

  get isFound(): boolean {
    return this.address !== NOT_FOUND;
  }

  /** Where the record ends. */
  get endAddress(): number {
    return this.address + this.size;
  }

  /** The hash of the record's key. */
  keyHash(): number {
    if (this.keyExtent !== NO_EXTENT) return this.hash % NO_HASH;
    return this.#hashOf(this.key, this.keyStart, this.keyStart + this.keyLength);
  }

  /** Brings `entry` to the record's own entry, if the index has one. */
  findEntry(): boolean {
    this.entry = this.#ownEntry;
    return this.entry.locate(this.#memory, this.row, this.keyHash(), this.address);
  }

  /** Makes the key readable, unless it lies in missing chunks. */
  loadKey(): boolean {
    return this.keyExtent === NO_EXTENT || this.#loadLongKey();
  }

  /** Makes the value readable: `valueLength` bytes from `valueStart`. Once for each move. */
  loadValue(): void {
    this.loadRange(0, this.valueLength);
  }

  /** The same for a part that is not empty, which then starts at `valueStart`. */
  loadRange(offset: number, length: number): void {
    this.valueIsCopy = false;
    if (this.valueExtent === NO_EXTENT) this.valueStart += offset;
    else this.#loadExtent(contentsOf(this.valueExtent) + offset, length);
  }

  /** The slab in which the value lies, from `loadedAt` on, or null if it lies in pieces. */
  locateValue(): ViewedBytes | null {
    if (this.valueExtent !== NO_EXTENT) {
      return this.#locate(contentsOf(this.valueExtent), this.valueLength);
    }
    const cell = knownCellOf(this.#pool, this.#cellsOf(RECORD_ARENA), chunkOf(this.address));
    this.loadedAt = placeOf(cell, this.endAddress - this.valueLength);
    return this.#pool.bytes[slabOf(cell)];
  }

  /** Copies part of the value out, whether or not it is loaded. */
  copyRange(offset: number, length: number, into: Uint8Array, at: number): void {
    const cells = this.#cellsOf(this.#valueArena());
    readSpace(this.#pool, cells, this.#valueAddress() + offset, length, into, at);
  }

  /** Writes over part of a small value, in the open update. */
  overwrite(offset: number, length: number, source: Uint8Array, start: number): void {
    const address = this.#valueAddress() + offset;
    this.#memory.update.write(this.row, this.#valueArena(), address, length, source, start);
  }

  /** Has `changedAt` give the open update, which has changed the record's trees. */
  markChanged(): void {
    const { update } = this.#memory;
    if (update.hasChanges) {
      update.stampChunk(this.row, this.#valueArena(), chunkOf(this.#valueAddress()));
    }
  }

  /** The position of the last update that may have changed the record or its value. */
  changedAt(): number {
    const memory = this.#memory;
    let position = memory.changedAt(this.row, RECORD_ARENA, chunkOf(this.address));
    // A large extent changes only along with its record.
    if (this.valueExtent === NO_EXTENT || this.valueLength > SMALL_EXTENT_BYTES) return position;
    const start = contentsOf(this.valueExtent);
    for (let chunk = chunkOf(start); chunk * CHUNK_BYTES < start + this.valueLength; chunk++) {
      position = Math.max(position, memory.changedAt(this.row, EXTENT_ARENA, chunk));
    }
    return position;
  }

  #valueArena(): number {
    return this.valueExtent === NO_EXTENT ? RECORD_ARENA : EXTENT_ARENA;
  }

  #valueAddress(): number {
    const extent = this.valueExtent;
    return extent === NO_EXTENT ? this.endAddress - this.valueLength : contentsOf(extent);
  }

  #cellsOf(arena: number): number {
    return this.#rows.fields[this.row + Field.Cells + arena];
  }

  #loadLongKey(): boolean {
    const address = contentsOf(this.keyExtent);
    if (this.#source!.extentArena.lacks(address, this.keyLength, null)) return false;
    this.key = this.#locate(address, this.keyLength) ?? this.#gather(address, this.keyLength, null);
    this.keyStart = this.loadedAt;
    return true;
  }

  #loadExtent(address: number, length: number): void {
    let bytes: Uint8Array | null = this.#locate(address, length);
    if (bytes === null) {
      this.valueIsCopy = length > SMALL_EXTENT_BYTES;
      const into = this.valueIsCopy ? null : this.#gathered ??= new ViewedBytes(SMALL_EXTENT_BYTES);
      bytes = this.#gather(address, length, into);
    }
    this.value = bytes;
    this.valueStart = this.loadedAt;
  }

  /** The slab in which a range of the extent arena lies, or null if its chunks lie apart. */
  #locate(address: number, length: number): ViewedBytes | null {
    const pool = this.#pool;
    const cells = this.#cellsOf(EXTENT_ARENA);
    if (!isContiguous(pool, cells, address, length)) return null;
    const cell = knownCellOf(pool, cells, chunkOf(address));
    this.loadedAt = placeOf(cell, address);
    return pool.bytes[slabOf(cell)];
  }

  #gather(address: number, length: number, into: Uint8Array | null): Uint8Array {
    into ??= new Uint8Array(length);
    readSpace(this.#pool, this.#cellsOf(EXTENT_ARENA), address, length, into, 0);
    this.loadedAt = 0;
    return into;
  }
}
