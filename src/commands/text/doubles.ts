/** Reads doubles as Redis does, which is with C's `strtod`. What is no number gives NaN. */
import { Buffer } from "node:buffer";
import { latin1Of } from "../../../protocol/bytes.ts";
import { DECIMAL, INFINITE, parseFloat80 } from "./floats.ts";

const ZERO = 0x30;
const MINUS = 0x2d;
const POINT = 0x2e;
const NORMAL_MIN = 2 ** -1022;
/** Those that a double holds exactly. */
const POWERS_OF_TEN = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));

const LEADING_SPACE = /^[ \t-\r]+(?=[^ \t-\r])/;
const NOT_ZERO = /^[^eE]*[1-9]/;

/** As a score is read: all of the bytes are the number, and it neither overflows nor rounds to 0. */
export function parseDouble(bytes: Uint8Array, start: number, end: number): number {
  const value = parsePlain(bytes, start, end);
  return Number.isNaN(value) ? parseText(latin1Of(bytes, start, end), Number.MIN_VALUE) : value;
}

/** As the end of a range is read: a number that is out of range is rounded. */
export function parseRangeEnd(bytes: Uint8Array, start: number, end: number): number {
  const value = parsePlain(bytes, start, end);
  return Number.isNaN(value) ? parseText(asCString(latin1Of(bytes, start, end)), 0) : value;
}

/** As SORT reads an element: it refuses even a number so small that it loses precision. */
export function parseSortWeight(text: string): number {
  return parseText(asCString(text), NORMAL_MIN);
}

/** It ends at a zero byte, may begin with spaces, and counts as 0 if it is empty. */
function asCString(text: string): string {
  return text.split("\0", 1)[0].replace(LEADING_SPACE, "") || "0";
}

/** Digits with perhaps a point, if they and their divisor are exact: one division then rounds correctly. */
function parsePlain(bytes: Uint8Array, start: number, end: number): number {
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (end <= first || end - first > POWERS_OF_TEN.length) return NaN;
  let value = 0;
  let decimals = 0;
  for (let at = first; at < end; at++) {
    const digit = bytes[at] - ZERO;
    if (digit >= 0 && digit <= 9) value = 10 * value + digit;
    else if (bytes[at] === POINT && decimals === 0 && at + 1 < end) decimals = end - at - 1;
    else return NaN;
  }
  if (value > Number.MAX_SAFE_INTEGER) return NaN;
  return (first > start ? -value : value) / POWERS_OF_TEN[decimals];
}

/** Unless `sizeMin` is 0, it refuses a number that is not 0 and is smaller than that, or overflows. */
function parseText(text: string, sizeMin: number): number {
  if (INFINITE.test(text)) return text[0] === "-" ? -Infinity : Infinity;
  if (!DECIMAL.test(text)) return parseHexadecimal(text, sizeMin);
  const value = Number(text);
  return value === 0 && !NOT_ZERO.test(text) ? value : checkSize(value, sizeMin);
}

function parseHexadecimal(text: string, sizeMin: number): number {
  const value = parseFloat80(Buffer.from(text, "latin1"), 0, text.length);
  if (value === null || value === "infinite") return NaN;
  if (value.significand === 0n) return text[0] === "-" ? -0 : 0;
  // In two steps, since a small number's power of two is itself out of range.
  const half = value.exponent >> 1;
  return checkSize(Number(value.significand) * 2 ** half * 2 ** (value.exponent - half), sizeMin);
}

function checkSize(value: number, sizeMin: number): number {
  return sizeMin === 0 || Number.isFinite(value) && Math.abs(value) >= sizeMin ? value : NaN;
}
