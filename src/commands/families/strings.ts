/** Reading and storing a key's whole value. */
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { Flag, Kind, type Request, type Result, Status } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Annotations, Edit } from "../../storage/mod.ts";
import {
  EX,
  parseValue,
  PX,
  readOptions,
  setPositiveExpiry,
  setValue,
  type TimeUnit,
} from "../rows/arguments.ts";
import {
  type ArgumentParser,
  type Clock,
  type CommandRow,
  KEYS_AND_VALUES,
  ONLY_KEYS,
} from "../rows/command.ts";
import { CONDITIONS, meetsConditions, returnOld } from "../rows/conditions.ts";
import type { Execution } from "../rows/execution.ts";
import { defineHandler, ownBytes } from "../rows/handler.ts";
import { replyLength, replyValue, replyWhether } from "../rows/replies.ts";
import { DELETE, EXPIRE, GET } from "./keys.ts";

/** A Put without these need not look at what it replaces. */
const READS_FIRST = CONDITIONS | Flag.ReturnOld | Flag.KeepExpiry;

const SET_SWITCHES = [
  { word: "nx", flag: Flag.IfAbsent },
  { word: "xx", flag: Flag.IfPresent },
  { word: "get", flag: Flag.ReturnOld },
  { word: "keepttl", flag: Flag.KeepExpiry },
];
const GETEX_SWITCHES = [{ word: "persist", flag: Flag.IfExpiring }];

const PUT = defineHandler({
  kind: Kind.Put,
  writes: true,
  growth: ownBytes,
  edit: replace,
  annotate,
  run: put,
});

export const STRING_COMMANDS: CommandRow[] = [
  { name: "get", arity: 2, handler: GET, reply: replyValue },
  { name: "set", arity: -3, handler: PUT, parse: parseSet, reply: replySet },
  {
    name: "setnx",
    arity: 3,
    handler: PUT,
    flags: Flag.IfAbsent,
    parse: parseValue,
    reply: replyWhether,
  },
  { name: "setex", arity: 4, handler: PUT, parse: parseExpiring(EX), reply: replySet },
  { name: "psetex", arity: 4, handler: PUT, parse: parseExpiring(PX), reply: replySet },
  {
    name: "getset",
    arity: 3,
    handler: PUT,
    flags: Flag.ReturnOld,
    parse: parseValue,
    reply: replyValue,
  },
  { name: "getdel", arity: 2, handler: DELETE, flags: Flag.ReturnOld, reply: replyValue },
  { name: "getex", arity: -2, handler: EXPIRE, parse: parseGetEx, reply: replyValue },
  { name: "mget", arity: -2, keys: ONLY_KEYS, handler: GET, reply: "values" },
  { name: "mset", arity: -3, keys: KEYS_AND_VALUES, handler: PUT, parse: parseValue, reply: "ok" },
  {
    name: "msetnx",
    arity: -3,
    keys: KEYS_AND_VALUES,
    handler: PUT,
    parse: parseValue,
    reply: "allNew",
  },
  { name: "strlen", arity: 2, handler: GET, flags: Flag.WithoutValue, reply: replyLength },
];

function replace({ value, valueStart, valueEnd }: Request, _: number, edit: Edit): boolean {
  edit.set(value, valueStart, valueEnd);
  return true;
}

function annotate(request: Request, annotations: Annotations, execution: Execution): void {
  if ((request.flags & Flag.KeepExpiry) === 0 || !execution.record.isFound) {
    annotations.expiresAtMs = execution.expiryOf(request);
  }
  annotations.clientFlags = request.clientFlags;
  annotations.version = 0;
}

function put(execution: Execution, request: Request, result: Result): void {
  const { record } = execution;
  const { key, keyStart, keyEnd, value, valueStart, valueEnd, flags, clientFlags } = request;
  let expiresAtMs = execution.expiryOf(request);
  const { notifies } = execution;
  if ((flags & READS_FIRST) === 0 && !notifies) execution.seek(key, keyStart, keyEnd);
  else {
    const found = execution.findKey(request);
    if (!returnOld(execution, request, result)) return;
    if (!meetsConditions(execution, request, result)) return;
    if (found && flags & Flag.KeepExpiry) expiresAtMs = record.expiresAtMs;
  }
  if (notifies) notifyPut(execution, request);
  const { writer } = execution;
  if (!execution.hasPassed(expiresAtMs)) {
    writer.put(
      record,
      key,
      keyStart,
      keyEnd,
      value,
      valueStart,
      valueEnd,
      expiresAtMs,
      clientFlags,
    );
  } else if (record.isFound) writer.delete(record);
}

function notifyPut(execution: Execution, request: Request): void {
  execution.notifyIfNew(request.key, request.keyStart, request.keyEnd);
  execution.notifyKey(EventClass.String, "set", request);
  if (request.expiresAtMs === 0) return;
  execution.notifyKey(EventClass.Generic, "expire", request);
  if (execution.hasPassed(execution.expiryOf(request))) {
    execution.notifyKey(EventClass.Expired, "expired", request);
  }
}

function parseSet(request: Request, words: Words, _at: number, clock: Clock): void {
  setValue(request, words, 2);
  if (words.count > 3) readOptions(request, words, 3, SET_SWITCHES, Flag.KeepExpiry, clock);
}

function replySet(out: RespWriter, result: Result, { flags }: Request): void {
  if (flags & Flag.ReturnOld) replyValue(out, result);
  else if (result.status === Status.Ok) out.status("OK");
  else out.nil();
}

function parseExpiring(unit: TimeUnit): ArgumentParser {
  return (request, words, _at, clock) => {
    setPositiveExpiry(request, words, 2, unit, clock);
    setValue(request, words, 3);
  };
}

function parseGetEx(request: Request, words: Words, _at: number, clock: Clock): void {
  if (words.count === 2) request.kind = Kind.Get;
  else {
    request.flags = Flag.ReturnOld;
    readOptions(request, words, 2, GETEX_SWITCHES, Flag.IfExpiring, clock);
  }
}
