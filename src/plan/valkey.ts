/**
 * What one Valkey 9.1 with jemalloc counts as `used_memory` for a string key. It is the yardstick of
 * `weft plan`, and the `headroom` benchmark checks it against the real server.
 */
import type { Item } from "./footprint.ts";

/** An object holds its key, and its value too if all of that fits in so many bytes. */
const EMBEDDED_BYTES_MAX = 128;
const OBJECT_HEADER_BYTES = 8;
const POINTER_BYTES = 8;
const DEADLINE_BYTES = 8;
/** In the table of keys, and again in that of deadlines; midway between two of its sizes. */
const TABLE_ENTRY_BYTES = 16;

export function valkeyBytesPerKey({ keyBytes, valueBytes, expires }: Item): number {
  const headBytes = OBJECT_HEADER_BYTES + (expires ? DEADLINE_BYTES : 0) + 1 +
    stringBytes(keyBytes);
  const embeddedBytes = headBytes + Math.max(stringBytes(valueBytes), valueBytes + 4);
  const objectBytes = embeddedBytes <= EMBEDDED_BYTES_MAX
    ? allocated(embeddedBytes)
    : allocated(headBytes + POINTER_BYTES) + allocated(stringBytes(valueBytes));
  return objectBytes + TABLE_ENTRY_BYTES * (expires ? 2 : 1);
}

/** With its header and its closing zero. */
function stringBytes(length: number): number {
  return (length < 32 ? 1 : length < 2 ** 8 ? 3 : length < 2 ** 16 ? 5 : 9) + length + 1;
}

/** The allocator has four sizes to each doubling, at least 8 bytes apart. */
function allocated(bytes: number): number {
  const step = Math.max(8, 2 ** (Math.ceil(Math.log2(bytes)) - 3));
  return Math.ceil(bytes / step) * step;
}
