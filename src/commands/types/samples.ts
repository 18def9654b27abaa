/** Elements picked at random, each as likely as any other. */
import type { Words } from "../../../protocol/text_input.ts";
import { Cost, type Sequence } from "../../storage/mod.ts";
import { readNegatable } from "../rows/arguments.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { checkReplySize, type EntryReplier, replyEntries } from "../rows/long_replies.ts";

/** Fewer than `length` different ranks, by Floyd's method. */
export function distinctRanks(execution: Execution, count: number, length: number): number[] {
  execution.work.spend(count * Cost.Search);
  const ranks = new Set<number>();
  for (let bound = length - count; bound < length; bound++) {
    const rank = execution.random(bound + 1);
    ranks.add(ranks.has(rank) ? bound : rank);
  }
  return [...ranks];
}

/** The count of HRANDFIELD and ZRANDMEMBER, which `option` may follow. */
export function readSampleCount(words: Words, option: string): number {
  const count = readNegatable(words, 2);
  if (words.count > 4 || words.count === 4 && !words.isAnyCase(3, option)) {
    throw new CommandError(SYNTAX);
  }
  if (words.count === 4 && Math.abs(count) >= 2 ** 62) {
    throw new CommandError("ERR value is out of range");
  }
  return count;
}

/** How many elements a sample has. With a negative count they may repeat. */
export function sampleSize(entries: Sequence, count: number): number {
  return count < 0 && entries.count > 0 ? -count : Math.min(Math.abs(count), entries.count);
}

/** Writes the items of a sample, whose head has been written. */
export function replySample<T>(
  execution: Execution,
  entries: Sequence,
  count: number,
  write: EntryReplier<T>,
  source: T,
): void {
  const size = sampleSize(entries, count);
  if (count >= entries.count) return replyEntries(execution, entries, 0, size, 1, write, source);
  execution.work.require(size * Cost.Search);
  const ranks = count < 0 ? null : distinctRanks(execution, size, entries.count);
  for (let index = 0; index < size; index++) {
    entries.seek(ranks?.[index] ?? execution.random(entries.count));
    write(execution.reply, source);
    checkReplySize(execution);
  }
}
