/** A stream's ids. One is stored as `ms:8 sequence:8`, and is otherwise those 128 bits as a bigint. */
import { ViewedBytes, viewOf, Writer } from "../../../../protocol/bytes.ts";
import type { RespWriter } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { writeDecimal, writeLatin1 } from "../../../../protocol/text_output.ts";
import { CommandError } from "../../rows/errors.ts";
import { parseUnsigned, UINT64_MAX } from "../../text/integers.ts";

export const ID_BYTES = 16;
export const ID_MAX = 2n ** 128n - 1n;

const INVALID_ID = "ERR Invalid stream ID specified as stream command argument";
const TEXT_BYTES_MAX = 127;
const DASH = 0x2d;
const OPEN_BOUND = 0x28;
const STAR = 0x2a;
const PLUS = 0x2b;
const SPACE = 0x20;
/** A 64-bit integer whose upper half is below this is exact as a number. */
const EXACT_UPPER_END = 2 ** 21;

const stored = new ViewedBytes(ID_BYTES);
const text = new Writer();

export function getId(bytes: Uint8Array, at: number): bigint {
  const view = viewOf(bytes);
  return view.getBigUint64(at) << 64n | view.getBigUint64(at + 8);
}

export function putId(out: Writer, id: bigint): void {
  const at = out.reserve(ID_BYTES);
  setId(out.view, at, id);
}

export function setId(view: DataView, at: number, id: bigint): void {
  view.setBigUint64(at, id >> 64n);
  view.setBigUint64(at + 8, id);
}

export function replyId(out: RespWriter, id: bigint): void {
  setId(stored.view, 0, id);
  replyStoredId(out, stored, 0);
}

export function replyStoredId(out: RespWriter, bytes: Uint8Array, at: number): void {
  const view = viewOf(bytes);
  text.length = 0;
  spellHalf(view, at);
  text.u8(DASH);
  spellHalf(view, at + 8);
  out.bytes(text.bytes, 0, text.length);
}

function spellHalf(view: DataView, at: number): void {
  const upper = view.getUint32(at);
  if (upper < EXACT_UPPER_END) writeDecimal(text, upper * 2 ** 32 + view.getUint32(at + 4));
  else writeLatin1(text, view.getBigUint64(at).toString());
}

/** Null unless the word is `ms` or `ms-sequence`. */
export function parseId(words: Words, at: number): bigint | null {
  return parseRange(words.bytes, words.start(at), words.end(at), 0n);
}

export function readId(words: Words, at: number): bigint {
  return required(parseId(words, at));
}

/** Each word from `from` on. */
export function readIds(words: Words, from: number): bigint[] {
  return Array.from({ length: words.count - from }, (_, index) => readId(words, from + index));
}

/** For a word of the form `ms-*`, the first id of that millisecond. Null for any other form. */
export function readOpenId(words: Words, at: number): bigint | null {
  const { bytes } = words;
  const end = words.end(at) - 2;
  if (end < words.start(at) || bytes[end] !== DASH || bytes[end + 1] !== STAR) return null;
  return required(parseHalf(bytes, words.start(at), end)) << 64n;
}

/** It may also be `-` or `+`. */
export function readIdOrEnd(words: Words, at: number, sequence = 0n): bigint {
  const sign = words.length(at) === 1 ? words.bytes[words.start(at)] : 0;
  if (sign === DASH || sign === PLUS) return sign === DASH ? 0n : ID_MAX;
  return required(parseRange(words.bytes, words.start(at), words.end(at), sequence));
}

/** The first id that is in a range. */
export function readRangeStart(words: Words, at: number): bigint {
  const id = readBound(words, at, 0n, 1n);
  if (id > ID_MAX) throw new CommandError("ERR invalid start ID for the interval");
  return id;
}

/** The last id that is in a range. */
export function readRangeEnd(words: Words, at: number): bigint {
  const id = readBound(words, at, UINT64_MAX, -1n);
  if (id < 0n) throw new CommandError("ERR invalid end ID for the interval");
  return id;
}

function readBound(words: Words, at: number, sequence: bigint, inwards: bigint): bigint {
  const start = words.start(at);
  const isOpen = words.length(at) > 1 && words.bytes[start] === OPEN_BOUND;
  if (!isOpen) return readIdOrEnd(words, at, sequence);
  return required(parseRange(words.bytes, start + 1, words.end(at), sequence)) + inwards;
}

function required(id: bigint | null): bigint {
  if (id === null) throw new CommandError(INVALID_ID);
  return id;
}

/** `sequence` serves if the text has none. */
function parseRange(
  bytes: Uint8Array,
  start: number,
  end: number,
  sequence: bigint,
): bigint | null {
  if (end - start > TEXT_BYTES_MAX) return null;
  let dash = start;
  while (dash < end && bytes[dash] !== DASH) dash++;
  const upper = parseHalf(bytes, start, dash);
  const lower = dash === end ? sequence : parseHalf(bytes, dash + 1, end);
  return upper === null || lower === null ? null : upper << 64n | lower;
}

/** Spaces, a plus and zeros may come before the number, but nothing after it. */
function parseHalf(bytes: Uint8Array, start: number, end: number): bigint | null {
  for (let at = start + 1; at < end; at++) {
    if (bytes[at] <= SPACE && bytes[at - 1] > SPACE) return null;
  }
  const value = parseUnsigned(bytes, start, end);
  return value === null ? null : BigInt(value);
}
