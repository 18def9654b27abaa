/** What every kind of operation shares: finding a live key, conditions, and expiry times. */
import { cloneBytes } from "../../protocol/bytes.ts";
import { EXPIRES_AT_MS_MAX, Flag, type Operation, Status } from "../../protocol/operation.ts";
import type { Store } from "../storage/store.ts";

export interface ExecutionContext {
  wallMs: number;
  /** Fresh, and unique to this update. */
  version: number;
  valueBytesMax: number;
  partitionCount: number;
  /** On a backup: an expired key counts as absent, and is not deleted. */
  readOnly: boolean;
  /** Raised for each expired key that is deleted. */
  expiredKeys: number;
}

export const CONDITIONS: number = Flag.IfAbsent | Flag.IfPresent | Flag.IfValue | Flag.IfVersion;

export function hasPassed(expiresAtMs: number, context: ExecutionContext): boolean {
  return expiresAtMs !== 0 && expiresAtMs <= context.wallMs;
}

/** Finds a key that has not expired. One that has is deleted, so that no slower clock revives it. */
export function findLive(
  store: Store,
  key: Uint8Array,
  start: number,
  end: number,
  context: ExecutionContext,
): boolean {
  if (!store.find(key, start, end)) return false;
  if (!hasPassed(store.entry.expiresAtMs, context)) return true;
  if (!context.readOnly) {
    store.delete(key, start, end);
    context.expiredKeys++;
  }
  return false;
}

export function findKey(store: Store, op: Operation, context: ExecutionContext): boolean {
  return findLive(store, op.key, op.keyStart, op.keyEnd, context);
}

/** The operation's expiry as a Unix time, which is 0 only for "never". */
export function expiryOf(op: Operation, context: ExecutionContext): number {
  if (op.expiresAtMs === 0 || (op.flags & Flag.RelativeExpiry) === 0) return op.expiresAtMs;
  return Math.min(Math.floor(context.wallMs) + op.expiresAtMs, EXPIRES_AT_MS_MAX) || -1;
}

/** Tests the condition flags against the entry just looked up, and reports a failure. */
export function meetsConditions(store: Store, op: Operation, found: boolean): boolean {
  if ((op.flags & CONDITIONS) === 0 || conditionsHold(store, op, found)) return true;
  op.status = Status.ConditionFailed;
  op.resultNumber = found ? 1 : 0;
  return false;
}

function conditionsHold(store: Store, op: Operation, found: boolean): boolean {
  const { flags, argument } = op;
  const byVersion = (flags & Flag.IfVersion) !== 0;
  if (!found) return (flags & (Flag.IfPresent | Flag.IfValue)) === 0 && !(byVersion && op.number);
  const { entry } = store;
  if (flags & Flag.IfAbsent) return false;
  if (byVersion && (entry.version === 0 || entry.version !== op.number)) return false;
  if ((flags & Flag.IfValue) === 0) return true;
  if (entry.valueLength !== argument.length) return false;
  store.loadValue();
  const { value, valueStart } = entry;
  for (let at = 0; at < argument.length; at++) {
    if (value[valueStart + at] !== argument[at]) return false;
  }
  return true;
}

/** The value of the entry just found, in a buffer that outlives writes. */
export function copyValue(store: Store): Uint8Array {
  store.loadValue();
  const { value, valueStart, valueLength, valueIsCopy } = store.entry;
  const end = valueStart + valueLength;
  return valueIsCopy ? value.subarray(valueStart, end) : cloneBytes(value, valueStart, end);
}

/** Honours `ReturnOld` for the entry just found. */
export function returnOld(store: Store, op: Operation): void {
  if ((op.flags & Flag.ReturnOld) === 0) return;
  op.resultClientFlags = store.entry.clientFlags;
  const value = copyValue(store);
  op.setResult(value, 0, value.length, true);
}

/** Gives the key just looked up a new value, with the expiry and client flags that it had. */
export function replaceValue(
  store: Store,
  op: Operation,
  found: boolean,
  value: Uint8Array,
  start: number,
  end: number,
): void {
  const expiresAtMs = found ? store.entry.expiresAtMs : 0;
  const clientFlags = found ? store.entry.clientFlags : 0;
  store.put(op.key, op.keyStart, op.keyEnd, value, start, end, expiresAtMs, clientFlags);
}
