/**
 * A part whose entries are fields with values: a hash, a set, or the scores of a sorted set. An entry is
 * `field-length:varint field value`. Packed, they lie in the order in which they came. A tree puts the
 * field's hash before each, and so keeps them in an order that no other entry's coming or going changes.
 */
import { copyBytes, NO_BYTES, readU32, Writer } from "../../../protocol/bytes.ts";
import { hashBytes } from "../index/hash.ts";
import { writeVarint } from "../memory/update.ts";
import { readVarint, varintBytes } from "./entries.ts";
import type { Sequence } from "./sequence.ts";

const HASH_BYTES = 4;
const KEPT_BYTES_MAX = 64 * 1024;

export class Table {
  /** Of the entry that was last read: the field, and then the value, in `entries.bytes`. */
  fieldStart = 0;
  valueStart = 0;
  /** Keys the hash. */
  seed = 0;
  /** Go through it to count, seek, step and remove, and call `read` after each move. */
  readonly entries: Sequence;
  /** The field that was last searched for, and in a tree the same as the start of an entry. */
  #field: Uint8Array = NO_BYTES;
  #start = 0;
  #end = 0;
  readonly #key = new Writer();
  #isFound = false;

  constructor(entries: Sequence) {
    this.entries = entries;
  }

  /** Goes to a field. Call `load` for its value. Its bytes must stay as they are until any `put`. */
  find(field: Uint8Array, start: number, end: number): boolean {
    const { entries } = this;
    this.#field = field;
    this.#start = start;
    this.#end = end;
    if (!entries.isTree) return this.#isFound = entries.packed.scan(field, start, end);
    const key = this.#makeKey();
    key.view.setInt32(0, hashBytes(this.seed, field, start, end));
    return this.#isFound = entries.find(key.bytes, 0, key.length, true);
  }

  load(): void {
    this.entries.load();
    this.read();
  }

  /** Finds the field and the value in the entry that is loaded. */
  read(): void {
    const { bytes, start, isTree } = this.entries;
    const at = isTree ? start + HASH_BYTES : start;
    const length = readVarint(bytes, at);
    this.valueStart = (this.fieldStart = at + varintBytes(length)) + length;
  }

  /** Gives the field that was just searched for a value, which must not lie in this collection. */
  put(value: Uint8Array, start: number, end: number): void {
    const { entries } = this;
    if (this.#isFound) {
      this.load();
      if (end - start === entries.end - this.valueStart) {
        return entries.patch(this.valueStart - entries.start, value, start, end);
      }
    }
    const key = entries.isTree ? this.#key : this.#makeKey();
    const skippedBytes = entries.isTree ? 0 : HASH_BYTES;
    key.raw(value, start, end);
    if (!entries.isTree && !entries.packed.fits(key.length - HASH_BYTES)) {
      const entry = key.bytes.slice(HASH_BYTES, key.length);
      for (const old of [...entries.unpack(), entry]) this.#putPacked(old);
    } else if (this.#isFound) entries.replace(key.bytes, skippedBytes, key.length);
    else entries.insert(key.bytes, skippedBytes, key.length);
  }

  /** The hash of the loaded entry's field, which is its place for a scan. Only in a tree. */
  get hash(): number {
    return readU32(this.entries.bytes, this.entries.start);
  }

  /** Goes to the first entry whose hash is not lower, and loads it, if there is one. Only in a tree. */
  seekHash(hash: number): boolean {
    const key = this.#key;
    key.length = 0;
    key.u32(hash);
    this.entries.find(key.bytes, 0, HASH_BYTES);
    return this.entries.seek(this.entries.rank);
  }

  close(): void {
    this.#field = NO_BYTES;
    if (this.#key.bytes.length > KEPT_BYTES_MAX) this.#key.release();
  }

  /** It leaves room for the hash. */
  #makeKey(): Writer {
    const key = this.#key;
    const length = this.#end - this.#start;
    key.length = 0;
    key.reserve(HASH_BYTES + varintBytes(length) + length);
    const at = writeVarint(key.bytes, HASH_BYTES, length);
    copyBytes(key.bytes, at, this.#field, this.#start, this.#end);
    return key;
  }

  #putPacked(entry: Uint8Array): void {
    const length = readVarint(entry, 0);
    const start = varintBytes(length);
    this.find(entry, start, start + length);
    this.put(entry, start + length, entry.length);
  }
}
