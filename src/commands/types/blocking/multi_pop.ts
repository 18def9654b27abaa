/**
 * The arguments of the pops that take several keys: `[timeout] numkeys key... end [COUNT count]` for LMPOP,
 * ZMPOP and their blocking forms, and `key... timeout` for BLPOP and its like.
 */
import { FeatureLevel } from "../../../../protocol/release.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { readAtLeast } from "../../rows/arguments.ts";
import { planPop } from "../../rows/blocking.ts";
import type { CallRow } from "../../rows/call.ts";
import { countedKeys } from "../../rows/command.ts";
import { CommandError, NO_KEY_COUNT, SYNTAX } from "../../rows/errors.ts";
import { splitWords, wordRange } from "../../rows/key_split.ts";
import { readTimeout } from "../../rows/timeouts.ts";

/** What the rows of one form of arguments have in common. */
type Form = Pick<CallRow, "arity" | "keys" | "byKey" | "blocks" | "knownFrom">;

/** The names of the two ends. */
export type Ends = readonly [first: string, last: string];

export interface MultiPop {
  keysAt: number;
  keysEnd: number;
  /** 1 to pop from the first element on, and -1 from the last. */
  direction: number;
  count: number;
}

/** The direction that a word names, given the names of the two ends. */
export function readEnd(words: Words, at: number, [first, last]: Ends): number {
  if (words.isAnyCase(at, first)) return 1;
  if (words.isAnyCase(at, last)) return -1;
  throw new CommandError(SYNTAX);
}

/** `countAt` is the word of `numkeys`. Any before it is a timeout. */
export function readMultiPop(words: Words, ends: Ends, countAt: number): MultiPop {
  const keysAt = countAt + 1;
  const keysEnd = keysAt + readAtLeast(words, countAt, 1, NO_KEY_COUNT);
  if (keysEnd >= words.count) throw new CommandError(SYNTAX);
  const direction = readEnd(words, keysEnd, ends);
  const count = keysEnd + 1 === words.count ? 1 : readCount(words, keysEnd);
  if (countAt > 1) readTimeout(words, 1);
  return { keysAt, keysEnd, direction, count };
}

function readCount(words: Words, keysEnd: number): number {
  if (!words.isAnyCase(keysEnd + 1, "count") || keysEnd + 2 === words.count) {
    throw new CommandError(SYNTAX);
  }
  const count = readAtLeast(words, keysEnd + 2, 1, "ERR count should be greater than 0");
  if (keysEnd + 3 < words.count) throw new CommandError(SYNTAX);
  return count;
}

export function multiPopForm(ends: Ends, countAt = 1): Form {
  function split(words: Words): Words[] {
    const { keysAt, keysEnd } = readMultiPop(words, ends, countAt);
    const head = wordRange(0, countAt);
    const tail = wordRange(keysEnd, words.count);
    return splitWords(words, wordRange(keysAt, keysEnd), (at) => [...head, "1", at, ...tail]);
  }
  return { arity: -3 - countAt, keys: countedKeys(countAt), byKey: { combine: "first", split } };
}

export function blockingMultiPopForm(ends: Ends, type: number): Form {
  return {
    ...multiPopForm(ends, 2),
    knownFrom: FeatureLevel.Transactions,
    blocks(words) {
      const { keysAt, keysEnd, count } = readMultiPop(words, ends, 2);
      return planPop(type, wordRange(keysAt, keysEnd), readTimeout(words, 1), count);
    },
  };
}

export function blockingPopForm(type: number): Form {
  function split(words: Words): Words[] {
    const timeoutAt = words.count - 1;
    readTimeout(words, timeoutAt);
    return splitWords(words, wordRange(1, timeoutAt), (at) => [0, at, timeoutAt]);
  }
  return {
    arity: -3,
    keys: { first: 1, last: -2, step: 1 },
    knownFrom: FeatureLevel.Transactions,
    byKey: { combine: "first", split },
    blocks: (words) =>
      planPop(type, wordRange(1, words.count - 1), readTimeout(words, words.count - 1)),
  };
}
