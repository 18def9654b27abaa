/**
 * The index entries of one hash prefix: an open-addressed table kept in hash order. The order ends
 * a miss early even at high load, lets the table be rebuilt at any size in one pass without reading
 * a record, and gives scans a cursor that means the same on every copy.
 *
 * A slot is two words: the hash above a recency stamp, then the record's address. Runs do not wrap
 * but spill into spare slots, the last of which stays empty. Slots are named by their first word.
 */
import type { MemoryAccount } from "../memory/account.ts";
import { ChunkMemory } from "../memory/chunk_memory.ts";
import { type ChunkPool, slabOf, startOf } from "../memory/chunk_pool.ts";
import { CHUNK_BYTES, CHUNK_WORDS } from "../memory/chunks.ts";
import { cellOf } from "../memory/space.ts";
import { HASH_BITS } from "./hash.ts";

export const STAMP_BITS = 32 - HASH_BITS;

/** Sorts after every entry, so a probe needs no other test to stop. */
export const EMPTY = -1;

const LOAD_MIN = 0.5;
const LOAD_REBUILT = 0.74;
/** Each table has a limit of its own up to this, or all partitions would rebuild theirs at once. */
const LOAD_MAX = 0.89;
const LOAD_MAX_SPREAD = 0.04;
const SPARE_SLOTS = 48;
/** Evenly spread hashes all but never lie this many slots from home in a rebuilt table. */
const DISPLACEMENT_MAX = 64;
export const WORD_MASK: number = CHUNK_WORDS - 1;
const DEPTH_BITS = 5;

/** Where a search for the hash begins, in a shard with this {@link IndexShard.shape}. */
export function homeOf(hash: number, shape: number): number {
  const rest = hash << STAMP_BITS << shape >>> STAMP_BITS;
  return (rest * (shape >> DEPTH_BITS) * (1 / (1 << HASH_BITS))) << 1;
}

/** Entries on their way from one table to the next, and the next table on its way into the pool. */
let gathered = new Int32Array(0);
let laid = new Int32Array(0);

export class IndexShard extends ChunkMemory {
  count = 0;
  /** Its hashes are those whose first `depth` bits are those of `firstHash`. */
  depth: number;
  readonly firstHash: number;
  #capacity = 0;
  #countMin = 0;
  #countMax = 0;

  constructor(firstHash: number, depth: number, pool: ChunkPool, account: MemoryAccount) {
    super(pool, account);
    this.firstHash = firstHash;
    this.depth = depth;
  }

  get endHash(): number {
    return this.firstHash + (1 << (HASH_BITS - this.depth));
  }

  /** Its capacity above its depth, which is all that a lookup needs besides its cells. */
  get shape(): number {
    return this.#capacity << DEPTH_BITS | this.depth;
  }

  /** The next insertion rebuilds the table. */
  get isFull(): boolean {
    return this.count >= this.#countMax;
  }

  /** One past the last slot. */
  get end(): number {
    return this.chunkCount * CHUNK_WORDS;
  }

  word(at: number): number {
    return this.#wordsOf(at)[this.#placeOf(at)];
  }

  setWord(at: number, word: number): void {
    this.#wordsOf(at)[this.#placeOf(at)] = word;
  }

  /** Where the first entry with this hash is, or would go. The shard must not be empty. */
  seek(hash: number): number {
    for (let at = this.#home(hash);;) {
      const words = this.#wordsOf(at);
      const shift = this.#placeOf(at) - at;
      for (const end = at | WORD_MASK; at < end; at += 2) {
        if (words[shift + at] >>> STAMP_BITS >= hash) return at;
      }
    }
  }

  insert(hash: number, stamp: number, address: number): void {
    if (this.isFull) this.#lay(0, this.#gather());
    let word = hash << STAMP_BITS | stamp;
    let at = this.seek(hash);
    address |= 0;
    while (word !== EMPTY) {
      const words = this.#wordsOf(at);
      const shift = this.#placeOf(at) - at;
      for (const end = at | WORD_MASK; at < end && word !== EMPTY; at += 2) {
        const nextWord = words[shift + at];
        const nextAddress = words[shift + at + 1];
        words[shift + at] = word;
        words[shift + at + 1] = address;
        word = nextWord;
        address = nextAddress;
      }
    }
    this.count++;
    // The next insertion could take the last slot.
    if (at === this.end - 2) this.#countMax = 0;
  }

