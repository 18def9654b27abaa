/** Parsers for the values of the client commands' flags. */
import { InvalidArgumentError } from "commander";
import { bytesOf, millisecondsOf } from "./units.ts";

export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`Give a whole number ${range}`);
  };
}

/** In milliseconds. */
export function duration(text: string): number {
  const ms = millisecondsOf(text);
  if (ms >= 1 && Number.isSafeInteger(ms)) return ms;
  throw new InvalidArgumentError("Give a time above 0 with its unit, such as 500ms, 30s or 2h");
}

export function byteCount(text: string): number {
  const bytes = bytesOf(text);
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError("Give a size, such as 100 or 4KiB");
}
