/**
 * Maps hashes to record addresses. It never reads a record, so it may hold a key twice, as a copy
 * that is catching up does. Shards split by hash prefix, which bounds the work of any one rebuild.
 *
 * A lookup leaves a cursor on its entry, for `next`, `markUsed`, `repoint` and `remove`.
 */
import type { MemoryAccount } from "../memory/account.ts";
import type { ChunkPool } from "../memory/chunk_pool.ts";
import { NOT_FOUND } from "../store.ts";
import { HASH_BITS, NO_HASH } from "./hash.ts";
import { EMPTY, IndexShard, STAMP_BITS } from "./index_shard.ts";

/** A shard with more is split instead of being rebuilt, so none passes 32,768. */
const SPLIT_ENTRIES = 26_000;
const STAMP_MASK = (1 << STAMP_BITS) - 1;
const EVICTION_SAMPLES = 16;

/** The golden section of the hashes: successive samples spread evenly. */
const SAMPLE_STRIDE = Math.floor(NO_HASH * 0.6180339887) | 1;

/**
 * The recency clock ticks when the weights since its last tick add up to the number of entries.
 * Insertions weigh most, so that it seldom wraps before eviction has taken the oldest entries.
 */
const INSERT_WEIGHT = 6;
const USE_WEIGHT = 1;

export class KeyIndex {
  count = 0;
  /** By the first bits of the hash. A shard with a shorter prefix appears several times. */
  #shards: IndexShard[];
  #shift = HASH_BITS;
  #shard: IndexShard;
  #at = 0;
  #clock = 0;
  #weight = 0;
  #sampleHash = 0;
  readonly #pool: ChunkPool;
  readonly #account: MemoryAccount;

  constructor(pool: ChunkPool, account: MemoryAccount) {
    this.#pool = pool;
    this.#account = account;
    this.#shard = new IndexShard(0, 0, pool, account);
    this.#shards = [this.#shard];
  }

  shardOf(hash: number): IndexShard {
    return this.#shift < HASH_BITS ? this.#shards[hash >>> this.#shift] : this.#shard;
  }

  /** The address of the first entry with this hash. */
  first(hash: number): number {
    const shard = this.#shard = this.shardOf(hash);
    if (shard.count === 0) return NOT_FOUND;
    this.#at = shard.seek(hash);
    return this.#addressIf(hash);
  }

  next(hash: number): number {
    this.#at += 2;
    return this.#addressIf(hash);
  }

  /** Puts the cursor on one particular entry, if it is there. */
  locate(hash: number, address: number): boolean {
    let found = this.first(hash);
    while (found !== address && found !== NOT_FOUND) found = this.next(hash);
    return found === address;
  }

