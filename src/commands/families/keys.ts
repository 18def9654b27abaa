/** A key whatever its value: finding, deleting and renaming it, and its expiry. */
import { equalBytes } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import {
  Flag,
  KEY_BYTES_MAX,
  Kind,
  type Request,
  type Result,
  Status,
  TYPE_NAMES,
} from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import { slotOf } from "../../placement/slots.ts";
import type { Annotations, WriteCost } from "../../storage/mod.ts";
import { EX, EXAT, flagOf, PX, PXAT, setExpiry, type TimeUnit } from "../rows/arguments.ts";
import { type CommandRow, ONLY_KEYS, type Replier, TWO_KEYS } from "../rows/command.ts";
import { meetsConditions, returnOld } from "../rows/conditions.ts";
import { CommandError, NO_SUCH_KEY } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { defineHandler, type Handler, wholeValue } from "../rows/handler.ts";
import { replyWhether } from "../rows/replies.ts";

const NO_KEY = -2;
const NO_EXPIRY = -1;

const EXPIRE_SWITCHES = [
  { word: "nx", flag: Flag.IfLasting },
  { word: "xx", flag: Flag.IfExpiring },
  { word: "gt", flag: Flag.IfLater },
  { word: "lt", flag: Flag.IfSooner },
];

export const GET: Handler = defineHandler({
  kind: Kind.Get,
  returnsMuch: true,
  copiedBytes: ({ flags }, storedBytes) => flags & Flag.WithoutValue ? 0 : storedBytes,
  annotate: annotateVersion,
  run: get,
});
export const DELETE: Handler = defineHandler({ kind: Kind.Delete, writes: true, run: remove });
export const EXPIRE: Handler = defineHandler({
  kind: Kind.Expire,
  writes: true,
  growth: () => 0,
  edit: () => false,
  annotate: annotateExpiry,
  run: expire,
});
const RENAME = defineHandler({
  kind: Kind.Rename,
  writes: true,
  scope: "keys",
  across: "storesLast",
  growth: ({ keyStart, keyEnd, argument }) => Math.max(0, argument.length - (keyEnd - keyStart)),
  charge: chargeRename,
  check: checkRename,
  forEachKey({ key, keyStart, keyEnd, argument }, visit) {
    visit(key, keyStart, keyEnd);
    visit(argument, 0, argument.length);
  },
  copiedBytes: wholeValue,
  run: rename,
});

const PROBE = { handler: GET, flags: Flag.WithoutValue };

export const KEY_COMMANDS: CommandRow[] = [
  { name: "del", arity: -2, keys: ONLY_KEYS, handler: DELETE, reply: "hits" },
  { name: "unlink", arity: -2, keys: ONLY_KEYS, handler: DELETE, reply: "hits" },
  { name: "exists", arity: -2, keys: ONLY_KEYS, ...PROBE, reply: "hits" },
  { name: "touch", arity: -2, keys: ONLY_KEYS, ...PROBE, reply: "hits" },
  { name: "type", arity: 2, ...PROBE, reply: replyType },
  expireRow("expire", EX),
  expireRow("pexpire", PX),
  expireRow("expireat", EXAT),
  expireRow("pexpireat", PXAT),
  timeToLiveRow("ttl", EX),
  timeToLiveRow("pttl", PX),
  timeToLiveRow("expiretime", EXAT),
  timeToLiveRow("pexpiretime", PXAT),
  { name: "persist", arity: 2, handler: EXPIRE, flags: Flag.IfExpiring, reply: replyWhether },
  renameRow("rename", 0, (out) => out.status("OK")),
  renameRow("renamenx", Flag.IfAbsent, replyWhether),
];

export function annotateVersion(
  { flags }: Request,
  annotations: Annotations,
  execution: Execution,
): void {
  if (flags & Flag.WithVersion) annotations.version ||= execution.nextVersion;
}

export function miss(execution: Execution, request: Request, result: Result): void {
  result.reset(Status.NotFound);
  if (request.flags & Flag.WithVersion) return;
  execution.notifyKey(EventClass.KeyMiss, "keymiss", request);
}

function get(execution: Execution, request: Request, result: Result): void {
  if (!execution.findKey(request)) return miss(execution, request, result);
  const { record } = execution;
  const { flags } = request;
  if (record.extension !== 0 && (flags & Flag.WithoutValue) === 0) {
    return result.reset(Status.WrongType);
  }
  result.type = record.type;
  if (flags & Flag.WithVersion) {
    if (record.version === 0) {
      if (execution.isReadOnly) return result.reset(Status.Invalid);
      execution.writer.annotate(record, record.expiresAtMs, execution.nextVersion);
      execution.findKey(request);
    }
    result.version = record.version;
  } else if (flags & Flag.WithoutValue) {
    result.length = record.valueLength;
  }
  result.clientFlags = record.clientFlags;
  result.expiresAtMs = flags & Flag.RelativeExpiry && record.expiresAtMs !== 0
    ? Math.max(1, record.expiresAtMs - Math.floor(execution.wallMs))
    : record.expiresAtMs;
  if (flags & Flag.WithoutValue) return;
  record.loadValue();
  const { value, valueStart, valueLength, valueIsCopy } = record;
  result.setValue(value, valueStart, valueStart + valueLength, valueIsCopy);
}

function replyType(out: RespWriter, { status, type }: Result): void {
  out.status(status === Status.Ok ? TYPE_NAMES[type] : "none");
}

