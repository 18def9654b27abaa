/**
 * Operations and their results on the wire. A mask says which fields follow, so a field costs bytes
 * only where it is set. The wire has two numbers in a request and one in a result, and the kind and
 * flags say what they stand for.
 */
import { copyBytes, FormatError, Reader, type Writer } from "./bytes.ts";
import { Flag, isItemKind, Kind, Request, Result, Status } from "./operation.ts";
import type { Words } from "./text_input.ts";

const HAS_VALUE = 1;
const HAS_NUMBER = 2;
const HAS_EXPIRY = 4;
const HAS_CLIENT_FLAGS = 8;
const HAS_STEPS = 16;
const HAS_IDENTITY = 32;
const HAS_ARGUMENT = 64;
const HAS_SLOT = 128;
/** In a result, the bits above `HAS_STEPS` are the type. */
const TYPE_SHIFT = 5;
/** In a result's status. */
const HAS_MESSAGES = 128;
const IS_REPLAY = 64;
/** `kind:1 mask:1 flags:4 key-length:2` */
const REQUEST_HEAD_BYTES = 8;
/** What a result takes besides its value. */
const RESULT_FIELDS_BYTES_MAX = 30;

/** Stands for the steps of a request that has failed as a whole. */
const NO_RESULT = new Result();

/** Writes all but the keyspace, which the enclosing frame names. */
export function writeRequest(out: Writer, request: Request): void {
  const { keyStart, keyEnd, words, steps } = request;
  const number = request.offset || request.cursor || request.version;
  const limit = request.lastOffset || request.count || request.term;
  const mask = (request.valueEnd > request.valueStart ? HAS_VALUE : 0) |
    (number !== 0 || limit !== 0 ? HAS_NUMBER : 0) |
    (request.expiresAtMs !== 0 ? HAS_EXPIRY : 0) |
    (request.clientFlags !== 0 ? HAS_CLIENT_FLAGS : 0) |
    (steps !== null ? HAS_STEPS : 0) |
    (request.origin !== 0 ? HAS_IDENTITY : 0) |
    (words !== null || request.argument.length > 0 ? HAS_ARGUMENT : 0) |
    (request.slot >= 0 && keyEnd === keyStart ? HAS_SLOT : 0);
  const at = out.reserve(REQUEST_HEAD_BYTES + keyEnd - keyStart);
  out.view.setUint16(at, request.kind << 8 | mask);
  out.view.setInt32(at + 2, request.flags);
  out.view.setUint16(at + 6, keyEnd - keyStart);
  copyBytes(out.bytes, at + REQUEST_HEAD_BYTES, request.key, keyStart, keyEnd);
  if (mask & HAS_VALUE) out.bytes32(request.value, request.valueStart, request.valueEnd);
  if (mask & HAS_NUMBER) {
    out.f64(number);
    out.u32(limit);
  }
  if (mask & HAS_EXPIRY) out.f64(request.expiresAtMs);
  if (mask & HAS_CLIENT_FLAGS) out.u32(request.clientFlags);
  if (mask & HAS_IDENTITY) {
    out.f64(request.origin);
    out.f64(request.stamp);
  }
  if (words !== null) writeWords(out, words);
  else if (mask & HAS_ARGUMENT) out.bytes32(request.argument);
  if (mask & HAS_SLOT) out.u16(request.slot);
  if (steps === null) return;
  out.u32(steps.length);
  for (const step of steps) writeRequest(out, step);
}

/** Fills in a request that is new or has been reset. It then refers to the reader's buffer. */
export function readRequest(input: Reader, request: Request, isStep = false): Request {
  const { view } = input;
  const at = input.skip(REQUEST_HEAD_BYTES);
  const head = view.getUint16(at);
  const mask = head & 0xff;
  request.kind = head >> 8;
  request.flags = view.getInt32(at + 2);
  request.setKey(input.bytes, input.skip(view.getUint16(at + 6)), input.at);
  if (mask & HAS_VALUE) request.setValue(input.bytes, input.skip(input.u32()), input.at);
  if (mask & HAS_NUMBER) setNumbers(request, readWhole(input), input.u32());
  if (mask & HAS_EXPIRY) request.expiresAtMs = readWhole(input);
  if (mask & HAS_CLIENT_FLAGS) request.clientFlags = input.u32();
  if (mask & HAS_IDENTITY) {
    request.origin = readWhole(input);
    request.stamp = readWhole(input);
  }
  if (mask & HAS_ARGUMENT) {
    if (request.kind === Kind.Call) readWords(input, request.takeWords());
    else request.argument = input.bytes32();
  }
  if (mask & HAS_SLOT) request.slot = input.u16();
  if (mask & HAS_STEPS) {
    if (isStep) throw new FormatError("a step has steps of its own");
    request.steps = [];
    for (let left = input.u32(); left > 0; left--) {
      request.steps.push(readRequest(input, new Request(), true));
    }
  }
  return request;
}

