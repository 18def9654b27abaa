/** YCSB's mapping from a Zipf rank to a record, in 32-bit halves so that it makes no BigInt. */

const FNV_BASIS_HIGH = 0xcbf29ce4;
const FNV_BASIS_LOW = 0x84222325;
/** The 64-bit FNV prime is 2^40 plus this. */
const FNV_PRIME_LOW = 0x1b3;

/**
 * Hashes the rank's eight bytes, lowest first, with FNV-1a 64. The hash is read as a signed number,
 * as Java reads it, and the result is its magnitude modulo `count`.
 */
export function scramble(rank: number, count: number): number {
  const rankLow = rank >>> 0;
  const rankHigh = rank / 2 ** 32 >>> 0;
  let high = FNV_BASIS_HIGH | 0;
  let low = FNV_BASIS_LOW | 0;
  for (let shift = 0; shift < 64; shift += 8) {
    low ^= (shift < 32 ? rankLow >>> shift : rankHigh >>> shift - 32) & 0xff;
    const carry = (low >>> 0) * FNV_PRIME_LOW / 2 ** 32 | 0;
    high = Math.imul(high, FNV_PRIME_LOW) + (low << 8) + carry | 0;
    low = Math.imul(low, FNV_PRIME_LOW);
  }
  if (high < 0) {
    high = low === 0 ? -high : ~high;
    low = -low | 0;
  }
  // Sixteen bits at a time keep each step exact.
  const rest = ((high >>> 0) % count * 2 ** 16 + (low >>> 16)) % count;
  return (rest * 2 ** 16 + (low & 0xffff)) % count;
}