function remove(execution: Execution, request: Request, result: Result): void {
  const found = execution.findKey(request);
  if (!returnOld(execution, request, result) || !meetsConditions(execution, request, result)) {
    return;
  }
  if (found) {
    execution.writer.delete(execution.record);
    execution.notifyKey(EventClass.Generic, "del", request);
  } else result.status = Status.NotFound;
}

function annotateExpiry(request: Request, annotations: Annotations, execution: Execution): void {
  const newMs = execution.expiryOf(request);
  if (!allowsExpiry(request.flags, annotations.expiresAtMs || Infinity, newMs || Infinity)) return;
  annotations.expiresAtMs = newMs;
  if ((request.flags & Flag.KeepVersion) === 0) annotations.version = 0;
  annotateVersion(request, annotations, execution);
}

function expire(execution: Execution, request: Request, result: Result): void {
  if (!execution.findKey(request)) return result.reset(Status.NotFound);
  const { record } = execution;
  const { flags } = request;
  const { expiresAtMs: oldMs, version: oldVersion } = record;
  const newMs = execution.expiryOf(request);
  if (!returnOld(execution, request, result) || !meetsConditions(execution, request, result)) {
    return;
  }
  if (!allowsExpiry(flags, oldMs || Infinity, newMs || Infinity)) {
    result.status = Status.ConditionFailed;
    result.existed = true;
    return;
  }
  let version = flags & Flag.KeepVersion ? oldVersion : 0;
  if (flags & Flag.WithVersion) result.version = version ||= execution.nextVersion;
  notifyExpiry(execution, request, newMs);
  if (execution.hasPassed(newMs)) execution.writer.delete(record);
  else if (newMs !== oldMs || version !== oldVersion) {
    execution.writer.annotate(record, newMs, version);
  }
}

/** Call it before the key just found gets the new expiry. */
export function notifyExpiry(execution: Execution, request: Request, newMs: number): void {
  if (newMs === 0 && execution.record.expiresAtMs === 0) return;
  const event = execution.hasPassed(newMs) ? "del" : newMs === 0 ? "persist" : "expire";
  execution.notifyKey(EventClass.Generic, event, request);
}

function allowsExpiry(flags: number, oldMs: number, newMs: number): boolean {
  if (flags & (oldMs === Infinity ? Flag.IfExpiring : Flag.IfLasting)) return false;
  return !(flags & Flag.IfLater && newMs <= oldMs) && !(flags & Flag.IfSooner && newMs >= oldMs);
}

function expireRow(name: string, unit: TimeUnit): CommandRow {
  const clash = (others: string) =>
    new CommandError(`ERR ${others} LT options at the same time are not compatible`);
  return {
    name,
    arity: -3,
    handler: EXPIRE,
    parse(request, words, _at, clock) {
      for (let at = 3; at < words.count; at++) {
        const flag = flagOf(words, at, EXPIRE_SWITCHES);
        if (flag === 0) throw new CommandError(`ERR Unsupported option ${words.text(at)}`);
        request.flags |= flag;
      }
      const { flags } = request;
      if (flags & Flag.IfLasting && flags !== Flag.IfLasting) throw clash("NX and XX, GT or");
      if (flags & Flag.IfLater && flags & Flag.IfSooner) throw clash("GT and");
      setExpiry(request, words, 2, unit, clock);
    },
    reply: replyWhether,
  };
}

function timeToLiveRow(name: string, unit: TimeUnit): CommandRow {
  return {
    name,
    arity: 2,
    handler: GET,
    flags: Flag.WithoutValue | (unit.isRelative ? Flag.RelativeExpiry : 0),
    reply(out, { status, expiresAtMs: ms }) {
      if (status !== Status.Ok) out.integer(NO_KEY);
      else out.integer(ms === 0 ? NO_EXPIRY : Math.round(ms / unit.ms));
    },
  };
}

function checkRename({ key, keyStart, keyEnd, argument }: Request, execution: Execution): number {
  if (argument.length > KEY_BYTES_MAX) return Status.TooLarge;
  const slot = slotOf(argument, 0, argument.length);
  return execution.sharePartition(slot, key, keyStart, keyEnd) ? Status.Ok : Status.Invalid;
}

function chargeRename(execution: Execution, request: Request, cost: WriteCost): void {
  const { key, keyStart, keyEnd, argument: name } = request;
  if (execution.seek(key, keyStart, keyEnd)) cost.addRename(execution.record, name.length);
}

function rename(execution: Execution, request: Request, result: Result): void {
  const { record } = execution;
  const { key, keyStart, keyEnd, argument: name } = request;
  if (!execution.findKey(request)) return result.reset(Status.NotFound);
  execution.find(name, 0, name.length);
  if (!meetsConditions(execution, request, result)) return;
  if (name.length === keyEnd - keyStart && equalBytes(name, 0, key, keyStart, name.length)) return;
  execution.seek(key, keyStart, keyEnd);
  execution.writer.rename(record, name);
  execution.notify(EventClass.New, "new", name, 0, name.length);
  execution.notifyKey(EventClass.Generic, "rename_from", request);
  execution.notify(EventClass.Generic, "rename_to", name, 0, name.length);
}

function renameRow(name: string, flags: number, reply: Replier): CommandRow {
  return {
    name,
    arity: 3,
    keys: TWO_KEYS,
    handler: RENAME,
    flags,
    parse: (request, words) => request.argument = words.view(2),
    reply(out, result, request) {
      if (result.status === Status.NotFound) out.error(NO_SUCH_KEY);
      else reply(out, result, request);
    },
  };
}
