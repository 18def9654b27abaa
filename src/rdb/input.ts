/**
 * The bytes of a dump as they arrive, and the fields that they spell.
 *
 * A parser is a generator that pauses where its input runs out. It reads a few fields at a time inside
 * `attempt`, which starts them again once enough bytes are there, so no field's reader has to pause.
 * Memory is taken for bytes that have arrived, and never because a length says so.
 */
import { NO_BYTES, ViewedBytes, viewedRange } from "../../protocol/bytes.ts";
import { Crc64 } from "./crc64.ts";
import { RdbError } from "./error.ts";
import { LengthPrefix, StringPrefix } from "./format.ts";
import { expandLzf, lzfLength } from "./lzf.ts";
import { allocate } from "./slab.ts";
import { Span } from "./span.ts";

export type Parser<Result = void> = Generator<void, Result, void>;

/** Twice the most that Redis takes by default, or that a node can be set to take. */
const STRING_BYTES_MAX = 2 ** 30;
/** A compressed string that claims more is measured before it is given the memory. */
const TRUSTED_BYTES_MAX = 64 * 1024;
/** A copy that joins pieces takes this much more than is wanted, in which the record is likely to end. */
const JOINED_EXTRA_BYTES = 1024;
/** Starting a generator takes as long as reading so many. */
const FIELDS_PER_ATTEMPT = 8;

/** Thrown once for each piece of input, so it is no Error: that would record a stack. */
const STARVED = Symbol("starved");

export interface RdbInputOptions {
  /** Of the whole input, if that is known. A length that passes its end then fails at once. */
  byteCount?: number;
  /** Called before a compressed string is expanded to that many bytes. It may throw. */
  willExpand?: (byteCount: number) => void;
  /** Called before it reads about that many more fields, be they elements or not. It may throw. */
  willRead?: (fieldCount: number) => void;
}

export class RdbInput {
  readonly willRead: RdbInputOptions["willRead"];
  #expandedBytes = 0;
  /** What the parser can reach: part of a piece, or a copy of where pieces meet. */
  #bytes = NO_BYTES;
  #view: DataView = NO_BYTES.view;
  #at = 0;
  /** The offset of `#bytes` in the dump. */
  #base = 0;
  /** The pieces that may still be needed, and their range in the dump. */
  #arrived: Uint8Array[] = [];
  #arrivedStart = 0;
  #arrivedEnd = 0;
  /** The bytes that the parser waits for. */
  #wantedStart = 0;
  #wantedEnd = 0;
  /** Of all before `#bytes`. */
  readonly #crc: Crc64 | null;
  readonly #options: RdbInputOptions;
  readonly #byteCount: number;
  readonly #span = new Span();

  constructor(options: RdbInputOptions, sums: boolean) {
    this.#options = options;
    this.willRead = options.willRead;
    this.#byteCount = options.byteCount ?? Infinity;
    this.#crc = sums ? new Crc64() : null;
  }

  get offset(): number {
    return this.#base + this.#at;
  }

  /** The offset, plus all that compressed strings have been expanded to. */
  get expandedOffset(): number {
    return this.offset + this.#expandedBytes;
  }

  add(bytes: Uint8Array): void {
    if (bytes.length > 0) this.#arrived.push(bytes);
    this.#arrivedEnd += bytes.length;
  }