  markUsed(): void {
    const word = this.#shard.word(this.#at);
    if ((word & STAMP_MASK) === this.#clock) return;
    this.#shard.setWord(this.#at, word & ~STAMP_MASK | this.#clock);
    this.#advanceClock(USE_WEIGHT);
  }

  repoint(address: number): void {
    this.#shard.setWord(this.#at + 1, address);
  }

  remove(): void {
    this.#shard.remove(this.#at);
    this.count--;
  }

  insert(hash: number, address: number): void {
    const shard = this.#shards[hash >>> this.#shift];
    if (shard.isFull && shard.count > SPLIT_ENTRIES) this.#split(shard);
    this.#shards[hash >>> this.#shift].insert(hash, this.#clock, address);
    this.count++;
    this.#advanceClock(INSERT_WEIGHT);
  }

  /** Visits about `limit` entries from a hash on, and returns the hash to go on from, or 0. */
  scan(fromHash: number, limit: number, visit: (address: number) => void): number {
    let lastHash = -1;
    for (let more = this.#seekFrom(fromHash); more; more = this.#settle(this.#at + 2)) {
      const hash = this.#shard.word(this.#at) >>> STAMP_BITS;
      if (limit-- <= 0 && lastHash >= 0 && hash !== lastHash) return hash;
      lastHash = hash;
      visit(this.#shard.word(this.#at + 1) >>> 0);
    }
    return 0;
  }

  /** Puts the cursor on the least recently used of a sample of entries, and returns its address. */
  coldest(): number {
    if (this.count === 0) return NOT_FOUND;
    this.#sampleHash = (this.#sampleHash + SAMPLE_STRIDE) & NO_HASH;
    let more = this.#seekFrom(this.#sampleHash);
    let coldestShard = this.#shard;
    let coldestAt = 0;
    let coldestAge = -1;
    for (let i = Math.min(EVICTION_SAMPLES, this.count); i > 0; i--) {
      if (!more) this.#seekFrom(0);
      const age = (this.#clock - this.#shard.word(this.#at)) & STAMP_MASK;
      if (age > coldestAge) {
        coldestShard = this.#shard;
        coldestAt = this.#at;
        coldestAge = age;
      }
      more = this.#settle(this.#at + 2);
    }
    this.#shard = coldestShard;
    this.#at = coldestAt;
    return coldestShard.word(coldestAt + 1) >>> 0;
  }

  /** Removes the entries of a range of addresses, by reading the whole index. */
  purge(start: number, end: number): void {
    for (const shard of new Set(this.#shards)) {
      this.count -= shard.count;
      shard.purge(start, end);
      this.count += shard.count;
    }
  }

  /** Empties it, and makes room for this many entries. */
  reserve(count: number): void {
    this.clear();
    const depth = Math.max(0, Math.ceil(Math.log2(count / SPLIT_ENTRIES)));
    this.#shift = HASH_BITS - depth;
    this.#shards = Array.from({ length: 1 << depth }, (_, prefix) => {
      const shard = new IndexShard(prefix << this.#shift, depth, this.#pool, this.#account);
      shard.reserve(count >> depth);
      return shard;
    });
    this.#shard = this.#shards[0];
  }

  clear(): void {
    for (const shard of this.#shards) shard.release();
    this.#shard = new IndexShard(0, 0, this.#pool, this.#account);
    this.#shards = [this.#shard];
    this.#shift = HASH_BITS;
    this.count = 0;
  }

  /** The address under the cursor, if its entry has this hash. */
  #addressIf(hash: number): number {
    const shard = this.#shard;
    const at = this.#at;
    return shard.word(at) >>> STAMP_BITS === hash ? shard.word(at + 1) >>> 0 : NOT_FOUND;
  }

  /** Puts the cursor on the first entry at or after a hash. */
  #seekFrom(hash: number): boolean {
    if (hash >= NO_HASH) return false;
    const shard = this.#shard = this.#shards[hash >>> this.#shift];
    return this.#settle(shard.count === 0 ? 0 : shard.seek(hash));
  }

  /** Puts the cursor on the first entry at or after a slot of its shard. */
  #settle(at: number): boolean {
    for (let shard = this.#shard;; at = 0) {
      const { end } = shard;
      while (at < end && shard.word(at) === EMPTY) at += 2;
      this.#at = at;
      if (at < end) return true;
      if (shard.endHash > NO_HASH) return false;
      shard = this.#shard = this.#shards[shard.endHash >>> this.#shift];
    }
  }

  #split(shard: IndexShard): void {
    if (shard.depth === HASH_BITS - this.#shift) {
      this.#shards = this.#shards.flatMap((each) => [each, each]);
      this.#shift--;
    }
    const upper = shard.split();
    this.#shards.fill(upper, upper.firstHash >>> this.#shift, upper.endHash >>> this.#shift);
  }

  #advanceClock(weight: number): void {
    this.#weight += weight;
    if (this.#weight < this.count + 16) return;
    this.#weight = 0;
    this.#clock = (this.#clock + 1) & STAMP_MASK;
  }
}
