/** Bits count from the highest of a string's first byte. */
import type { Words } from "../../../protocol/text_input.ts";
import { CommandError } from "../rows/errors.ts";
import { parseInteger } from "../text/integers.ts";

/** As in Redis. A write is also held to the largest value. */
const OFFSET_MAX = 2 ** 32 - 1;
const NUMBER_SIGN = 0x23;

/** With a `width`, `#n` is the offset of the nth field of so many bits. */
export function readBitOffset(words: Words, at: number, width = 0): number {
  const { bytes } = words;
  const start = words.start(at);
  const isIndex = width > 0 && bytes[start] === NUMBER_SIGN;
  const number = parseInteger(bytes, isIndex ? start + 1 : start, words.end(at));
  const offset = Number(number ?? -1) * (isIndex ? width : 1);
  if (offset >= 0 && offset <= OFFSET_MAX) return offset;
  throw new CommandError("ERR bit offset is not an integer or out of range");
}
