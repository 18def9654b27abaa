/**
 * LCS: the longest common subsequence of two strings. It fills the usual table 32 cells at a time, with
 * one bit for each (Crochemore and others, "A fast and practical bit-vector algorithm", 2001).
 */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import { type CommandRow, TWO_KEYS } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { findKey } from "../types/any_key.ts";
import { stringLength } from "../types/strings.ts";

/** The table then takes up to 32 MiB. Each length counts for a margin more, for the rows' overhead. */
const CELLS_MAX = 2 ** 28;
const MARGIN = 256;
const CELLS_PER_STEP = 256;

/** A stretch of the subsequence that is unbroken in both strings. */
interface Match {
  firstAt: number;
  secondAt: number;
  length: number;
}

export const LCS_COMMAND: CommandRow = call({ name: "lcs", arity: -3, keys: TWO_KEYS, run: lcs });

function readOptions(words: Words) {
  const options = { len: false, idx: false, withMatchLen: false, minMatchLen: 0 };
  for (let at = 3; at < words.count; at++) {
    if (words.isAnyCase(at, "len")) options.len = true;
    else if (words.isAnyCase(at, "idx")) options.idx = true;
    else if (words.isAnyCase(at, "withmatchlen")) options.withMatchLen = true;
    else if (words.isAnyCase(at, "minmatchlen") && ++at < words.count) {
      options.minMatchLen = readNumber(words, at);
    } else throw new CommandError(SYNTAX);
  }
  if (options.len && options.idx) {
    throw new CommandError("ERR If you want both the length and indexes, please just use IDX.");
  }
  return options;
}

function lcs(execution: Execution, words: Words, out: RespWriter): void {
  for (const at of [1, 2]) {
    const exists = findKey(execution, words, at);
    if (exists && execution.record.type !== ValueType.String) {
      throw new CommandError("ERR The specified keys must contain string values");
    }
  }
  const { len, idx, withMatchLen, minMatchLen } = readOptions(words);
  const [first, second] = readStrings(execution, words);
  const matches = findMatches(first, second);
  const total = matches.reduce((sum, { length }) => sum + length, 0);
  if (len) return out.integer(total);
  if (!idx) {
    const common = new Uint8Array(total);
    let end = total;
    for (const { firstAt, length } of matches) {
      common.set(first.subarray(firstAt, firstAt + length), end -= length);
    }
    return out.bytes(common, 0, total);
  }
  const listed = matches.filter(({ length }) => length >= minMatchLen);
  out.map(2);
  out.text("matches");
  out.array(listed.length);
  for (const { firstAt, secondAt, length } of listed) {
    out.array(withMatchLen ? 3 : 2);
    for (const at of [firstAt, secondAt]) {
      out.array(2);
      out.integer(at);
      out.integer(at + length - 1);
    }
    if (withMatchLen) out.integer(length);
  }
  out.text("len");
  out.integer(total);
}

function readStrings(execution: Execution, words: Words): Uint8Array[] {
  const cells = (stringLength(execution, words, 1) + MARGIN) *
    (stringLength(execution, words, 2) + MARGIN);
  if (cells > CELLS_MAX) {
    throw new CommandError(
      `ERR the strings are too long for LCS: their lengths, each plus ${MARGIN}, ` +
        `may multiply to ${CELLS_MAX}`,
    );
  }
  execution.work.spend(Math.ceil(cells / CELLS_PER_STEP));
  return [1, 2].map((at) => execution.findString(words, at) ? execution.copyValue() : NO_BYTES);
}

/**
 * A row of `width` words for each prefix of the first string. A bit is 0 where that byte of the second
 * string lengthens the subsequence.
 */
function fillTable(first: Uint8Array, second: Uint8Array, width: number): Int32Array {
  const places = new Int32Array(256 * width);
  for (let at = 0; at < second.length; at++) places[second[at] * width + (at >> 5)] |= 1 << at;
  const table = new Int32Array((first.length + 1) * width).fill(-1, 0, width);
  for (let row = 0; row < first.length; row++) {
    const placesAt = first[row] * width;
    for (let word = 0, carry = 0, at = row * width; word < width; word++, at++) {
      const above = table[at];
      const matched = above & places[placesAt + word];
      const sum = above + matched + carry | 0;
      carry = (matched | above & ~sum) >>> 31;
      table[at + width] = sum | above ^ matched;
    }
  }
  return table;
}

/** The last comes first. Of several subsequences that are as long, it finds the one that Redis does. */
function findMatches(first: Uint8Array, second: Uint8Array): Match[] {
  const width = Math.ceil(second.length / 32);
  const table = fillTable(first, second, width);
  const matches: Match[] = [];
  for (let row = first.length, column = second.length; row > 0 && column > 0;) {
    let length = 0;
    for (; row > 0 && column > 0 && first[row - 1] === second[column - 1]; row--, column--) {
      length++;
    }
    if (length > 0) matches.push({ firstAt: row, secondAt: column, length });
    else if (table[row * width + (column - 1 >> 5)] & 1 << column - 1) column--;
    else row--;
  }
  return matches;
}
