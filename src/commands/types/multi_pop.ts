/** The arguments of LMPOP and ZMPOP: `numkeys key... end [COUNT count]`. */
import type { Words } from "../../../protocol/text_input.ts";
import { readAtLeast } from "../rows/arguments.ts";
import { CommandError, NO_KEY_COUNT, SYNTAX } from "../rows/errors.ts";

export interface MultiPop {
  /** The keys are the words from the third up to here. */
  keysEnd: number;
  /** 1 to pop from the first element on, and -1 from the last. */
  direction: number;
  count: number;
}

/** The direction that a word names, given the names of the two ends. */
export function readEnd(words: Words, at: number, first: string, last: string): number {
  if (words.isAnyCase(at, first)) return 1;
  if (words.isAnyCase(at, last)) return -1;
  throw new CommandError(SYNTAX);
}

export function readMultiPop(words: Words, first: string, last: string): MultiPop {
  const keysEnd = 2 + readAtLeast(words, 1, 1, NO_KEY_COUNT);
  if (keysEnd >= words.count) throw new CommandError(SYNTAX);
  const direction = readEnd(words, keysEnd, first, last);
  if (keysEnd + 1 === words.count) return { keysEnd, direction, count: 1 };
  if (!words.isAnyCase(keysEnd + 1, "count") || keysEnd + 2 === words.count) {
    throw new CommandError(SYNTAX);
  }
  const count = readAtLeast(words, keysEnd + 2, 1, "ERR count should be greater than 0");
  if (keysEnd + 3 < words.count) throw new CommandError(SYNTAX);
  return { keysEnd, direction, count };
}
