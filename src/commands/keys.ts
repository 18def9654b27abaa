/** Operations on a key as a whole: reading, storing, deleting, expiring and renaming it. */
import { Flag, Kind, type Operation, Status } from "../../protocol/operation.ts";
import type { Store } from "../storage/store.ts";
import {
  CONDITIONS,
  copyValue,
  type ExecutionContext,
  expiryOf,
  findKey,
  findLive,
  hasPassed,
  meetsConditions,
  returnOld,
} from "./context.ts";

/** A Put without these need not look at what it replaces. */
const READS_FIRST = CONDITIONS | Flag.ReturnOld | Flag.KeepExpiry;

export function get(store: Store, op: Operation, context: ExecutionContext): void {
  if (!findKey(store, op, context)) return op.clearResult(Status.NotFound);
  const { entry } = store;
  const { flags } = op;
  if (flags & Flag.WithVersion) {
    if (entry.version === 0) {
      if (context.readOnly) return op.clearResult(Status.Invalid);
      store.annotate(op.key, op.keyStart, op.keyEnd, entry.expiresAtMs, context.version);
      store.find(op.key, op.keyStart, op.keyEnd);
    }
    op.resultNumber = entry.version;
  } else if (flags & Flag.WithoutValue) {
    op.resultNumber = entry.valueLength;
  }
  op.resultClientFlags = entry.clientFlags;
  op.resultExpiresAtMs = flags & Flag.RelativeExpiry && entry.expiresAtMs !== 0
    ? entry.expiresAtMs - Math.floor(context.wallMs)
    : entry.expiresAtMs;
  if ((flags & Flag.WithoutValue) === 0) returnValue(store, op);
}

/**
 * Answers a plain Get without an open update, unless the key has expired and so must be deleted.
 * Says whether it did.
 */
export function peek(store: Store, op: Operation, wallMs: number): boolean {
  if (op.kind !== Kind.Get || op.flags !== 0 || op.steps !== null) return false;
  op.clearResult(Status.NotFound);
  if (!store.find(op.key, op.keyStart, op.keyEnd, store.finder.hashOf(op))) return true;
  const { entry } = store;
  if (entry.expiresAtMs !== 0 && entry.expiresAtMs <= wallMs) return false;
  op.status = Status.Ok;
  op.resultClientFlags = entry.clientFlags;
  op.resultExpiresAtMs = entry.expiresAtMs;
  returnValue(store, op);
  return true;
}

function returnValue(store: Store, op: Operation): void {
  store.loadValue();
  const { value, valueStart, valueLength, valueIsCopy } = store.entry;
  op.setResult(value, valueStart, valueStart + valueLength, valueIsCopy);
}

export function put(store: Store, op: Operation, context: ExecutionContext): void {
  const { key, keyStart, keyEnd } = op;
  let expiresAtMs = expiryOf(op, context);
  if (op.flags & READS_FIRST) {
    const found = findKey(store, op, context);
    if (found) returnOld(store, op);
    if (!meetsConditions(store, op, found)) return;
    if (found && op.flags & Flag.KeepExpiry) expiresAtMs = store.entry.expiresAtMs;
  }
  if (hasPassed(expiresAtMs, context)) {
    store.delete(key, keyStart, keyEnd);
    return;
  }
  const { value, valueStart, valueEnd } = op;
  const hash = store.finder.hashOf(op);
  store.put(key, keyStart, keyEnd, value, valueStart, valueEnd, expiresAtMs, op.clientFlags, hash);
}

export function remove(store: Store, op: Operation, context: ExecutionContext): void {
  const found = findKey(store, op, context);
  if (found) returnOld(store, op);
  if (!meetsConditions(store, op, found)) return;
  if (found) store.delete(op.key, op.keyStart, op.keyEnd);
  else op.status = Status.NotFound;
}

export function check(store: Store, op: Operation, context: ExecutionContext): void {
  meetsConditions(store, op, findKey(store, op, context));
}

export function expire(store: Store, op: Operation, context: ExecutionContext): void {
  if (!findKey(store, op, context)) return op.clearResult(Status.NotFound);
  const { key, keyStart, keyEnd, flags } = op;
  const { expiresAtMs: oldMs, version: oldVersion } = store.entry;
  const newMs = expiryOf(op, context);
  returnOld(store, op);
  if (!meetsConditions(store, op, true)) return;
  if (!allowsExpiry(flags, oldMs || Infinity, newMs || Infinity)) {
    op.status = Status.ConditionFailed;
    op.resultNumber = 1;
    return;
  }
  let version = flags & Flag.KeepVersion ? oldVersion : 0;
  if (flags & Flag.WithVersion) op.resultNumber = version ||= context.version;
  if (hasPassed(newMs, context)) {
    store.delete(key, keyStart, keyEnd);
  } else if (newMs !== oldMs || version !== oldVersion) {
    store.annotate(key, keyStart, keyEnd, newMs, version);
  }
}

function allowsExpiry(flags: number, oldMs: number, newMs: number): boolean {
  if (flags & (oldMs === Infinity ? Flag.IfExpiring : Flag.IfLasting)) return false;
  return !(flags & Flag.IfLater && newMs <= oldMs) && !(flags & Flag.IfSooner && newMs >= oldMs);
}

export function rename(store: Store, op: Operation, context: ExecutionContext): void {
  const { key, keyStart, keyEnd, argument: name } = op;
  if (!findKey(store, op, context)) return op.clearResult(Status.NotFound);
  const { expiresAtMs, clientFlags } = store.entry;
  const value = copyValue(store);
  if (!meetsConditions(store, op, findLive(store, name, 0, name.length, context))) return;
  const isSame = name.length === keyEnd - keyStart &&
    name.every((byte, at) => byte === key[keyStart + at]);
  if (isSame) return;
  store.delete(key, keyStart, keyEnd);
  store.put(name, 0, name.length, value, 0, value.length, expiresAtMs, clientFlags);
}
