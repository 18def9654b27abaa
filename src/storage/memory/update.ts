/**
 * The format of an update: a run of changes, each `head:1 chunk:varint offset:2 length:varint` and,
 * for a write, `length` bytes. The head says whether the arena is coded, so an update can be
 * replayed without knowing its tier.
 */
import { copyBytes, readU16, type Writer } from "../../../protocol/bytes.ts";
import { multiplyAdd } from "../../coding/mod.ts";
import { CHUNK_BYTES, chunkOf, offsetInChunk } from "./chunks.ts";

export const ARENAS_MAX = 4;
const ARENA_MASK = ARENAS_MAX - 1;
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
  at = writeVarint(bytes, at + 1, chunkOf(address));
  update.view.setUint16(at, offsetInChunk(address));
  at = writeVarint(bytes, at + 2, length);
  update.length = at + carried;
  return at;
}

/** Returns where it ends. */
export function writeVarint(bytes: Uint8Array, at: number, value: number): number {
  for (; value > 0x7f; value >>>= 7) bytes[at++] = value | 0x80;
  bytes[at] = value;
  return at + 1;
}

/** One change of an update. */
export class Change {
  head = 0;
  address = 0;
  length = 0;
  /** Where a write's bytes lie in the update. */
  bytesAt = 0;

  get arena(): number {
    return this.head & ARENA_MASK;
  }

  get coded(): boolean {
    return (this.head & CODED) !== 0;
  }

  get kind(): number {
    return this.head & KIND_MASK;
  }

  /** Becomes the change at `at`, and returns where that ends: Infinity, if it is malformed. */
  read(update: Uint8Array, at: number): number {
    this.head = update[at];
    this.bytesAt = at + 1;
    this.address = this.#varint(update) * CHUNK_BYTES + readU16(update, this.bytesAt);
    this.bytesAt += 2;
    this.length = this.#varint(update);
    if (this.address < 0 || this.length < 0) return Infinity;
    return this.kind === WRITE ? this.bytesAt + this.length : this.bytesAt;
  }

  /** Negative if it is malformed. */
  #varint(update: Uint8Array): number {
    let value = 0;
    for (let shift = 0; shift < 35; shift += 7) {
      const byte = update[this.bytesAt++];
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }
    return -CHUNK_BYTES;
  }
}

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
  for (const change = new Change(); start < end;) {
    start = change.read(update, start);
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
