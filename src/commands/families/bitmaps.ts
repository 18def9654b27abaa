/** A string as a row of bits: setting, reading, counting and finding them. */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Edit } from "../../storage/mod.ts";
import { readInteger, readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { readBitOffset } from "../types/bit_offsets.ts";
import {
  editString,
  nextEdit,
  piece,
  pieceWords,
  readPiece,
  stringLength,
} from "../types/strings.ts";

const NOT_A_BIT = "ERR bit is not an integer or out of range";
/** An edit of one byte takes it from here, so that it is the same edit while it is being staged. */
const EVERY_BYTE = Uint8Array.from({ length: 256 }, (_, byte) => byte);

/** The bits that the command in hand looks at. `end` is not among them. */
const range = { start: 0, end: 0 };

export const BITMAP_COMMANDS: CommandRow[] = [
  call({ name: "setbit", arity: 4, writes: true, edit: editForSetBit, run: setbit }),
  call({ name: "getbit", arity: 3, returnsMuch: false, run: getbit }),
  call({ name: "bitcount", arity: -2, returnsMuch: false, run: bitcount }),
  call({ name: "bitpos", arity: -3, returnsMuch: false, run: bitpos }),
];

function readBit(words: Words, at: number): number {
  const bit = readNumber(words, at, NOT_A_BIT);
  if (bit !== 0 && bit !== 1) throw new CommandError(NOT_A_BIT);
  return bit;
}

/** Of the string under the cursor, which has `length` bytes and then reads as zeros. */
function byteAt({ record }: Execution, index: number, length: number): number {
  if (index >= length) return 0;
  record.copyRange(index, 1, piece, 0);
  return piece[0];
}

function editForSetBit(words: Words, oldLength: number, edit: Edit): boolean {
  const offset = readBitOffset(words, 2);
  const byte = readBit(words, 3) << 7 - (offset & 7);
  const index = offset >>> 3;
  const bytes = index < oldLength ? NO_BYTES : EVERY_BYTE;
  edit.set(bytes, byte, byte + 1, index, Math.max(0, oldLength));
  return true;
}

function setbit(execution: Execution, words: Words, out: RespWriter): void {
  const offset = readBitOffset(words, 2);
  const shift = 7 - (offset & 7);
  const bit = readBit(words, 3);
  const index = offset >>> 3;
  const length = stringLength(execution, words, 1);
  const old = byteAt(execution, index, length);
  const byte = old & ~(1 << shift) | bit << shift;
  if (byte !== old || index >= length) {
    nextEdit.set(EVERY_BYTE, byte, byte + 1, index, length);
    editString(execution, words);
    execution.notifyWord(EventClass.String, "setbit", words, 1);
  }
  out.integer(old >> shift & 1);
}

function getbit(execution: Execution, words: Words, out: RespWriter): void {
  const offset = readBitOffset(words, 2);
  const byte = byteAt(execution, offset >>> 3, stringLength(execution, words, 1));
  out.integer(byte >> 7 - (offset & 7) & 1);
}

/** The bits in one unit of a range, as the word says if there is one. */
function readUnit(words: Words, at: number): number {
  if (at >= words.count || words.isAnyCase(at, "byte")) return 8;
  if (words.isAnyCase(at, "bit")) return 1;
  throw new CommandError(SYNTAX);
}

/** Both ends are in it, and may count from the end of the string. */
function setRange(first: number, last: number, unit: number, length: number): void {
  const count = 8 * length / unit;
  range.start = unit * (first < 0 ? Math.max(0, count + first) : first);
  range.end = unit * Math.min(count, 1 + (last < 0 ? Math.max(0, count + last) : last));
}

/** Reads the piece of the range from a byte on. Its bits outside the range become those of `filler`. */
function readBits(execution: Execution, from: number, filler: number): number {
  const { start, end } = range;
  const length = readPiece(execution, from, Math.ceil(end / 8));
  if (8 * from < start) piece[0] ^= (piece[0] ^ filler) & 0xff00 >> (start & 7);
  if (8 * (from + length) > end) {
    piece[length - 1] ^= (piece[length - 1] ^ filler) & 0xff >> (end & 7);
  }
  return length;
}

function bitcount(execution: Execution, words: Words, out: RespWriter): void {
  if (!execution.findString(words, 1)) return out.integer(0);
  if (words.count === 3 || words.count > 5) throw new CommandError(SYNTAX);
  const first = words.count > 2 ? readInteger(words, 2) : 0;
  const last = words.count > 2 ? readInteger(words, 3) : -1;
  if (first < 0 && first > last) return out.integer(0);
  setRange(Number(first), Number(last), readUnit(words, 4), execution.record.valueLength);
  let count = 0;
  for (let at = Math.floor(range.start / 8); Math.max(8 * at, range.start) < range.end;) {
    const length = readBits(execution, at, 0);
    count += countOnes(length + 3 >> 2);
    at += length;
  }
  out.integer(count);
}

/** In the piece's first words. */
function countOnes(wordCount: number): number {
  const words = pieceWords;
  let count = 0;
  for (let at = 0; at < wordCount; at++) {
    const word = words[at];
    const pairs = word - (word >>> 1 & 0x55555555) | 0;
    const nibbles = (pairs & 0x33333333) + (pairs >>> 2 & 0x33333333) | 0;
    count += Math.imul(nibbles + (nibbles >>> 4) & 0x0f0f0f0f, 0x01010101) >>> 24;
  }
  return count;
}

function bitpos(execution: Execution, words: Words, out: RespWriter): void {
  const bit = readNumber(words, 2);
  if (bit !== 0 && bit !== 1) throw new CommandError("ERR The bit argument must be 1 or 0.");
  if (!execution.findString(words, 1)) return out.integer(bit === 0 ? 0 : -1);
  if (words.count > 6) throw new CommandError(SYNTAX);
  const hasEnd = words.count > 4;
  const first = words.count > 3 ? readNumber(words, 3) : 0;
  const unit = readUnit(words, 5);
  setRange(first, hasEnd ? readNumber(words, 4) : -1, unit, execution.record.valueLength);
  if (range.start >= range.end) return out.integer(-1);
  const filler = bit === 0 ? 0xff : 0;
  for (let at = Math.floor(range.start / 8); 8 * at < range.end;) {
    const length = readBits(execution, at, filler);
    const index = countFillers(length, filler);
    if (index < length) {
      return out.integer(8 * (at + index) + Math.clz32(piece[index] ^ filler) - 24);
    }
    at += length;
  }
  // Where the range has no end, zeros follow the string.
  out.integer(bit === 0 && !hasEnd ? range.end : -1);
}

/** How many of the piece's first `length` bytes come before any other than the filler. */
function countFillers(length: number, filler: number): number {
  const words = pieceWords;
  const fillerWord = Math.imul(filler, 0x01010101);
  let word = 0;
  while (word < length >> 2 && words[word] === fillerWord) word++;
  let at = 4 * word;
  while (at < length && piece[at] === filler) at++;
  return at;
}
