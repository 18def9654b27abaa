/** The operation that each command on a key stands for. */
import type { CommandName, MemcachedParser } from "../../../protocol/memcached.ts";
import { Flag, Kind, type Request } from "../../../protocol/operation.ts";
import { ReplyKind } from "./replies.ts";

export interface MemcachedCommand {
  readonly kind: number;
  readonly flags: number;
  readonly reply: ReplyKind;
}

/** As in memcached, a new expiry leaves a cas token good. */
const TOUCH = Flag.KeepVersion;
const TOUCH_AND_GET = TOUCH | Flag.ReturnOld;

export const KEY_COMMANDS: ReadonlyMap<CommandName, MemcachedCommand> = new Map<
  CommandName,
  MemcachedCommand
>([
  ["get", { kind: Kind.Get, flags: 0, reply: ReplyKind.Value }],
  ["gets", { kind: Kind.Get, flags: Flag.WithVersion, reply: ReplyKind.Value }],
  ["gat", { kind: Kind.Expire, flags: TOUCH_AND_GET, reply: ReplyKind.Value }],
  ["gats", { kind: Kind.Expire, flags: TOUCH_AND_GET | Flag.WithVersion, reply: ReplyKind.Value }],
  ["set", { kind: Kind.Put, flags: 0, reply: ReplyKind.Stored }],
  ["add", { kind: Kind.Put, flags: Flag.IfAbsent, reply: ReplyKind.Stored }],
  ["replace", { kind: Kind.Put, flags: Flag.IfPresent, reply: ReplyKind.Stored }],
  ["append", { kind: Kind.Append, flags: Flag.IfPresent, reply: ReplyKind.Stored }],
  ["prepend", { kind: Kind.Append, flags: Flag.IfPresent | Flag.AtStart, reply: ReplyKind.Stored }],
  ["cas", { kind: Kind.Put, flags: Flag.IfPresent | Flag.IfVersion, reply: ReplyKind.Swapped }],
  ["incr", { kind: Kind.AddUnsigned, flags: 0, reply: ReplyKind.Sum }],
  ["decr", { kind: Kind.AddUnsigned, flags: 0, reply: ReplyKind.Sum }],
  ["touch", { kind: Kind.Expire, flags: TOUCH, reply: ReplyKind.Touched }],
  ["delete", { kind: Kind.Delete, flags: 0, reply: ReplyKind.Deleted }],
]);

const RELATIVE_SECONDS_MAX = 30 * 24 * 60 * 60;
const LONG_AGO_MS = 1;
const MINUS = 0x2d;

/** Fills in what follows the key. `version` is the token of a `cas`. */
export function setArguments(request: Request, parsed: MemcachedParser, version: number): void {
  const { words } = parsed;
  if (request.kind === Kind.Put || request.kind === Kind.Append) {
    request.setValue(words.bytes, parsed.dataStart, parsed.dataEnd);
  }
  if (request.kind === Kind.Put || request.kind === Kind.Expire) setExpiry(request, parsed.exptime);
  if (request.kind === Kind.Put) {
    request.clientFlags = parsed.clientFlags;
    request.version = version;
  } else if (parsed.command === "incr") {
    request.setValue(words.bytes, words.start(2), words.end(2));
  } else if (parsed.command === "decr") {
    const amount = new Uint8Array(1 + words.length(2));
    amount[0] = MINUS;
    amount.set(words.view(2), 1);
    request.setValue(amount);
  }
}

export function setExpiry(request: Request, exptime: number): void {
  request.expiresAtMs = exptime < 0
    ? LONG_AGO_MS
    : Math.min(exptime * 1000, Number.MAX_SAFE_INTEGER);
  if (exptime > 0 && exptime <= RELATIVE_SECONDS_MAX) request.flags |= Flag.RelativeExpiry;
}
