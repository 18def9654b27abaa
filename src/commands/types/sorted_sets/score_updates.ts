/** What ZADD, ZINCRBY and GEOADD share: giving members scores, on conditions. */
import type { Words } from "../../../../protocol/text_input.ts";
import { flagOf, type Switches } from "../../rows/arguments.ts";
import { CommandError } from "../../rows/errors.ts";
import type { Execution } from "../../rows/execution.ts";
import { MEMBER_COST, NEW_MEMBER_COST, openSortedSet, type SortedSet } from "./sorted_set.ts";

export const AddFlag = { Nx: 1, Xx: 2, Ch: 4, Gt: 8, Lt: 16, Incr: 32 } as const;

export const PRESENCE_SWITCHES: Switches = [
  { word: "nx", flag: AddFlag.Nx },
  { word: "xx", flag: AddFlag.Xx },
  { word: "ch", flag: AddFlag.Ch },
];

/** Reads the score whose words begin at `at`. */
export type ScoreReader = (words: Words, at: number) => number;

/** The switches run from the third word up to here. */
export function switchesEnd(words: Words, switches: Switches): number {
  let at = 2;
  while (at < words.count && flagOf(words, at, switches) !== 0) at++;
  return at;
}

export function readSwitches(words: Words, end: number, switches: Switches): number {
  let flags = 0;
  for (let at = 2; at < end; at++) flags |= flagOf(words, at, switches);
  return flags;
}

/** From `first` on, the words come in groups of `stride`: those of a score, and then a member. */
export function updateScores(
  execution: Execution,
  words: Words,
  flags: number,
  first: number,
  stride: number,
  readScore: ScoreReader,
): void {
  const { reply, work } = execution;
  let score = readScore(words, first);
  for (let at = first + stride; at < words.count; at += stride) readScore(words, at);
  const set = openSortedSet(execution, words);
  const { count } = set;
  const givenCount = (words.count - first) / stride;
  // Any member that is there may have to move, which is a removal and an addition.
  work.require(givenCount * NEW_MEMBER_COST + Math.min(givenCount, count) * MEMBER_COST);
  let changedCount = 0;
  for (let at = first; at < words.count; at += stride) {
    if (at > first) score = readScore(words, at);
    const start = words.start(at + stride - 1);
    const end = words.end(at + stride - 1);
    score = set.find(words.bytes, start, end)
      ? nextScore(set, score, flags)
      : flags & AddFlag.Xx
      ? NaN
      : score;
    if (Number.isNaN(score) || score === set.foundScore) continue;
    set.put(score, words.bytes, start, end);
    changedCount++;
  }
  if (changedCount > 0) {
    execution.collections.notify(set.entries, flags & AddFlag.Incr ? "zincr" : "zadd");
  }
  if ((flags & AddFlag.Incr) === 0) {
    reply.integer(flags & AddFlag.Ch ? changedCount : set.count - count);
  } else if (Number.isNaN(score)) reply.nil();
  else reply.double(score);
}

/** For the member that was just found. NaN if a condition fails. */
function nextScore({ foundScore }: SortedSet, given: number, flags: number): number {
  if (flags & AddFlag.Nx) return NaN;
  const score = flags & AddFlag.Incr ? foundScore + given : given;
  // An increment comes alone, so nothing has been changed.
  if (Number.isNaN(score)) throw new CommandError("ERR resulting score is not a number (NaN)");
  const fails = flags & AddFlag.Gt
    ? score <= foundScore
    : flags & AddFlag.Lt && score >= foundScore;
  return fails ? NaN : score;
}
