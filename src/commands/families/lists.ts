/** Lists, by rank and by value. */
import { equalBytes } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Cost, type Sequence } from "../../storage/mod.ts";
import {
  countInRange,
  firstRankOf,
  readAtLeast,
  readNegatable,
  readNumber,
} from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, NO_SUCH_KEY, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { replyEntries } from "../rows/long_replies.ts";
import { readEnd } from "../types/blocking/multi_pop.ts";

const ZERO_RANK = "ERR RANK can't be zero: use 1 to start from the first match, " +
  "2 from the second ... or use negative to start from the end of the list";

export const LIST_COMMANDS: CommandRow[] = [
  call({ name: "llen", arity: 2, run: llen }),
  call({ name: "lindex", arity: 3, run: lindex }),
  call({ name: "lrange", arity: 4, run: lrange }),
  call({ name: "lpos", arity: -3, run: lpos }),
  call({ name: "lset", arity: 4, writes: true, grows: true, run: lset }),
  call({ name: "linsert", arity: 5, writes: true, grows: true, run: linsert }),
  call({ name: "ltrim", arity: 4, writes: true, run: ltrim }),
  call({ name: "lrem", arity: 4, writes: true, run: lrem }),
];

export function openList(execution: Execution, words: Words, at = 1): Sequence {
  return execution.collections.open(words, at, ValueType.List).part();
}

export function replyElement(out: RespWriter, list: Sequence): void {
  out.bytes(list.bytes, list.start, list.end);
}

function seekIndex(list: Sequence, words: Words): boolean {
  const index = readNumber(words, 2);
  return list.seek(index < 0 ? list.count + index : index);
}

/** The ranks of the first `count` elements that equal a word, among the first `length` from one end. */
function ranksOf(
  list: Sequence,
  words: Words,
  at: number,
  direction: number,
  count: number,
  length = Infinity,
): number[] {
  const ranks = [];
  const size = words.length(at);
  let more = list.seek(direction > 0 ? 0 : list.count - 1);
  for (; more && length > 0; length--, more = list.step(direction)) {
    if (list.end - list.start !== size) continue;
    if (!equalBytes(list.bytes, list.start, words.bytes, words.start(at), size)) continue;
    if (ranks.push(list.rank) === count) break;
  }
  return ranks;
}

function llen(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(openList(execution, words).count);
}

function lindex(execution: Execution, words: Words, out: RespWriter): void {
  const list = openList(execution, words);
  if (list.count > 0 && seekIndex(list, words)) replyElement(out, list);
  else out.nil();
}

function lrange(execution: Execution, words: Words, out: RespWriter): void {
  const start = readNumber(words, 2);
  const stop = readNumber(words, 3);
  const list = openList(execution, words);
  const count = countInRange(start, stop, list.count);
  out.array(count);
  replyEntries(execution, list, firstRankOf(start, list.count), count, 1, replyElement, list);
}

function lpos(execution: Execution, words: Words, out: RespWriter): void {
  let rank = 1;
  let count = -1;
  let length = 0;
  for (let at = 3; at < words.count; at += 2) {
    if (at + 1 === words.count) throw new CommandError(SYNTAX);
    if (words.isAnyCase(at, "count")) {
      count = readAtLeast(words, at + 1, 0, "ERR COUNT can't be negative");
    } else if (words.isAnyCase(at, "maxlen")) {
      length = readAtLeast(words, at + 1, 0, "ERR MAXLEN can't be negative");
    } else if (!words.isAnyCase(at, "rank")) throw new CommandError(SYNTAX);
    else if ((rank = readNegatable(words, at + 1)) === 0) throw new CommandError(ZERO_RANK);
  }
  const skipped = Math.abs(rank) - 1;
  const wanted = skipped + (count < 0 ? 1 : count || Infinity);
  const list = openList(execution, words);
  const ranks = ranksOf(list, words, 2, Math.sign(rank), wanted, length || Infinity).slice(skipped);
  if (count >= 0) out.array(ranks.length);
  else if (ranks.length === 0) out.nil();
  for (const found of ranks) out.integer(found);
}

function lset(execution: Execution, words: Words, out: RespWriter): void {
  const list = openList(execution, words);
  if (list.count === 0) throw new CommandError(NO_SUCH_KEY);
  if (!seekIndex(list, words)) throw new CommandError("ERR index out of range");
  list.replace(words.bytes, words.start(3), words.end(3));
  execution.collections.notify(list, "lset");
  out.status("OK");
}

function linsert(execution: Execution, words: Words, out: RespWriter): void {
  const isAfter = readEnd(words, 2, ["before", "after"]) < 0;
  const list = openList(execution, words);
  if (list.count === 0) return out.integer(0);
  const [pivot] = ranksOf(list, words, 3, 1, 1);
  if (pivot === undefined) return out.integer(-1);
  list.moveTo(isAfter ? pivot + 1 : pivot);
  list.insert(words.bytes, words.start(4), words.end(4));
  execution.collections.notify(list, "linsert");
  out.integer(list.count);
}

function ltrim(execution: Execution, words: Words, out: RespWriter): void {
  const start = readNumber(words, 2);
  const stop = readNumber(words, 3);
  const list = openList(execution, words);
  const kept = countInRange(start, stop, list.count);
  const before = kept === 0 ? list.count : firstRankOf(start, list.count);
  list.removeRange(0, before);
  list.removeRange(kept, list.count - kept);
  execution.collections.notify(list, "ltrim");
  out.status("OK");
}

function lrem(execution: Execution, words: Words, out: RespWriter): void {
  const count = readNumber(words, 2);
  const list = openList(execution, words);
  const ranks = ranksOf(list, words, 3, count < 0 ? -1 : 1, Math.abs(count) || Infinity);
  execution.work.require(ranks.length * Cost.Change);
  // From the last, so that a removal leaves the ranks of the others as they are.
  for (const rank of count < 0 ? ranks : ranks.reverse()) list.removeRange(rank, 1);
  if (ranks.length > 0) execution.collections.notify(list, "lrem");
  out.integer(ranks.length);
}
