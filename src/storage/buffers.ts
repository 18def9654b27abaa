/**
 * Memory outside the JavaScript heap, and its accounting.
 *
 * A small buffer is an ordinary one, which is quick to make. A larger one is resizable: it grows
 * without a copy, leaves nothing to the collector, and returns its pages as soon as it shrinks.
 */
import type { MemoryMeter } from "./store.ts";

/** The largest ordinary buffer, and the step by which a resizable one changes. */
const STEP_BYTES = 32 * 1024;

export const NO_BUFFER: ArrayBuffer = new ArrayBuffer(0);

/** One owner's share of a meter, or of another account. */
export class Account {
  usedBytes = 0;
  readonly #meter: MemoryMeter;

  constructor(meter: MemoryMeter) {
    this.#meter = meter;
  }

  charge(bytes: number): void {
    this.usedBytes += bytes;
    if (this.#meter instanceof Account) this.#meter.charge(bytes);
    else this.#meter.usedBytes += bytes;
  }
}

/** A buffer of at least `bytes` that starts with what `buffer` held. Views must be made anew. */
export function resizeBuffer(buffer: ArrayBuffer, bytes: number, bytesMax: number): ArrayBuffer {
  const steppedBytes = Math.ceil(bytes / STEP_BYTES) * STEP_BYTES;
  if (buffer.resizable && steppedBytes !== buffer.byteLength) buffer.resize(steppedBytes);
  if (bytes === 0) return NO_BUFFER;
  if (buffer.resizable) return buffer;
  const capacity = bytes > STEP_BYTES
    ? steppedBytes
    : Math.max(64, 2 ** (32 - Math.clz32(bytes - 1)));
  if (capacity === buffer.byteLength) return buffer;
  const resized = bytes > STEP_BYTES
    ? new ArrayBuffer(capacity, { maxByteLength: bytesMax })
    : new ArrayBuffer(capacity);
  new Uint8Array(resized).set(new Uint8Array(buffer, 0, Math.min(capacity, buffer.byteLength)));
  return resized;
}

type Numbers = Int32Array<ArrayBuffer> | Float64Array<ArrayBuffer>;

/** Address space only: enough for a number for each chunk of the longest arena. */
const TABLE_BYTES_MAX = 256 * 1024 * 1024;

export const NO_INTEGERS: Int32Array<ArrayBuffer> = new Int32Array(NO_BUFFER);
export const NO_FLOATS: Float64Array<ArrayBuffer> = new Float64Array(NO_BUFFER);

/** The table at a new length, charged to `account`. Numbers gained are zero. */
export function resizeTable<T extends Numbers>(table: T, length: number, account: Account): T {
  if (length === table.length) return table;
  const bytes = length * table.BYTES_PER_ELEMENT;
  account.charge(bytes - table.byteLength);
  if (length > 0 && length < table.length) table.fill(0, length);
  const buffer = resizeBuffer(table.buffer, bytes, TABLE_BYTES_MAX);
  const resized = table instanceof Int32Array
    ? new Int32Array(buffer, 0, length)
    : new Float64Array(buffer, 0, length);
  return resized as T;
}

/** Makes the table at least `length` long, with some to spare so that few calls do anything. */
export function extendTable<T extends Numbers>(table: T, length: number, account: Account): T {
  return length <= table.length ? table : resizeTable(table, length + (length >> 4) + 4, account);
}
