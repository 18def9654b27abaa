/**
 * The layout of a record. A page is a chunk of records with zeros wherever there is none; since no
 * record starts with a zero, a page can be read alone.
 *
 *     short: (0x80 | keyLength):1 valueLength:1 key value
 *     long:  (0x40 | options):1 keyLength:1 valueLength:1 options key value
 *
 * The lengths count inline bytes only. Options follow in the order of their bits.
 */
import { copyBytes, NO_BYTES, readF64, readU32, writeU32 } from "../../../protocol/bytes.ts";

export const INLINE_KEY_BYTES_MAX = 255;
export const NO_EXTENT = -1;
/** What a record spends on naming the extent of its value. */
export const REFERENCE_BYTES = 8;

const SHORT = 0x80;
const LONG = 0x40;
/** `extent:4 length:4` */
const VALUE_EXTENT = 0x01;
/** `extent:4 length:4 hash:4`. With the hash, a page can be indexed without the extent. */
const KEY_EXTENT = 0x02;
const EXPIRY = 0x04;
const CLIENT_FLAGS = 0x08;
/** A float. One with marks is `(0x80 | marks):1 version:7` instead, and so takes no more. */
const VERSION = 0x10;
/** One byte: the value's type, and whether it has trees. Its high four bits are not in use. */
const EXTENSION = 0x20;
const OPTIONS_MASK = 0x3f;

const MARKED = 0x80;

const TYPE_MASK = 0x07;
export const HAS_TREES = 0x08;

const LONG_HEADER_BYTES = Uint8Array.from(
  { length: OPTIONS_MASK + 1 },
  (_, options) =>
    [8, 12, 8, 4, 8, 1].reduce((sum, bytes, bit) => sum + bytes * (options >> bit & 1), 3),
);

export const RECORD_BYTES_MAX: number = LONG_HEADER_BYTES[OPTIONS_MASK] + 255 + 255;

const float = new DataView(new ArrayBuffer(8));

/** Whether a record that starts with this byte has no options, and so no extent. */
function isShort(head: number): boolean {
  return head >= SHORT;
}

export function recordSize(bytes: Uint8Array, at: number): number {
  const head = bytes[at];
  if (isShort(head)) return 2 + head - SHORT + bytes[at + 1];
  return LONG_HEADER_BYTES[head & OPTIONS_MASK] + bytes[at + 1] + bytes[at + 2];
}

/** The fields that take space only if they are not 0. */
export interface Annotations {
  expiresAtMs: number;
  clientFlags: number;
  version: number;
}

function optionsOf({ expiresAtMs, clientFlags, version }: Annotations): number {
  return (expiresAtMs === 0 ? 0 : EXPIRY) | (clientFlags === 0 ? 0 : CLIENT_FLAGS) |
    (version === 0 ? 0 : VERSION);
}

export function annotationBytes(annotations: Annotations): number {
  return LONG_HEADER_BYTES[optionsOf(annotations)] - LONG_HEADER_BYTES[0];
}

/** A record's fields, read from a page or about to be written to one. */
export class RecordFields {
  size = 0;
  key: Uint8Array = NO_BYTES;
  keyStart = 0;
  keyLength = 0;
  keyExtent = NO_EXTENT;
  /** Stored only with a key extent. */
  hash = 0;
  value: Uint8Array = NO_BYTES;
  valueStart = 0;
  valueLength = 0;
  valueExtent = NO_EXTENT;
  /** Unix time; 0 means never. */
  expiresAtMs = 0;
  clientFlags = 0;
  /** 0 means none. */
  version = 0;
  /** An item's, of which only a record with a version has any. */
  marks = 0;
  /** 0 for a string. */
  extension = 0;

  /** A `ValueType`. */
  get type(): number {
    return this.extension & TYPE_MASK;
  }

  get hasTrees(): boolean {
    return (this.extension & HAS_TREES) !== 0;
  }

  read(bytes: Uint8Array, start: number): void {
    const head = bytes[start];
    this.key = this.value = bytes;
    this.keyExtent = this.valueExtent = NO_EXTENT;
    this.expiresAtMs = this.clientFlags = this.version = 0;
    this.extension = this.marks = 0;
    if (!isShort(head)) return this.#readLong(bytes, start, head);
    this.keyLength = head - SHORT;
    this.valueLength = bytes[start + 1];
    this.keyStart = start + 2;
    this.valueStart = start + 2 + this.keyLength;
    this.size = 2 + this.keyLength + this.valueLength;
  }

