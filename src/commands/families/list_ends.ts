/** Lists as queues: pushing, popping and moving at either end. A direction is 1 at the left and -1 at the right. */
import { ValueType } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Sequence } from "../../storage/mod.ts";
import { readAtLeast } from "../rows/arguments.ts";
import { planPop, type WaitPlan } from "../rows/blocking.ts";
import { call, type CallFunction } from "../rows/call.ts";
import { type CommandRow, TWO_KEYS } from "../rows/command.ts";
import { CommandError, wrongArity } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { replyEntries } from "../rows/long_replies.ts";
import { readTimeout } from "../rows/timeouts.ts";
import {
  blockingMultiPopForm,
  blockingPopForm,
  multiPopForm,
  readEnd,
  readMultiPop,
} from "../types/blocking/multi_pop.ts";
import { openList, replyElement } from "./lists.ts";

const LEFT = 1;
const RIGHT = -1;
const ENDS = ["left", "right"] as const;

const PUSH = { arity: -3, writes: true, grows: true } as const;
const POP = { writes: true, returnsMuch: true };
const MOVE = { ...POP, keys: TWO_KEYS, across: "movesElement", grows: longerEnd } as const;
const BLOCKING_POP = { ...POP, ...blockingPopForm(ValueType.List) };
const BLOCKING_MOVE = { ...MOVE, knownFrom: FeatureLevel.Transactions };

export const LIST_END_COMMANDS: CommandRow[] = [
  call({ name: "lpush", ...PUSH, run: pushing(LEFT, true) }),
  call({ name: "rpush", ...PUSH, run: pushing(RIGHT, true) }),
  call({ name: "lpushx", ...PUSH, run: pushing(LEFT, false) }),
  call({ name: "rpushx", ...PUSH, run: pushing(RIGHT, false) }),
  call({ name: "lpop", arity: -2, ...POP, run: popping("lpop", LEFT) }),
  call({ name: "rpop", arity: -2, ...POP, run: popping("rpop", RIGHT) }),
  call({ name: "lmpop", ...multiPopForm(ENDS), ...POP, run: multiPopping(1) }),
  call({ name: "lmove", arity: 5, ...MOVE, run: lmove }),
  call({ name: "rpoplpush", arity: 3, ...MOVE, run: rpoplpush }),
  call({ name: "blpop", ...BLOCKING_POP, run: poppingFirst(LEFT) }),
  call({ name: "brpop", ...BLOCKING_POP, run: poppingFirst(RIGHT) }),
  call({
    name: "blmpop",
    ...blockingMultiPopForm(ENDS, ValueType.List),
    ...POP,
    run: multiPopping(2),
  }),
  call({ name: "blmove", arity: 6, ...BLOCKING_MOVE, blocks: planBlmove, run: blmove }),
  call({ name: "brpoplpush", arity: 4, ...BLOCKING_MOVE, blocks: planMove, run: brpoplpush }),
];

function pushEvent(direction: number): string {
  return direction === LEFT ? "lpush" : "rpush";
}

function popEvent(direction: number): string {
  return direction === LEFT ? "lpop" : "rpop";
}

function push(
  list: Sequence,
  direction: number,
  bytes: Uint8Array,
  start: number,
  end: number,
): void {
  list.moveTo(direction === LEFT ? 0 : list.count);
  list.insert(bytes, start, end);
}

function pushing(direction: number, creates: boolean): CallFunction {
  return (execution, words, out) => {
    const list = openList(execution, words);
    if (!creates && list.count === 0) return out.integer(0);
    for (let at = 2; at < words.count; at++) {
      push(list, direction, words.bytes, words.start(at), words.end(at));
    }
    execution.collections.notify(list, pushEvent(direction));
    out.integer(list.count);
  };
}

/** Writes the elements, behind whatever head has been written, and then removes them. */
function pop(execution: Execution, list: Sequence, direction: number, count: number): void {
  if (count === 0) return;
  const first = direction === LEFT ? 0 : list.count - 1;
  replyEntries(execution, list, first, count, direction, replyElement, list);
  if (direction === LEFT && count > 1) list.moveTo(0);
  list.remove(count);
  execution.collections.notify(list, popEvent(direction));
}

function popping(name: string, direction: number): CallFunction {
  return (execution, words, out) => {
    if (words.count > 3) throw new CommandError(wrongArity(name));
    const hasCount = words.count === 3;
    const wanted = hasCount ? readAtLeast(words, 2, 0) : 1;
    const list = openList(execution, words);
    if (list.count === 0) return hasCount ? out.nilArray() : out.nil();
    const count = Math.min(wanted, list.count);
    if (hasCount) out.array(count);
    pop(execution, list, direction, count);
  };
}

function poppingFirst(direction: number): CallFunction {
  return (execution, words, out) => {
    readTimeout(words, words.count - 1);
    for (let at = 1; at < words.count - 1; at++) {
      const list = openList(execution, words, at);
      if (list.count === 0) continue;
      out.array(2);
      out.bytes(words.bytes, words.start(at), words.end(at));
      return pop(execution, list, direction, 1);
    }
    out.nilArray();
  };
}

function multiPopping(countAt: number): CallFunction {
  return (execution, words, out) => {
    const { keysAt, keysEnd, direction, count } = readMultiPop(words, ENDS, countAt);
    for (let at = keysAt; at < keysEnd; at++) {
      const list = openList(execution, words, at);
      if (list.count === 0) continue;
      out.array(2);
      out.bytes(words.bytes, words.start(at), words.end(at));
      out.array(Math.min(count, list.count));
      return pop(execution, list, direction, Math.min(count, list.count));
    }
    out.nilArray();
  };
}

function longerEnd(execution: Execution, words: Words): number {
  const list = openList(execution, words);
  const first = list.seek(0) ? list.end - list.start : 0;
  return list.seek(list.count - 1) ? Math.max(first, list.end - list.start) : 0;
}

function move(execution: Execution, words: Words, out: RespWriter, from: number, to: number): void {
  const source = openList(execution, words);
  if (source.count === 0) return out.nil();
  const target = openList(execution, words, 2);
  source.seek(from === LEFT ? 0 : source.count - 1);
  replyElement(out, source);
  // The reply holds a copy, which the removal leaves alone.
  const end = out.position - "\r\n".length;
  const start = end - (source.end - source.start);
  source.remove();
  push(target, to, out.out.bytes, start, end);
  execution.collections.notify(target, pushEvent(to));
  execution.collections.notify(source, popEvent(from));
}

function lmove(execution: Execution, words: Words, out: RespWriter): void {
  move(execution, words, out, readEnd(words, 3, ENDS), readEnd(words, 4, ENDS));
}

function rpoplpush(execution: Execution, words: Words, out: RespWriter): void {
  move(execution, words, out, RIGHT, LEFT);
}

function planMove(words: Words): WaitPlan {
  return planPop(ValueType.List, [1], readTimeout(words, words.count - 1));
}

function planBlmove(words: Words): WaitPlan {
  readEnd(words, 3, ENDS);
  readEnd(words, 4, ENDS);
  return planMove(words);
}

function blmove(execution: Execution, words: Words, out: RespWriter): void {
  planBlmove(words);
  lmove(execution, words, out);
}

function brpoplpush(execution: Execution, words: Words, out: RespWriter): void {
  readTimeout(words, 3);
  rpoplpush(execution, words, out);
}
