/** A small part: its entries one after another in the collection's value, each behind its length. */
import { copyBytes, equalBytes } from "../../../protocol/bytes.ts";
import { writeVarint } from "../memory/update.ts";
import { compareToKey, type Entries, type EntryBytes, readVarint, varintBytes } from "./entries.ts";
import type { PartRange, WorkingCopy } from "./working_copy.ts";

export const PACKED_BYTES_MAX = 4096;
export const PACKED_ENTRIES_MAX = 128;

export class PackedEntries implements Entries {
  rank = 0;
  /** Of the entry under the cursor, within the part. */
  #offset = 0;
  readonly #value: WorkingCopy;
  readonly #index: number;
  readonly #part: PartRange;
  readonly #entry: EntryBytes;

  constructor(value: WorkingCopy, index: number, entry: EntryBytes) {
    this.#value = value;
    this.#index = index;
    this.#part = value.parts[index];
    this.#entry = entry;
  }

  get count(): number {
    return this.#part.count;
  }

  get byteCount(): number {
    return this.#part.length;
  }

  rewind(): void {
    this.rank = this.#offset = 0;
  }

  fits(length: number): boolean {
    return this.count < PACKED_ENTRIES_MAX &&
      this.byteCount + varintBytes(length) + length <= PACKED_BYTES_MAX;
  }

  seek(rank: number): void {
    if (rank < this.rank) this.rewind();
    this.#offset = rank === this.count ? this.byteCount : this.#offsetAfter(rank - this.rank);
    this.rank = rank;
  }

  find(key: Uint8Array, start: number, end: number): boolean {
    const entry = this.#entry;
    const part = this.#part;
    for (this.rewind(); this.rank < part.count; this.rank++) {
      this.load();
      const order = compareToKey(entry, key, start, end);
      if (order >= 0) return order === 0;
      this.#offset = entry.end - part.start;
    }
    return false;
  }

  /** In a part of a table, goes to the entry with this field, or past the last. */
  scan(field: Uint8Array, start: number, end: number): boolean {
    const { bytes } = this.#value;
    const { start: first, count } = this.#part;
    const length = end - start;
    const skipped = varintBytes(length);
    const last = length === 0 ? 0 : field[end - 1];
    let at = first;
    let rank = 0;
    for (; rank < count; rank++) {
      const size = readVarint(bytes, at);
      const from = at + varintBytes(size);
      const isLikely = readVarint(bytes, from) === length &&
        bytes[from + skipped + length - 1] === last;
      if (isLikely && equalBytes(bytes, from + skipped, field, start, length)) break;
      at = from + size;
    }
    this.rank = rank;
    this.#offset = at - first;
    return rank < count;
  }

  /** Goes to the first entry that is the key behind `skippedBytes` of any value, if there is one. */
  scanEnds(skippedBytes: number, key: Uint8Array, start: number, end: number): boolean {
    const { bytes } = this.#value;
    const first = this.#part.start;
    const keyLength = end - start;
    const last = key[end - 1];
    for (let rank = 0, at = first, { count } = this; rank < count; rank++) {
      const length = readVarint(bytes, at);
      const next = at + varintBytes(length) + length;
      const isLikely = length === skippedBytes + keyLength &&
        (bytes[next - 1] === last || keyLength === 0);
      if (isLikely && equalBytes(bytes, next - keyLength, key, start, keyLength)) {
        this.rank = rank;
        this.#offset = at - first;
        return true;
      }
      at = next;
    }
    return false;
  }

  load(): void {
    const entry = this.#entry;
    const bytes = entry.bytes = this.#value.bytes;
    const at = this.#part.start + this.#offset;
    const length = readVarint(bytes, at);
    entry.end = (entry.start = at + varintBytes(length)) + length;
  }

  insert(source: Uint8Array, start: number, end: number): void {
    const value = this.#value;
    const length = end - start;
    const size = varintBytes(length) + length;
    const at = value.splice(this.#index, this.#offset, 0, size, this.count + 1);
    copyBytes(value.bytes, writeVarint(value.bytes, at, length), source, start, end);
  }

  remove(count: number): void {
    const size = this.#offsetAfter(count) - this.#offset;
    this.#value.splice(this.#index, this.#offset, size, 0, this.count - count);
  }

  patch(offset: number, source: Uint8Array, start: number, end: number): void {
    const value = this.#value;
    const length = readVarint(value.bytes, this.#part.start + this.#offset);
    const at = value.patch(this.#part, this.#offset + varintBytes(length) + offset, end - start);
    copyBytes(value.bytes, at, source, start, end);
  }

  #offsetAfter(count: number): number {
    const { bytes } = this.#value;
    const first = this.#part.start;
    let at = first + this.#offset;
    for (; count > 0; count--) {
      const length = readVarint(bytes, at);
      at += varintBytes(length) + length;
    }
    return at - first;
  }
}
