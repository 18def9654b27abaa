/** The time limits of blocking commands, in milliseconds. None is Infinity. */
import type { Words } from "../../../protocol/text_input.ts";
import { INT64_MAX } from "../text/integers.ts";
import { readDouble } from "./arguments.ts";
import { CommandError } from "./errors.ts";

/** The word is in seconds. */
export function readTimeout(words: Words, at: number): number {
  const seconds = readDouble(words, at, "ERR timeout is not a float or out of range");
  const timeoutMs = Math.ceil(seconds * 1000);
  // In Redis such a time overflows, hence the first words.
  if (timeoutMs > INT64_MAX) throw new CommandError("ERR timeout is negative or out of range");
  return checkTimeout(timeoutMs);
}

export function checkTimeout(timeoutMs: number | bigint): number {
  if (timeoutMs < 0) throw new CommandError("ERR timeout is negative");
  return Number(timeoutMs) || Infinity;
}
