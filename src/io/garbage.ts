/**
 * Has a server's spent buffers collected soon. V8 collects when its young generation is full, which a
 * request does little to bring about, and meanwhile lets over 100 MiB of buffers pile up. The C library
 * then keeps most of that memory for good.
 *
 * So new buffers are matched by as much garbage on the heap. Asking for a collection would be simpler,
 * but that cuts short any marking under way, and stops the node for tens of milliseconds.
 */
import { getHeapStatistics } from "node:v8";

const CHECK_BYTES = 256 * 1024;
/** More growth than this between two checks is a new slab, which is no garbage. */
const MATCHED_BYTES_MAX = 8 * CHECK_BYTES;
/** Of 8 bytes each. A larger array would not be put in the young generation. */
const BALLAST_ITEMS = 8192;

/** Holds the newest, so that the compiler cannot leave it out. */
const ballast: unknown[] = [];
let uncheckedBytes = 0;
let bufferBytes = Infinity;

/** Counts bytes received or sent, which may have left garbage behind. */
export function noteTraffic(byteCount: number): void {
  uncheckedBytes += byteCount;
  if (uncheckedBytes < CHECK_BYTES) return;
  uncheckedBytes = 0;
  const before = bufferBytes;
  bufferBytes = getHeapStatistics().external_memory;
  const grownBytes = Math.min(bufferBytes - before, MATCHED_BYTES_MAX);
  for (let left = grownBytes; left > 0; left -= 8 * BALLAST_ITEMS) {
    ballast[0] = new Array(BALLAST_ITEMS);
  }
}
