/** Part of a value. The store holds values whole, so a write costs the full length. */
import { copyBytes, NO_BYTES } from "../../../protocol/bytes.ts";
import { Flag, Kind, type Request, type Result, Status } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { ReplyWriter } from "../../../protocol/typed_reply.ts";
import { clamp, parseValue, readInteger, setValue } from "../rows/arguments.ts";
import type { CommandRow } from "../rows/command.ts";
import { meetsConditions } from "../rows/conditions.ts";
import { CommandError } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { defineHandler, ownBytes, wholeValue } from "../rows/handler.ts";
import { replyLength } from "../rows/replies.ts";

/** No value is this long, so a larger offset means the same. */
const OFFSET_MAX = 2 ** 31 - 1;

const GET_RANGE = defineHandler({
  kind: Kind.GetRange,
  returnsMuch: true,
  copiedBytes: wholeValue,
  run: getRange,
});
const APPEND = defineHandler({
  kind: Kind.Append,
  writes: true,
  growth: ownBytes,
  copiedBytes: ({ valueStart, valueEnd }, storedBytes) => storedBytes + valueEnd - valueStart,
  run: append,
});
const SET_RANGE = defineHandler({
  kind: Kind.SetRange,
  writes: true,
  growth: ownBytes,
  check: ({ offset }) => offset < 0 ? Status.Invalid : Status.Ok,
  copiedBytes: ({ offset, valueStart, valueEnd }, storedBytes) =>
    Math.max(storedBytes, offset + valueEnd - valueStart),
  run: setRange,
});

export const RANGE_COMMANDS: CommandRow[] = [
  { name: "append", arity: 3, handler: APPEND, parse: parseValue, reply: replyLength },
  { name: "getrange", arity: 4, handler: GET_RANGE, parse: parseGetRange, reply: replyRange },
  { name: "substr", arity: 4, handler: GET_RANGE, parse: parseGetRange, reply: replyRange },
  { name: "setrange", arity: 4, handler: SET_RANGE, parse: parseSetRange, reply: replyLength },
];

function parseGetRange(request: Request, words: Words): void {
  const first = readInteger(words, 2);
  const last = readInteger(words, 3);
  // Clamping could make the ends of an empty range meet.
  const isEmpty = first < 0 && first > last;
  request.offset = isEmpty ? OFFSET_MAX : clamp(first, -OFFSET_MAX, OFFSET_MAX);
  request.lastOffset = clamp(last, -OFFSET_MAX, OFFSET_MAX);
}

function getRange(execution: Execution, request: Request, result: Result): void {
  if (!execution.findKey(request)) return result.reset(Status.NotFound);
  const { record, record: { valueLength } } = execution;
  const { offset: first, lastOffset: last } = request;
  const start = first < 0 ? Math.max(valueLength + first, 0) : first;
  const end = Math.min(1 + (last < 0 ? Math.max(valueLength + last, 0) : last), valueLength);
  if (start >= end || (first < 0 && first > last)) return result.setValue(NO_BYTES, 0, 0, true);
  record.loadRange(start, end - start);
  const { value, valueStart, valueIsCopy } = record;
  result.setValue(value, valueStart, valueStart + end - start, valueIsCopy);
}

/** A key that is absent has an empty range. */
function replyRange(out: ReplyWriter, { value, valueStart, valueEnd }: Result): void {
  out.bytes(value, valueStart, valueEnd);
}

function append(execution: Execution, request: Request, result: Result): void {
  const oldLength = execution.findKey(request) ? execution.record.valueLength : 0;
  if (!meetsConditions(execution, request, result)) return;
  if ((request.flags & Flag.AtStart) === 0) splice(execution, request, result, 0, oldLength);
  else splice(execution, request, result, request.valueEnd - request.valueStart, 0);
}

function parseSetRange(request: Request, words: Words): void {
  request.offset = clamp(readInteger(words, 2), -1, OFFSET_MAX);
  if (request.offset < 0) throw new CommandError("ERR offset is out of range");
  setValue(request, words, 3);
}

function setRange(execution: Execution, request: Request, result: Result): void {
  const oldLength = execution.findKey(request) ? execution.record.valueLength : 0;
  if (!meetsConditions(execution, request, result)) return;
  if (request.valueEnd === request.valueStart) result.length = oldLength;
  else splice(execution, request, result, 0, request.offset);
}

/** Stores the old value laid at `oldAt`, with the request's laid over it at `newAt`. */
function splice(
  execution: Execution,
  request: Request,
  result: Result,
  oldAt: number,
  newAt: number,
): void {
  const { record } = execution;
  const oldLength = record.isFound ? record.valueLength : 0;
  const length = Math.max(oldAt + oldLength, newAt + request.valueEnd - request.valueStart);
  if (length > execution.valueBytesMax) return result.reset(Status.TooLarge);
  const value = new Uint8Array(length);
  if (record.isFound) {
    record.loadValue();
    copyBytes(value, oldAt, record.value, record.valueStart, record.valueStart + oldLength);
  }
  copyBytes(value, newAt, request.value, request.valueStart, request.valueEnd);
  execution.replaceValue(request, value, 0, length);
  result.length = length;
}