export function writeResult(out: Writer, result: Result, request: Request): void {
  // A Count has two numbers, and its cursor takes the place of the expiry.
  const isCount = request.kind === Kind.Count;
  const number = isCount ? result.keyCount : numberOf(result);
  const expiresAtMs = isCount ? result.cursor : result.expiresAtMs;
  const steps = request.kind === Kind.Phase ? null : request.steps;
  const mask = (result.hasValue ? HAS_VALUE : 0) |
    (number !== 0 ? HAS_NUMBER : 0) |
    (expiresAtMs !== 0 ? HAS_EXPIRY : 0) |
    (result.clientFlags !== 0 ? HAS_CLIENT_FLAGS : 0) |
    (steps !== null ? HAS_STEPS : 0) | result.type << TYPE_SHIFT;
  const { status, messages } = result;
  const marks = messages === null ? 0 : HAS_MESSAGES | (result.isReplay ? IS_REPLAY : 0);
  out.u16((status | marks) << 8 | mask);
  if (messages !== null) out.bytes32(messages);
  if (mask & HAS_VALUE) out.bytes32(result.value, result.valueStart, result.valueEnd);
  if (mask & HAS_NUMBER) out.f64(number);
  if (mask & HAS_EXPIRY) out.f64(expiresAtMs);
  if (mask & HAS_CLIENT_FLAGS) out.u32(result.clientFlags);
  if (isItemKind(request.kind) && result.status === Status.Ok) {
    out.u8(result.marks);
    out.u32(result.idleSeconds);
    out.u32(result.length);
  }
  if (steps !== null) writeStepResults(out, result, steps);
}

/** Fills in the result of a request. It then refers to the reader's buffer. */
export function readResult(input: Reader, result: Result, request: Request): Result {
  const status = input.u8();
  const mask = input.u8();
  result.reset(status & ~(HAS_MESSAGES | IS_REPLAY));
  if (status & HAS_MESSAGES) {
    result.messages = input.bytes32();
    result.isReplay = (status & IS_REPLAY) !== 0;
  }
  result.type = mask >> TYPE_SHIFT;
  if (mask & HAS_VALUE) result.setValue(input.bytes, input.skip(input.u32()), input.at, true);
  if (mask & HAS_NUMBER) setNumber(result, request, input.f64());
  if (mask & HAS_EXPIRY) {
    if (request.kind === Kind.Count) result.cursor = input.f64();
    else result.expiresAtMs = input.f64();
  }
  if (mask & HAS_CLIENT_FLAGS) result.clientFlags = input.u32();
  if (isItemKind(request.kind) && result.status === Status.Ok) {
    result.marks = input.u8();
    result.idleSeconds = input.u32();
    result.length = input.u32();
  }
  if (mask & HAS_STEPS) result.steps = readStepResults(input, request);
  return result;
}

function writeStepResults(out: Writer, result: Result, steps: Request[]): void {
  // Growing step by step would leave as much again behind as garbage.
  out.length = out.reserve(result.byteCount + steps.length * RESULT_FIELDS_BYTES_MAX);
  steps.forEach((step, index) => writeResult(out, result.steps?.[index] ?? NO_RESULT, step));
}

function readStepResults(input: Reader, { steps }: Request): Result[] {
  if (steps === null) throw new FormatError("a result has steps that its operation lacks");
  return steps.map((step) => readResult(input, new Result(), step));
}

function readWhole(input: Reader): number {
  const value = input.f64();
  if (!Number.isSafeInteger(value)) throw new FormatError("a number is not a whole one");
  return value;
}

function setNumbers(request: Request, number: number, limit: number): void {
  const { kind } = request;
  if (request.flags & Flag.IfVersion || isItemKind(kind)) request.version = number;
  if (kind === Kind.GetRange || kind === Kind.SetRange) request.offset = number;
  if (kind === Kind.Scan || kind === Kind.Clear || kind === Kind.Count) request.cursor = number;
  if (kind === Kind.GetRange) request.lastOffset = limit | 0;
  else if (kind === Kind.Barrier) request.term = limit;
  else request.count = limit;
}

function numberOf({ term, cacheMs, version, length, cursor, existed }: Result): number {
  // None is negative, and most often all are zero.
  if (term + cacheMs + version + length + cursor === 0) return existed ? 1 : 0;
  return term || cacheMs || version || length || cursor;
}

function setNumber(result: Result, { kind, flags }: Request, number: number): void {
  if (flags & Flag.Fast) result.term = number;
  else if (flags & Flag.Cache && kind === Kind.Get) result.cacheMs = number;
  else if (result.status === Status.ConditionFailed) result.existed = true;
  else if (flags & Flag.WithVersion) result.version = number;
  else if (kind === Kind.Scan || kind === Kind.Clear) result.cursor = number;
  else if (kind === Kind.Count) result.keyCount = number;
  else result.length = number;
}

/** They take the place of the argument, each as `bytes32`. */
function writeWords(out: Writer, words: Words): void {
  const lengthAt = out.beginLength();
  for (let at = 0; at < words.count; at++) out.bytes32(words.bytes, words.start(at), words.end(at));
  out.endLength(lengthAt);
}

function readWords(input: Reader, words: Words): void {
  const { end } = input;
  const base = words.base = input.skip(input.u32());
  words.bytes = input.bytes;
  input.reset(input.bytes, base, input.at);
  while (!input.done) words.add(input.skip(input.u32()) - base, input.at - base);
  input.end = end;
}
