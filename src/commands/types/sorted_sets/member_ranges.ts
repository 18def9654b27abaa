/** The three kinds of range in a sorted set. Each is read before its key is opened, and then turned into ranks. */
import type { Words } from "../../../../protocol/text_input.ts";
import { countInRange, firstRankOf, readNumber } from "../../rows/arguments.ts";
import { CommandError } from "../../rows/errors.ts";
import { parseRangeEnd } from "../../text/doubles.ts";
import type { SortedSet } from "./sorted_set.ts";

const OPEN = 0x28;
const CLOSED = 0x5b;
const PLUS = 0x2b;
const MINUS = 0x2d;

export interface RankRun {
  /** The lowest rank, whatever the direction. */
  first: number;
  count: number;
}

export interface RangeKind {
  /** Reads one end, and throws if it is none. */
  read(words: Words, at: number): number;
  /** The ranks of the range whose ends are the word `at` and the next. Going down, the high end is first. */
  locate(set: SortedSet, words: Words, at: number, direction: number): RankRun;
}

/** How many members lie below a range that begins at the word, or below and in one that ends there. */
type EndLocator = (set: SortedSet, words: Words, at: number, isHigh: boolean) => number;

export const BY_RANK: RangeKind = {
  read: readNumber,
  locate(set, words, at, direction) {
    const start = readNumber(words, at);
    const count = countInRange(start, readNumber(words, at + 1), set.count);
    const skipped = count === 0 ? 0 : firstRankOf(start, set.count);
    return { first: direction > 0 ? skipped : set.count - skipped - count, count };
  },
};

export const BY_SCORE: RangeKind = between(
  readScoreEnd,
  (set, words, at, isHigh) => set.countBelow(readScoreEnd(words, at), isHigh !== isOpen(words, at)),
);

export const BY_LEX: RangeKind = between(readLexMark, (set, words, at, isHigh) => {
  const mark = readLexMark(words, at);
  if (mark === MINUS || mark === PLUS) return mark === MINUS ? 0 : set.count;
  const orEqual = isHigh !== (mark === OPEN);
  return set.countBefore(words.bytes, words.start(at) + 1, words.end(at), orEqual);
});

export function checkRange(kind: RangeKind, words: Words, at: number): void {
  kind.read(words, at);
  kind.read(words, at + 1);
}

function between(read: RangeKind["read"], locateEnd: EndLocator): RangeKind {
  return {
    read,
    locate(set, words, at, direction) {
      const first = locateEnd(set, words, direction > 0 ? at : at + 1, false);
      const end = locateEnd(set, words, direction > 0 ? at + 1 : at, true);
      return { first, count: Math.max(0, end - first) };
    },
  };
}

function isOpen(words: Words, at: number): boolean {
  return words.length(at) > 0 && words.bytes[words.start(at)] === OPEN;
}

function readScoreEnd(words: Words, at: number): number {
  const start = words.start(at) + (isOpen(words, at) ? 1 : 0);
  const score = parseRangeEnd(words.bytes, start, words.end(at));
  if (Number.isNaN(score)) throw new CommandError("ERR min or max is not a float");
  return score;
}

/** The first byte, which says what kind of end it is. */
function readLexMark(words: Words, at: number): number {
  const mark = words.length(at) > 0 ? words.bytes[words.start(at)] : 0;
  const isInfinite = (mark === PLUS || mark === MINUS) && words.length(at) === 1;
  if (isInfinite || mark === OPEN || mark === CLOSED) return mark;
  throw new CommandError("ERR min or max not valid string range item");
}
