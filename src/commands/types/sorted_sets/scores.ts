/** The two stored forms of a score. Neither has a -0: it is stored as 0, as in Redis's small sorted sets. */
import { readU32, ViewedBytes } from "../../../../protocol/bytes.ts";

export const SCORE_BYTES = 8;
const SIGN = 1 << 31;

const double = new ViewedBytes(SCORE_BYTES);

/**
 * Bytewise, these are in numeric order: a big-endian double with its sign inverted, or with all its bits
 * inverted if it is negative.
 */
export function writeOrderedScore(into: DataView, score: number): void {
  into.setFloat64(0, score + 0);
  const high = into.getInt32(0);
  into.setInt32(0, high ^ (high >> 31 | SIGN));
  into.setInt32(4, into.getInt32(4) ^ high >> 31);
}

export function readOrderedScore(bytes: Uint8Array, at: number): number {
  const high = readU32(bytes, at);
  const inverted = ~high >> 31;
  double.view.setInt32(0, high ^ (inverted | SIGN));
  double.view.setInt32(4, readU32(bytes, at + 4) ^ inverted);
  return double.view.getFloat64(0);
}

/** Turns an ordered score into the next one up. */
export function raiseOrderedScore(score: DataView): void {
  score.setUint32(4, score.getUint32(4) + 1);
  if (score.getUint32(4) === 0) score.setUint32(0, score.getUint32(0) + 1);
}

/** A big-endian double without the zero bytes at its end. Returns its length. */
export function writeShortScore(into: ViewedBytes, score: number): number {
  into.view.setFloat64(0, score + 0);
  let length = SCORE_BYTES;
  while (length > 0 && into[length - 1] === 0) length--;
  return length;
}

export function readShortScore(bytes: Uint8Array, start: number, end: number): number {
  double.view.setFloat64(0, 0);
  for (let at = start; at < end; at++) double[at - start] = bytes[at];
  return double.view.getFloat64(0);
}
