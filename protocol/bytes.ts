/** Big-endian cursors over typed arrays, shared by every binary codec. */
import { Buffer } from "node:buffer";
import process from "node:process";

/**
 * Bytes with a view that reads and writes up to eight of them at once. An access costs the same
 * whatever its width, so the buffers that requests pass through are of this class.
 */
export class ViewedBytes extends Uint8Array<ArrayBuffer> {
  readonly view: DataView = new DataView(this.buffer, this.byteOffset, this.length);

  constructor(source: number | ArrayBuffer, offset?: number, length?: number) {
    super(source as ArrayBuffer, offset, length);
  }

  /** `slice` and `subarray` make plain arrays. */
  static get [Symbol.species](): Uint8ArrayConstructor {
    return Uint8Array;
  }
}

/** It costs nothing for {@link ViewedBytes}, and an object for any other array. */
export function viewOf(bytes: Uint8Array): DataView {
  return (bytes as Partial<ViewedBytes>).view ??
    new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The same memory, not a copy. */
export function viewedRange(bytes: Uint8Array, start: number, end: number): ViewedBytes {
  return new ViewedBytes(bytes.buffer as ArrayBuffer, bytes.byteOffset + start, end - start);
}

export const NO_BYTES: ViewedBytes = new ViewedBytes(0);

/** Input that breaks its format. The connection or file that carried it cannot be trusted on. */
export class FormatError extends Error {}

const float = new DataView(new ArrayBuffer(8));
const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Whether eight bytes move through a register. Before Node 24, each word is a BigInt on the heap. */
export const HAS_WIDE_WORDS: boolean = parseInt(process.versions.v8) >= 13;

/** Up to these lengths, moving words or bytes is faster than a call into the runtime. */
const WORD_COPY_BYTES_MAX = HAS_WIDE_WORDS ? 256 : 0;
export const LOOP_COPY_BYTES_MAX = 48;

/** The ranges must not overlap. */
export function copyBytes(
  target: Uint8Array,
  targetAt: number,
  source: Uint8Array,
  start: number,
  end: number,
): void {
  const length = end - start;
  const from = (source as Partial<ViewedBytes>).view;
  const to = (target as Partial<ViewedBytes>).view;
  if (from !== undefined && to !== undefined && length >= 8 && length <= WORD_COPY_BYTES_MAX) {
    copyWords(to, targetAt, from, start, length);
  } else if (length > LOOP_COPY_BYTES_MAX) {
    copyInRuntime(target, targetAt, source, start, length);
  } else {
    while (start < end) target[targetAt++] = source[start++];
  }
}

/** Node's `copy` takes any array and spares the view that `set` needs. Deno's is slower than `set`. */
const bufferCopy = "deno" in process.versions ? null : Buffer.prototype.copy;

function copyInRuntime(
  target: Uint8Array,
  targetAt: number,
  source: Uint8Array,
  start: number,
  length: number,
): void {
  // `copy` would stop short, and a view could reach past its array into the rest of the buffer.
  if (start + length > source.length || targetAt + length > target.length) {
    throw new RangeError("a copy passes the end of an array");
  }
  if (bufferCopy !== null) bufferCopy.call(source, target, targetAt, start, start + length);
  else target.set(new Uint8Array(source.buffer, source.byteOffset + start, length), targetAt);
}

/**
 * At least 8 bytes. Each turn of a loop looks both views up again, so it takes 32 at a turn. The last
 * word ends with the range, and may repeat some bytes.
 */
function copyWords(to: DataView, toAt: number, from: DataView, at: number, length: number): void {
  for (; length > 40; length -= 32, at += 32, toAt += 32) {
    to.setBigInt64(toAt, from.getBigInt64(at, true), true);
    to.setBigInt64(toAt + 8, from.getBigInt64(at + 8, true), true);
    to.setBigInt64(toAt + 16, from.getBigInt64(at + 16, true), true);
    to.setBigInt64(toAt + 24, from.getBigInt64(at + 24, true), true);
  }
  to.setBigInt64(toAt, from.getBigInt64(at, true), true);
  if (length > 16) to.setBigInt64(toAt + 8, from.getBigInt64(at + 8, true), true);
  if (length > 24) to.setBigInt64(toAt + 16, from.getBigInt64(at + 16, true), true);
  if (length > 32) to.setBigInt64(toAt + 24, from.getBigInt64(at + 24, true), true);
  to.setBigInt64(toAt + length - 8, from.getBigInt64(at + length - 8, true), true);
}

/** Moves a range within an array. Its old and new places may overlap. */
export function moveBytes(bytes: ViewedBytes, to: number, start: number, end: number): void {
  if (end - start > WORD_COPY_BYTES_MAX) return void bytes.copyWithin(to, start, end);
  const { view } = bytes;
  const shift = to - start;
  if (shift < 0) {
    for (; start + 8 <= end; start += 8) {
      view.setBigInt64(start + shift, view.getBigInt64(start, true), true);
    }
    for (; start < end; start++) view.setUint8(start + shift, view.getUint8(start));
  } else {
    for (; end - 8 >= start; end -= 8) {
      view.setBigInt64(end - 8 + shift, view.getBigInt64(end - 8, true), true);
    }
    while (end-- > start) view.setUint8(end + shift, view.getUint8(end));
  }
}

export function equalBytes(
  a: Uint8Array,
  aStart: number,
  b: Uint8Array,
  bStart: number,
  length: number,
): boolean {
  if (length < 8 || !HAS_WIDE_WORDS) {
    for (let at = 0; at < length; at++) if (a[aStart + at] !== b[bStart + at]) return false;
    return true;
  }
  const left = viewOf(a);
  const right = viewOf(b);
  const last = length - 8;
  for (let at = 0; at < last; at += 8) {
    if (left.getBigInt64(aStart + at, true) !== right.getBigInt64(bStart + at, true)) return false;
  }
  return left.getBigInt64(aStart + last, true) === right.getBigInt64(bStart + last, true);
}

/** A private copy. `slice` will not do: on a Node Buffer it makes a view. */
export function cloneBytes(source: Uint8Array, start: number, end: number): Uint8Array {
  const copy = new Uint8Array(end - start);
  copyBytes(copy, 0, source, start, end);
  return copy;
}

/** A character for each byte, as a key for a `Map` or a `Set`. */
export function latin1Of(bytes: Uint8Array, start: number, end: number): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset + start, end - start).toString("latin1");
}

