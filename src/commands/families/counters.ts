/** Counters, kept as decimal text. A sum keeps the key's expiry and client flags. */
import { copyBytes, NO_BYTES } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { Kind, type Request, type Result, Status } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Edit } from "../../storage/mod.ts";
import { parseValue, readInteger, setValue } from "../rows/arguments.ts";
import type { ArgumentParser, CommandRow } from "../rows/command.ts";
import { isWrongType, meetsConditions } from "../rows/conditions.ts";
import { CommandError, NOT_A_FLOAT, NOT_AN_INTEGER, NOT_FINITE, OVERFLOW } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { defineHandler, type Handler, ownBytes } from "../rows/handler.ts";
import { replyValue } from "../rows/replies.ts";
import { addFloats, parseFloat80 } from "../text/floats.ts";
import {
  addIntegers,
  formatInteger,
  INT64_MIN,
  parseInteger,
  parseUnsigned,
  sumOf,
  UINT64_MAX,
} from "../text/integers.ts";

/** A longer value is no number in any of the three forms, and is not worth loading. */
const NUMBER_BYTES_MAX = 8192;
const MINUS = 0x2d;

/** Holds the latest sum. Like a view of an arena, it lasts until the next operation. */
const digits = new Uint8Array(20);
const encoder = new TextEncoder();

/** A sum is too short to be staged, so its edit gives only its length. */
const COUNTER = { writes: true, growth: ownBytes };
const ADD = defineHandler({ kind: Kind.Add, ...COUNTER, edit: editInteger, run: add });
const ADD_FLOAT = defineHandler({
  kind: Kind.AddFloat,
  ...COUNTER,
  edit: editFloat,
  run: addFloat,
});
/** For memcached's `incr` and `decr`. */
export const ADD_UNSIGNED: Handler = defineHandler({
  kind: Kind.AddUnsigned,
  ...COUNTER,
  edit: editInteger,
  run: addUnsigned,
});

export const COUNTER_COMMANDS: CommandRow[] = [
  { name: "incr", arity: 2, handler: ADD, parse: adding("1"), reply: replySum },
  { name: "decr", arity: 2, handler: ADD, parse: adding("-1"), reply: replySum },
  { name: "incrby", arity: 3, handler: ADD, parse: parseValue, reply: replySum },
  { name: "decrby", arity: 3, handler: ADD, parse: parseDecrBy, reply: replySum },
  { name: "incrbyfloat", arity: 3, handler: ADD_FLOAT, parse: parseValue, reply: replyFloat },
];

function adding(amount: string): ArgumentParser {
  const bytes = encoder.encode(amount);
  return (request) => request.setValue(bytes);
}

function parseDecrBy(request: Request, words: Words): void {
  const amount = readInteger(words, 2);
  if (amount === INT64_MIN) throw new CommandError("ERR decrement would overflow");
  setValue(request, words, 2);
  if (amount < 0) request.valueStart++;
  if (amount <= 0) return;
  const negated = new Uint8Array(1 + words.length(2)).fill(MINUS);
  copyBytes(negated, 1, request.value, request.valueStart, request.valueEnd);
  request.setValue(negated);
}

function add(execution: Execution, request: Request, result: Result): void {
  const found = execution.findKey(request);
  if (isWrongType(execution, result) || !meetsConditions(execution, request, result)) return;
  const amount = parseInteger(request.value, request.valueStart, request.valueEnd);
  const base = found ? parseStored(execution, parseInteger) : 0;
  if (amount === null || base === null) return result.reset(Status.NotANumber);
  const sum = addIntegers(base, amount);
  if (sum === null) return result.reset(Status.Overflow);
  storeSum(execution, request, result, digits, formatInteger(sum, digits));
}

function editInteger(request: Request, _: number, edit: Edit, execution: Execution): boolean {
  const amount = parseInteger(request.value, request.valueStart, request.valueEnd);
  const base = execution.record.isFound ? parseStored(execution, parseInteger) : 0;
  if (amount === null || base === null) return false;
  edit.set(NO_BYTES, 0, 0, String(sumOf(base, amount)).length);
  return true;
}

function replySum(out: RespWriter, { status, value, valueStart, valueEnd }: Result): void {
  if (status === Status.Ok) out.digits(value, valueStart, valueEnd);
  else if (status === Status.NotANumber) out.error(NOT_AN_INTEGER);
  else out.error(OVERFLOW);
}

function addUnsigned(execution: Execution, request: Request, result: Result): void {
  if (!execution.findKey(request)) return result.reset(Status.NotFound);
  if (isWrongType(execution, result) || !meetsConditions(execution, request, result)) return;
  const sum = unsignedSum(execution, request);
  if (sum === null) return result.reset(Status.NotANumber);
  storeSum(execution, request, result, digits, formatInteger(sum, digits));
}

/** Of the request's amount and the value of the key just found. Null unless both are numbers. */
export function unsignedSum(execution: Execution, request: Request): number | bigint | null {
  const { value, valueStart, valueEnd } = request;
  const subtracts = value[valueStart] === MINUS;
  const amount = parseUnsigned(value, valueStart + (subtracts ? 1 : 0), valueEnd);
  const base = parseStored(execution, parseUnsigned);
  if (amount === null || base === null) return null;
  const sum = sumOf(base, subtracts ? -amount : amount);
  return sum < 0 ? 0 : typeof sum === "bigint" ? sum & UINT64_MAX : sum;
}

function addFloat(execution: Execution, request: Request, result: Result): void {
  const found = execution.findKey(request);
  if (isWrongType(execution, result) || !meetsConditions(execution, request, result)) return;
  const amount = parseFloat80(request.value, request.valueStart, request.valueEnd);
  const base = found ? parseStored(execution, parseFloat80) : undefined;
  if (amount === null || base === null) return result.reset(Status.NotANumber);
  const sum = addFloats(base, amount);
  if (sum === null) return result.reset(Status.Overflow);
  storeSum(execution, request, result, encoder.encode(sum), 0);
}

function editFloat(request: Request, _: number, edit: Edit, execution: Execution): boolean {
  const amount = parseFloat80(request.value, request.valueStart, request.valueEnd);
  const base = execution.record.isFound ? parseStored(execution, parseFloat80) : undefined;
  const sum = amount === null || base === null ? null : addFloats(base, amount);
  if (sum !== null) edit.set(NO_BYTES, 0, 0, sum.length);
  return sum !== null;
}

function replyFloat(out: RespWriter, result: Result): void {
  if (result.status === Status.Ok) replyValue(out, result);
  else if (result.status === Status.NotANumber) out.error(NOT_A_FLOAT);
  else out.error(NOT_FINITE);
}

function parseStored<T>(
  { record }: Execution,
  parse: (bytes: Uint8Array, start: number, end: number) => T | null,
): T | null {
  if (record.extension !== 0 || record.valueLength > NUMBER_BYTES_MAX) return null;
  record.loadValue();
  return parse(record.value, record.valueStart, record.valueStart + record.valueLength);
}

function storeSum(
  execution: Execution,
  request: Request,
  result: Result,
  text: Uint8Array,
  start: number,
): void {
  if (text.length - start > execution.valueBytesMax) return result.reset(Status.TooLarge);
  execution.replaceValue(request, text, start, text.length);
  const event = request.kind === Kind.AddFloat ? "incrbyfloat" : "incrby";
  execution.notifyKey(EventClass.String, event, request);
  result.setValue(text, start, text.length, text !== digits);
}
