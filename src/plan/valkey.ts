/**
 * What one Valkey 9.1 with jemalloc counts as `used_memory` for a key, with its default settings. It
 * is the yardstick of `weft plan`. The `headroom` benchmark checks strings against the real server, and
 * test/plan has what it reported for hashes.
 */
import type { HashShape, Item } from "./item.ts";

/** An object holds its key, and its value too if all of that fits in so many bytes. */
const EMBEDDED_BYTES_MAX = 128;
const OBJECT_HEADER_BYTES = 8;
const POINTER_BYTES = 8;
const DEADLINE_BYTES = 8;
/** In the table of keys, in that of deadlines and in a large hash; midway between two of its sizes. */
const TABLE_ENTRY_BYTES = 16;
const TABLE_HEADER_BYTES = 80;
/** A hash within both is one listpack. */
const LISTPACK_FIELDS_MAX = 512;
const LISTPACK_STRING_BYTES_MAX = 64;
const LISTPACK_HEADER_BYTES = 7;

export function valkeyBytesPerKey({ keyBytes, valueBytes, expires, hash }: Item): number {
  const headBytes = OBJECT_HEADER_BYTES + (expires ? DEADLINE_BYTES : 0) + 1 +
    stringBytes(keyBytes);
  const objectBytes = hash === undefined
    ? withValue(headBytes, valueBytes)
    : allocated(headBytes + POINTER_BYTES) + hashBytes(hash, valueBytes);
  return objectBytes + TABLE_ENTRY_BYTES * (expires ? 2 : 1);
}

/** A key's object or a hash's entry, with the string that it holds or points to. */
function withValue(headBytes: number, valueBytes: number): number {
  const embeddedBytes = headBytes + Math.max(stringBytes(valueBytes), valueBytes + 4);
  return embeddedBytes <= EMBEDDED_BYTES_MAX
    ? allocated(embeddedBytes)
    : allocated(headBytes + POINTER_BYTES) + allocated(stringBytes(valueBytes));
}

function hashBytes({ fields, fieldBytes }: HashShape, valueBytes: number): number {
  const longest = Math.max(fieldBytes, valueBytes);
  if (fields <= LISTPACK_FIELDS_MAX && longest <= LISTPACK_STRING_BYTES_MAX) {
    const pairBytes = listpackBytes(fieldBytes) + listpackBytes(valueBytes);
    return allocated(LISTPACK_HEADER_BYTES + fields * pairBytes);
  }
  const entryBytes = withValue(stringBytes(fieldBytes), valueBytes) + TABLE_ENTRY_BYTES;
  return TABLE_HEADER_BYTES + fields * entryBytes;
}

/** With its length before it and behind it. */
function listpackBytes(length: number): number {
  return (length < 64 ? 1 : 2) + length + 1;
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
