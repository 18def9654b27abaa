/**
 * Maps hashes to record addresses. It never reads a record, so it may hold a key twice, as a copy
 * that is catching up does. Shards split by hash prefix, which bounds the work of any one rebuild.
 *
 * This class changes and walks the index. Lookups are an `IndexCursor`'s, for which it keeps a
 * directory of its shards in the store's row.
 */
import type { MemoryAccount } from "../memory/account.ts";
import { NOT_FOUND } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import { Field, NO_ROW } from "../memory/rows.ts";
import { EMPTY_TABLE, firstWordOf, segmentOf } from "../memory/table_heap.ts";
import { HASH_BITS, NO_HASH } from "./hash.ts";
import {
  advanceClock,
  DIRECTORY_ENTRY_WORDS,
  type IndexCursor,
  INSERT_WEIGHT,
  STAMP_MASK,
} from "./index_cursor.ts";
import { EMPTY, IndexShard, STAMP_BITS } from "./index_shard.ts";

/** A shard with more is split instead of being rebuilt, so none passes 32,768. */
const SPLIT_ENTRIES = 26_000;
const EVICTION_SAMPLES = 16;

/** The golden section of the hashes: successive samples spread evenly. */
const SAMPLE_STRIDE = Math.floor(NO_HASH * 0.6180339887) | 1;

/** Goes through the entries in the order of their hashes. */
class IndexWalk {
  #shard: IndexShard;
  #at = 0;
  readonly #index: KeyIndex;

  constructor(index: KeyIndex) {
    this.#index = index;
    this.#shard = index.shardOf(0);
  }

  /** The hash above the recency stamp. */
  get word(): number {
    return this.#shard.word(this.#at);
  }

  get address(): number {
    return this.#shard.word(this.#at + 1) >>> 0;
  }

  /** Goes to the first entry at or after a hash, and says whether there is one. */
  seek(hash: number): boolean {
    if (hash >= NO_HASH) return false;
    const shard = this.#shard = this.#index.shardOf(hash);
    return this.#settle(shard.count === 0 ? 0 : shard.seek(hash));
  }

  next(): boolean {
    return this.#settle(this.#at + 2);
  }

  #settle(at: number): boolean {
    for (let shard = this.#shard;; at = 0) {
      const { end } = shard;
      while (at < end && shard.word(at) === EMPTY) at += 2;
      this.#at = at;
      if (at < end) return true;
      if (shard.endHash > NO_HASH) return false;
      shard = this.#shard = this.#index.shardOf(shard.endHash);
    }
  }
}

export class KeyIndex {
  /** By the first bits of the hash. A shard with a shorter prefix appears several times. */
  #shards: IndexShard[];
  #shift = HASH_BITS;
  #directory = EMPTY_TABLE;
  #sampleHash = 0;
  #row: number;
  readonly #memory: Memory;
  readonly #account: MemoryAccount;

  constructor(row: number, memory: Memory, account: MemoryAccount) {
    this.#row = row;
    this.#memory = memory;
    this.#account = account;
    this.#shards = [new IndexShard(0, 0, memory.pool, account)];
  }

  get count(): number {
    return this.#memory.rows.fields[this.#row + Field.KeyCount];
  }

  shardOf(hash: number): IndexShard {
    return this.#shards[hash >>> this.#shift];
  }