export function readU16(bytes: Uint8Array, at: number): number {
  return bytes[at] << 8 | bytes[at + 1];
}

export function writeU16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 8;
  bytes[at + 1] = value;
}

export function readU32(bytes: Uint8Array, at: number): number {
  const { view } = bytes as Partial<ViewedBytes>;
  if (view !== undefined) return view.getUint32(at);
  return (bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3]) >>> 0;
}

export function writeU32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

export function readF64(bytes: Uint8Array, at: number): number {
  const { view } = bytes as Partial<ViewedBytes>;
  if (view !== undefined) return view.getFloat64(at);
  float.setUint32(0, readU32(bytes, at));
  float.setUint32(4, readU32(bytes, at + 4));
  return float.getFloat64(0);
}

/** Where bytes are sent. */
export interface Sink {
  /** Takes ownership of `bytes`. */
  write(bytes: Uint8Array): void;
  /** Takes as many of the first `length` bytes as it can without keeping them, and says how many. */
  offer?(bytes: Uint8Array, length: number): number;
}

/** A writer keeps a buffer up to this size for its next use. */
const KEPT_BYTES_MAX = 256 * 1024;

function grownLength(bytes: Uint8Array, needed: number): number {
  return Math.max(needed + 64, 2 * bytes.length, 256);
}

/** Lends buffers that hold whatever they held, and takes them back. */
export interface BufferPool {
  take(lengthMin: number): ViewedBytes;
  give(bytes: ViewedBytes): void;
}

/**
 * Appends to a buffer that grows. `bytes` and `view` are replaced on growth, so read them after
 * `reserve`. It has no subclasses: each would make every caller test which one it has.
 */
export class Writer {
  bytes: ViewedBytes = NO_BYTES;
  view: DataView = NO_BYTES.view;
  length = 0;
  #capacity = 0;
  readonly #pool: BufferPool | null;

  /** With a pool, no view of `bytes` may outlive the next call. */
  constructor(pool: BufferPool | null = null) {
    this.#pool = pool;
  }

