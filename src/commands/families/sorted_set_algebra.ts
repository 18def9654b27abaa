/** Unions, intersections and differences of sorted sets. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Cost, type Work } from "../../storage/mod.ts";
import { readAtLeast, readDouble, readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import { type CommandRow, countedKeys, ONE_KEY } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { checkReplySize } from "../rows/long_replies.ts";
import { mapKeyOf } from "../text/map_keys.ts";
import {
  byScore,
  replyScore,
  type ScoredMember,
  sortCharged,
  storeMembers,
} from "../types/sorted_sets/scored_members.ts";
import { ScoredSource } from "../types/sorted_sets/scored_sources.ts";
import { SCORE_BYTES } from "../types/sorted_sets/scores.ts";
import { textOf } from "../types/texts.ts";

/** As in Redis, what would be NaN is 0 in a sum, and is passed over otherwise. */
type Aggregate = (total: number, score: number) => number;
type Combination = (sources: ScoredSource[], aggregate: Aggregate, work: Work) => ScoredMember[];

const AGGREGATES: Record<string, Aggregate> = {
  sum: (total, score) => zeroIfNaN(total + score),
  min: (total, score) => score < total ? score : total,
  max: (total, score) => score > total ? score : total,
};

export const SORTED_SET_ALGEBRA_COMMANDS: CommandRow[] = [
  ...rowsFor("zunion", unite),
  ...rowsFor("zinter", intersect),
  ...rowsFor("zdiff", subtract),
  call({ name: "zintercard", arity: -3, keys: countedKeys(1), run: zintercard }),
];

function rowsFor(name: string, combination: Combination): CommandRow[] {
  return [
    call({
      name,
      arity: -3,
      keys: countedKeys(1),
      run: (execution, words, out) =>
        reply(execution, out, combine(combination, execution, words, 1)),
    }),
    call({
      name: `${name}store`,
      arity: -4,
      keys: countedKeys(2, ONE_KEY),
      across: "storesFirst",
      writes: true,
      grows: bytesOfSources,
      run: (execution, words) =>
        storeMembers(
          execution,
          words,
          1,
          combine(combination, execution, words, 2).members,
          `${name}store`,
        ),
    }),
  ];
}

function openSources(execution: Execution, words: Words, countAt: number): ScoredSource[] {
  const length = readNumber(words, countAt);
  if (length < 1) {
    const name = words.text(0).toLowerCase();
    throw new CommandError(`ERR at least 1 input key is needed for '${name}' command`);
  }
  if (countAt + length >= words.count) throw new CommandError(SYNTAX);
  return Array.from({ length }, (_, at) => new ScoredSource(execution, words, countAt + 1 + at));
}

function bytesOfSources(execution: Execution, words: Words): number {
  return openSources(execution, words, 2)
    .reduce((sum, { entries }) => sum + entries.byteCount + SCORE_BYTES * entries.count, 0);
}

interface Combined {
  members: ScoredMember[];
  withScores: boolean;
}

/** The number of keys is word 1 in the forms that reply, and word 2 in those that store. */
function combine(
  combination: Combination,
  execution: Execution,
  words: Words,
  countAt: number,
): Combined {
  const sources = openSources(execution, words, countAt);
  const isWeighted = combination !== subtract;
  let aggregate = AGGREGATES.sum;
  let withScores = false;
  for (let at = countAt + 1 + sources.length; at < words.count; at++) {
    if (isWeighted && words.isAnyCase(at, "weights") && at + sources.length < words.count) {
      for (const source of sources) {
        source.weight = readDouble(words, ++at, "ERR weight value is not a float");
      }
    } else if (isWeighted && words.isAnyCase(at, "aggregate") && at + 1 < words.count) {
      aggregate = readAggregate(words, ++at);
    } else if (countAt === 1 && words.isAnyCase(at, "withscores")) withScores = true;
    else throw new CommandError(SYNTAX);
  }
  const { work } = execution;
  return { members: sortCharged(combination(sources, aggregate, work), byScore, work), withScores };
}

function readAggregate(words: Words, at: number): Aggregate {
  for (const name in AGGREGATES) if (words.isAnyCase(at, name)) return AGGREGATES[name];
  throw new CommandError(SYNTAX);
}

function reply(execution: Execution, out: RespWriter, { members, withScores }: Combined): void {
  if (withScores) out.pairs(members.length);
  else out.array(members.length);
  for (const { member, score } of members) {
    if (withScores) out.pair();
    out.text(member);
    if (withScores) replyScore(out, score, execution.work);
    checkReplySize(execution);
  }
}

function zeroIfNaN(score: number): number {
  return Number.isNaN(score) ? 0 : score;
}

/** Sums are rounded, so they are made in the order that Redis makes them. */
function smallestFirst(sources: ScoredSource[]): ScoredSource[] {
  return sources.sort((a, b) => a.entries.count - b.entries.count);
}

function loadedMember({ entries, memberStart }: ScoredSource, work: Work): string {
  return textOf(entries.bytes, memberStart, entries.end, work);
}

function unite(sources: ScoredSource[], aggregate: Aggregate, work: Work): ScoredMember[] {
  const found = new Map<string, ScoredMember>();
  for (const source of smallestFirst(sources)) {
    const { entries, weight } = source;
    work.spend(entries.count * Cost.Search);
    for (let more = entries.seek(0); more; more = entries.step()) {
      const member = loadedMember(source, work);
      const score = zeroIfNaN(weight * source.score);
      const key = mapKeyOf(member);
      const known = found.get(key);
      if (known === undefined) found.set(key, { member, score });
      else known.score = aggregate(known.score, score);
    }
  }
  return [...found.values()];
}

/** The score in the intersection of the member that `first` has loaded, or NaN if another lacks it. */
function commonScore(first: ScoredSource, others: ScoredSource[], aggregate: Aggregate): number {
  let total = zeroIfNaN(first.weight * first.score);
  for (const other of others) {
    const score = other.scoreOfLoaded(first);
    if (Number.isNaN(score)) return NaN;
    total = aggregate(total, other.weight * score);
  }
  return total;
}

/** The members of `source` for which `scoreOf` gives a number. */
function select(source: ScoredSource, work: Work, scoreOf: () => number): ScoredMember[] {
  const members = [];
  for (let more = source.entries.seek(0); more; more = source.entries.step()) {
    const score = scoreOf();
    if (!Number.isNaN(score)) members.push({ member: loadedMember(source, work), score });
  }
  return members;
}

function intersect(sources: ScoredSource[], aggregate: Aggregate, work: Work): ScoredMember[] {
  const [first, ...others] = smallestFirst(sources);
  return select(first, work, () => commonScore(first, others, aggregate));
}

function subtract([first, ...others]: ScoredSource[], _: Aggregate, work: Work): ScoredMember[] {
  const lacks = (other: ScoredSource) => Number.isNaN(other.scoreOfLoaded(first));
  return select(first, work, () => others.every(lacks) ? first.score : NaN);
}

function zintercard(execution: Execution, words: Words, out: RespWriter): void {
  const [first, ...others] = smallestFirst(openSources(execution, words, 1));
  let limit = 0;
  for (let at = 3 + others.length; at < words.count; at += 2) {
    if (!words.isAnyCase(at, "limit") || at + 1 === words.count) throw new CommandError(SYNTAX);
    limit = readAtLeast(words, at + 1, 0, "ERR LIMIT can't be negative");
  }
  let count = 0;
  for (let more = first.entries.seek(0); more; more = first.entries.step()) {
    if (!Number.isNaN(commonScore(first, others, AGGREGATES.sum)) && ++count === limit) break;
  }
  out.integer(count);
}
