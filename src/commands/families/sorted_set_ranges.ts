/** Ranges of a sorted set: reading, counting, copying and removing them. */
import type { Words } from "../../../protocol/text_input.ts";
import { readNumber } from "../rows/arguments.ts";
import { call, type CallFunction } from "../rows/call.ts";
import { type CommandRow, TWO_KEYS } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { replyEntries } from "../rows/long_replies.ts";
import {
  BY_LEX,
  BY_RANK,
  BY_SCORE,
  checkRange,
  type RangeKind,
  type RankRun,
} from "../types/sorted_sets/member_ranges.ts";
import {
  memberOf,
  replyMember,
  replyScoredPair,
  type ScoredMember,
  storeMembers,
} from "../types/sorted_sets/scored_members.ts";
import { MEMBER_COST, openSortedSet, type SortedSet } from "../types/sorted_sets/sorted_set.ts";

const LIMIT_BY_RANK =
  `${SYNTAX}, LIMIT is only supported in combination with either BYSCORE or BYLEX`;
const SCORES_BY_LEX = `${SYNTAX}, WITHSCORES not supported in combination with BYLEX`;

export const SORTED_SET_RANGE_COMMANDS: CommandRow[] = [
  call({ name: "zrange", arity: -4, run: reading(null, 0) }),
  call({ name: "zrevrange", arity: -4, run: reading(BY_RANK, -1) }),
  call({ name: "zrangebyscore", arity: -4, run: reading(BY_SCORE, 1) }),
  call({ name: "zrevrangebyscore", arity: -4, run: reading(BY_SCORE, -1) }),
  call({ name: "zrangebylex", arity: -4, run: reading(BY_LEX, 1) }),
  call({ name: "zrevrangebylex", arity: -4, run: reading(BY_LEX, -1) }),
  call({
    name: "zrangestore",
    arity: -5,
    keys: TWO_KEYS,
    across: "storesFirst",
    writes: true,
    grows: (execution, words) => openSortedSet(execution, words, 2).entries.byteCount,
    run: zrangestore,
  }),
  call({ name: "zcount", arity: 4, run: counting(BY_SCORE) }),
  call({ name: "zlexcount", arity: 4, run: counting(BY_LEX) }),
  removalRow("zremrangebyrank", BY_RANK),
  removalRow("zremrangebyscore", BY_SCORE),
  removalRow("zremrangebylex", BY_LEX),
];

interface RangeQuery {
  kind: RangeKind;
  direction: number;
  withScores: boolean;
  offset: number;
  /** Negative for all. */
  limit: number;
}

/** With no `kind`, or a `direction` of 0, the options may give one. Only ZRANGESTORE's key is not word 1. */
function readQuery(
  words: Words,
  keyAt: number,
  kind: RangeKind | null,
  direction: number,
): RangeQuery {
  let withScores = false;
  let offset = 0;
  let limit = -1;
  for (let at = keyAt + 3; at < words.count; at++) {
    if (keyAt === 1 && words.isAnyCase(at, "withscores")) withScores = true;
    else if (words.isAnyCase(at, "limit") && at + 2 < words.count) {
      offset = readNumber(words, ++at);
      limit = readNumber(words, ++at);
    } else if (direction === 0 && words.isAnyCase(at, "rev")) direction = -1;
    else if (kind === null && words.isAnyCase(at, "bylex")) kind = BY_LEX;
    else if (kind === null && words.isAnyCase(at, "byscore")) kind = BY_SCORE;
    else throw new CommandError(SYNTAX);
  }
  kind ??= BY_RANK;
  if (kind === BY_RANK && limit !== -1) throw new CommandError(LIMIT_BY_RANK);
  if (kind === BY_LEX && withScores) throw new CommandError(SCORES_BY_LEX);
  checkRange(kind, words, keyAt + 1);
  if (kind === BY_RANK) offset = 0;
  return { kind, direction: direction || 1, withScores, offset, limit };
}

function locate(set: SortedSet, words: Words, keyAt: number, query: RangeQuery): RankRun {
  const { kind, direction, offset, limit } = query;
  const run = kind.locate(set, words, keyAt + 1, direction);
  if (offset < 0 || offset >= run.count) return { first: 0, count: 0 };
  const count = Math.min(run.count - offset, limit < 0 ? Infinity : limit);
  return { first: run.first + (direction > 0 ? offset : run.count - offset - count), count };
}

function reading(kind: RangeKind | null, ownDirection: number): CallFunction {
  return (execution, words, out) => {
    const query = readQuery(words, 1, kind, ownDirection);
    const { direction, withScores } = query;
    const set = openSortedSet(execution, words);
    const { first, count } = locate(set, words, 1, query);
    if (withScores) out.pairs(count);
    else out.array(count);
    const from = direction > 0 ? first : first + count - 1;
    const write = withScores ? replyScoredPair : replyMember;
    replyEntries(execution, set.entries, from, count, direction, write, set);
  };
}

function zrangestore(execution: Execution, words: Words): void {
  const query = readQuery(words, 2, null, 0);
  const set = openSortedSet(execution, words, 2);
  const { first, count } = locate(set, words, 2, query);
  execution.work.require(count * MEMBER_COST);
  const members: ScoredMember[] = [];
  set.visit(first, first + count, () => members.push({ member: memberOf(set), score: set.score }));
  storeMembers(execution, words, 1, members, "zrangestore");
}

function removalRow(name: string, kind: RangeKind): CommandRow {
  return call({ name, arity: 4, writes: true, run: counting(kind, name) });
}

/** Given the name of a `removal`, it removes what it has counted. */
function counting(kind: RangeKind, removal?: string): CallFunction {
  return (execution, words, out) => {
    checkRange(kind, words, 2);
    const set = openSortedSet(execution, words);
    const { first, count } = kind.locate(set, words, 2, 1);
    if (removal !== undefined && count > 0) {
      set.removeRange(first, count);
      execution.collections.notify(set.entries, removal);
    }
    out.integer(count);
  };
}
