/**
 * The index entries of one hash prefix: an open-addressed table kept in hash order. The order ends
 * a miss early even at high load, lets the table be rebuilt at any size in one pass without reading
 * a record, and gives scans a cursor that means the same on every copy.
 *
 * A slot is two words: the hash above a recency stamp, then the record's address. Runs do not wrap
 * but spill into spare slots, the last of which stays empty.
 */
import { type Account, NO_INTEGERS, resizeTable } from "./buffers.ts";
import { HASH_BITS } from "./hash.ts";

export const STAMP_BITS = 32 - HASH_BITS;

/** Sorts after every entry, so a probe needs no other test to stop. */
export const EMPTY = -1;

const LOAD_MIN = 0.5;
const LOAD_REBUILT = 0.72;
const LOAD_MAX = 0.86;
const SPARE_SLOTS_MAX = 48;
/** Evenly spread hashes all but never lie this many slots from home in a rebuilt table. */
const DISPLACEMENT_MAX = 64;

/** By depth, one hash's share of a shard. As a field it would be boxed, and cost a cache miss. */
const HASH_SHARES = Float64Array.from(
  { length: HASH_BITS + 1 },
  (_, depth) => 2 ** (depth - HASH_BITS),
);

/** Entries on their way from one table to the next. */
let gathered = new Int32Array(0);

export class IndexShard {
  slots = NO_INTEGERS;
  count = 0;
  /** Its hashes are those whose first `depth` bits are those of `firstHash`. */
  depth: number;
  readonly firstHash: number;
  #capacity = 0;
  #countMin = 0;
  #countMax = 0;
  readonly #account: Account;

  constructor(firstHash: number, depth: number, account: Account) {
    this.firstHash = firstHash;
    this.depth = depth;
    this.#account = account;
  }

  get endHash(): number {
    return this.firstHash + (1 << (HASH_BITS - this.depth));
  }

  /** Where the first entry with this hash is, or would go. The shard must not be empty. */
  seek(hash: number): number {
    const slots = this.slots;
    let at = this.home(hash);
    while (slots[at] >>> STAMP_BITS < hash) at += 2;
    return at;
  }

  /** Where a `seek` begins. */
  home(hash: number, capacity: number = this.#capacity): number {
    return ((hash - this.firstHash) * HASH_SHARES[this.depth] * capacity) << 1;
  }

  insert(hash: number, stamp: number, address: number): void {
    // One insertion takes at most one more slot at the end.
    if (this.count >= this.#countMax || this.slots[this.slots.length - 4] !== EMPTY) {
      this.#lay(0, this.#gather());
    }
    const slots = this.slots;
    let word = hash << STAMP_BITS | stamp;
    address |= 0;
    for (let at = this.seek(hash); word !== EMPTY; at += 2) {
      const nextWord = slots[at];
      const nextAddress = slots[at + 1];
      slots[at] = word;
      slots[at + 1] = address;
      word = nextWord;
      address = nextAddress;
    }
    this.count++;
  }

  remove(at: number): void {
    this.#vacate(at);
    if (this.count === 0) this.release();
    else if (this.count < this.#countMin) this.#lay(0, this.#gather());
  }

  /** Removes every entry whose address is in the range. */
  purge(start: number, end: number): void {
    const slots = this.slots;
    for (let at = slots.length - 2; at >= 0; at -= 2) {
      const address = slots[at + 1] >>> 0;
      if (address >= start && address < end && slots[at] !== EMPTY) this.#vacate(at);
    }
  }

  /** Gives the upper half of its hashes to a new shard. */
  split(): IndexShard {
    const end = this.#gather();
    this.depth++;
    const upper = new IndexShard(this.endHash, this.depth, this.#account);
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
    this.slots = resizeTable(this.slots, 0, this.#account);
    this.count = this.#countMax = this.#capacity = 0;
  }

  #vacate(at: number): void {
    const slots = this.slots;
    for (; slots[at + 2] !== EMPTY && this.home(slots[at + 2] >>> STAMP_BITS) <= at; at += 2) {
      slots[at] = slots[at + 2];
      slots[at + 1] = slots[at + 3];
    }
    slots[at] = EMPTY;
    this.count--;
  }

  #gather(): number {
    const slots = this.slots;
    if (gathered.length < slots.length) gathered = new Int32Array(slots.length * 2);
    const entries = gathered;
    let end = 0;
    for (let at = 0; at < slots.length; at += 2) {
      const word = slots[at];
      entries[end] = word;
      entries[end + 1] = slots[at + 1];
      end += +(word !== EMPTY) << 1;
    }
    return end;
  }

  /** Where the entries would end in a table of this capacity, or -1 if one strays. */
  #reach(start: number, end: number, capacity: number, displacementMax: number): number {
    let reach = 0;
    for (let from = start; from < end; from += 2) {
      const home = this.home(gathered[from] >>> STAMP_BITS, capacity);
      if (reach - home > 2 * displacementMax) return -1;
      reach = Math.max(reach, home) + 2;
    }
    return reach;
  }

  /** Rebuilds the table from a range of the gathered entries, with room for `count`. */
  #lay(start: number, end: number, count = (end - start) / 2): void {
    const entries = gathered;
    // A small table doubles, since its size matters less than the time that rebuilding takes.
    const snug = Math.ceil(count / LOAD_REBUILT) + Math.min(count, 64) + 4;
    // Deleting in scan order leaves the hashes bunched. A smaller table would make them one long run.
    const isBunched = snug < this.#capacity && this.#reach(start, end, snug, DISPLACEMENT_MAX) < 0;
    const capacity = this.#capacity = isBunched ? this.#capacity : snug;
    const reach = this.#reach(start, end, capacity, Infinity);
    this.count = (end - start) / 2;
    this.#countMax = Math.floor(capacity * LOAD_MAX);
    this.#countMin = Math.floor((snug - 64) * LOAD_MIN);
    const spare = Math.min(SPARE_SLOTS_MAX, 2 + (capacity >> 2));
    const length = Math.max(reach, capacity * 2) + spare * 2;
    const slots = this.slots = resizeTable(this.slots, length, this.#account).fill(EMPTY);
    for (let from = start, at = 0; from < end; from += 2, at += 2) {
      at = Math.max(at, this.home(entries[from] >>> STAMP_BITS));
      slots[at] = entries[from];
      slots[at + 1] = entries[from + 1];
    }
  }
}
