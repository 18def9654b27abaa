/**
 * The bytes of an arena: a linear address space, held in segments so that its length is not bound
 * by that of one buffer. Only the last segment is short. A chunk never straddles two.
 */
import { copyBytes, NO_BYTES } from "../../protocol/bytes.ts";
import { multiplyAdd } from "../coding/mod.ts";
import { type Account, NO_BUFFER, resizeBuffer } from "./buffers.ts";
import type { ChunkSet } from "./chunk_set.ts";
import { CHUNK_BYTES } from "./store.ts";
import { type Change, ZERO } from "./update.ts";

const SEGMENT_BYTES = 16 * 1024 * 1024;

/** Shrinking a buffer wipes it, which takes time. Further segments are left to the collector. */
const SEGMENTS_WIPED_MAX = 2;

export function chunkOf(address: number): number {
  return Math.floor(address / CHUNK_BYTES);
}

/** Where an address lies in the array that `segmentOf` gives. */
export function offsetOf(address: number): number {
  return address & (SEGMENT_BYTES - 1);
}

export function isContiguous(address: number, length: number): boolean {
  return offsetOf(address) + length <= SEGMENT_BYTES;
}

export function zeroBytes(bytes: Uint8Array, start: number, end: number): void {
  if (end - start > 64) bytes.fill(0, start, end);
  else for (let at = start; at < end; at++) bytes[at] = 0;
}

export class ChunkMemory {
  chunkCount = 0;
  readonly #segments: Uint8Array<ArrayBuffer>[] = [];
  /** Most arenas have one segment, and this saves two loads on the way to it. */
  #first = NO_BYTES;
  readonly #account: Account;

  constructor(account: Account) {
    this.#account = account;
  }

  /** Valid until the next `resize`. */
  segmentOf(address: number): Uint8Array {
    return address < SEGMENT_BYTES
      ? this.#first
      : this.#segments[Math.floor(address / SEGMENT_BYTES)];
  }

  /** Chunks gained are zero. */
  resize(chunkCount: number): void {
    const segments = this.#segments;
    const bytes = chunkCount * CHUNK_BYTES;
    const oldBytes = this.chunkCount * CHUNK_BYTES;
    const count = Math.ceil(bytes / SEGMENT_BYTES);
    if (segments.length > count) {
      for (const dropped of segments.splice(count).slice(0, SEGMENTS_WIPED_MAX)) {
        resizeBuffer(dropped.buffer, 0, SEGMENT_BYTES);
      }
    }
    for (let i = Math.max(0, segments.length - 1); i < count; i++) {
      const length = Math.min(SEGMENT_BYTES, bytes - i * SEGMENT_BYTES);
      const isNew = i === segments.length;
      if (!isNew && bytes >= oldBytes && length <= segments[i].length) continue;
      const buffer = resizeBuffer(isNew ? NO_BUFFER : segments[i].buffer, length, SEGMENT_BYTES);
      segments[i] = new Uint8Array(buffer, 0, buffer.byteLength);
      if (bytes < oldBytes) segments[i].fill(0, length);
    }
    this.#first = segments[0] ?? NO_BYTES;
    this.chunkCount = chunkCount;
    this.#account.charge(bytes - oldBytes);
  }

  read(address: number, length: number, into: Uint8Array, at: number): void {
    while (length > 0) {
      const offset = offsetOf(address);
      const piece = Math.min(length, SEGMENT_BYTES - offset);
      copyBytes(into, at, this.segmentOf(address), offset, offset + piece);
      address += piece;
      at += piece;
      length -= piece;
    }
  }

  /** Chunks past the end read as zeros. */
  readChunks(firstChunk: number, count: number, into: Uint8Array, at: number): void {
    const heldBytes = Math.max(0, Math.min(count, this.chunkCount - firstChunk)) * CHUNK_BYTES;
    this.read(firstChunk * CHUNK_BYTES, heldBytes, into, at);
    into.fill(0, at + heldBytes, at + count * CHUNK_BYTES);
  }

  /** Writes zeros if `source` is null. */
  write(address: number, length: number, source: Uint8Array | null, at: number): void {
    while (length > 0) {
      const offset = offsetOf(address);
      const piece = Math.min(length, SEGMENT_BYTES - offset);
      if (source === null) zeroBytes(this.segmentOf(address), offset, offset + piece);
      else copyBytes(this.segmentOf(address), offset, source, at, at + piece);
      address += piece;
      at += piece;
      length -= piece;
    }
  }

  /** Makes a change from an update, passing over the chunks that are missing. */
  apply(change: Change, coefficient: number, missing: ChunkSet): void {
    const stride = missing.count > 0 ? CHUNK_BYTES : SEGMENT_BYTES;
    let { address, length, bytesAt } = change;
    while (length > 0) {
      const piece = Math.min(length, stride - (address & (stride - 1)));
      if (missing.count === 0 || !missing.has(chunkOf(address))) {
        if (change.coded) {
          const segment = this.segmentOf(address);
          multiplyAdd(segment, offsetOf(address), change.bytes, bytesAt, piece, coefficient);
        } else {
          this.write(address, piece, change.kind === ZERO ? null : change.bytes, bytesAt);
        }
      }
      address += piece;
      bytesAt += piece;
      length -= piece;
    }
  }
}
