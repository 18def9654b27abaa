/** Sorted sets, by member and at their two ends. A direction is 1 from the lowest score and -1 from the highest. */
import { formatDouble } from "../../../protocol/doubles.ts";
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Work } from "../../storage/mod.ts";
import { readAtLeast, readDouble, type Switches } from "../rows/arguments.ts";
import { call, type CallFunction } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { type EntryReplier, replyEntries } from "../rows/long_replies.ts";
import { readTimeout } from "../rows/timeouts.ts";
import {
  blockingMultiPopForm,
  blockingPopForm,
  multiPopForm,
  readMultiPop,
} from "../types/blocking/multi_pop.ts";
import { readSampleCount, replySample, sampleSize } from "../types/samples.ts";
import { CollectionScan } from "../types/scans.ts";
import {
  AddFlag,
  PRESENCE_SWITCHES,
  readSwitches,
  switchesEnd,
  updateScores,
} from "../types/sorted_sets/score_updates.ts";
import {
  FRACTION_COST,
  replyMember,
  replyMemberAndScore,
  replyScore,
  replyScoredPair,
} from "../types/sorted_sets/scored_members.ts";
import { readShortScore } from "../types/sorted_sets/scores.ts";
import { MEMBER_COST, openSortedSet, type SortedSet } from "../types/sorted_sets/sorted_set.ts";
import { replyField } from "../types/tables.ts";

const ADD_SWITCHES: Switches = [
  ...PRESENCE_SWITCHES,
  { word: "gt", flag: AddFlag.Gt },
  { word: "lt", flag: AddFlag.Lt },
  { word: "incr", flag: AddFlag.Incr },
];

const POP = { writes: true, returnsMuch: true };
const BLOCKING_POP = { ...POP, ...blockingPopForm(ValueType.SortedSet) };
const ENDS = ["min", "max"] as const;

export const SORTED_SET_COMMANDS: CommandRow[] = [
  call({ name: "zadd", arity: -4, writes: true, grows: true, run: adding(0) }),
  call({ name: "zincrby", arity: 4, writes: true, grows: true, run: adding(AddFlag.Incr) }),
  call({ name: "zrem", arity: -3, writes: true, run: zrem }),
  call({ name: "zpopmin", arity: -2, ...POP, run: popping(1) }),
  call({ name: "zpopmax", arity: -2, ...POP, run: popping(-1) }),
  call({ name: "zmpop", ...multiPopForm(ENDS), ...POP, run: multiPopping(1) }),
  call({ name: "bzpopmin", ...BLOCKING_POP, run: poppingFirst(1) }),
  call({ name: "bzpopmax", ...BLOCKING_POP, run: poppingFirst(-1) }),
  call({
    name: "bzmpop",
    ...blockingMultiPopForm(ENDS, ValueType.SortedSet),
    ...POP,
    run: multiPopping(2),
  }),
  call({ name: "zcard", arity: 2, run: zcard }),
  call({ name: "zscore", arity: 3, run: zscore }),
  call({ name: "zmscore", arity: -3, run: zmscore }),
  call({ name: "zrank", arity: 3, run: ranking(1) }),
  call({ name: "zrevrank", arity: 3, run: ranking(-1) }),
  call({ name: "zrandmember", arity: -2, run: zrandmember }),
  call({ name: "zscan", arity: -3, run: zscan }),
];

function adding(ownFlags: number): CallFunction {
  return (execution, words) => {
    const first = switchesEnd(words, ADD_SWITCHES);
    const flags = ownFlags | readSwitches(words, first, ADD_SWITCHES);
    const wordCount = words.count - first;
    if (wordCount === 0 || wordCount % 2 !== 0) throw new CommandError(SYNTAX);
    if (flags !== 0) checkAddFlags(flags, wordCount / 2);
    updateScores(execution, words, flags, first, 2, readDouble);
  };
}

function checkAddFlags(flags: number, pairCount: number): void {
  if (flags & AddFlag.Nx && flags & AddFlag.Xx) {
    throw new CommandError("ERR XX and NX options at the same time are not compatible");
  }
  const exclusive = flags & (AddFlag.Nx | AddFlag.Gt | AddFlag.Lt);
  if (exclusive & exclusive - 1) {
    throw new CommandError("ERR GT, LT, and/or NX options at the same time are not compatible");
  }
  if (flags & AddFlag.Incr && pairCount > 1) {
    throw new CommandError("ERR INCR option supports a single increment-element pair");
  }
}

function zrem(execution: Execution, words: Words, out: RespWriter): void {
  const set = openSortedSet(execution, words);
  const { count } = set;
  execution.work.require(words.count * MEMBER_COST);
  for (let at = 2; at < words.count; at++) set.remove(words.bytes, words.start(at), words.end(at));
  if (set.count < count) execution.collections.notify(set.entries, "zrem");
  out.integer(count - set.count);
}

