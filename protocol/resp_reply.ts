/** Composes Redis replies. `version` is 2 or 3, as the connection chose with HELLO. */
import type { Writer } from "./bytes.ts";
import { CR, LF } from "./text_input.ts";
import { endLine, writeDecimal, writeLatin1, writeLine } from "./text_output.ts";

const SIMPLE = 0x2b;
const ERROR = 0x2d;
const INTEGER = 0x3a;
const BULK = 0x24;
const ARRAY = 0x2a;
const MAP = 0x25;
const SET = 0x7e;
const VERBATIM = 0x3d;
const ZERO = 0x30;

export class Simple {
  constructor(readonly text: string) {}
}

/** Lines for people to read. */
export class Verbatim {
  constructor(readonly text: string) {}
}

/** A reply built as a value, for commands off the hot path. Strings have a character per byte. */
export type RespReply =
  | null
  | number
  | string
  | Uint8Array
  | Simple
  | Verbatim
  | RespReply[]
  | Set<RespReply>
  | { [field: string]: RespReply };

export const OK: Simple = new Simple("OK");

function writeHeader(out: Writer, type: number, value: number): void {
  if (value < 0 || value > 99) {
    out.u8(type);
    writeDecimal(out, value);
    return endLine(out);
  }
  let at = out.reserve(value < 10 ? 4 : 5);
  const { bytes } = out;
  bytes[at++] = type;
  if (value >= 10) bytes[at++] = ZERO + (value / 10 | 0);
  bytes[at] = ZERO + value % 10;
  bytes[at + 1] = CR;
  bytes[at + 2] = LF;
}

export function writeOk(out: Writer): void {
  writeLatin1(out, "+OK\r\n");
}

export function writeSimple(out: Writer, text: string): void {
  out.u8(SIMPLE);
  writeLine(out, text);
}

/** `text` starts with its code, such as `ERR`. */
export function writeError(out: Writer, text: string): void {
  out.u8(ERROR);
  writeLine(out, text);
}

export function writeInteger(out: Writer, value: number): void {
  writeHeader(out, INTEGER, value);
}

/** An integer that is already spelt out. */
export function writeDigits(out: Writer, bytes: Uint8Array, start: number, end: number): void {
  out.u8(INTEGER);
  out.raw(bytes, start, end);
  endLine(out);
}

export function writeBulk(out: Writer, bytes: Uint8Array, start: number, end: number): void {
  writeHeader(out, BULK, end - start);
  out.raw(bytes, start, end);
  endLine(out);
}

export function writeNull(out: Writer, version: number): void {
  writeLatin1(out, version === 2 ? "$-1\r\n" : "_\r\n");
}

export function writeNullArray(out: Writer, version: number): void {
  writeLatin1(out, version === 2 ? "*-1\r\n" : "_\r\n");
}

export function beginArray(out: Writer, length: number): void {
  writeHeader(out, ARRAY, length);
}

function writeText(out: Writer, type: number, text: string): void {
  writeHeader(out, type, text.length);
  writeLatin1(out, text);
  endLine(out);
}

export function writeReply(out: Writer, reply: RespReply, version: number): void {
  if (reply === null) return writeNull(out, version);
  if (typeof reply === "number") return writeInteger(out, reply);
  if (typeof reply === "string") return writeText(out, BULK, reply);
  if (reply instanceof Uint8Array) return writeBulk(out, reply, 0, reply.length);
  if (reply instanceof Simple) return writeSimple(out, reply.text);
  if (reply instanceof Verbatim) {
    if (version === 2) return writeText(out, BULK, reply.text);
    return writeText(out, VERBATIM, `txt:${reply.text}`);
  }
  const isList = Array.isArray(reply) || reply instanceof Set;
  const items = isList ? [...reply] : Object.entries(reply).flat();
  if (version === 2 || Array.isArray(reply)) beginArray(out, items.length);
  else writeHeader(out, isList ? SET : MAP, isList ? items.length : items.length / 2);
  for (const item of items) writeReply(out, item, version);
}
