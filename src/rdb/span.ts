import { Buffer } from "node:buffer";
import { latin1Of, NO_BYTES, type Writer } from "../../protocol/bytes.ts";
import { writeDecimal } from "../../protocol/text_output.ts";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const INFINITE = /^[+-]?inf(inity)?$/i;
/** More than any double takes in full, and few enough to test quickly. */
const SCORE_BYTES_MAX = 400;

/** The string that was last read: a range of bytes, or an integer. It is reused, so that an element costs no object. */
export class Span {
  bytes: Uint8Array = NO_BYTES;
  start = 0;
  end = 0;
  /** A bigint only where a number would not be exact. */
  integer: number | bigint | null = null;

  setRange(bytes: Uint8Array, start: number, end: number): this {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.integer = null;
    return this;
  }

  setInteger(integer: number): this {
    this.integer = integer;
    return this;
  }

  /** From eight little-endian bytes. */
  setInt64(view: DataView, at: number): this {
    const rounded = view.getInt32(at + 4, true) * 2 ** 32 + view.getUint32(at, true);
    this.integer = Number.isSafeInteger(rounded) ? rounded : view.getBigInt64(at, true);
    return this;
  }

  /** Bytes that outlive the span's next use. */
  keep(): Uint8Array {
    const { bytes, start, end, integer } = this;
    if (integer !== null) return Buffer.from(`${integer}`, "latin1");
    return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
  }

  writeTo(out: Writer): void {
    if (this.integer === null) return out.raw(this.bytes, this.start, this.end);
    if (typeof this.integer === "number") return writeDecimal(out, this.integer);
    out.raw(this.keep());
  }

  /** NaN if it is none. */
  toScore(): number {
    if (this.integer !== null) return Number(this.integer);
    if (this.end - this.start > SCORE_BYTES_MAX) return NaN;
    const text = latin1Of(this.bytes, this.start, this.end);
    if (DECIMAL.test(text)) return Number(text);
    return !INFINITE.test(text) ? NaN : text[0] === "-" ? -Infinity : Infinity;
  }
}
