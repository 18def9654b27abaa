/**
 * Sums in the x87 extended format, printed to 17 decimals, as Redis makes them. With doubles, users
 * would see 0.1 + 0.2 come out as 0.30000000000000004 where Redis says 0.3.
 */

/** `significand * 2 ** exponent`. */
interface Finite {
  significand: bigint;
  exponent: number;
}

export type Float = Finite | "infinite";

const SIGNIFICAND_BITS = 64;
const EXPONENT_MIN = -16445;
/** Finite values are below 2 to this power. */
const MAGNITUDE_BITS_MAX = 16384;
/** Powers beyond this are out of range whatever the digits, and too costly to work out. */
const POWER_MAX = 40_000;
const TEXT_BYTES_MAX = 5 * 1024 - 1;
const DECIMALS = 17;
const ZERO: Finite = { significand: 0n, exponent: 0 };

export const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const HEXADECIMAL = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?(?:p([+-]?\d+))?$/i;
export const INFINITE = /^[+-]?inf(inity)?$/i;

const decoder = new TextDecoder("latin1");

function magnitude(value: bigint): bigint {
  return value < 0n ? -value : value;
}

function bitLength(value: bigint): number {
  return magnitude(value).toString(2).length;
}

/** `numerator / denominator * 2 ** shift`, to the nearest whole number, ties to even. */
function roundQuotient(numerator: bigint, denominator: bigint, shift: number): bigint {
  const top = magnitude(numerator) << BigInt(Math.max(shift, 0));
  const bottom = denominator << BigInt(Math.max(-shift, 0));
  let quotient = top / bottom;
  const excess = 2n * (top % bottom) - bottom;
  if (excess > 0n || (excess === 0n && quotient % 2n === 1n)) quotient++;
  return numerator < 0n ? -quotient : quotient;
}

/** The value nearest to `numerator / denominator * 2 ** power`. */
function nearest(numerator: bigint, denominator: bigint, power: number): Float {
  if (numerator === 0n) return ZERO;
  const shift = bitLength(denominator) + 1;
  const bits = bitLength((magnitude(numerator) << BigInt(shift)) / denominator) - shift + power;
  const exponent = Math.max(bits - SIGNIFICAND_BITS, EXPONENT_MIN);
  const significand = roundQuotient(numerator, denominator, power - exponent);
  if (bitLength(significand) + exponent > MAGNITUDE_BITS_MAX) return "infinite";
  return { significand, exponent };
}

/** Null for what C's `strtold` would not take whole, or finds out of range. */
export function parseFloat80(bytes: Uint8Array, start: number, end: number): Float | null {
  if (end - start > TEXT_BYTES_MAX) return null;
  const text = decoder.decode(bytes.subarray(start, end));
  if (INFINITE.test(text)) return "infinite";
  const hexadecimal = HEXADECIMAL.exec(text);
  const match = hexadecimal ?? DECIMAL.exec(text);
  if (match === null) return null;
  const [, sign, whole, fraction = "", written = "0"] = match;
  const digits = BigInt((hexadecimal ? "0x" : "") + whole + fraction) * (sign === "-" ? -1n : 1n);
  if (digits === 0n) return ZERO;
  const power = Number(written) - fraction.length * (hexadecimal ? 4 : 1);
  if (Math.abs(power) > POWER_MAX) return null;
  const fives = hexadecimal ? 1n : 5n ** BigInt(Math.abs(power));
  const value = power < 0 ? nearest(digits, fives, power) : nearest(digits * fives, 1n, power);
  return value === "infinite" || value.significand === 0n ? null : value;
}

/** The sum as text, or null if it is not finite. An absent `base` counts as 0. */
export function addFloats(base: Float | undefined, amount: Float): string | null {
  base ??= ZERO;
  if (base === "infinite" || amount === "infinite") return null;
  const power = Math.min(base.exponent, amount.exponent);
  const aligned = (value: Finite) => value.significand << BigInt(value.exponent - power);
  const sum = nearest(aligned(base) + aligned(amount), 1n, power);
  if (sum === "infinite") return null;
  const scaled = roundQuotient(sum.significand * 10n ** BigInt(DECIMALS), 1n, sum.exponent);
  const digits = magnitude(scaled).toString().padStart(DECIMALS + 1, "0");
  const fraction = digits.slice(-DECIMALS).replace(/0+$/, "");
  return (scaled < 0n ? "-" : "") + digits.slice(0, -DECIMALS) + (fraction && `.${fraction}`);
}
