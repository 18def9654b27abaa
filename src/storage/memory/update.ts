/**
 * The format of an update: a run of changes, each `head:1 chunk:varint offset:2 length:varint` and,
 * for a write, `length` bytes. The head says whether the arena is coded, so an update can be
 * replayed without knowing its tier.
 */
import {
  copyBytes,
  FormatError,
  NO_BYTES,
  readU16,
  type Writer,
  writeU16,
} from "../../../protocol/bytes.ts";
import { multiplyAdd } from "../../coding/mod.ts";
import { CHUNK_BYTES } from "../store.ts";

const ARENA_MASK = 0x03;
export const CODED = 0x04;

const KIND_MASK = 0x18;
/** Carries the new bytes of a mirrored arena, or `old XOR new` of a coded one. */
export const WRITE = 0x00;
/** Clears a range of a mirrored arena. */
export const ZERO = 0x08;
/** The arena now ends at the address. Whatever it loses is already zero. */
export const RESIZE = 0x10;

/** The change erases the record at its address. */
export const UNINDEX = 0x20;
/** The change writes a record at its address. */
export const INDEX = 0x40;

const HEADER_BYTES_MAX = 13;

/** Appends a change. The caller fills in the bytes of a write, at the offset returned. */
export function appendChange(
  update: Writer,
  head: number,
  address: number,
  length: number,
): number {
  const carried = (head & KIND_MASK) === WRITE ? length : 0;
  let at = update.reserve(HEADER_BYTES_MAX + carried);
  const bytes = update.bytes;
  bytes[at] = head;
  at = writeVarint(bytes, at + 1, Math.floor(address / CHUNK_BYTES));
  writeU16(bytes, at, address & (CHUNK_BYTES - 1));
  at = writeVarint(bytes, at + 2, length);
  update.length = at + carried;
  return at;
}

function writeVarint(bytes: Uint8Array, at: number, value: number): number {
  for (; value > 0x7f; value >>>= 7) bytes[at++] = value | 0x80;
  bytes[at] = value;
  return at + 1;
}

/** A cursor over the changes of an update. */
export class Change {
  head = 0;
  address = 0;
  length = 0;
  bytes: Uint8Array = NO_BYTES;
  bytesAt = 0;
  #at = 0;
  #end = 0;

  get arena(): number {
    return this.head & ARENA_MASK;
  }

  get coded(): boolean {
    return (this.head & CODED) !== 0;
  }

  get kind(): number {
    return this.head & KIND_MASK;
  }

  open(update: Uint8Array, start: number, end: number): void {
    this.bytes = update;
    this.#at = start;
    this.#end = end;
  }

  next(): boolean {
    const bytes = this.bytes;
    if (this.#at >= this.#end) {
      this.bytes = NO_BYTES;
      return false;
    }
    this.head = bytes[this.#at++];
    this.address = this.#varint() * CHUNK_BYTES + readU16(bytes, this.#at);
    this.#at += 2;
    this.length = this.#varint();
    this.bytesAt = this.#at;
    if (this.kind === WRITE) this.#at += this.length;
    if (this.#at > this.#end) throw new FormatError("a change runs past the end of its update");
    return true;
  }

  #varint(): number {
    let value = 0;
    for (let shift = 0; shift < 35; shift += 7) {
      const byte = this.bytes[this.#at++];
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }
    throw new FormatError("an update holds a malformed number");
  }
}

const change = new Change();

/** Brings a detached copy of an arena's chunks, from `firstChunk` on, forward by one update. */
export function replayOnto(
  update: Uint8Array,
  start: number,
  end: number,
  arena: number,
  firstChunk: number,
  target: Uint8Array,
  coefficient: number,
): void {
  for (change.open(update, start, end); change.next();) {
    if (change.arena !== arena) continue;
    const offset = change.address - firstChunk * CHUNK_BYTES;
    const from = Math.max(0, offset);
    const length = Math.min(target.length, offset + change.length) - from;
    if (length <= 0) continue;
    const at = change.bytesAt + from - offset;
    if (change.coded) multiplyAdd(target, from, update, at, length, coefficient);
    else if (change.kind === ZERO) target.fill(0, from, from + length);
    else copyBytes(target, from, update, at, at + length);
  }
}