/** Writes the members, behind whatever head has been written, and then removes them. */
function pop(
  execution: Execution,
  set: SortedSet,
  direction: number,
  count: number,
  write: EntryReplier<SortedSet>,
): void {
  const first = direction > 0 ? 0 : set.count - 1;
  replyEntries(execution, set.entries, first, count, direction, write, set);
  set.removeRange(direction > 0 ? 0 : set.count - count, count);
  if (count > 0) execution.collections.notify(set.entries, direction > 0 ? "zpopmin" : "zpopmax");
}

function popping(direction: number): CallFunction {
  return (execution, words, out) => {
    if (words.count > 3) throw new CommandError(SYNTAX);
    const hasCount = words.count === 3;
    const wanted = hasCount ? readAtLeast(words, 2, 0) : 1;
    const set = openSortedSet(execution, words);
    const count = Math.min(wanted, set.count);
    if (hasCount) out.pairs(count);
    else out.array(2 * count);
    pop(execution, set, direction, count, hasCount ? replyScoredPair : replyMemberAndScore);
  };
}

function poppingFirst(direction: number): CallFunction {
  return (execution, words, out) => {
    readTimeout(words, words.count - 1);
    for (let at = 1; at < words.count - 1; at++) {
      const set = openSortedSet(execution, words, at);
      if (set.count === 0) continue;
      out.array(3);
      out.bytes(words.bytes, words.start(at), words.end(at));
      return pop(execution, set, direction, 1, replyMemberAndScore);
    }
    out.nilArray();
  };
}

function multiPopping(countAt: number): CallFunction {
  return (execution, words, out) => {
    const { keysAt, keysEnd, direction, count } = readMultiPop(words, ENDS, countAt);
    for (let at = keysAt; at < keysEnd; at++) {
      const set = openSortedSet(execution, words, at);
      if (set.count === 0) continue;
      out.array(2);
      out.bytes(words.bytes, words.start(at), words.end(at));
      out.array(Math.min(count, set.count));
      return pop(execution, set, direction, Math.min(count, set.count), replyAsArray);
    }
    out.nilArray();
  };
}

/** In RESP2 as well. */
function replyAsArray(out: RespWriter, set: SortedSet): void {
  out.array(2);
  replyMemberAndScore(out, set);
}

function zcard(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(openSortedSet(execution, words).count);
}

function replyScoreOf(out: RespWriter, set: SortedSet, words: Words, at: number): void {
  if (set.findWord(words, at)) replyScore(out, set.foundScore, set.work);
  else out.nil();
}

function zscore(execution: Execution, words: Words, out: RespWriter): void {
  replyScoreOf(out, openSortedSet(execution, words), words, 2);
}

function zmscore(execution: Execution, words: Words, out: RespWriter): void {
  const set = openSortedSet(execution, words);
  out.array(words.count - 2);
  for (let at = 2; at < words.count; at++) replyScoreOf(out, set, words, at);
}

function ranking(direction: number): CallFunction {
  return (execution, words, out) => {
    const set = openSortedSet(execution, words);
    if (!set.findWord(words, 2)) return out.nil();
    const rank = set.rankOfFound(words.bytes, words.start(2), words.end(2));
    out.integer(direction > 0 ? rank : set.count - 1 - rank);
  };
}

function zrandmember(execution: Execution, words: Words, out: RespWriter): void {
  const count = words.count > 2 ? readSampleCount(words, "withscores") : -1;
  const set = openSortedSet(execution, words);
  const size = sampleSize(set.entries, count);
  if (words.count === 4) out.pairs(size);
  else if (words.count === 3) out.array(size);
  else if (size === 0) out.nil();
  replySample(
    execution,
    set.entries,
    count,
    words.count === 4 ? replyScoredPair : replyMember,
    set,
  );
}

function zscan(execution: Execution, words: Words, out: RespWriter): void {
  const scan = new CollectionScan(execution, words);
  const set = openSortedSet(execution, words);
  const { entries, work } = set;
  if (set.count > 0) scan.readOptions(words);
  if (set.hasTable) {
    return scan.walk(set.table, 2, (_, table) => {
      replyField(out, table);
      const { bytes, end } = table.entries;
      replyScoreAsText(out, readShortScore(bytes, table.valueStart, end), work);
    });
  }
  for (let more = entries.seek(0); more; more = entries.step()) {
    if (!scan.takes(entries.bytes, set.memberStart, entries.end, 2)) continue;
    replyMember(out, set);
    replyScoreAsText(out, set.score, work);
  }
  scan.end(0);
}

/** In RESP3 as well. */
function replyScoreAsText(out: RespWriter, score: number, work: Work): void {
  work.spend(FRACTION_COST);
  out.text(formatDouble(score));
}
