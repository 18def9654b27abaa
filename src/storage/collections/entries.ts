/** What the two forms of a part have in common. */
import { NO_BYTES, type ViewedBytes } from "../../../protocol/bytes.ts";

/** As a length to load: more than any entry has. */
export const WHOLE = 2 ** 30;

/** An entry's bytes, until its cursor moves or its collection changes. */
export class EntryBytes {
  bytes: Uint8Array = NO_BYTES;
  start = 0;
  end = 0;
}

/** A sequence of byte strings, with a cursor. The cursor is void after any change but `patch`. */
export interface Entries {
  readonly count: number;
  readonly byteCount: number;
  /** Of the entry under the cursor, or `count` if that is past the last. */
  readonly rank: number;
  /** Goes to a rank from 0 to `count`. */
  seek(rank: number): void;
  /** Goes to the first entry that is not below the key, bytewise. True if that begins with the key. */
  find(key: Uint8Array, start: number, end: number, isUnique: boolean): boolean;
  /** Makes at least the first `length` bytes of the entry readable, or all that it has. */
  load(length: number): void;
  /** Puts an entry before the cursor. Its bytes must not lie in the same collection. */
  insert(source: Uint8Array, start: number, end: number): void;
  /** Takes out entries from the cursor on. */
  remove(count: number): void;
  /** Writes over part of the entry. */
  patch(offset: number, source: Uint8Array, start: number, end: number): void;
}

/** Negative if the entry is below the key, and 0 if it begins with it. */
export function compareToKey(
  entry: EntryBytes,
  key: Uint8Array,
  start: number,
  end: number,
): number {
  const { bytes } = entry;
  const length = Math.min(entry.end - entry.start, end - start);
  const from = entry.start;
  const own = (bytes as Partial<ViewedBytes>).view;
  const other = (key as Partial<ViewedBytes>).view;
  let at = 0;
  if (own !== undefined && other !== undefined) {
    while (at + 4 <= length && own.getInt32(from + at, true) === other.getInt32(start + at, true)) {
      at += 4;
    }
  }
  for (; at < length; at++) {
    const difference = bytes[from + at] - key[start + at];
    if (difference !== 0) return difference;
  }
  return length - (end - start);
}

/** Lengths are written 7 bits to a byte, lowest first. */
export function varintBytes(value: number): number {
  return value < 0x80 ? 1 : Math.ceil((32 - Math.clz32(value)) / 7);
}

export function readVarint(bytes: Uint8Array, at: number): number {
  let value = bytes[at];
  if (value < 0x80) return value;
  value &= 0x7f;
  for (let shift = 7; bytes[at++] >= 0x80; shift += 7) value |= (bytes[at] & 0x7f) << shift;
  return value;
}
