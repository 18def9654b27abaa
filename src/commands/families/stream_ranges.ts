/** A stream's length, and its entries between two ids. */
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { readNumber } from "../rows/arguments.ts";
import { call, type CallFunction } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { readRangeEnd, readRangeStart } from "../types/streams/ids.ts";
import { openStream } from "../types/streams/stream.ts";

export const STREAM_RANGE_COMMANDS: CommandRow[] = [
  call({ name: "xlen", arity: 2, run: xlen }),
  call({ name: "xrange", arity: -4, run: ranging(1) }),
  call({ name: "xrevrange", arity: -4, run: ranging(-1) }),
];

function xlen(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(execution.collections.open(words, 1, ValueType.Stream).count);
}

function ranging(direction: number): CallFunction {
  return (execution, words, out) => {
    const firstId = readRangeStart(words, direction > 0 ? 2 : 3);
    const lastId = readRangeEnd(words, direction > 0 ? 3 : 2);
    let countMax = Infinity;
    for (let at = 4; at < words.count; at += 2) {
      if (at + 1 === words.count || !words.isAnyCase(at, "count")) throw new CommandError(SYNTAX);
      countMax = Math.max(0, readNumber(words, at + 1));
    }
    const stream = openStream(execution, words);
    if (stream.exists && countMax === 0) return out.nilArray();
    const all = stream.entries.between(firstId, lastId);
    const count = Math.min(all.count, countMax);
    const first = direction > 0 ? all.first : all.first + all.count - count;
    stream.replyRange(execution, { first, count }, direction);
  };
}
