/** Parsers for the values of the client commands' flags. */
import { InvalidArgumentError } from "commander";

const UNIT_MS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`Give a whole number ${range}`);
  };
}

/** In milliseconds. */
export function duration(text: string): number {
  const match = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(text);
  const ms = match ? Math.round(Number(match[1]) * UNIT_MS[match[2]]) : 0;
  if (ms >= 1 && ms <= 1e15) return ms;
  throw new InvalidArgumentError("Give a time above 0 with its unit, such as 500ms, 30s or 2h");
}

export function byteCount(text: string): number {
  const match = /^(\d+)(?:([km])i?)?b?$/i.exec(text);
  if (!match) throw new InvalidArgumentError("Give a size, such as 100 or 4KiB");
  return Number(match[1]) * 1024 ** " km".indexOf(match[2]?.toLowerCase() ?? " ");
}
