/** Big-endian cursors over typed arrays, shared by every binary codec. */

export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** Input that breaks its format. The connection or file that carried it cannot be trusted on. */
export class FormatError extends Error {}

const float = new DataView(new ArrayBuffer(8));
const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Below this length a loop is faster than making the view that `set` needs. */
export const LOOP_COPY_BYTES_MAX = 72;

export function copyBytes(
  target: Uint8Array,
  targetAt: number,
  source: Uint8Array,
  start: number,
  end: number,
): void {
  if (end - start > LOOP_COPY_BYTES_MAX) {
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), targetAt);
    return;
  }
  // Each round of a loop checks the stack and looks both arrays up again.
  for (; start + 4 <= end; start += 4, targetAt += 4) {
    target[targetAt] = source[start];
    target[targetAt + 1] = source[start + 1];
    target[targetAt + 2] = source[start + 2];
    target[targetAt + 3] = source[start + 3];
  }
  while (start < end) target[targetAt++] = source[start++];
}

/** A private copy. `slice` will not do: on a Node Buffer it makes a view. */
export function cloneBytes(source: Uint8Array, start: number, end: number): Uint8Array {
  const copy = new Uint8Array(end - start);
  copyBytes(copy, 0, source, start, end);
  return copy;
}

export function readU16(bytes: Uint8Array, at: number): number {
  return bytes[at] << 8 | bytes[at + 1];
}

export function writeU16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 8;
  bytes[at + 1] = value;
}

export function readU32(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3]) >>> 0;
}

export function writeU32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

export function readF64(bytes: Uint8Array, at: number): number {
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
  take(lengthMin: number): Uint8Array;
  give(bytes: Uint8Array): void;
}

/** Appends to a buffer that grows. `bytes` is replaced on growth, so read it after writing. */
export class Writer {
  bytes: Uint8Array = NO_BYTES;
  length = 0;
  readonly #pool: BufferPool | null;

  /** With a pool, no view of `bytes` may outlive the next call. */
  constructor(pool: BufferPool | null = null) {
    this.#pool = pool;
  }

  /** Makes room for `count` more bytes and returns where they start. They are not zeroed. */
  reserve(count: number): number {
    const at = this.length;
    if (at + count > this.bytes.length) this.#move(0, grownLength(this.bytes, at + count));
    this.length = at + count;
    return at;
  }

  u8(value: number): void {
    const at = this.reserve(1);
    this.bytes[at] = value;
  }

  u16(value: number): void {
    const at = this.reserve(2);
    writeU16(this.bytes, at, value);
  }

  u32(value: number): void {
    const at = this.reserve(4);
    writeU32(this.bytes, at, value);
  }

  f64(value: number): void {
    const at = this.reserve(8);
    float.setFloat64(0, value);
    writeU32(this.bytes, at, float.getUint32(0));
    writeU32(this.bytes, at + 4, float.getUint32(4));
  }

  raw(source: Uint8Array, start = 0, end: number = source.length): void {
    const at = this.reserve(end - start);
    copyBytes(this.bytes, at, source, start, end);
  }

  bytes32(source: Uint8Array, start = 0, end: number = source.length): void {
    this.u32(end - start);
    this.raw(source, start, end);
  }

  text32(text: string): void {
    this.bytes32(encoder.encode(text));
  }

  /** Leaves room for a 4-byte length, which `endLength` fills in. */
  beginLength(): number {
    return this.reserve(4);
  }

  endLength(at: number): void {
    writeU32(this.bytes, at, this.length - at - 4);
  }

  /** Sends what was written, and starts again empty. */
  sendTo(sink: Sink): void {
    const count = sink.offer?.(this.bytes, this.length) ?? 0;
    if (count < this.length) {
      return sink.write(count > 0 ? this.take().subarray(count) : this.take());
    }
    this.length = 0;
    if (this.bytes.length > 4 * KEPT_BYTES_MAX) this.bytes = NO_BYTES;
  }

  /** Hands over what was written, and starts again empty. */
  take(): Uint8Array {
    const length = this.length;
    this.length = 0;
    if (this.bytes.length <= KEPT_BYTES_MAX) return this.bytes.slice(0, length);
    const taken = this.bytes.subarray(0, length);
    this.bytes = NO_BYTES;
    return taken;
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
    this.bytes = NO_BYTES;
    this.length = 0;
  }

  /** Moves what lies from `start` on to the beginning of another buffer. */
  #move(start: number, capacity: number): void {
    const moved = this.#pool?.take(capacity) ?? new Uint8Array(capacity);
    copyBytes(moved, 0, this.bytes, start, this.length);
    this.#pool?.give(this.bytes);
    this.bytes = moved;
  }
}

/** Reads a range of a buffer, and throws {@link FormatError} rather than pass its end. */
export class Reader {
  bytes: Uint8Array;
  at: number;
  end: number;

  constructor(bytes: Uint8Array = NO_BYTES, at = 0, end: number = bytes.length) {
    this.bytes = bytes;
    this.at = at;
    this.end = end;
  }

  reset(bytes: Uint8Array, at: number, end: number): this {
    this.bytes = bytes;
    this.at = at;
    this.end = end;
    return this;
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
    return this.bytes[this.skip(1)];
  }

  u16(): number {
    return readU16(this.bytes, this.skip(2));
  }

  u32(): number {
    return readU32(this.bytes, this.skip(4));
  }

  f64(): number {
    return readF64(this.bytes, this.skip(8));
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