  /** Whether the parser can go on. */
  refill(): boolean {
    if (this.#wantedEnd <= this.#base + this.#bytes.length) return true;
    if (this.#wantedEnd > this.#arrivedEnd) return false;
    this.#dropRead();
    this.#bytes = this.unread(this.#wantedEnd);
    this.#view = this.#bytes.view;
    return true;
  }

  /** What has arrived, from the offset to `end` at least. */
  unread(end = this.#arrivedEnd): ViewedBytes {
    const pieces = this.#arrived;
    let spent = 0;
    while (spent < pieces.length && this.#arrivedStart + pieces[spent].length <= this.offset) {
      this.#arrivedStart += pieces[spent++].length;
    }
    pieces.splice(0, spent);
    if (pieces.length === 0) return NO_BYTES;
    let start = this.offset - this.#arrivedStart;
    const [first] = pieces;
    if (this.#arrivedStart + first.length >= end) return viewedRange(first, start, first.length);
    const joined = new ViewedBytes(
      Math.min(end + JOINED_EXTRA_BYTES, this.#arrivedEnd) - this.offset,
    );
    for (let at = 0, index = 0; at < joined.length; start = 0) {
      const taken = pieces[index++].subarray(start, start + joined.length - at);
      joined.set(taken, at);
      at += taken.length;
    }
    return joined;
  }

  /** Of all that has been read. Not inside `attempt`. */
  checksum(): Uint8Array | null {
    this.#dropRead();
    return this.#crc?.digest() ?? null;
  }

  /** The fault of input that ends while the parser waits. */
  cutShort(end = this.#arrivedEnd): RdbError {
    const wanted = this.#wantedEnd - this.#wantedStart;
    const reason = wanted === 1
      ? "it ends too soon"
      : `it ends at byte ${end}, inside a field of ${wanted} bytes`;
    return new RdbError(reason, this.#wantedStart);
  }

  /** `read` must change nothing until it has read its last field. */
  *attempt<Result>(read: () => Result): Parser<Result> {
    let result: Result;
    this.willRead?.(FIELDS_PER_ATTEMPT);
    while (!this.tries(() => result = read())) yield;
    return result!;
  }

  /** One attempt, for a loop that cannot afford a generator for each. After false the parser must pause. */
  tries(read: () => unknown): boolean {
    const start = this.#at;
    this.willRead?.(1);
    try {
      read();
      return true;
    } catch (error) {
      if (error !== STARVED) throw error;
      this.#at = start;
      return false;
    }
  }

  /** Passes over bytes and returns where in `#bytes` they start. */
  #take(count: number): number {
    const at = this.#at;
    if (count > this.#bytes.length - at) this.#starve(count);
    this.#at = at + count;
    return at;
  }

  #starve(count: number): never {
    this.#wantedStart = this.offset;
    this.#wantedEnd = this.offset + count;
    throw this.#wantedEnd > this.#byteCount ? this.cutShort(this.#byteCount) : STARVED;
  }

  #dropRead(): void {
    this.#crc?.update(this.#bytes, 0, this.#at);
    this.#base += this.#at;
    this.#bytes = viewedRange(this.#bytes, this.#at, this.#bytes.length);
    this.#view = this.#bytes.view;
    this.#at = 0;
  }

  u8(): number {
    return this.#bytes[this.#take(1)];
  }

  int32(): number {
    return this.#view.getInt32(this.#take(4), true);
  }

  /** Rounded beyond 2^53. */
  int64(): number {
    const at = this.#take(8);
    return this.#view.getInt32(at + 4, true) * 2 ** 32 + this.#view.getUint32(at, true);
  }

  double(): number {
    return this.#view.getFloat64(this.#take(8), true);
  }

  raw(count: number, span = this.#span): Span {
    const at = this.#take(count);
    return span.setRange(this.#bytes, at, at + count);
  }

  /** An unsigned number in the form that lengths have. Rounded beyond 2^53. */
  length(): number {
    const first = this.u8();
    if (first < LengthPrefix.Bits14) return first;
    if (first < LengthPrefix.Bits32) return (first & 0x3f) << 8 | this.u8();
    if (first === LengthPrefix.Bits32) return this.#view.getUint32(this.#take(4));
    if (first === LengthPrefix.Bits64) return Number(this.#view.getBigUint64(this.#take(8)));
    throw new RdbError(`0x${first.toString(16)} does not begin a length`, this.offset - 1);
  }

  exactLength(): bigint {
    const start = this.#at;
    const rounded = this.length();
    return Number.isSafeInteger(rounded) ? BigInt(rounded) : this.#view.getBigUint64(start + 1);
  }

  /** How many things follow. Each takes a byte at least. */
  count(): number {
    const { offset } = this;
    const count = this.length();
    const left = Math.min(this.#byteCount, Number.MAX_SAFE_INTEGER) - this.offset;
    if (count <= left) return count;
    throw new RdbError(`a count of ${count} is more than the bytes that follow`, offset);
  }

  string(span = this.#span): Span {
    switch (this.u8()) {
      case StringPrefix.Int8:
        return span.setInteger(this.#view.getInt8(this.#take(1)));
      case StringPrefix.Int16:
        return span.setInteger(this.#view.getInt16(this.#take(2), true));
      case StringPrefix.Int32:
        return span.setInteger(this.int32());
      case StringPrefix.Lzf:
        return this.#compressed(span);
    }
    this.#at--;
    return this.raw(this.#stringLength(), span);
  }

  /** A string to keep. */
  bytes(): Uint8Array {
    return this.string().keep();
  }

  #stringLength(): number {
    const { offset } = this;
    const length = this.length();
    if (length <= STRING_BYTES_MAX) return length;
    throw new RdbError(`a string of ${length} bytes is over the limit of 1 GiB`, offset);
  }

  #compressed(span: Span): Span {
    const offset = this.offset - 1;
    const packedLength = this.#stringLength();
    const length = this.#stringLength();
    const start = this.#take(packedLength);
    if (length <= TRUSTED_BYTES_MAX || lzfLength(this.#bytes, start, this.#at) === length) {
      this.#options.willExpand?.(length);
      this.#expandedBytes += length;
      if (expandLzf(this.#bytes, start, this.#at, allocate(span, length), span)) return span;
    }
    throw new RdbError(`a compressed string does not expand to its ${length} bytes`, offset);
  }
}

/** Unix time in milliseconds as a record has it. Redis's "never" is -1. */
export function toExpiry(unixMs: number): number {
  return unixMs === -1 ? 0 : Math.min(Math.max(unixMs, 1), Number.MAX_SAFE_INTEGER);
}
