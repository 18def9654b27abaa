/**
 * Buffers that wait to be used again. One that has lived for a while is freed only by a full
 * collection, and those are rare where most memory lies outside the heap, so garbage would pile up.
 * There are never more of them than were lately in use at once.
 */
import { type BufferPool, ViewedBytes } from "../../protocol/bytes.ts";

const SMALLEST_BITS = 8;
const LARGEST_BITS = 20;

/** By the power of two that is their length. */
const spares: ViewedBytes[][] = Array.from({ length: LARGEST_BITS + 1 }, () => []);
/** How many of each have not been taken since the last trim. */
const unusedCounts = new Int32Array(spares.length);

/** At least `length` bytes, which hold whatever they held. */
function takeSpare(length: number): ViewedBytes {
  if (length > 1 << LARGEST_BITS) return new ViewedBytes(length);
  const bits = Math.max(SMALLEST_BITS, 32 - Math.clz32(length - 1));
  const spare = spares[bits].pop();
  unusedCounts[bits] = Math.min(unusedCounts[bits], spares[bits].length);
  return spare ?? new ViewedBytes(1 << bits);
}

/** Takes what `takeSpare` gave, or an empty array. Nothing may refer to it any more. */
function giveSpare(bytes: ViewedBytes): void {
  const { length } = bytes;
  if (length > 0 && length <= 1 << LARGEST_BITS) spares[31 - Math.clz32(length)].push(bytes);
}

export const SPARES: BufferPool = { take: takeSpare, give: giveSpare };

/** Lets go of those that nobody has needed since the last call. */
export function trimSpares(): void {
  spares.forEach((kept, bits) => {
    kept.splice(0, unusedCounts[bits]);
    unusedCounts[bits] = kept.length;
  });
}
