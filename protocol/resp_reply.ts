/** Composes Redis replies. `version` is 2 or 3, as the connection chose with HELLO. */
import { copyBytes, type Writer } from "./bytes.ts";
import { formatDouble } from "./doubles.ts";
import {
  RESP_ARRAY,
  RESP_BULK,
  RESP_DOUBLE,
  RESP_ERROR,
  RESP_INTEGER,
  RESP_MAP,
  RESP_PUSH,
  RESP_SET,
  RESP_SIMPLE,
  RESP_VERBATIM,
} from "./resp_types.ts";
import { CR, CRLF, LF } from "./text_input.ts";
import { decimalLength, endLine, writeDecimal, writeLatin1, writeLine } from "./text_output.ts";

const ZERO = 0x30;

export class Simple {
  constructor(readonly text: string) {}
}

/** Lines for people to read. */
export class Verbatim {
  constructor(readonly text: string) {}
}

/** Pushes that stand for a command's reply, such as one for each channel of a SUBSCRIBE. */
export class PushReplies {
  constructor(readonly pushes: RespReply[][]) {}
}

/** A reply built as a value, for commands off the hot path. Strings have a character per byte. */
export type RespReply =
  | null
  | number
  | string
  | Uint8Array
  | Simple
  | Verbatim
  | PushReplies
  | RespReply[]
  | Set<RespReply>
  | { [field: string]: RespReply };

export const OK: Simple = new Simple("OK");

/** A type and the longest safe integer, with its sign and the line's end. */
const HEADER_BYTES_MAX = 20;

/** Leaves room for `followingBytes` more. */
function writeHeader(out: Writer, type: number, value: number, followingBytes = 0): void {
  const at = out.reserve(HEADER_BYTES_MAX + followingBytes);
  const { view } = out;
  if (value >= 0 && value < 10) {
    view.setInt32(at, type << 24 | ZERO + value << 16 | CRLF);
    out.length = at + 4;
  } else if (value >= 10 && value < 100) {
    view.setInt32(at, type << 24 | ZERO + (value / 10 | 0) << 16 | ZERO + value % 10 << 8 | CR);
    view.setUint8(at + 4, LF);
    out.length = at + 5;
  } else {
    view.setUint8(at, type);
    out.length = at + 1;
    writeDecimal(out, value);
    endLine(out);
  }
}

export function writeOk(out: Writer): void {
  const at = out.reserve(5);
  const { view } = out;
  view.setInt32(at, RESP_SIMPLE << 24 | 0x4f4b << 8 | CR);
  view.setUint8(at + 4, LF);
}

export function writeSimple(out: Writer, text: string): void {
  out.u8(RESP_SIMPLE);
  writeLine(out, text);
}

/** `text` starts with its code, such as `ERR`. */
export function writeError(out: Writer, text: string): void {
  out.u8(RESP_ERROR);
  writeLine(out, text);
}

export function writeInteger(out: Writer, value: number): void {
  writeHeader(out, RESP_INTEGER, value);
}

export function writeBulk(out: Writer, bytes: Uint8Array, start: number, end: number): void {
  writeHeader(out, RESP_BULK, end - start, end - start + 2);
  const at = out.length;
  copyBytes(out.bytes, at, bytes, start, end);
  out.view.setUint16(at + end - start, CRLF);
  out.length = at + end - start + 2;
}

export function writeNull(out: Writer, version: number): void {
  writeLatin1(out, version === 2 ? "$-1\r\n" : "_\r\n");
}

export function writeNullArray(out: Writer, version: number): void {
  writeLatin1(out, version === 2 ? "*-1\r\n" : "_\r\n");
}

export function beginArray(out: Writer, length: number): void {
  writeHeader(out, RESP_ARRAY, length);
}

/** The next `length` replies are its items. */
export function beginPush(out: Writer, length: number, version: number): void {
  writeHeader(out, version === 2 ? RESP_ARRAY : RESP_PUSH, length);
}

/** So many bytes follow, and then the end of a line. */
export function beginBulk(out: Writer, length: number): void {
  writeHeader(out, RESP_BULK, length);
}

function writeText(out: Writer, type: number, text: string): void {
  writeHeader(out, type, text.length);
  writeLatin1(out, text);
  endLine(out);
}

