/** Where an element falls in a HyperLogLog. The format fixes the hash: MurmurHash64A, with one seed. */

export const INDEX_BITS = 14;
export const REGISTER_COUNT: number = 2 ** INDEX_BITS;
/** A rank is one more than the count of zeros at the low end of the hash's other 50 bits. */
export const RANK_MAX: number = 64 - INDEX_BITS + 1;

const SEED = 0xadc83b19 | 0;
const FACTOR_HIGH = 0xc6a4a793 | 0;
const FACTOR_LOW = 0x5bd1e995;
/** A shift by 47 bits moves the high word's top into the low word. */
const FOLD_SHIFT = 47 - 32;

/** The high word of a 64-bit number times the factor. The low word is `imul(low, FACTOR_LOW)`. */
function highProduct(high: number, low: number): number {
  const lower = (low & 0xffff) * FACTOR_LOW / 0x10000 >>> 0;
  const carried = ((low >>> 16) * FACTOR_LOW + lower) / 0x10000 | 0;
  return carried + Math.imul(high, FACTOR_LOW) + Math.imul(low, FACTOR_HIGH) | 0;
}

/** Up to four bytes before `end`, the lowest first. */
function wordAt(bytes: Uint8Array, at: number, end: number): number {
  let word = 0;
  for (let index = Math.min(at + 4, end) - 1; index >= at; index--) word = word << 8 | bytes[index];
  return word;
}

/** The element's rank, above the `INDEX_BITS` bits of its register's index. */
export function placeOfElement(bytes: Uint8Array, start: number, end: number): number {
  let high = highProduct(0, end - start);
  let low = SEED ^ Math.imul(end - start, FACTOR_LOW);
  for (let at = start; at < end; at += 8) {
    let blockHigh = wordAt(bytes, at + 4, end);
    let blockLow = wordAt(bytes, at, end);
    if (at + 8 <= end) {
      blockHigh = highProduct(blockHigh, blockLow);
      blockLow = Math.imul(blockLow, FACTOR_LOW) ^ blockHigh >>> FOLD_SHIFT;
      blockHigh = highProduct(blockHigh, blockLow);
      blockLow = Math.imul(blockLow, FACTOR_LOW);
    }
    high = highProduct(high ^ blockHigh, low ^ blockLow);
    low = Math.imul(low ^ blockLow, FACTOR_LOW);
  }
  low ^= high >>> FOLD_SHIFT;
  high = highProduct(high, low);
  low = Math.imul(low, FACTOR_LOW) ^ high >>> FOLD_SHIFT;
  const rest = low >>> INDEX_BITS | high << 32 - INDEX_BITS;
  const rank = rest !== 0
    ? lowestOne(rest)
    : 32 + lowestOne(high >>> INDEX_BITS | 1 << 32 - INDEX_BITS);
  return rank << INDEX_BITS | low & REGISTER_COUNT - 1;
}

/** Its position, from 1. */
function lowestOne(word: number): number {
  return 32 - Math.clz32(word & -word);
}
