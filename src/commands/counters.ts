/** Counters, kept as decimal text. A sum keeps the key's expiry and client flags. */
import { type Operation, Status } from "../../protocol/operation.ts";
import type { Store } from "../storage/store.ts";
import { type ExecutionContext, findKey, meetsConditions, replaceValue } from "./context.ts";
import { addFloats, parseFloat80 } from "./floats.ts";
import {
  formatInteger,
  INT64_MAX,
  INT64_MIN,
  parseInteger,
  parseUnsigned,
  UINT64_MAX,
} from "./integers.ts";

/** A longer value is no number in any of the three forms, and is not worth loading. */
const NUMBER_BYTES_MAX = 8192;
const MINUS = 0x2d;

/** Holds the latest sum. Like a view of an arena, it lasts until the next operation. */
const digits = new Uint8Array(20);
const encoder = new TextEncoder();

function parseStored<T>(
  store: Store,
  parse: (bytes: Uint8Array, start: number, end: number) => T | null,
): T | null {
  const { entry } = store;
  if (entry.valueLength > NUMBER_BYTES_MAX) return null;
  store.loadValue();
  return parse(entry.value, entry.valueStart, entry.valueStart + entry.valueLength);
}

function sumOf(a: number | bigint, b: number | bigint): number | bigint {
  return typeof a === "number" && typeof b === "number" ? a + b : BigInt(a) + BigInt(b);
}

function storeSum(
  store: Store,
  op: Operation,
  context: ExecutionContext,
  found: boolean,
  text: Uint8Array,
  start: number,
): void {
  if (text.length - start > context.valueBytesMax) return op.clearResult(Status.TooLarge);
  replaceValue(store, op, found, text, start, text.length);
  op.setResult(text, start, text.length, text !== digits);
}

export function add(store: Store, op: Operation, context: ExecutionContext): void {
  const found = findKey(store, op, context);
  if (!meetsConditions(store, op, found)) return;
  const amount = parseInteger(op.value, op.valueStart, op.valueEnd);
  const base = found ? parseStored(store, parseInteger) : 0;
  if (amount === null || base === null) return op.clearResult(Status.NotANumber);
  const sum = sumOf(base, amount);
  if (typeof sum === "bigint" && (sum < INT64_MIN || sum > INT64_MAX)) {
    return op.clearResult(Status.Overflow);
  }
  storeSum(store, op, context, found, digits, formatInteger(sum, digits));
}

export function addUnsigned(store: Store, op: Operation, context: ExecutionContext): void {
  if (!findKey(store, op, context)) return op.clearResult(Status.NotFound);
  if (!meetsConditions(store, op, true)) return;
  const subtracts = op.value[op.valueStart] === MINUS;
  const amount = parseUnsigned(op.value, op.valueStart + (subtracts ? 1 : 0), op.valueEnd);
  const base = parseStored(store, parseUnsigned);
  if (amount === null || base === null) return op.clearResult(Status.NotANumber);
  const sum = sumOf(base, subtracts ? -amount : amount);
  const wrapped = sum < 0 ? 0 : typeof sum === "bigint" ? sum & UINT64_MAX : sum;
  storeSum(store, op, context, true, digits, formatInteger(wrapped, digits));
}

export function addFloat(store: Store, op: Operation, context: ExecutionContext): void {
  const found = findKey(store, op, context);
  if (!meetsConditions(store, op, found)) return;
  const amount = parseFloat80(op.value, op.valueStart, op.valueEnd);
  const base = found ? parseStored(store, parseFloat80) : undefined;
  if (amount === null || base === null) return op.clearResult(Status.NotANumber);
  const sum = addFloats(base, amount);
  if (sum === null) return op.clearResult(Status.Overflow);
  storeSum(store, op, context, found, encoder.encode(sum), 0);
}
