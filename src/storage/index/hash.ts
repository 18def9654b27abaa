/**
 * The hash of a key, built on HalfSipHash's round (one a word, three to finish). It is keyed
 * because a faster multiplicative hash has collisions that hold under every seed, with which a
 * client could pile its keys into one run of the index.
 */
import { viewOf } from "../../../protocol/bytes.ts";

export const HASH_BITS = 26;

/** No key has this hash: it marks the empty slots of the index. */
export const NO_HASH = 2 ** HASH_BITS - 1;

export function hashKey(seed: number, key: Uint8Array, start: number, end: number): number {
  const hash = hashBytes(seed, key, start, end) >>> (32 - HASH_BITS);
  return hash === NO_HASH ? 0 : hash;
}

/** All 32 bits, signed. */
export function hashBytes(seed: number, key: Uint8Array, start: number, end: number): number {
  let a = seed | 0;
  let b = Math.imul(a, 0x9e3779b1);
  let c = a ^ 0x6c796765;
  let d = b ^ 0x74656462;
  const view = viewOf(key);
  const wholeEnd = end - ((end - start) & 3);
  // The round is written twice, since one loop for both spends more on choosing than on hashing.
  for (let at = start; at < wholeEnd; at += 4) {
    const word = view.getInt32(at, true);
    d ^= word;
    a = a + b | 0;
    b = (b << 5 | b >>> 27) ^ a;
    c = c + d | 0;
    d = (d << 8 | d >>> 24) ^ c;
    a = (a << 16 | a >>> 16) + d | 0;
    d = (d << 7 | d >>> 25) ^ a;
    c = c + b | 0;
    b = (b << 13 | b >>> 19) ^ c;
    c = c << 16 | c >>> 16;
    a ^= word;
  }
  let word = (end - start) << 24;
  for (let at = wholeEnd; at < end; at++) word |= key[at] << ((at - wholeEnd) << 3);
  for (let round = 0, finish = 0xff; round < 4; round++, word = finish = 0) {
    d ^= word;
    a = a + b | 0;
    b = (b << 5 | b >>> 27) ^ a;
    c = c + d | 0;
    d = (d << 8 | d >>> 24) ^ c;
    a = (a << 16 | a >>> 16) + d | 0;
    d = (d << 7 | d >>> 25) ^ a;
    c = c + b | 0;
    b = (b << 13 | b >>> 19) ^ c;
    c = (c << 16 | c >>> 16) ^ finish;
    a ^= word;
  }
  return b ^ d;
}
