/**
 * Has a server's spent buffers collected soon. V8 collects when its young generation is full, which a
 * request does little to bring about, and meanwhile lets over 100 MiB of buffers pile up. The C library
 * then keeps most of that memory for good.
 *
 * So new buffers are matched by as much garbage on the heap. Asking for a collection would be simpler,
 * but that cuts short any marking under way, and stops the node for tens of milliseconds.
 *
 * Buffers that were held for a while need a full collection, which a quiet server never has. So it
 * asks for one when traffic that made many has died down, and then has the C library return what is
 * free. It asks for no other, since each throws away compiled code that the next burst must make again.
 * A server that is busy without traffic, as one that loads partitions from its disk is, is not quiet.
 */
import process from "node:process";
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { loadFfi } from "./libc.ts";

const CHECK_BYTES = 256 * 1024;
/** More growth than this between two checks is a new slab, which is no garbage. */
const MATCHED_BYTES_MAX = 8 * CHECK_BYTES;
/** Of 8 bytes each. A larger array would not be put in the young generation. */
const BALLAST_ITEMS = 8192;
/** New buffers since the last collection that are worth another, and traffic in a second that is quiet. */
const HEAVY_BYTES = 8 * 1024 * 1024;
const QUIET_BYTES = 1024 * 1024;
export const QUIET_MS = 1000;
const QUIET_CPU_MS = QUIET_MS / 8;
/** Making this much garbage took longer than collecting it will, and the next reply may be as large. */
const AT_ONCE_BYTES = 64 * 1024 * 1024;

/** Holds the newest, so that the compiler cannot leave it out. */
const ballast: unknown[] = [];
let uncheckedBytes = 0;
let bufferBytes = Infinity;
let recentBytes = 0;
let uncollectedBytes = 0;
let lastHeldBytes = 0;
let lastCpuMs = 0;
let collect: (() => void) | null = null;
let trimHeap: (() => void) | null = null;

/** Counts bytes received or sent, which may have left garbage behind. */
export function noteTraffic(byteCount: number): void {
  uncheckedBytes += byteCount;
  if (uncheckedBytes < CHECK_BYTES) return;
  recentBytes += uncheckedBytes;
  uncheckedBytes = 0;
  const before = bufferBytes;
  bufferBytes = getHeapStatistics().external_memory;
  const grownBytes = Math.max(0, bufferBytes - before);
  uncollectedBytes += grownBytes;
  for (let left = Math.min(grownBytes, MATCHED_BYTES_MAX); left > 0; left -= 8 * BALLAST_ITEMS) {
    ballast[0] = new Array(BALLAST_ITEMS);
  }
}

/** Counts what connections have let go of since the last tick. */
export function noteRelease(byteCount: number): void {
  noteTraffic(byteCount);
  if (byteCount >= AT_ONCE_BYTES) (collect ??= findCollector())();
}

/** Call it every {@link QUIET_MS}, with what connections hold. */
export function collectIfQuiet(heldBytes: number): void {
  uncollectedBytes += Math.max(0, lastHeldBytes - heldBytes);
  lastHeldBytes = heldBytes;
  const { user, system } = process.cpuUsage();
  const cpuMs = (user + system) / 1000;
  const isQuiet = recentBytes < QUIET_BYTES && cpuMs - lastCpuMs < QUIET_CPU_MS;
  lastCpuMs = cpuMs;
  recentBytes = 0;
  if (!isQuiet || uncollectedBytes < HEAVY_BYTES) return;
  uncollectedBytes = 0;
  (collect ??= findCollector())();
  // Another thread frees the buffers that a collection has found.
  setTimeout(trimHeap ??= findHeapTrimmer(), QUIET_MS / 2).unref();
}

function findCollector(): () => void {
  setFlagsFromString("--expose-gc");
  return runInNewContext("globalThis.gc ?? (() => {})");
}

/** glibc gives back only the free memory at its heap's end, unless it is told to give back all. */
function findHeapTrimmer(): () => void {
  const library = loadFfi()?.dlopen<{ malloc_trim(pad: bigint): number }>(null, {
    malloc_trim: { arguments: ["u64"], return: "i32" },
  });
  return () => library?.functions.malloc_trim(0n);
}