  /** Makes room for `count` more bytes and returns where they start. They are not zeroed. */
  reserve(count: number): number {
    const at = this.length;
    if (at + count > this.#capacity) this.#move(0, grownLength(this.bytes, at + count));
    this.length = at + count;
    return at;
  }

  u8(value: number): void {
    const at = this.reserve(1);
    this.bytes[at] = value;
  }

  u16(value: number): void {
    const at = this.reserve(2);
    this.view.setUint16(at, value);
  }

  u32(value: number): void {
    const at = this.reserve(4);
    this.view.setUint32(at, value);
  }

  f64(value: number): void {
    const at = this.reserve(8);
    this.view.setFloat64(at, value);
  }

  i64(value: bigint): void {
    const at = this.reserve(8);
    this.view.setBigInt64(at, value);
  }

  raw(source: Uint8Array, start = 0, end: number = source.length): void {
    const at = this.reserve(end - start);
    copyBytes(this.bytes, at, source, start, end);
  }

  bytes32(source: Uint8Array, start = 0, end: number = source.length): void {
    const at = this.reserve(4 + end - start);
    this.view.setUint32(at, end - start);
    copyBytes(this.bytes, at + 4, source, start, end);
  }

  text32(text: string): void {
    this.bytes32(encoder.encode(text));
  }

  /** Leaves room for a 4-byte length, which `endLength` fills in. */
  beginLength(): number {
    return this.reserve(4);
  }

  endLength(at: number): void {
    this.view.setUint32(at, this.length - at - 4);
  }

  /** Sends what was written, and starts again empty. */
  sendTo(sink: Sink): void {
    const count = sink.offer?.(this.bytes, this.length) ?? 0;
    if (count < this.length) {
      return sink.write(count > 0 ? this.take().subarray(count) : this.take());
    }
    this.length = 0;
    if (this.#capacity > 4 * KEPT_BYTES_MAX) this.#use(NO_BYTES);
  }

  /** Hands over what was written, and starts again empty. */
  take(): Uint8Array {
    const length = this.length;
    this.length = 0;
    if (this.bytes.length <= KEPT_BYTES_MAX) return this.bytes.slice(0, length);
    const taken = this.bytes.subarray(0, length);
    this.#use(NO_BYTES);
    return taken;
  }

  /** Appends what another has written, and empties it. If this one is empty, nothing is copied. */
  takeFrom(other: Writer): void {
    if (this.length > 0) this.raw(other.bytes, 0, other.length);
    else {
      const { bytes } = this;
      this.#use(other.bytes);
      other.#use(bytes);
      this.length = other.length;
    }
    other.length = 0;
  }

  /** Drops the first `count` bytes, and a buffer that is far too large for the rest. */
  dropFirst(count: number): void {
    const length = this.length - count;
    if (length === 0) return this.release();
    if (this.bytes.length > 8 * length + 1024) this.#move(count, 2 * length);
    else this.bytes.copyWithin(0, count, this.length);
    this.length = length;
  }

  /** Empties it, and gives up its buffer. */
  release(): void {
    this.#pool?.give(this.bytes);
    this.#use(NO_BYTES);
    this.length = 0;
  }

  /** Moves what lies from `start` on to the beginning of another buffer. */
  #move(start: number, capacity: number): void {
    const moved = this.#pool?.take(capacity) ?? new ViewedBytes(capacity);
    copyBytes(moved, 0, this.bytes, start, this.length);
    this.#pool?.give(this.bytes);
    this.#use(moved);
  }

  #use(bytes: ViewedBytes): void {
    this.bytes = bytes;
    this.view = bytes.view;
    this.#capacity = bytes.length;
  }
}

/** Reads a range of a buffer, and throws {@link FormatError} rather than pass its end. */
export class Reader {
  /** Only `reset` may change these two. */
  bytes: Uint8Array = NO_BYTES;
  view: DataView = NO_BYTES.view;
  at = 0;
  end = 0;

  constructor(bytes: Uint8Array = NO_BYTES, at = 0, end: number = bytes.length) {
    this.reset(bytes, at, end);
  }

  reset(bytes: Uint8Array, at: number, end: number): this {
    if (bytes !== this.bytes) {
      this.bytes = bytes;
      this.view = viewOf(bytes);
    }
    this.at = at;
    this.end = end;
    return this;
  }

  /** Lets go of its buffer. */
  clear(): void {
    this.reset(NO_BYTES, 0, 0);
  }

  get done(): boolean {
    return this.at >= this.end;
  }

  /** Passes over `count` bytes and returns where they start. */
  skip(count: number): number {
    const at = this.at;
    if (count > this.end - at) throw new FormatError("a field runs past the end of its frame");
    this.at = at + count;
    return at;
  }

  u8(): number {
    return this.view.getUint8(this.skip(1));
  }

  u16(): number {
    return this.view.getUint16(this.skip(2));
  }

  u32(): number {
    return this.view.getUint32(this.skip(4));
  }

  f64(): number {
    return this.view.getFloat64(this.skip(8));
  }

  /** A view, not a copy. */
  bytes32(): Uint8Array {
    const start = this.skip(this.u32());
    return this.bytes.subarray(start, this.at);
  }

  text32(): string {
    return decoder.decode(this.bytes32());
  }
}