  insert(hash: number, address: number): void {
    const { rows } = this.#memory;
    let shard = this.shardOf(hash);
    const rebuilds = shard.isFull;
    if (rebuilds && shard.count > SPLIT_ENTRIES) {
      this.#split(shard);
      shard = this.shardOf(hash);
    }
    shard.insert(hash, rows.fields[this.#row + Field.Clock], address);
    if (rebuilds) this.#publish();
    this.#addToCount(1);
    advanceClock(rows, this.#row, INSERT_WEIGHT);
  }

  /** Removes the entry under the cursor. */
  remove({ hash, at }: IndexCursor): void {
    const shard = this.shardOf(hash);
    const { cells, shape } = shard;
    shard.remove(at);
    if (shard.cells !== cells || shard.shape !== shape) this.#publish();
    this.#addToCount(-1);
  }

  /** Visits about `limit` entries from a hash on, and returns the hash to go on from, or 0. */
  scan(fromHash: number, limit: number, visit: (address: number) => void): number {
    const walk = new IndexWalk(this);
    let lastHash = -1;
    for (let more = walk.seek(fromHash); more; more = walk.next()) {
      const hash = walk.word >>> STAMP_BITS;
      if (limit-- <= 0 && lastHash >= 0 && hash !== lastHash) return hash;
      lastHash = hash;
      visit(walk.address);
    }
    return 0;
  }

  /** Puts the cursor on the least recently used of a sample of entries, and returns its address. */
  coldest(cursor: IndexCursor): number {
    if (this.count === 0) return NOT_FOUND;
    const clock = this.#memory.rows.fields[this.#row + Field.Clock];
    const walk = new IndexWalk(this);
    this.#sampleHash = (this.#sampleHash + SAMPLE_STRIDE) & NO_HASH;
    let more = walk.seek(this.#sampleHash);
    let hash = 0;
    let address = NOT_FOUND;
    let coldestAge = -1;
    for (let left = Math.min(EVICTION_SAMPLES, this.count); left > 0; left--) {
      if (!more) walk.seek(0);
      const { word } = walk;
      const age = (clock - word) & STAMP_MASK;
      if (age > coldestAge) {
        hash = word >>> STAMP_BITS;
        address = walk.address;
        coldestAge = age;
      }
      more = walk.next();
    }
    cursor.locate(this.#memory, this.#row, hash, address);
    return address;
  }

  /** Removes the entries of a range of addresses, by reading the whole index. */
  purge(start: number, end: number): void {
    for (const shard of new Set(this.#shards)) {
      const before = shard.count;
      shard.purge(start, end);
      this.#addToCount(shard.count - before);
    }
  }

  /** Empties it, and makes room for this many entries. */
  reserve(count: number): void {
    this.clear();
    const depth = Math.max(0, Math.ceil(Math.log2(count / SPLIT_ENTRIES)));
    this.#shift = HASH_BITS - depth;
    this.#shards = Array.from({ length: 1 << depth }, (_, prefix) => {
      const shard = new IndexShard(prefix << this.#shift, depth, this.#memory.pool, this.#account);
      shard.reserve(count >> depth);
      return shard;
    });
    this.#publish();
  }

  clear(): void {
    for (const shard of this.#shards) shard.release();
    this.#shards = [new IndexShard(0, 0, this.#memory.pool, this.#account)];
    this.#shift = HASH_BITS;
    this.#addToCount(-this.count);
    this.#publish();
  }

  /** It lets go of its row too, which another store may then take. */
  release(): void {
    this.clear();
    this.#row = NO_ROW;
  }

  #addToCount(change: number): void {
    const memory = this.#memory;
    memory.rows.set(this.#row, Field.KeyCount, this.count + change);
    memory.indexChanges = memory.indexChanges + 1 & 0x3fffffff;
  }

  #split(shard: IndexShard): void {
    if (shard.depth === HASH_BITS - this.#shift) {
      this.#shards = this.#shards.flatMap((each) => [each, each]);
      this.#shift--;
    }
    const upper = shard.split();
    this.#shards.fill(upper, upper.firstHash >>> this.#shift, upper.endHash >>> this.#shift);
  }

  /** Writes the directory anew, after a shard has been rebuilt or freed. */
  #publish(): void {
    const { rows, pool: { tables } } = this.#memory;
    const isEmpty = this.#shards.every(({ chunkCount }) => chunkCount === 0);
    const shards = isEmpty || this.#shards.length === 1 ? [] : this.#shards;
    const length = DIRECTORY_ENTRY_WORDS * shards.length;
    const directory = this.#directory = tables.resize(this.#directory, length, this.#account);
    const entries = tables.words[segmentOf(directory)];
    let at = firstWordOf(directory);
    for (const { cells, shape } of shards) {
      entries[at++] = cells;
      entries[at++] = shape;
    }
    rows.set(this.#row, Field.SoleShard, this.#shards[0].cells);
    rows.set(this.#row, Field.SoleShard + 1, this.#shards[0].shape);
    rows.set(this.#row, Field.Directory, directory);
    rows.set(this.#row, Field.DirectoryShift, this.#shift);
  }
}