  remove(at: number): void {
    this.#vacate(at);
    if (this.count === 0) this.release();
    else if (this.count < this.#countMin) this.#lay(0, this.#gather());
  }

  /** Removes every entry whose address is in the range. */
  purge(start: number, end: number): void {
    for (let at = this.end - 2; at >= 0; at -= 2) {
      const address = this.word(at + 1) >>> 0;
      if (address >= start && address < end && this.word(at) !== EMPTY) this.#vacate(at);
    }
  }

  /** Gives the upper half of its hashes to a new shard. */
  split(): IndexShard {
    const end = this.#gather();
    this.depth++;
    const upper = new IndexShard(this.endHash, this.depth, this.pool, this.account);
    let middle = 0;
    while (middle < end && gathered[middle] >>> STAMP_BITS < upper.firstHash) middle += 2;
    this.#lay(0, middle);
    upper.#lay(middle, end);
    return upper;
  }

  /** The shard must be empty. */
  reserve(count: number): void {
    this.#lay(0, 0, count);
  }

  release(): void {
    this.resize(0);
    this.count = this.#countMax = this.#capacity = 0;
  }

  #wordsOf(at: number): Int32Array {
    return this.pool.words[slabOf(cellOf(this.pool, this.cells, at >> 10))];
  }

  #placeOf(at: number): number {
    return startOf(cellOf(this.pool, this.cells, at >> 10)) >> 2 | at & WORD_MASK;
  }

  #home(hash: number, capacity: number = this.#capacity): number {
    return homeOf(hash, capacity << DEPTH_BITS | this.depth);
  }

  #vacate(at: number): void {
    for (;; at += 2) {
      const next = this.word(at + 2);
      if (next === EMPTY || this.#home(next >>> STAMP_BITS) > at) break;
      this.setWord(at, next);
      this.setWord(at + 1, this.word(at + 3));
    }
    this.setWord(at, EMPTY);
    this.count--;
  }

  #gather(): number {
    if (gathered.length < this.end) gathered = new Int32Array(2 * this.end);
    const entries = gathered;
    let end = 0;
    for (let first = 0; first < this.end; first += CHUNK_WORDS) {
      const words = this.#wordsOf(first);
      const start = this.#placeOf(first);
      for (let at = start; at < start + CHUNK_WORDS; at += 2) {
        const word = words[at];
        entries[end] = word;
        entries[end + 1] = words[at + 1];
        end += +(word !== EMPTY) << 1;
      }
    }
    return end;
  }

  /** Where the entries would end in a table of this capacity, or -1 if one strays. */
  #reach(start: number, end: number, capacity: number, displacementMax: number): number {
    let reach = 0;
    for (let from = start; from < end; from += 2) {
      const home = this.#home(gathered[from] >>> STAMP_BITS, capacity);
      if (reach - home > 2 * displacementMax) return -1;
      reach = Math.max(reach, home) + 2;
    }
    return reach;
  }

  /** Rebuilds the table from a range of the gathered entries, with room for `count`. */
  #lay(start: number, end: number, count = (end - start) / 2): void {
    const entries = gathered;
    const snug = chunksFor(Math.ceil(count / LOAD_REBUILT) * 2) * CHUNK_WORDS / 2 - SPARE_SLOTS;
    // Deleting in scan order leaves the hashes bunched. A smaller table would make them one long run.
    const isBunched = snug < this.#capacity && this.#reach(start, end, snug, DISPLACEMENT_MAX) < 0;
    const capacity = this.#capacity = isBunched ? this.#capacity : snug;
    this.count = (end - start) / 2;
    const chance = end > start ? (entries[start] >>> STAMP_BITS & 0xff) / 0x100 : 0;
    this.#countMax = Math.floor(capacity * (LOAD_MAX - chance * LOAD_MAX_SPREAD));
    this.#countMin = Math.floor((snug - CHUNK_WORDS / 2) * LOAD_MIN);
    const lengthMax = chunksFor(2 * capacity + end - start) * CHUNK_WORDS;
    if (laid.length < lengthMax) laid = new Int32Array(lengthMax);
    const slots = laid.fill(EMPTY, 0, lengthMax);
    let at = 0;
    for (let from = start; from < end; from += 2, at += 2) {
      at = Math.max(at, this.#home(entries[from] >>> STAMP_BITS));
      slots[at] = entries[from];
      slots[at + 1] = entries[from + 1];
    }
    // A run may take half of the spare slots before it is given more.
    const chunkCount = chunksFor(Math.max(at - SPARE_SLOTS, 2 * capacity));
    this.resize(chunkCount);
    this.write(0, chunkCount * CHUNK_BYTES, new Uint8Array(slots.buffer), 0);
  }
}

/** For this many words and the spare slots. */
function chunksFor(wordCount: number): number {
  return Math.ceil((wordCount + 2 * SPARE_SLOTS) / CHUNK_WORDS);
}
