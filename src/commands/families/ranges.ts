/** Part of a value. */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { Flag, Kind, type Request, type Result, Status } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import { Edit } from "../../storage/mod.ts";
import { clamp, parseValue, readInteger, setValue } from "../rows/arguments.ts";
import type { CommandRow } from "../rows/command.ts";
import { isWrongType, meetsConditions } from "../rows/conditions.ts";
import { CommandError } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { ABSENT, defineHandler, type Handler, wholeValue } from "../rows/handler.ts";
import { replyLength } from "../rows/replies.ts";
import { miss } from "./keys.ts";

/** No value is this long, so a larger offset means the same. */
const OFFSET_MAX = 2 ** 31 - 1;

const planned = new Edit();

const GET_RANGE = defineHandler({
  kind: Kind.GetRange,
  returnsMuch: true,
  copiedBytes: wholeValue,
  run: getRange,
});
const APPEND = editing("append", editForAppend, {
  kind: Kind.Append,
  copiedBytes: ({ valueStart, valueEnd }, storedBytes) => storedBytes + valueEnd - valueStart,
});
const SET_RANGE = editing("setrange", editForSetRange, {
  kind: Kind.SetRange,
  check: ({ offset }) => offset < 0 ? Status.Invalid : Status.Ok,
  copiedBytes: ({ offset, valueStart, valueEnd }, storedBytes) =>
    Math.max(storedBytes, offset + valueEnd - valueStart),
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
  if (!execution.findKey(request)) return miss(execution, request, result);
  if (isWrongType(execution, result)) return;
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
function replyRange(out: RespWriter, { value, valueStart, valueEnd }: Result): void {
  out.bytes(value, valueStart, valueEnd);
}

export function editForAppend(request: Request, oldLength: number, edit: Edit): boolean {
  const { value, valueStart, valueEnd, flags } = request;
  const keptLength = Math.max(0, oldLength);
  if (flags & Flag.AtStart) {
    edit.set(value, valueStart, valueEnd, 0, keptLength, valueEnd - valueStart);
  } else edit.set(value, valueStart, valueEnd, keptLength, keptLength);
  return true;
}

function parseSetRange(request: Request, words: Words): void {
  request.offset = clamp(readInteger(words, 2), -1, OFFSET_MAX);
  if (request.offset < 0) throw new CommandError("ERR offset is out of range");
  setValue(request, words, 3);
}

function editForSetRange(request: Request, oldLength: number, edit: Edit): boolean {
  const { value, valueStart, valueEnd, offset } = request;
  edit.set(value, valueStart, valueEnd, offset, Math.max(0, oldLength));
  return valueEnd > valueStart;
}

/** A write that makes an edit. Its growth has no bound, since the whole value may have to move. */
function editing(
  event: string,
  edit: typeof editForAppend,
  row: Pick<Handler, "kind"> & Partial<Handler>,
): Handler {
  function editString(
    request: Request,
    length: number,
    made: Edit,
    { record }: Execution,
  ): boolean {
    return (length === ABSENT || record.extension === 0) && edit(request, length, made);
  }
  function run(execution: Execution, request: Request, result: Result): void {
    const { record } = execution;
    const oldLength = execution.findKey(request) ? record.valueLength : ABSENT;
    if (isWrongType(execution, result) || !meetsConditions(execution, request, result)) return;
    if (!edit(request, oldLength, planned)) result.length = Math.max(0, oldLength);
    else if (planned.length > execution.valueBytesMax) result.reset(Status.TooLarge);
    else {
      execution.notifyIfNew(request.key, request.keyStart, request.keyEnd);
      execution.writer.edit(record, request.key, request.keyStart, request.keyEnd, planned);
      execution.notifyKey(EventClass.String, event, request);
      result.length = planned.length;
    }
    planned.clear();
  }
  return defineHandler({ ...row, writes: true, growth: () => Infinity, edit: editString, run });
}
