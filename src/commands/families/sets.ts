/** Sets, one at a time. A member is a table's field, with no value. */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Cost, type Table } from "../../storage/mod.ts";
import { readAtLeast, readNegatable } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import { type CommandRow, TWO_KEYS } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { checkReplySize, replyEntries } from "../rows/long_replies.ts";
import { distinctRanks, replySample, sampleSize } from "../types/samples.ts";
import { CollectionScan } from "../types/scans.ts";
import { findField, removeFields, replyField } from "../types/tables.ts";

export const SET_COMMANDS: CommandRow[] = [
  call({ name: "sadd", arity: -3, writes: true, grows: true, run: sadd }),
  call({ name: "srem", arity: -3, writes: true, run: srem }),
  call({
    name: "smove",
    arity: 4,
    keys: TWO_KEYS,
    across: "movesMember",
    writes: true,
    grows: true,
    run: smove,
  }),
  call({ name: "spop", arity: -2, writes: true, returnsMuch: true, run: spop }),
  call({ name: "scard", arity: 2, run: scard }),
  call({ name: "sismember", arity: 3, run: sismember }),
  call({ name: "smismember", arity: -3, run: smismember }),
  call({ name: "smembers", arity: 2, run: smembers }),
  call({ name: "srandmember", arity: -2, run: srandmember }),
  call({ name: "sscan", arity: -3, run: sscan }),
];

export function openSet(execution: Execution, words: Words, at = 1): Table {
  return execution.collections.open(words, at, ValueType.Set).table();
}

export function addMember(set: Table, bytes: Uint8Array, start: number, end: number): void {
  if (!set.find(bytes, start, end)) set.put(NO_BYTES, 0, 0);
}

function sadd(execution: Execution, words: Words, out: RespWriter): void {
  const set = openSet(execution, words);
  const { count } = set.entries;
  for (let at = 2; at < words.count; at++) {
    addMember(set, words.bytes, words.start(at), words.end(at));
  }
  if (set.entries.count > count) execution.collections.notify(set.entries, "sadd");
  out.integer(set.entries.count - count);
}

function srem(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(removeFields(execution, openSet(execution, words), words, "srem"));
}

function smove(execution: Execution, words: Words, out: RespWriter): void {
  const source = openSet(execution, words);
  if (source.entries.count === 0) return out.integer(0);
  const target = openSet(execution, words, 2);
  const isFound = findField(source, words, 3);
  if (isFound && source !== target) {
    source.entries.remove();
    execution.collections.notify(source.entries, "srem");
    const { count } = target.entries;
    addMember(target, words.bytes, words.start(3), words.end(3));
    if (target.entries.count > count) execution.collections.notify(target.entries, "sadd");
  }
  out.integer(isFound ? 1 : 0);
}

function spop(execution: Execution, words: Words, out: RespWriter): void {
  if (words.count > 3) throw new CommandError(SYNTAX);
  const wanted = words.count === 3 ? readAtLeast(words, 2, 0) : 1;
  const set = openSet(execution, words);
  const { entries } = set;
  const count = Math.min(wanted, entries.count);
  if (words.count === 3) out.set(count);
  else if (count === 0) out.nil();
  if (count === entries.count) {
    replyEntries(execution, entries, 0, count, 1, replyField, set);
    entries.clear();
  } else popSome(execution, set, count, out);
  if (count > 0) execution.collections.notify(entries, "spop");
}

function popSome(execution: Execution, set: Table, count: number, out: RespWriter): void {
  const { entries } = set;
  execution.work.require(count * (3 * Cost.Search + Cost.Change));
  // From the last, so that a removal leaves the ranks of the others as they are.
  const ranks = distinctRanks(execution, count, entries.count).sort(descending);
  for (const rank of ranks) {
    entries.seek(rank);
    replyField(out, set);
    checkReplySize(execution);
  }
  for (const rank of ranks) {
    entries.moveTo(rank);
    entries.remove();
  }
}

function descending(a: number, b: number): number {
  return b - a;
}

function scard(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(openSet(execution, words).entries.count);
}

function sismember(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(findField(openSet(execution, words), words, 2) ? 1 : 0);
}

function smismember(execution: Execution, words: Words, out: RespWriter): void {
  const set = openSet(execution, words);
  out.array(words.count - 2);
  for (let at = 2; at < words.count; at++) out.integer(findField(set, words, at) ? 1 : 0);
}

function smembers(execution: Execution, words: Words, out: RespWriter): void {
  const set = openSet(execution, words);
  out.set(set.entries.count);
  replyEntries(execution, set.entries, 0, set.entries.count, 1, replyField, set);
}

function srandmember(execution: Execution, words: Words, out: RespWriter): void {
  if (words.count > 3) throw new CommandError(SYNTAX);
  const count = words.count === 3 ? readNegatable(words, 2) : -1;
  const set = openSet(execution, words);
  const size = sampleSize(set.entries, count);
  if (words.count === 3) out.array(size);
  else if (size === 0) out.nil();
  replySample(execution, set.entries, count, replyField, set);
}

function sscan(execution: Execution, words: Words): void {
  const scan = new CollectionScan(execution, words);
  const set = openSet(execution, words);
  if (set.entries.count > 0) scan.readOptions(words);
  scan.walk(set, 1, replyField);
}
