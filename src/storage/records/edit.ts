/** A new value, made of the old one with some bytes laid over it, and zeros in any gap. */
import { copyBytes, NO_BYTES, ViewedBytes } from "../../../protocol/bytes.ts";

/** A shorter value is simply written again whenever it outgrows its place. */
export const SLACK_FROM_BYTES = 1024;
export const PIECE_BYTES = 64 * 1024;

const piece = new ViewedBytes(PIECE_BYTES);

/**
 * The space for a value that moves because it grows at its end. With a quarter to spare, all its moves
 * together copy five times its length at most.
 */
export function withSlack(length: number): number {
  return length < SLACK_FROM_BYTES ? length : length + (length >> 2);
}

export interface OldValue {
  copyRange(offset: number, length: number, into: Uint8Array, at: number): void;
}

export class Edit {
  bytes: Uint8Array = NO_BYTES;
  start = 0;
  end = 0;
  /** Where those bytes go. */
  at = 0;
  /** The length of the old value, or 0 if nothing of it stays, and where it goes. */
  keptLength = 0;
  keptAt = 0;

  set(bytes: Uint8Array, start: number, end: number, at = 0, keptLength = 0, keptAt = 0): this {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.at = at;
    this.keptLength = keptLength;
    this.keptAt = keptAt;
    return this;
  }

  /** Lets go of the bytes. */
  clear(): void {
    this.set(NO_BYTES, 0, 0);
  }

  get length(): number {
    return Math.max(this.keptAt + this.keptLength, this.changeEnd);
  }

  /** The space that it takes in a new extent. */
  get capacity(): number {
    return this.keptLength > 0 && this.keptAt === 0 && this.length > this.keptLength
      ? withSlack(this.length)
      : this.length;
  }

  /** The range that differs from the old value, provided that `keptAt` is 0. */
  get changeStart(): number {
    return Math.min(this.at, this.keptLength);
  }

  get changeEnd(): number {
    return this.at + this.end - this.start;
  }

  /** Up to {@link PIECE_BYTES} of the new value, from the start of an array that is used again. */
  read(old: OldValue, from: number, to: number): Uint8Array {
    const { at, keptAt } = this;
    piece.fill(0, 0, to - from);
    const keptFrom = Math.max(from, keptAt);
    const keptBytes = Math.min(to, keptAt + this.keptLength) - keptFrom;
    if (keptBytes > 0) old.copyRange(keptFrom - keptAt, keptBytes, piece, keptFrom - from);
    const newFrom = Math.max(from, at);
    const newBytes = Math.min(to, this.changeEnd) - newFrom;
    const start = this.start + newFrom - at;
    if (newBytes > 0) copyBytes(piece, newFrom - from, this.bytes, start, start + newBytes);
    return piece;
  }
}
