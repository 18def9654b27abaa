/** Doubles as Redis 7.0 prints them, which is with C's `%.17g`. */

const DIGITS = 17;

export function formatDouble(value: number): string {
  if (!Number.isFinite(value)) return value > 0 ? "inf" : value < 0 ? "-inf" : "nan";
  if (value === 0) return Object.is(value, -0) ? "-0" : "0";
  const [significand, power] = roundToEven(Math.abs(value)).split("e");
  const digits = significand.replace(".", "").replace(/0+$/, "");
  const exponent = Number(power);
  const sign = value < 0 ? "-" : "";
  if (exponent < -4 || exponent >= DIGITS) {
    const size = `${Math.abs(exponent)}`.padStart(2, "0");
    return `${sign}${withPoint(digits, 1)}e${exponent < 0 ? "-" : "+"}${size}`;
  }
  if (exponent >= 0) return sign + withPoint(digits.padEnd(exponent + 1, "0"), exponent + 1);
  return `${sign}0.${"0".repeat(-exponent - 1)}${digits}`;
}

function withPoint(digits: string, at: number): string {
  return digits.length > at ? `${digits.slice(0, at)}.${digits.slice(at)}` : digits;
}

/** In exponential form. JavaScript rounds an exact half upwards, and C to the even digit. */
function roundToEven(value: number): string {
  const rounded = value.toExponential(DIGITS - 1);
  if (Number(rounded[DIGITS]) % 2 === 0) return rounded;
  const half = /^(.{17}[02468])50*(e.*)$/.exec(value.toExponential(2 * DIGITS));
  return half === null ? rounded : half[1] + half[2];
}
