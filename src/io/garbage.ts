/**
 * Has a server's spent buffers collected soon. V8 paces collections by its own heap, which a request
 * hardly touches, and lets over 100 MiB of buffers pile up between them. The C library then keeps most
 * of that memory for good.
 */
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const CHECK_BYTES = 512 * 1024;
/** Collecting the young generation takes about a tenth as long as moving this much. */
const GROWTH_BYTES_MAX = 2 * 1024 * 1024;

type Collect = (options: { type: "minor" }) => void;

let collect: Collect | null = null;
let uncheckedBytes = 0;
/** The least that buffers have taken since the last collection. */
let lowBytes = Infinity;

/** Counts bytes received or sent, which may have left garbage behind. */
export function noteTraffic(byteCount: number): void {
  uncheckedBytes += byteCount;
  if (uncheckedBytes < CHECK_BYTES) return;
  uncheckedBytes = 0;
  const bytes = getHeapStatistics().external_memory;
  lowBytes = Math.min(lowBytes, bytes);
  if (bytes - lowBytes < GROWTH_BYTES_MAX) return;
  (collect ??= findCollector())({ type: "minor" });
  lowBytes = bytes;
}

/** A runtime that will not give it out is left to its own pace. */
function findCollector(): Collect {
  setFlagsFromString("--expose-gc");
  return runInNewContext("globalThis.gc") ?? (() => {});
}
