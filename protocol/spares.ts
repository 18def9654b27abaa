/**
 * Buffers that wait to be used again. One that has lived for a while is freed only by a full
 * collection, and those are rare where most memory lies outside the heap, so garbage would pile up.
 */

const SMALLEST_BITS = 8;
const LARGEST_BITS = 20;
/** Of each length, so that none crowds out the others. */
const KEPT_BYTES_MAX = 1 << LARGEST_BITS;

/** By the power of two that is their length. */
const spares: Uint8Array[][] = Array.from({ length: LARGEST_BITS + 1 }, () => []);

/** At least `length` bytes, which hold whatever they held. */
export function takeSpare(length: number): Uint8Array {
  if (length > 1 << LARGEST_BITS) return new Uint8Array(length);
  const bits = Math.max(SMALLEST_BITS, 32 - Math.clz32(length - 1));
  return spares[bits].pop() ?? new Uint8Array(1 << bits);
}

/** Takes what `takeSpare` gave, or an empty array. Nothing may refer to it any more. */
export function giveSpare(bytes: Uint8Array): void {
  const { length } = bytes;
  if (length === 0 || length > 1 << LARGEST_BITS) return;
  const kept = spares[31 - Math.clz32(length)];
  if (kept.length * length < KEPT_BYTES_MAX) kept.push(bytes);
}
