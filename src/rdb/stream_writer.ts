/**
 * Writes a stream, whose entries RDB has only in listpacks. Ids are bigints: `ms << 64 | sequence`.
 *
 *     stream:   count nodes… totals count groups…
 *     group:    head count pending-entries… count consumers…
 *     consumer: head count ids…
 */
import { equalBytes, Writer } from "../../protocol/bytes.ts";
import { StreamEntryFlag } from "./format.ts";
import { writeRdbLength, writeRdbString, writeRdbTime } from "./writer.ts";

/** Redis's own defaults. */
const NODE_ENTRIES_MAX = 100;
const NODE_BYTES_MAX = 4096;

const ID_BYTES = 16;
/** Its length in 4 bytes, and its number of elements in 2. */
const LISTPACK_HEAD_BYTES = 6;
const LISTPACK_END = 0xff;
const UNCOUNTED = 0xffff;
/** An element ends with its own length, 7 bits to a byte. These are the lengths that take a byte more. */
const BACK_LENGTH_STEPS = [128, 16383, 2097151, 268435455];
const LONG_STRING_HEAD_BYTES = 5;

/**
 * Redis 8.8 and Valkey 9.1 take all but the first of those steps one byte later than Redis 7.0. No listpack
 * that has a string of just such a length suits them all.
 */
export function isDisputedLength(length: number): boolean {
  return BACK_LENGTH_STEPS.includes(LONG_STRING_HEAD_BYTES + length, 1);
}

export interface StreamTotals {
  length: number;
  lastId: bigint;
  /** 0 if it is empty. */
  firstId: bigint;
  deletedIdMax: bigint;
  addedCount: bigint;
}

/** Packs entries, which come in the order of their ids, into nodes. */
export class StreamNodeWriter {
  /** Of those written. */
  nodeCount = 0;
  readonly #out: Writer;
  /** The open node's entries. The first gives it its id, and the fields that the others may share. */
  readonly #entries = new Writer();
  #entryCount = 0;
  #elementCount = 0;
  #firstId = 0n;
  #fields: Uint8Array[] = [];
  readonly #head = new Writer();

  constructor(out: Writer) {
    this.#out = out;
  }

  /** `words` are its fields and values in turn. */
  add(id: bigint, words: Uint8Array[]): void {
    const entries = this.#entries;
    if (this.#entryCount++ === 0) {
      this.#firstId = id;
      this.#fields = words.flatMap((word, at) => at % 2 === 0 ? [new Uint8Array(word)] : []);
    }
    const isShared = this.#hasSharedFields(words);
    packInteger(entries, isShared ? StreamEntryFlag.SameFields : 0);
    packInteger(entries, BigInt.asIntN(64, (id >> 64n) - (this.#firstId >> 64n)));
    packInteger(entries, BigInt.asIntN(64, id - this.#firstId));
    if (!isShared) packInteger(entries, words.length / 2);
    for (let at = isShared ? 1 : 0; at < words.length; at += isShared ? 2 : 1) {
      packString(entries, words[at]);
    }
    const elementCount = 3 + (isShared ? words.length / 2 : 1 + words.length);
    packInteger(entries, elementCount);
    this.#elementCount += elementCount + 1;
    if (this.#entryCount === NODE_ENTRIES_MAX || entries.length >= NODE_BYTES_MAX) this.endNode();
  }

  /** Call it after the last entry. */
  endNode(): void {
    if (this.#entryCount === 0) return;
    const [out, head, entries] = [this.#out, this.#head, this.#entries];
    head.length = 0;
    head.reserve(LISTPACK_HEAD_BYTES);
    // None of its entries is deleted.
    for (const count of [this.#entryCount, 0, this.#fields.length]) packInteger(head, count);
    for (const field of this.#fields) packString(head, field);
    packInteger(head, 0);
    entries.u8(LISTPACK_END);
    head.view.setUint32(0, head.length + entries.length, true);
    head.view.setUint16(4, Math.min(4 + this.#fields.length + this.#elementCount, UNCOUNTED), true);

    writeRdbLength(out, ID_BYTES);
    writeRawId(out, this.#firstId);
    writeRdbLength(out, head.length + entries.length);
    out.raw(head.bytes, 0, head.length);
    out.raw(entries.bytes, 0, entries.length);
    entries.length = this.#entryCount = this.#elementCount = 0;
    this.nodeCount++;
  }

  #hasSharedFields(words: Uint8Array[]): boolean {
    return words.length === 2 * this.#fields.length &&
      this.#fields.every((field, at) =>
        field.length === words[2 * at].length &&
        equalBytes(field, 0, words[2 * at], 0, field.length)
      );
  }
}

export function writeStreamTotals(out: Writer, totals: StreamTotals): void {
  writeRdbLength(out, totals.length);
  for (const id of [totals.lastId, totals.firstId, totals.deletedIdMax]) writeId(out, id);
  writeRdbLength(out, totals.addedCount);
}

/** `readCount` is -1 if it is not known. */
export function writeGroupHead(
  out: Writer,
  name: Uint8Array,
  lastId: bigint,
  readCount: bigint,
): void {
  writeRdbString(out, name);
  writeId(out, lastId);
  writeRdbLength(out, readCount);
}

/** Just one of its group's consumers must list its id. */
export function writePendingEntry(
  out: Writer,
  id: bigint,
  deliveredAtMs: number,
  deliveryCount: bigint,
): void {
  writeRawId(out, id);
  writeRdbTime(out, deliveredAtMs);
  writeRdbLength(out, deliveryCount);
}

export function writeConsumerHead(out: Writer, name: Uint8Array, seenAtMs: number): void {
  writeRdbString(out, name);
  writeRdbTime(out, seenAtMs);
}

/** As a consumer lists it. */
export function writeRawId(out: Writer, id: bigint): void {
  out.i64(id >> 64n);
  out.i64(id);
}

function writeId(out: Writer, id: bigint): void {
  writeRdbLength(out, id >> 64n);
  writeRdbLength(out, BigInt.asUintN(64, id));
}

function packInteger(out: Writer, value: number | bigint): void {
  const start = out.length;
  if (value >= 0 && value < 1 << 7) out.u8(Number(value));
  else if (value >= -(1 << 12) && value < 1 << 12) out.u16(0xc000 | Number(value) & 0x1fff);
  else if (value >= -(2 ** 31) && value < 2 ** 31) {
    out.u8(0xf3);
    const at = out.reserve(4);
    out.view.setInt32(at, Number(value), true);
  } else {
    out.u8(0xf4);
    const at = out.reserve(8);
    out.view.setBigInt64(at, BigInt(value), true);
  }
  endElement(out, start);
}

function packString(out: Writer, bytes: Uint8Array): void {
  const start = out.length;
  if (bytes.length < 1 << 6) out.u8(0x80 | bytes.length);
  else if (bytes.length < 1 << 12) out.u16(0xe000 | bytes.length);
  else {
    out.u8(0xf0);
    const at = out.reserve(4);
    out.view.setUint32(at, bytes.length, true);
  }
  out.raw(bytes);
  endElement(out, start);
}

/** It is read from its last byte backwards, so all but its first have the top bit set. */
function endElement(out: Writer, start: number): void {
  const length = out.length - start;
  let rest = 0;
  while (length >= BACK_LENGTH_STEPS[rest]) rest++;
  out.u8(length >>> 7 * rest);
  while (rest-- > 0) out.u8(0x80 | length >>> 7 * rest & 0x7f);
}
