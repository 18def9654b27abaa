/** 64-bit decimals. Those short enough to be exact stay numbers, which cost no allocation. */
import { isSpace } from "../../../protocol/text_input.ts";

/** The sum of two numbers with this many digits is still exact. */
const EXACT_DIGITS = 15;
const DIGITS_MAX = 20;
const ZERO = 0x30;
const MINUS = 0x2d;
const PLUS = 0x2b;

export const INT64_MAX = 2n ** 63n - 1n;
export const INT64_MIN = -(2n ** 63n);
export const UINT64_MAX = 2n ** 64n - 1n;

/** Null unless the range is 1 to 20 digits. */
function parseDigits(bytes: Uint8Array, start: number, end: number): number | bigint | null {
  if (end <= start || end - start > DIGITS_MAX) return null;
  let value = 0;
  for (let at = start; at < end; at++) {
    const digit = bytes[at] - ZERO;
    if (digit < 0 || digit > 9) return null;
    value = value * 10 + digit;
  }
  if (end - start <= EXACT_DIGITS) return value;
  return BigInt(String.fromCharCode(...bytes.subarray(start, end)));
}

/** A signed integer in its one shortest spelling, as Redis demands. */
export function parseInteger(
  bytes: Uint8Array,
  start: number,
  end: number,
): number | bigint | null {
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (bytes[first] === ZERO && end - start > 1) return null;
  const size = parseDigits(bytes, first, end);
  if (size === null) return null;
  const value = first > start ? -size : size;
  return typeof value === "number" || (value >= INT64_MIN && value <= INT64_MAX) ? value : null;
}

/** Null if the sum does not fit 64 bits with a sign. */
export function addIntegers(a: number | bigint, b: number | bigint): number | bigint | null {
  const sum = sumOf(a, b);
  return typeof sum === "number" || (sum >= INT64_MIN && sum <= INT64_MAX) ? sum : null;
}

export function sumOf(a: number | bigint, b: number | bigint): number | bigint {
  return typeof a === "number" && typeof b === "number" ? a + b : BigInt(a) + BigInt(b);
}

/** An unsigned integer as memcached reads one: padded with spaces or zeros, perhaps with a plus. */
export function parseUnsigned(
  bytes: Uint8Array,
  start: number,
  end: number,
): number | bigint | null {
  while (start < end && isSpace(bytes[start])) start++;
  if (bytes[start] === PLUS) start++;
  let stop = start;
  while (stop < end && !isSpace(bytes[stop])) stop++;
  while (start + 1 < stop && bytes[start] === ZERO) start++;
  const value = parseDigits(bytes, start, stop);
  return typeof value === "bigint" && value > UINT64_MAX ? null : value;
}

/** Spells `value` at the end of `into`, which needs 20 bytes, and returns where it starts. */
export function formatInteger(value: number | bigint, into: Uint8Array): number {
  let at = into.length;
  if (typeof value === "bigint") {
    const text = value.toString();
    for (let index = text.length; index > 0;) into[--at] = text.charCodeAt(--index);
    return at;
  }
  let rest = Math.abs(value);
  do {
    into[--at] = ZERO + rest % 10;
    rest = Math.floor(rest / 10);
  } while (rest > 0);
  if (value < 0) into[--at] = MINUS;
  return at;
}
