/** For commands that treat their keys one at a time, and so can be run key by key in several partitions. */
import { Writer } from "../../../protocol/bytes.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import { RESP_ERROR, RESP_NULL } from "../../../protocol/resp_types.ts";
import { LF, Words } from "../../../protocol/text_input.ts";
import { writeLatin1 } from "../../../protocol/text_output.ts";
import { CommandError } from "./errors.ts";

export interface KeySplit {
  /**
   * `first`: the keys are tried in order, and the first reply that is not null is the command's.
   * `streams`: all are read, and `joinStreams` makes one reply.
   */
  readonly combine: "first" | "streams";
  /** The same command for each key alone. It throws a `CommandError` for words that are not valid. */
  split(words: Words): Words[];
}

/** A word of the original by its index, or new text. */
export type WordSource = number | string;

/** Each key's command repeats the options, which a client can make long. */
const SPLIT_BYTES_MAX = 16 * 1024 * 1024;

const MINUS = 0x2d;

/** The indexes from `first` up to, but not including, `end`. */
export function wordRange(first: number, end: number): number[] {
  const indexes = [];
  for (let at = first; at < end; at++) indexes.push(at);
  return indexes;
}

export function pickWords(words: Words, sources: WordSource[]): Words {
  return wordsOf(sources.map((source) => typeof source === "string" ? source : words.view(source)));
}

/** Words with bytes of their own. */
export function wordsOf(sources: (Uint8Array | string)[]): Words {
  const picked = new Words();
  const out = new Writer();
  for (const source of sources) {
    const start = out.length;
    if (typeof source === "string") writeLatin1(out, source);
    else out.raw(source);
    picked.add(start, out.length);
  }
  picked.bytes = out.bytes.slice(0, out.length);
  return picked;
}

/** One command for each of the words at `keys`. */
export function splitWords(
  words: Words,
  keys: number[],
  sourcesFor: (keyAt: number) => WordSource[],
): Words[] {
  let byteCount = 0;
  return keys.map((keyAt) => {
    const part = pickWords(words, sourcesFor(keyAt));
    if ((byteCount += part.byteCount + 8 * part.count) <= SPLIT_BYTES_MAX) return part;
    throw new CommandError("ERR the command has too many keys, or its arguments are too long");
  });
}

/** A null of any sort, in either version of RESP. */
export function isNullReply(reply: Uint8Array): boolean {
  return reply[0] === RESP_NULL || !isErrorReply(reply) && reply[1] === MINUS;
}

export function isErrorReply(reply: Uint8Array): boolean {
  return reply[0] === RESP_ERROR;
}

/** Each reply is for one stream, in the version of `out`. The first error, if any, is the whole reply. */
export function joinStreams(out: RespWriter, replies: Uint8Array[]): void {
  const error = replies.find(isErrorReply);
  if (error !== undefined) return out.out.raw(error);
  const found = replies.filter((reply) => !isNullReply(reply));
  beginStreams(out, found.length);
  for (const reply of found) out.out.raw(reply, reply.indexOf(LF) + 1, reply.length);
}

export function beginStreams(out: RespWriter, count: number): void {
  if (count === 0) out.nilArray();
  else if (out.version === 2) out.array(count);
  else out.map(count);
}
