/** Commands on a key's value. */
import { copyBytes, type Writer } from "../../../protocol/bytes.ts";
import { Flag, Kind, type Operation, Status } from "../../../protocol/operation.ts";
import {
  writeBulk,
  writeDigits,
  writeError,
  writeNull,
  writeOk,
} from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { INT64_MIN } from "../../commands/integers.ts";
import { Access } from "../access.ts";
import { answerNumber, answerValue, answerWhether } from "./answers.ts";
import {
  clamp,
  EX,
  PX,
  readInteger,
  readOptions,
  setPositiveExpiry,
  setValue,
  type TimeUnit,
} from "./arguments.ts";
import { CommandError, NOT_AN_INTEGER } from "./errors.ts";
import { type Clock, type Fill, KeyCommand } from "./key_command.ts";
import { fillProbe } from "./keys.ts";

const { Read, Write } = Access;
const MINUS = 0x2d;
const ONE = Uint8Array.of(0x31);
const MINUS_ONE = Uint8Array.of(MINUS, 0x31);
/** No value is this long, so a larger offset means the same. */
const OFFSET_MAX = 2 ** 31 - 1;

const SET_SWITCHES = [
  { word: "nx", flag: Flag.IfAbsent },
  { word: "xx", flag: Flag.IfPresent },
  { word: "get", flag: Flag.ReturnOld },
  { word: "keepttl", flag: Flag.KeepExpiry },
];
const GETEX_SWITCHES = [{ word: "persist", flag: Flag.IfExpiring }];

function fillGet(op: Operation): void {
  op.kind = Kind.Get;
}

/** For a command whose value follows its key. */
function withValue(kind: number, flags = 0): Fill {
  return (op, words, at) => {
    op.kind = kind;
    op.flags = flags;
    setValue(op, words, at + 1);
  };
}

function fillSet(op: Operation, words: Words, _at: number, clock: Clock): void {
  op.kind = Kind.Put;
  setValue(op, words, 2);
  if (words.count > 3) readOptions(op, words, 3, SET_SWITCHES, Flag.KeepExpiry, clock);
}

function answerSet(out: Writer, op: Operation, version: number): void {
  if (op.flags & Flag.ReturnOld) answerValue(out, op, version);
  else if (op.status === Status.Ok) writeOk(out);
  else writeNull(out, version);
}

function setExpiring(unit: TimeUnit): Fill {
  return (op, words, _at, clock) => {
    op.kind = Kind.Put;
    setPositiveExpiry(op, words, 2, unit, clock);
    setValue(op, words, 3);
  };
}

function fillGetDel(op: Operation): void {
  op.kind = Kind.Delete;
  op.flags = Flag.ReturnOld;
}

function fillGetEx(op: Operation, words: Words, _at: number, clock: Clock): void {
  if (words.count === 2) return fillGet(op);
  op.kind = Kind.Expire;
  op.flags = Flag.ReturnOld;
  readOptions(op, words, 2, GETEX_SWITCHES, Flag.IfExpiring, clock);
}

function fillGetRange(op: Operation, words: Words): void {
  const first = readInteger(words, 2);
  const last = readInteger(words, 3);
  // Clamping could make the ends of an empty range meet.
  const isEmpty = first < 0 && first > last;
  op.kind = Kind.GetRange;
  op.number = isEmpty ? OFFSET_MAX : clamp(first, -OFFSET_MAX, OFFSET_MAX);
  op.limit = clamp(last, -OFFSET_MAX, OFFSET_MAX) >>> 0;
}

function answerRange(out: Writer, op: Operation): void {
  writeBulk(out, op.result, op.resultStart, op.resultEnd);
}

function fillSetRange(op: Operation, words: Words): void {
  op.kind = Kind.SetRange;
  op.number = clamp(readInteger(words, 2), -1, OFFSET_MAX);
  if (op.number < 0) throw new CommandError("ERR offset is out of range");
  setValue(op, words, 3);
}

function adding(amount: Uint8Array): Fill {
  return (op) => {
    op.kind = Kind.Add;
    op.setValue(amount);
  };
}

function fillDecrBy(op: Operation, words: Words): void {
  const amount = readInteger(words, 2);
  if (amount === INT64_MIN) throw new CommandError("ERR decrement would overflow");
  op.kind = Kind.Add;
  setValue(op, words, 2);
  if (amount < 0) op.valueStart++;
  if (amount <= 0) return;
  const negated = new Uint8Array(1 + words.length(2)).fill(MINUS);
  copyBytes(negated, 1, op.value, op.valueStart, op.valueEnd);
  op.setValue(negated);
}

function answerSum(out: Writer, op: Operation): void {
  if (op.status === Status.Ok) writeDigits(out, op.result, op.resultStart, op.resultEnd);
  else if (op.status === Status.NotANumber) writeError(out, NOT_AN_INTEGER);
  else writeError(out, "ERR increment or decrement would overflow");
}

function answerFloat(out: Writer, op: Operation, version: number): void {
  if (op.status === Status.Ok) answerValue(out, op, version);
  else if (op.status === Status.NotANumber) writeError(out, "ERR value is not a valid float");
  else writeError(out, "ERR increment would produce NaN or Infinity");
}

const put = withValue(Kind.Put);

export const STRING_COMMANDS: KeyCommand[] = [
  new KeyCommand("get", 2, Read, { fill: fillGet, answer: answerValue }),
  new KeyCommand("set", -3, Write, { fill: fillSet, answer: answerSet }),
  new KeyCommand("setnx", 3, Write, {
    fill: withValue(Kind.Put, Flag.IfAbsent),
    answer: answerWhether,
  }),
  new KeyCommand("setex", 4, Write, { fill: setExpiring(EX), answer: answerSet }),
  new KeyCommand("psetex", 4, Write, { fill: setExpiring(PX), answer: answerSet }),
  new KeyCommand("getset", 3, Write, {
    fill: withValue(Kind.Put, Flag.ReturnOld),
    answer: answerValue,
  }),
  new KeyCommand("getdel", 2, Write, { fill: fillGetDel, answer: answerValue }),
  new KeyCommand("getex", -2, Write, { fill: fillGetEx, answer: answerValue }),
  new KeyCommand("mget", -2, Read, { fill: fillGet, fold: "values" }),
  new KeyCommand("mset", -3, Write, { fill: put, fold: "ok", keyStep: 2 }),
  new KeyCommand("msetnx", -3, Write, { fill: put, fold: "allNew", keyStep: 2 }),
  new KeyCommand("append", 3, Write, { fill: withValue(Kind.Append), answer: answerNumber }),
  new KeyCommand("strlen", 2, Read, { fill: fillProbe, answer: answerNumber }),
  new KeyCommand("getrange", 4, Read, { fill: fillGetRange, answer: answerRange }),
  new KeyCommand("substr", 4, Read, { fill: fillGetRange, answer: answerRange }),
  new KeyCommand("setrange", 4, Write, { fill: fillSetRange, answer: answerNumber }),
  new KeyCommand("incr", 2, Write, { fill: adding(ONE), answer: answerSum }),
  new KeyCommand("decr", 2, Write, { fill: adding(MINUS_ONE), answer: answerSum }),
  new KeyCommand("incrby", 3, Write, { fill: withValue(Kind.Add), answer: answerSum }),
  new KeyCommand("decrby", 3, Write, { fill: fillDecrBy, answer: answerSum }),
  new KeyCommand("incrbyfloat", 3, Write, { fill: withValue(Kind.AddFloat), answer: answerFloat }),
];