  /** The size that `write` will take. */
  measure(): number {
    const options = this.#options();
    const header = options === 0 && this.keyLength < SHORT ? 2 : LONG_HEADER_BYTES[options];
    return header + (options & KEY_EXTENT ? 0 : this.keyLength) +
      (options & VALUE_EXTENT ? 0 : this.valueLength);
  }

  write(bytes: Uint8Array, at: number): void {
    const options = this.#options();
    const keyLength = options & KEY_EXTENT ? 0 : this.keyLength;
    const valueLength = options & VALUE_EXTENT ? 0 : this.valueLength;
    if (options === 0 && keyLength < SHORT) {
      bytes[at++] = SHORT | keyLength;
      bytes[at++] = valueLength;
    } else {
      bytes[at++] = LONG | options;
      bytes[at++] = keyLength;
      bytes[at++] = valueLength;
      if (options & VALUE_EXTENT) {
        at = putU32(bytes, putU32(bytes, at, this.valueExtent), this.valueLength);
      }
      if (options & KEY_EXTENT) {
        at = putU32(bytes, putU32(bytes, at, this.keyExtent), this.keyLength);
        at = putU32(bytes, at, this.hash);
      }
      if (options & EXPIRY) at = putF64(bytes, at, this.expiresAtMs);
      if (options & CLIENT_FLAGS) at = putU32(bytes, at, this.clientFlags);
      if (options & VERSION) at = this.#writeVersion(bytes, at);
      if (options & EXTENSION) bytes[at++] = this.extension;
    }
    copyBytes(bytes, at, this.key, this.keyStart, this.keyStart + keyLength);
    copyBytes(bytes, at + keyLength, this.value, this.valueStart, this.valueStart + valueLength);
  }

  #options(): number {
    return (this.valueExtent === NO_EXTENT ? 0 : VALUE_EXTENT) |
      (this.keyExtent === NO_EXTENT ? 0 : KEY_EXTENT) | optionsOf(this) |
      (this.extension === 0 ? 0 : EXTENSION);
  }

  #writeVersion(bytes: Uint8Array, at: number): number {
    const { version, marks } = this;
    if (marks === 0) return putF64(bytes, at, version);
    const high = (MARKED | marks) * 2 ** 24 + Math.floor(version / 2 ** 32);
    return putU32(bytes, putU32(bytes, at, high), version >>> 0);
  }

  #readVersion(bytes: Uint8Array, at: number): void {
    if (bytes[at] < MARKED) this.version = readF64(bytes, at);
    else {
      this.marks = bytes[at] - MARKED;
      this.version = (readU32(bytes, at) & 0xffffff) * 2 ** 32 + readU32(bytes, at + 4);
    }
  }

  #readLong(bytes: Uint8Array, start: number, options: number): void {
    this.keyLength = bytes[start + 1];
    this.valueLength = bytes[start + 2];
    this.keyStart = start + LONG_HEADER_BYTES[options & OPTIONS_MASK];
    this.valueStart = this.keyStart + this.keyLength;
    this.size = this.valueStart + this.valueLength - start;
    let at = start + 3;
    if (options & VALUE_EXTENT) {
      this.valueExtent = readU32(bytes, at);
      this.valueLength = readU32(bytes, at + 4);
      at += 8;
    }
    if (options & KEY_EXTENT) {
      this.keyExtent = readU32(bytes, at);
      this.keyLength = readU32(bytes, at + 4);
      this.hash = readU32(bytes, at + 8);
      at += 12;
    }
    if (options & EXPIRY) {
      this.expiresAtMs = readF64(bytes, at);
      at += 8;
    }
    if (options & CLIENT_FLAGS) {
      this.clientFlags = readU32(bytes, at);
      at += 4;
    }
    if (options & VERSION) this.#readVersion(bytes, at);
    if (options & EXTENSION) this.extension = bytes[this.keyStart - 1];
  }
}

function putU32(bytes: Uint8Array, at: number, value: number): number {
  writeU32(bytes, at, value);
  return at + 4;
}

function putF64(bytes: Uint8Array, at: number, value: number): number {
  float.setFloat64(0, value);
  return putU32(bytes, putU32(bytes, at, float.getUint32(0)), float.getUint32(4));
}