export function writeReply(out: Writer, reply: RespReply, version: number): void {
  if (reply === null) return writeNull(out, version);
  if (typeof reply === "number") return writeInteger(out, reply);
  if (typeof reply === "string") return writeText(out, RESP_BULK, reply);
  if (reply instanceof Uint8Array) return writeBulk(out, reply, 0, reply.length);
  if (reply instanceof Simple) return writeSimple(out, reply.text);
  if (reply instanceof Verbatim) {
    if (version === 2) return writeText(out, RESP_BULK, reply.text);
    return writeText(out, RESP_VERBATIM, `txt:${reply.text}`);
  }
  if (reply instanceof PushReplies) {
    for (const items of reply.pushes) {
      beginPush(out, items.length, version);
      for (const item of items) writeReply(out, item, version);
    }
    return;
  }
  const isList = Array.isArray(reply) || reply instanceof Set;
  const items = isList ? [...reply] : Object.entries(reply).flat();
  if (version === 2 || Array.isArray(reply)) beginArray(out, items.length);
  else writeHeader(out, isList ? RESP_SET : RESP_MAP, isList ? items.length : items.length / 2);
  for (const item of items) writeReply(out, item, version);
}

/** Writes a command's reply, whose types RESP2 folds into fewer. */
export class RespWriter {
  readonly out: Writer;
  version = 2;

  constructor(out: Writer) {
    this.out = out;
  }

  status(text: string): void {
    if (text === "OK") writeOk(this.out);
    else writeSimple(this.out, text);
  }

  error(text: string): void {
    writeError(this.out, text);
  }

  integer(value: number): void {
    writeInteger(this.out, value);
  }

  /** An integer of up to 64 bits. */
  wideInteger(value: number | bigint): void {
    if (typeof value === "number") return this.integer(value);
    this.out.u8(RESP_INTEGER);
    writeLine(this.out, value.toString());
  }

  /** The same, given in decimal. */
  digits(bytes: Uint8Array, start: number, end: number): void {
    this.out.u8(RESP_INTEGER);
    this.out.raw(bytes, start, end);
    endLine(this.out);
  }

  bytes(bytes: Uint8Array, start: number, end: number): void {
    writeBulk(this.out, bytes, start, end);
  }

  nil(): void {
    writeNull(this.out, this.version);
  }

  nilArray(): void {
    writeNullArray(this.out, this.version);
  }

  /** A byte string, with a character for each byte. */
  text(text: string): void {
    writeText(this.out, RESP_BULK, text);
  }

  double(value: number): void {
    const { out } = this;
    if (Number.isSafeInteger(value) && !Object.is(value, -0)) {
      if (this.version !== 2) return writeHeader(out, RESP_DOUBLE, value);
      writeHeader(out, RESP_BULK, decimalLength(value));
      writeDecimal(out, value);
      return endLine(out);
    }
    this.spelledDouble(formatDouble(value));
  }

  /** The same, given in decimal. */
  spelledDouble(text: string): void {
    if (this.version === 2) return this.text(text);
    this.out.u8(RESP_DOUBLE);
    writeLine(this.out, text);
  }

  /** The next `length` replies are its items. */
  array(length: number): void {
    beginArray(this.out, length);
  }

  set(length: number): void {
    writeHeader(this.out, this.version === 2 ? RESP_ARRAY : RESP_SET, length);
  }

  map(pairCount: number): void {
    if (this.version === 2) this.array(2 * pairCount);
    else writeHeader(this.out, RESP_MAP, pairCount);
  }

  /** An array of pairs, which RESP2 flattens. Begin each with `pair`. */
  pairs(count: number): void {
    this.array(this.version === 2 ? 2 * count : count);
  }

  pair(): void {
    if (this.version !== 2) this.array(2);
  }

  /** Where the next reply will start. */
  get position(): number {
    return this.out.length;
  }

  /**
   * For items that are written before their number is known: moves what was written from `headAt` on,
   * such as an array's head, in front of the items, which begin at `itemsAt`.
   */
  moveBefore(itemsAt: number, headAt: number): void {
    const { out } = this;
    const headBytes = out.length - headAt;
    const end = out.reserve(headBytes);
    out.bytes.copyWithin(itemsAt + headBytes, itemsAt, end);
    out.bytes.copyWithin(itemsAt, end, end + headBytes);
    out.length = end;
  }

  /** Makes a byte string of what was written to `out` from `start` on. */
  wrapInBytes(start: number): void {
    const { position } = this;
    writeHeader(this.out, RESP_BULK, position - start);
    this.moveBefore(start, position);
    endLine(this.out);
  }

  /** Makes an array of the `count` replies that were written from `itemsAt` on. */
  wrapInArray(itemsAt: number, count: number): void {
    const { position } = this;
    this.array(count);
    this.moveBefore(itemsAt, position);
  }
}
