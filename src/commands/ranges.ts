/** Operations on part of a value. The store holds values whole, so a write costs the full length. */
import { copyBytes, NO_BYTES } from "../../protocol/bytes.ts";
import { Flag, type Operation, Status } from "../../protocol/operation.ts";
import type { Store } from "../storage/store.ts";
import { type ExecutionContext, findKey, meetsConditions, replaceValue } from "./context.ts";

export function getRange(store: Store, op: Operation, context: ExecutionContext): void {
  if (!findKey(store, op, context)) return op.clearResult(Status.NotFound);
  const { entry } = store;
  const { valueLength } = entry;
  const first = op.number;
  const last = op.limit | 0;
  const start = first < 0 ? Math.max(valueLength + first, 0) : first;
  const end = Math.min(1 + (last < 0 ? Math.max(valueLength + last, 0) : last), valueLength);
  if (start >= end || (first < 0 && first > last)) return op.setResult(NO_BYTES, 0, 0, true);
  store.loadRange(start, end - start);
  op.setResult(entry.value, entry.valueStart, entry.valueStart + end - start, entry.valueIsCopy);
}

export function append(store: Store, op: Operation, context: ExecutionContext): void {
  const found = findKey(store, op, context);
  if (!meetsConditions(store, op, found)) return;
  if (op.flags & Flag.AtStart) splice(store, op, context, found, op.valueEnd - op.valueStart, 0);
  else splice(store, op, context, found, 0, found ? store.entry.valueLength : 0);
}

export function setRange(store: Store, op: Operation, context: ExecutionContext): void {
  const found = findKey(store, op, context);
  if (!meetsConditions(store, op, found)) return;
  if (op.valueEnd > op.valueStart) splice(store, op, context, found, 0, op.number);
  else op.resultNumber = found ? store.entry.valueLength : 0;
}

/** Stores the old value laid at `oldAt`, with the operation's laid over it at `newAt`. */
function splice(
  store: Store,
  op: Operation,
  context: ExecutionContext,
  found: boolean,
  oldAt: number,
  newAt: number,
): void {
  const { entry } = store;
  const oldLength = found ? entry.valueLength : 0;
  const length = Math.max(oldAt + oldLength, newAt + op.valueEnd - op.valueStart);
  if (length > context.valueBytesMax) return op.clearResult(Status.TooLarge);
  const value = new Uint8Array(length);
  if (found) {
    store.loadValue();
    copyBytes(value, oldAt, entry.value, entry.valueStart, entry.valueStart + oldLength);
  }
  copyBytes(value, newAt, op.value, op.valueStart, op.valueEnd);
  replaceValue(store, op, found, value, 0, length);
  op.resultNumber = length;
}
