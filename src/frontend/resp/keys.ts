/** Commands on a key whatever its value: existence, expiry and name. */
import type { Writer } from "../../../protocol/bytes.ts";
import { Flag, Kind, type Operation, Status } from "../../../protocol/operation.ts";
import { writeError, writeInteger, writeOk, writeSimple } from "../../../protocol/resp_reply.ts";
import { Access } from "../access.ts";
import { answerWhether } from "./answers.ts";
import { EX, EXAT, flagOf, PX, PXAT, setExpiry, type TimeUnit } from "./arguments.ts";
import { KeyCommand, type ReplyComposer } from "./key_command.ts";
import { CommandError } from "./errors.ts";

const { Read, Write } = Access;
const NO_KEY = -2;
const NO_EXPIRY = -1;

const EXPIRE_SWITCHES = [
  { word: "nx", flag: Flag.IfLasting },
  { word: "xx", flag: Flag.IfExpiring },
  { word: "gt", flag: Flag.IfLater },
  { word: "lt", flag: Flag.IfSooner },
];

export function fillProbe(op: Operation): void {
  op.kind = Kind.Get;
  op.flags = Flag.WithoutValue;
}

function fillDelete(op: Operation): void {
  op.kind = Kind.Delete;
}

function fillPersist(op: Operation): void {
  op.kind = Kind.Expire;
  op.flags = Flag.IfExpiring;
}

function answerType(out: Writer, op: Operation): void {
  writeSimple(out, op.status === Status.Ok ? "string" : "none");
}

function expire(name: string, unit: TimeUnit): KeyCommand {
  return new KeyCommand(name, -3, Write, {
    fill(op, words, _at, clock) {
      op.kind = Kind.Expire;
      for (let at = 3; at < words.count; at++) {
        const flag = flagOf(words, at, EXPIRE_SWITCHES);
        if (flag === 0) throw new CommandError(`ERR Unsupported option ${words.text(at)}`);
        op.flags |= flag;
      }
      if (op.flags & Flag.IfLasting && op.flags !== Flag.IfLasting) throw clash("NX and XX, GT or");
      if (op.flags & Flag.IfLater && op.flags & Flag.IfSooner) throw clash("GT and");
      setExpiry(op, words, 2, unit, clock);
    },
    answer: answerWhether,
  });
}

function clash(others: string): CommandError {
  return new CommandError(`ERR ${others} LT options at the same time are not compatible`);
}

function timeToLive(name: string, unit: TimeUnit): KeyCommand {
  return new KeyCommand(name, 2, Read, {
    fill(op) {
      fillProbe(op);
      if (unit.isRelative) op.flags |= Flag.RelativeExpiry;
    },
    answer(out, { status, resultExpiresAtMs: ms }) {
      if (status !== Status.Ok) writeInteger(out, NO_KEY);
      else writeInteger(out, ms === 0 ? NO_EXPIRY : Math.round(ms / unit.ms));
    },
  });
}

function rename(name: string, flags: number, answer: ReplyComposer): KeyCommand {
  return new KeyCommand(name, 3, Write, {
    lastKey: 2,
    fill(op, words) {
      op.kind = Kind.Rename;
      op.flags = flags;
      op.argument = words.view(2);
    },
    answer(out, op, version) {
      if (op.status === Status.NotFound) writeError(out, "ERR no such key");
      else answer(out, op, version);
    },
  });
}

export const KEY_COMMANDS: KeyCommand[] = [
  new KeyCommand("del", -2, Write, { fill: fillDelete, fold: "hits" }),
  new KeyCommand("unlink", -2, Write, { fill: fillDelete, fold: "hits" }),
  new KeyCommand("exists", -2, Read, { fill: fillProbe, fold: "hits" }),
  new KeyCommand("touch", -2, Read, { fill: fillProbe, fold: "hits" }),
  new KeyCommand("type", 2, Read, { fill: fillProbe, answer: answerType }),
  expire("expire", EX),
  expire("pexpire", PX),
  expire("expireat", EXAT),
  expire("pexpireat", PXAT),
  timeToLive("ttl", EX),
  timeToLive("pttl", PX),
  timeToLive("expiretime", EXAT),
  timeToLive("pexpiretime", PXAT),
  new KeyCommand("persist", 2, Write, { fill: fillPersist, answer: answerWhether }),
  rename("rename", 0, writeOk),
  rename("renamenx", Flag.IfAbsent, answerWhether),
];
