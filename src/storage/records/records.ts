/**
 * A partition's arenas with their index: what leaders and followers share. The index holds exactly
 * the records of the pages that are present.
 */
import { hashKey, NO_HASH } from "../index/hash.ts";
import { KeyIndex } from "../index/key_index.ts";
import { MemoryAccount } from "../memory/account.ts";
import { Arena } from "../memory/arena.ts";
import type { ChunkMemory } from "../memory/chunk_memory.ts";
import type { ChunkPool } from "../memory/chunk_pool.ts";
import {
  CHUNK_BYTES,
  type ChunkWanter,
  type Finder,
  type HashedKey,
  NOT_FOUND,
  type Places,
} from "../store.ts";
import { EXTENT_ARENA, RECORD_ARENA, type Tier } from "../tiers/mod.ts";
import { contentsOf, SMALL_EXTENT_BYTES } from "./extents.ts";
import { NO_EXTENT, RecordFields } from "./record.ts";

/** One for all partitions, so that it is always in the processor's cache. */
const current = new RecordFields();
/** Where a value is gathered if its chunks lie apart. A longer one gets a buffer of its own. */
const gathered = new Uint8Array(SMALL_EXTENT_BYTES);

export class Records implements Finder {
  readonly arenas: readonly Arena[];
  readonly pageArena: Arena;
  readonly extentArena: Arena;
  readonly index: KeyIndex;
  readonly indexAccount: MemoryAccount;
  readonly #pages: ChunkMemory;
  readonly #extents: ChunkMemory;
  readonly #seed: number;

  constructor(tier: Tier, seed: number, pool: ChunkPool, account: MemoryAccount) {
    this.arenas = tier.coded.map((coded, i) => new Arena(i, coded, pool, account));
    this.pageArena = this.arenas[RECORD_ARENA];
    this.#pages = this.pageArena.memory;
    this.extentArena = this.arenas[EXTENT_ARENA];
    this.#extents = this.extentArena.memory;
    this.indexAccount = new MemoryAccount(account);
    this.index = new KeyIndex(pool, this.indexAccount);
    this.#seed = seed | 0;
  }

  /** The record read last, in any store. */
  get current(): RecordFields {
    return current;
  }

  hash(key: Uint8Array, start: number, end: number): number {
    return hashKey(this.#seed, key, start, end);
  }

  hashOf(key: HashedKey): number {
    if (key.keyHash >= 0 && key.hashSeed === this.#seed) return key.keyHash;
    key.hashSeed = this.#seed;
    return key.keyHash = this.hash(key.key, key.keyStart, key.keyEnd);
  }

  read(address: number): RecordFields {
    current.read(this.#pages.bytesOf(address), this.#pages.offsetOf(address));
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

  touch(): number {
    return this.index.count ^ this.#pages.cells.length ^ this.#extents.cells.length;
  }

  touchArena(): number {
    const { pageArena } = this;
    return pageArena.changedAt(0) ^ pageArena.missingCount ^ this.#pages.cells.length ^
      this.extentArena.chunkCount;
  }

  touchShard(hash: number): number {
    return this.index.shardOf(hash).cells.length;
  }

  placeEntry(hash: number, places: Places): void {
    const shard = this.index.shardOf(hash);
    if (shard.count > 0) shard.placeSeek(hash, places);
  }

  addressOf(hash: number): number {
    return this.index.first(hash);
  }

  placeRecord(address: number, places: Places): void {
    this.#pages.place(address, places);
  }

  placeValue(address: number, places: Places): void {
    if (this.#extents.chunkCount === 0) return;
    const { valueExtent } = this.read(address);
    if (valueExtent !== NO_EXTENT) this.#extents.place(contentsOf(valueExtent), places);
  }

  place(arena: number, address: number, places: Places): void {
    if (arena < this.arenas.length) this.arenas[arena].memory.place(address, places);
  }

  /** Makes the current record's key readable, unless it lies in missing chunks. */
  loadKey(): boolean {
    const record = current;
    if (record.keyExtent === NO_EXTENT) return true;
    if (this.lacks(record.keyExtent, record.keyLength, null)) return false;
    const address = contentsOf(record.keyExtent);
    const extents = this.#extents;
    const isInPlace = extents.isContiguous(address, record.keyLength);
    record.key = isInPlace ? extents.bytesOf(address) : new Uint8Array(record.keyLength);
    record.keyStart = isInPlace ? extents.offsetOf(address) : 0;
    if (!isInPlace) extents.read(address, record.keyLength, record.key, 0);
    return true;
  }

  /** Makes part of the current record's value readable, from `valueStart`. */
  loadRange(offset: number, length: number): void {
    const record = current;
    if (record.valueExtent === NO_EXTENT) {
      record.valueStart += offset;
      return;
    }
    const address = contentsOf(record.valueExtent) + offset;
    const extents = this.#extents;
    if (extents.isContiguous(address, length)) {
      record.value = extents.bytesOf(address);
      record.valueStart = extents.offsetOf(address);
      return;
    }
    record.valueIsCopy = length > gathered.length;
    record.value = record.valueIsCopy ? new Uint8Array(length) : gathered;
    record.valueStart = 0;
    extents.read(address, length, record.value, 0);
  }

  /** Whether the contents of an extent, if there is one, have missing chunks. */
  lacks(extent: number, length: number, want: ChunkWanter | null): boolean {
    return extent !== NO_EXTENT && this.extentArena.lacks(contentsOf(extent), length, want);
  }

  /** The address of the page's first record at or after `from`, which becomes current. */
  nextInPage(page: number, from: number): number {
    const base = page * CHUNK_BYTES;
    const bytes = this.#pages.bytesOf(base);
    const start = this.#pages.offsetOf(base);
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
}

function equalBytes(a: Uint8Array, start: number, end: number, b: Uint8Array, at: number): boolean {
  for (; start + 4 <= end; start += 4, at += 4) {
    const difference = a[start] ^ b[at] | a[start + 1] ^ b[at + 1] | a[start + 2] ^ b[at + 2] |
      a[start + 3] ^ b[at + 3];
    if (difference !== 0) return false;
  }
  while (start < end) if (a[start++] !== b[at++]) return false;
  return true;
}
