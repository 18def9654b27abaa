/**
 * Operations and their results on the wire. A mask says which fields follow, so a field costs bytes
 * only where it is set and the codec needs to know no kind.
 */
import { FormatError, type Reader, type Writer } from "./bytes.ts";
import { Operation, type OperationOwner } from "./operation.ts";

const HAS_VALUE = 1;
const HAS_NUMBER = 2;
const HAS_EXPIRY = 4;
const HAS_CLIENT_FLAGS = 8;
const HAS_STEPS = 16;
const HAS_IDENTITY = 32;
const HAS_ARGUMENT = 64;
const HAS_SLOT = 128;
/** What a result takes besides its value. */
const RESULT_FIELDS_BYTES_MAX = 26;

/** Writes all but the keyspace, which the enclosing frame names. */
export function writeOperation(out: Writer, op: Operation): void {
  const mask = (op.valueEnd > op.valueStart ? HAS_VALUE : 0) |
    (op.number !== 0 || op.limit !== 0 ? HAS_NUMBER : 0) |
    (op.expiresAtMs !== 0 ? HAS_EXPIRY : 0) |
    (op.clientFlags !== 0 ? HAS_CLIENT_FLAGS : 0) |
    (op.steps !== null ? HAS_STEPS : 0) |
    (op.origin !== 0 ? HAS_IDENTITY : 0) |
    (op.argument.length > 0 ? HAS_ARGUMENT : 0) |
    (op.slot >= 0 && op.keyEnd === op.keyStart ? HAS_SLOT : 0);
  out.u8(op.kind);
  out.u8(mask);
  out.u32(op.flags);
  out.u16(op.keyEnd - op.keyStart);
  out.raw(op.key, op.keyStart, op.keyEnd);
  if (mask & HAS_VALUE) out.bytes32(op.value, op.valueStart, op.valueEnd);
  if (mask & HAS_NUMBER) {
    out.f64(op.number);
    out.u32(op.limit);
  }
  if (mask & HAS_EXPIRY) out.f64(op.expiresAtMs);
  if (mask & HAS_CLIENT_FLAGS) out.u32(op.clientFlags);
  if (mask & HAS_IDENTITY) {
    out.f64(op.origin);
    out.f64(op.stamp);
  }
  if (mask & HAS_ARGUMENT) out.bytes32(op.argument);
  if (mask & HAS_SLOT) out.u16(op.slot);
  if (op.steps !== null) {
    out.u32(op.steps.length);
    for (const step of op.steps) writeOperation(out, step);
  }
}

function readWhole(input: Reader): number {
  const value = input.f64();
  if (!Number.isSafeInteger(value)) throw new FormatError("a number is not a whole one");
  return value;
}

/** Resets `op` and fills it in. It then refers to the reader's buffer. */
export function readOperation(
  input: Reader,
  op: Operation,
  keyspace: number,
  owner: OperationOwner,
  nested = false,
): Operation {
  op.reset(input.u8(), keyspace, owner);
  const mask = input.u8();
  op.flags = input.u32() | 0;
  op.setKey(input.bytes, input.skip(input.u16()), input.at);
  if (mask & HAS_VALUE) op.setValue(input.bytes, input.skip(input.u32()), input.at);
  if (mask & HAS_NUMBER) {
    op.number = readWhole(input);
    op.limit = input.u32();
  }
  if (mask & HAS_EXPIRY) op.expiresAtMs = readWhole(input);
  if (mask & HAS_CLIENT_FLAGS) op.clientFlags = input.u32();
  if (mask & HAS_IDENTITY) {
    op.origin = readWhole(input);
    op.stamp = readWhole(input);
  }
  if (mask & HAS_ARGUMENT) op.argument = input.bytes32();
  if (mask & HAS_SLOT) op.slot = input.u16();
  if (mask & HAS_STEPS) {
    if (nested) throw new FormatError("a step has steps of its own");
    op.steps = [];
    for (let left = input.u32(); left > 0; left--) {
      op.steps.push(readOperation(input, new Operation(), keyspace, owner, true));
    }
  }
  return op;
}

export function writeResult(out: Writer, op: Operation): void {
  const mask = (op.hasResult ? HAS_VALUE : 0) |
    (op.resultNumber !== 0 ? HAS_NUMBER : 0) |
    (op.resultExpiresAtMs !== 0 ? HAS_EXPIRY : 0) |
    (op.resultClientFlags !== 0 ? HAS_CLIENT_FLAGS : 0) |
    (op.steps !== null ? HAS_STEPS : 0);
  out.u8(op.status);
  out.u8(mask);
  if (mask & HAS_VALUE) out.bytes32(op.result, op.resultStart, op.resultEnd);
  if (mask & HAS_NUMBER) out.f64(op.resultNumber);
  if (mask & HAS_EXPIRY) out.f64(op.resultExpiresAtMs);
  if (mask & HAS_CLIENT_FLAGS) out.u32(op.resultClientFlags);
  if (op.steps === null) return;
  // Growing step by step would leave as much again behind as garbage.
  out.length = out.reserve(op.resultBytes + op.steps.length * RESULT_FIELDS_BYTES_MAX);
  for (const step of op.steps) writeResult(out, step);
}

/** Fills in the result of `op`, which then refers to the reader's buffer. */
export function readResult(input: Reader, op: Operation): void {
  op.clearResult(input.u8());
  const mask = input.u8();
  if (mask & HAS_VALUE) op.setResult(input.bytes, input.skip(input.u32()), input.at, true);
  if (mask & HAS_NUMBER) op.resultNumber = input.f64();
  if (mask & HAS_EXPIRY) op.resultExpiresAtMs = input.f64();
  if (mask & HAS_CLIENT_FLAGS) op.resultClientFlags = input.u32();
  if (mask & HAS_STEPS) {
    if (op.steps === null) throw new FormatError("a result has steps that its operation lacks");
    for (const step of op.steps) readResult(input, step);
  }
}
