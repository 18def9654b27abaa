/**
 * A partition's arenas with their index: what leaders and followers share. The index holds exactly
 * the records of the pages that are present.
 */
import { Arena } from "./arena.ts";
import { Account } from "./buffers.ts";
import { type ChunkMemory, chunkOf, isContiguous, offsetOf } from "./chunk_memory.ts";
import { contentsOf } from "./extents.ts";
import { hashKey, NO_HASH } from "./hash.ts";
import { KeyIndex, NOT_FOUND } from "./key_index.ts";
import { NO_EXTENT, RecordFields } from "./record.ts";
import { CHUNK_BYTES, type ChunkWanter, type Places } from "./store.ts";
import { EXTENT_ARENA, RECORD_ARENA, type Tier } from "./tiers/mod.ts";

/** One for all partitions, so that it is always in the processor's cache. */
const current = new RecordFields();

export class Records {
  readonly arenas: readonly Arena[];
  readonly pageArena: Arena;
  readonly extentArena: Arena;
  readonly index: KeyIndex;
  readonly indexAccount: Account;
  readonly #pages: ChunkMemory;
  readonly #seed: number;

  constructor(tier: Tier, seed: number, account: Account) {
    this.arenas = tier.coded.map((coded, i) => new Arena(i, coded, account));
    this.pageArena = this.arenas[RECORD_ARENA];
    this.#pages = this.pageArena.memory;
    this.extentArena = this.arenas[EXTENT_ARENA];
    this.indexAccount = new Account(account);
    this.index = new KeyIndex(this.indexAccount);
    this.#seed = seed | 0;
  }

  /** The record read last, in any store. */
  get current(): RecordFields {
    return current;
  }

  hash(key: Uint8Array, start: number, end: number): number {
    return hashKey(this.#seed, key, start, end);
  }

  read(address: number): RecordFields {
    current.read(this.#pages.segmentOf(address), offsetOf(address));
    return current;
  }

  /** The hash of the current record's key. */
  currentHash(): number {
    const { key, keyStart, keyLength, keyExtent, hash } = current;
    return keyExtent === NO_EXTENT
      ? this.hash(key, keyStart, keyStart + keyLength)
      : hash % NO_HASH;
  }

  /** The address of the key's record, which becomes current and has the index's cursor. */
  lookup(hash: number, key: Uint8Array, start: number, end: number): number {
    const index = this.index;
    for (let address = index.first(hash); address !== NOT_FOUND; address = index.next(hash)) {
      const record = this.read(address);
      if (record.keyLength !== end - start || !this.loadKey()) continue;
      if (equalBytes(key, start, end, record.key, record.keyStart)) return address;
    }
    return NOT_FOUND;
  }

  place(hash: number, places: Places<Uint8Array>): void {
    const address = this.index.first(hash);
    if (address !== NOT_FOUND) places.add(this.#pages.segmentOf(address), offsetOf(address));
  }

  placeValue(hash: number, places: Places<Uint8Array>): void {
    const { memory } = this.extentArena;
    const address = this.index.first(hash);
    if (address === NOT_FOUND || this.read(address).valueExtent === NO_EXTENT) return;
    const contents = contentsOf(current.valueExtent);
    if (chunkOf(contents) < memory.chunkCount) {
      places.add(memory.segmentOf(contents), offsetOf(contents));
    }
  }

  /** Makes the current record's key readable, unless it lies in missing chunks. */
  loadKey(): boolean {
    const record = current;
    if (record.keyExtent === NO_EXTENT) return true;
    if (this.lacks(record.keyExtent, record.keyLength, null)) return false;
    const address = contentsOf(record.keyExtent);
    record.key = this.#view(address, record.keyLength);
    record.keyStart = isContiguous(address, record.keyLength) ? offsetOf(address) : 0;
    return true;
  }

  loadValue(): void {
    const record = current;
    if (record.valueExtent === NO_EXTENT) return;
    const address = contentsOf(record.valueExtent);
    record.value = this.#view(address, record.valueLength);
    record.valueIsCopy = !isContiguous(address, record.valueLength);
    record.valueStart = record.valueIsCopy ? 0 : offsetOf(address);
  }

  /** Whether the contents of an extent, if there is one, have missing chunks. */
  lacks(extent: number, length: number, want: ChunkWanter | null): boolean {
    return extent !== NO_EXTENT && this.extentArena.lacks(contentsOf(extent), length, want);
  }

  /** The address of the page's first record at or after `from`, which becomes current. */
  nextInPage(page: number, from: number): number {
    const base = page * CHUNK_BYTES;
    const bytes = this.#pages.segmentOf(base);
    const start = offsetOf(base);
    const end = start + CHUNK_BYTES;
    let at = start + Math.max(0, from - base);
    while (at < end && bytes[at] === 0) at++;
    if (at >= end) return NOT_FOUND;
    current.read(bytes, at);
    // Only in a damaged page can a record seem to run past the end.
    return at + current.size <= end ? base + at - start : NOT_FOUND;
  }

  indexRecord(address: number): void {
    this.read(address);
    this.index.insert(this.currentHash(), address);
  }

  unindexRecord(address: number): void {
    this.read(address);
    if (this.index.locate(this.currentHash(), address)) this.index.remove();
  }

  /** Adds a page's records to the index, or takes them out. */
  setIndexed(page: number, indexed: boolean): void {
    let address = this.nextInPage(page, 0);
    for (; address !== NOT_FOUND; address = this.nextInPage(page, address + current.size)) {
      if (indexed) this.index.insert(this.currentHash(), address);
      else this.unindexRecord(address);
    }
  }

  /** The segment that holds a range of the extent arena, or a copy if no single one does. */
  #view(address: number, length: number): Uint8Array {
    const memory = this.extentArena.memory;
    if (isContiguous(address, length)) return memory.segmentOf(address);
    const copy = new Uint8Array(length);
    memory.read(address, length, copy, 0);
    return copy;
  }
}

function equalBytes(a: Uint8Array, start: number, end: number, b: Uint8Array, at: number): boolean {
  while (start < end) if (a[start++] !== b[at++]) return false;
  return true;
}
