/** The requests that the classic commands, the meta commands and the binary protocol all make. */
import { deadlineOf, isRelative, ItemOption } from "../../../protocol/items.ts";
import { Flag, Kind, type Request } from "../../../protocol/operation.ts";
import { type QueuedOperation, takeOperation } from "../queued_operation.ts";

/** What an operation counts as in `stats`. It is the low bits of its note. */
export const Verb = {
  Get: 0,
  Touch: 1,
  Store: 2,
  /** A store, if the cas token is good. */
  Swap: 3,
  Increment: 4,
  Decrement: 5,
  Delete: 6,
  Other: 7,
} as const;
export type Verb = typeof Verb[keyof typeof Verb];
export const VERB_MASK = 7;
/** The lowest bit of a note that a dialect may use. */
export const FIRST_NOTE_BIT = 8;

/** The request flags of each way to store. */
export const STORE_FLAGS = {
  set: 0,
  add: Flag.IfAbsent,
  replace: Flag.IfPresent,
  append: Flag.IfPresent,
  prepend: Flag.IfPresent | Flag.AtStart,
} as const;
export type StoreMode = keyof typeof STORE_FLAGS;

/** As in memcached, a new expiry leaves a cas token good. */
export const TOUCH_FLAGS: number = Flag.KeepVersion;
export const GAT_FLAGS: number = TOUCH_FLAGS | Flag.ReturnOld;

const MINUS = 0x2d;

export function operationOn(
  kind: number,
  flags: number,
  key: Uint8Array,
  start: number,
  end: number,
): QueuedOperation {
  const op = takeOperation();
  op.request.kind = kind;
  op.request.flags = flags;
  op.request.setKey(key, start, end);
  return op;
}

export function setExpiry(request: Request, exptime: number): void {
  if (exptime === 0) return;
  request.expiresAtMs = deadlineOf(exptime, 0);
  if (isRelative(exptime)) request.flags |= Flag.RelativeExpiry;
}

/** A version is a safe integer, and none has come near the largest. */
export function versionOf(token: number | bigint): number {
  return Math.min(Number(token), Number.MAX_SAFE_INTEGER);
}

export function requireToken(request: Request, token: number | bigint): void {
  request.flags |= Flag.IfPresent | Flag.IfVersion;
  request.version = versionOf(token);
}

export function isAppending(mode: StoreMode): boolean {
  return mode === "append" || mode === "prepend";
}

/** For a StoreItem. */
export function setStoreMode(request: Request, mode: StoreMode): void {
  request.flags |= STORE_FLAGS[mode];
  if (isAppending(mode)) request.count |= ItemOption.Append;
}

export function appends({ kind, count }: Request): boolean {
  return kind === Kind.Append || kind === Kind.StoreItem && (count & ItemOption.Append) !== 0;
}

/** The range is the digits of an amount to add or, for a Decrement, to subtract. */
export function setAmount(
  request: Request,
  verb: Verb,
  bytes: Uint8Array,
  start: number,
  end: number,
): void {
  if (verb === Verb.Increment) return void request.setValue(bytes, start, end);
  const amount = new Uint8Array(1 + end - start);
  amount[0] = MINUS;
  amount.set(bytes.subarray(start, end), 1);
  request.setValue(amount);
}
