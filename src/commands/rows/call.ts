/**
 * A command that has no kind of its own. Its words travel to the primary as they are, and its
 * function reads them there and writes a typed reply. A new command is one such row.
 */
import { equalBytes, Reader } from "../../../protocol/bytes.ts";
import {
  KEY_BYTES_MAX,
  Kind,
  type Request,
  type Result,
  Status,
} from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { replayReply, type ReplyWriter } from "../../../protocol/typed_reply.ts";
import { slotOf } from "../../placement/slots.ts";
import { type CommandRow, type KeyPositions, keysEnd, ONE_KEY } from "./command.ts";
import { CommandError } from "./errors.ts";
import type { Execution } from "./execution.ts";
import { defineHandler, ownBytes, wholeValue } from "./handler.ts";

export interface CallRow {
  name: string;
  arity: number;
  /** They must share a partition. */
  keys?: KeyPositions;
  writes?: boolean;
  /** Whether it may add to the store: as much as the request's size, or as this says. */
  grows?: boolean | ((words: Words) => number);
  /** It may throw a `CommandError`, but only before it has changed anything. */
  run(execution: Execution, words: Words, out: ReplyWriter): void;
}

/** A reply up to this size is left in a buffer that the next command uses again. */
const REUSED_BYTES_MAX = 64 * 1024;

export function call({ name, arity, keys = ONE_KEY, writes, grows, run }: CallRow): CommandRow {
  const handler = defineHandler({
    kind: Kind.Call,
    writes,
    scope: "keys",
    returnsMuch: true,
    growth: typeof grows === "function" ? ({ words }) => grows(words!) : grows ? ownBytes : null,
    check: (request, execution) => checkKeys(keys, request, execution),
    forEachKey({ words }, visit) {
      for (let at = keys.first; at < keysEnd(keys, words!.count); at += keys.step) {
        visit(words!.bytes, words!.start(at), words!.end(at));
      }
    },
    copiedBytes: wholeValue,
    run: (execution, { words }, result) => runCall(run, execution, words!, result),
  });
  return { name, arity, keys, handler, parse: keepWords, reply: replay };
}

function keepWords(request: Request, words: Words): void {
  request.words = words.keep();
}

function replay(out: ReplyWriter, { value, valueStart, valueEnd }: Result): void {
  replayReply(new Reader(value, valueStart, valueEnd), out);
}

/** The request went where its own key is, so that must be the first of the words' keys. */
function checkKeys(keys: KeyPositions, request: Request, execution: Execution): number {
  const { key, keyStart, keyEnd } = request;
  const words = request.words!;
  const isRouted = words.length(keys.first) === keyEnd - keyStart &&
    equalBytes(key, keyStart, words.bytes, words.start(keys.first), keyEnd - keyStart);
  if (!isRouted) return Status.Invalid;
  for (let at = keys.first + keys.step; at < keysEnd(keys, words.count); at += keys.step) {
    if (words.length(at) > KEY_BYTES_MAX) return Status.TooLarge;
    const slot = slotOf(words.bytes, words.start(at), words.end(at));
    if (!execution.sharePartition(slot, key, keyStart, keyEnd)) return Status.Invalid;
  }
  return Status.Ok;
}

function runCall(run: CallRow["run"], execution: Execution, words: Words, result: Result): void {
  const { reply, reply: { out } } = execution;
  out.length = 0;
  try {
    run(execution, words, reply);
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    out.length = 0;
    reply.error(error.message);
  }
  const isLong = out.bytes.length > REUSED_BYTES_MAX;
  result.setValue(out.bytes, 0, out.length, isLong);
  if (isLong) out.release();
}
