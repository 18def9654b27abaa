/** Hashes. */
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Table } from "../../storage/mod.ts";
import { readInteger } from "../rows/arguments.ts";
import { call, type CallFunction } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, NOT_A_FLOAT, NOT_FINITE, OVERFLOW, wrongArity } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { checkReplySize, type EntryReplier, replyEntries } from "../rows/long_replies.ts";
import { addFloats, parseFloat80 } from "../text/floats.ts";
import { addIntegers, formatInteger, parseInteger } from "../text/integers.ts";
import { readSampleCount, replySample, sampleSize } from "../types/samples.ts";
import { CollectionScan } from "../types/scans.ts";
import { findField, removeFields, replyField, replyFieldValue } from "../types/tables.ts";

const digits = new Uint8Array(20);
const encoder = new TextEncoder();

const GROWS = { writes: true, grows: true } as const;

export const HASH_COMMANDS: CommandRow[] = [
  call({ name: "hset", arity: -4, ...GROWS, run: hset }),
  call({ name: "hmset", arity: -4, ...GROWS, run: hmset }),
  call({ name: "hsetnx", arity: 4, ...GROWS, run: hsetnx }),
  call({ name: "hincrby", arity: 4, ...GROWS, run: hincrby }),
  call({ name: "hincrbyfloat", arity: 4, ...GROWS, run: hincrbyfloat }),
  call({ name: "hdel", arity: -3, writes: true, run: hdel }),
  call({ name: "hget", arity: 3, run: hget }),
  call({ name: "hmget", arity: -3, run: hmget }),
  call({ name: "hexists", arity: 3, run: hexists }),
  call({ name: "hstrlen", arity: 3, run: hstrlen }),
  call({ name: "hlen", arity: 2, run: hlen }),
  call({ name: "hgetall", arity: 2, run: listing("map", replyFieldAndValue) }),
  call({ name: "hkeys", arity: 2, run: listing("array", replyField) }),
  call({ name: "hvals", arity: 2, run: listing("array", replyFieldValue) }),
  call({ name: "hrandfield", arity: -2, run: hrandfield }),
  call({ name: "hscan", arity: -3, run: hscan }),
];

function openHash(execution: Execution, words: Words): Table {
  return execution.collections.open(words, 1, ValueType.Hash).table();
}

/** Says how many were new. */
function setFields(execution: Execution, words: Words, name: string): number {
  if (words.count % 2 === 1) throw new CommandError(wrongArity(name));
  const hash = openHash(execution, words);
  const { count } = hash.entries;
  for (let at = 2; at < words.count; at += 2) {
    findField(hash, words, at);
    hash.put(words.bytes, words.start(at + 1), words.end(at + 1));
  }
  execution.collections.notify(hash.entries, "hset");
  return hash.entries.count - count;
}

function hset(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(setFields(execution, words, "hset"));
}

function hmset(execution: Execution, words: Words, out: RespWriter): void {
  setFields(execution, words, "hmset");
  out.status("OK");
}

function hsetnx(execution: Execution, words: Words, out: RespWriter): void {
  const hash = openHash(execution, words);
  const isFound = findField(hash, words, 2);
  if (!isFound) {
    hash.put(words.bytes, words.start(3), words.end(3));
    execution.collections.notify(hash.entries, "hset");
  }
  out.integer(isFound ? 0 : 1);
}

/** The value of the field in the third word, or undefined if that is absent. */
function parseField<T>(
  hash: Table,
  words: Words,
  parse: (bytes: Uint8Array, start: number, end: number) => T,
): T | undefined {
  if (!findField(hash, words, 2)) return undefined;
  hash.load();
  return parse(hash.entries.bytes, hash.valueStart, hash.entries.end);
}

function hincrby(execution: Execution, words: Words, out: RespWriter): void {
  const amount = readInteger(words, 3);
  const hash = openHash(execution, words);
  const base = parseField(hash, words, parseInteger);
  if (base === null) throw new CommandError("ERR hash value is not an integer");
  const sum = addIntegers(base ?? 0, amount);
  if (sum === null) throw new CommandError(OVERFLOW);
  const start = formatInteger(sum, digits);
  hash.put(digits, start, digits.length);
  execution.collections.notify(hash.entries, "hincrby");
  out.digits(digits, start, digits.length);
}

function hincrbyfloat(execution: Execution, words: Words, out: RespWriter): void {
  const amount = parseFloat80(words.bytes, words.start(3), words.end(3));
  if (amount === null) throw new CommandError(NOT_A_FLOAT);
  if (amount === "infinite") throw new CommandError("ERR value is NaN or Infinity");
  const hash = openHash(execution, words);
  const base = parseField(hash, words, parseFloat80);
  if (base === null) throw new CommandError("ERR hash value is not a float");
  const sum = addFloats(base, amount);
  if (sum === null) throw new CommandError(NOT_FINITE);
  hash.put(encoder.encode(sum), 0, sum.length);
  execution.collections.notify(hash.entries, "hincrbyfloat");
  out.text(sum);
}

function hdel(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(removeFields(execution, openHash(execution, words), words, "hdel"));
}

function replyValueOf(out: RespWriter, hash: Table, words: Words, at: number): void {
  if (!findField(hash, words, at)) return out.nil();
  hash.entries.load();
  replyFieldValue(out, hash);
}

function hget(execution: Execution, words: Words, out: RespWriter): void {
  replyValueOf(out, openHash(execution, words), words, 2);
}

function hmget(execution: Execution, words: Words, out: RespWriter): void {
  const hash = openHash(execution, words);
  out.array(words.count - 2);
  for (let at = 2; at < words.count; at++) {
    replyValueOf(out, hash, words, at);
    checkReplySize(execution);
  }
}

function hexists(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(findField(openHash(execution, words), words, 2) ? 1 : 0);
}

function hstrlen(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(parseField(openHash(execution, words), words, lengthOf) ?? 0);
}

function lengthOf(_: Uint8Array, start: number, end: number): number {
  return end - start;
}

function hlen(execution: Execution, words: Words, out: RespWriter): void {
  out.integer(openHash(execution, words).entries.count);
}

function replyFieldAndValue(out: RespWriter, hash: Table): void {
  replyField(out, hash);
  out.bytes(hash.entries.bytes, hash.valueStart, hash.entries.end);
}

function replyPair(out: RespWriter, hash: Table): void {
  out.pair();
  replyFieldAndValue(out, hash);
}

function listing(head: "map" | "array", write: EntryReplier<Table>): CallFunction {
  return (execution, words, out) => {
    const hash = openHash(execution, words);
    out[head](hash.entries.count);
    replyEntries(execution, hash.entries, 0, hash.entries.count, 1, write, hash);
  };
}

function hrandfield(execution: Execution, words: Words, out: RespWriter): void {
  const count = words.count > 2 ? readSampleCount(words, "withvalues") : -1;
  const hash = openHash(execution, words);
  const size = sampleSize(hash.entries, count);
  if (words.count === 4) out.pairs(size);
  else if (words.count === 3) out.array(size);
  else if (size === 0) out.nil();
  replySample(execution, hash.entries, count, words.count === 4 ? replyPair : replyField, hash);
}

function hscan(execution: Execution, words: Words): void {
  const scan = new CollectionScan(execution, words);
  const hash = openHash(execution, words);
  if (hash.entries.count > 0) scan.readOptions(words);
  scan.walk(hash, 2, replyFieldAndValue);
}
