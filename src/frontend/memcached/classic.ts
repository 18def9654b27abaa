/**
 * The text protocol's classic commands on keys. They use only the operations that every release
 * has, and so go on working while a cluster is upgraded.
 */
import { type ViewedBytes, viewedRange, type Writer } from "../../../protocol/bytes.ts";
import { BAD_FORMAT, type CommandName, type MemcachedParser } from "../../../protocol/memcached.ts";
import { Flag, isError, Kind, Status } from "../../../protocol/operation.ts";
import { endLine, writeDecimal, writeLine } from "../../../protocol/text_output.ts";
import { parseUnsigned } from "../../commands/mod.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import type { DialectHost } from "./dialect.ts";
import { READ_ONLY } from "./login.ts";
import { errorLine, ItemOutcome, outcomeOf } from "./outcomes.ts";
import {
  FIRST_NOTE_BIT,
  GAT_FLAGS,
  operationOn,
  requireToken,
  setAmount,
  setExpiry,
  STORE_FLAGS,
  TOUCH_FLAGS,
  Verb,
  VERB_MASK,
} from "./requests.ts";

/** The lowest bit is the meta commands'. */
const Note = {
  Retrieval: FIRST_NOTE_BIT << 1,
  LastKey: FIRST_NOTE_BIT << 2,
  Silent: FIRST_NOTE_BIT << 3,
} as const;

export interface ClassicCommand {
  readonly kind: number;
  readonly flags: number;
  readonly verb: Verb;
  readonly isRetrieval: boolean;
}

function row(kind: number, flags: number, verb: Verb): ClassicCommand {
  return { kind, flags, verb, isRetrieval: kind === Kind.Get || (flags & Flag.ReturnOld) !== 0 };
}

export const CLASSIC_COMMANDS: ReadonlyMap<CommandName, ClassicCommand> = new Map([
  ["get", row(Kind.Get, 0, Verb.Get)],
  ["gets", row(Kind.Get, Flag.WithVersion, Verb.Get)],
  ["gat", row(Kind.Expire, GAT_FLAGS, Verb.Touch)],
  ["gats", row(Kind.Expire, GAT_FLAGS | Flag.WithVersion, Verb.Touch)],
  ["set", row(Kind.Put, STORE_FLAGS.set, Verb.Store)],
  ["add", row(Kind.Put, STORE_FLAGS.add, Verb.Store)],
  ["replace", row(Kind.Put, STORE_FLAGS.replace, Verb.Store)],
  ["append", row(Kind.Append, STORE_FLAGS.append, Verb.Store)],
  ["prepend", row(Kind.Append, STORE_FLAGS.prepend, Verb.Store)],
  ["cas", row(Kind.Put, 0, Verb.Swap)],
  ["incr", row(Kind.AddUnsigned, 0, Verb.Increment)],
  ["decr", row(Kind.AddUnsigned, 0, Verb.Decrement)],
  ["touch", row(Kind.Expire, TOUCH_FLAGS, Verb.Touch)],
  ["delete", row(Kind.Delete, 0, Verb.Delete)],
]);

const SPACE = 0x20;
const STORED = constant("STORED\r\n");
const TOUCHED = constant("TOUCHED\r\n");
const DELETED = constant("DELETED\r\n");
const END = constant("END\r\n");
const VALUE = constant("VALUE ");
const BAD_AMOUNT = "CLIENT_ERROR invalid numeric delta argument";
const REFUSALS: Readonly<Record<number, string>> = {
  [ItemOutcome.NotFound]: "NOT_FOUND",
  [ItemOutcome.Exists]: "EXISTS",
  [ItemOutcome.NotStored]: "NOT_STORED",
};

/** Bytes copy faster than a string's characters. */
function constant(text: string): ViewedBytes {
  const bytes = new TextEncoder().encode(text);
  return viewedRange(bytes, 0, bytes.length);
}

export class ClassicCommands {
  readonly #host: DialectHost;
  readonly #request: MemcachedParser;
  /** The retrieval whose keys are being started, and the word that comes next. */
  #retrieval: ClassicCommand | null = null;
  #nextKey = 0;
  /** The first error among the keys of the retrieval being answered. */
  #retrievalStatus: number = Status.Ok;

  constructor(host: DialectHost, request: MemcachedParser) {
    this.#host = host;
    this.#request = request;
  }

  /** Takes the request just parsed. Returns the line that answers it, unless that is still to come. */
  start(command: ClassicCommand): string | null {
    if (command.kind !== Kind.Get && !this.#host.login.mayWrite) return `CLIENT_ERROR ${READ_ONLY}`;
    if (!command.isRetrieval) return this.#startWrite(command);
    this.#nextKey = this.#request.firstKey;
    if (this.#nextKey === this.#request.words.count) return "END";
    this.#retrieveNext(command);
    return null;
  }

  /** False if no retrieval has keys left. */
  startNextKey(): boolean {
    if (this.#retrieval === null) return false;
    this.#retrieveNext(this.#retrieval);
    return true;
  }

  compose(op: QueuedOperation): void {
    const { out } = this.#host;
    const { result, note } = op;
    if ((note & Note.Retrieval) === 0) {
      if ((note & Note.Silent) === 0) writeOutcome(out, op);
      return;
    }
    if (result.status === Status.Ok) writeValue(out, op);
    else if (isError(result.status)) this.#retrievalStatus ||= result.status;
    if ((note & Note.LastKey) === 0) return;
    // An error takes the place of END, so that a key that could not be read is not taken for a miss.
    const status = this.#retrievalStatus;
    if (status === Status.Ok) out.raw(END);
    else writeLine(out, errorLine(status));
    this.#retrievalStatus = Status.Ok;
  }

  #retrieveNext(command: ClassicCommand): void {
    const op = this.#operationOn(command, this.#nextKey++);
    const isLast = this.#nextKey === this.#request.words.count;
    this.#retrieval = isLast ? null : command;
    this.#host.start(op, command.verb | Note.Retrieval | (isLast ? Note.LastKey : 0));
  }

  #startWrite(command: ClassicCommand): string | null {
    const { kind, verb } = command;
    const { words, dataStart, dataEnd, clientFlags, noreply } = this.#request;
    if (kind === Kind.AddUnsigned && this.#unsigned(2) === null) return BAD_AMOUNT;
    const token = verb === Verb.Swap ? this.#unsigned(5) : 0;
    if (token === null) return BAD_FORMAT;
    const op = this.#operationOn(command, 1);
    const { request } = op;
    if (kind === Kind.Put || kind === Kind.Append) {
      request.setValue(words.bytes, dataStart, dataEnd);
    }
    if (kind === Kind.Put) request.clientFlags = clientFlags;
    if (verb === Verb.Swap) requireToken(request, token);
    if (kind === Kind.AddUnsigned) {
      setAmount(request, verb, words.bytes, words.start(2), words.end(2));
    }
    this.#host.start(op, noreply ? verb | Note.Silent : verb);
    return null;
  }

  #unsigned(index: number): number | bigint | null {
    const { words } = this.#request;
    return parseUnsigned(words.bytes, words.start(index), words.end(index));
  }

  #operationOn({ kind, flags }: ClassicCommand, keyIndex: number): QueuedOperation {
    const { words, exptime } = this.#request;
    const op = operationOn(kind, flags, words.bytes, words.start(keyIndex), words.end(keyIndex));
    if (kind === Kind.Put || kind === Kind.Expire) setExpiry(op.request, exptime);
    return op;
  }
}

function writeValue(out: Writer, { request, result }: QueuedOperation): void {
  out.raw(VALUE);
  out.raw(request.key, request.keyStart, request.keyEnd);
  out.u8(SPACE);
  writeDecimal(out, result.clientFlags);
  out.u8(SPACE);
  writeDecimal(out, result.valueEnd - result.valueStart);
  if (request.flags & Flag.WithVersion) {
    out.u8(SPACE);
    writeDecimal(out, result.version);
  }
  endLine(out);
  out.raw(result.value, result.valueStart, result.valueEnd);
  endLine(out);
}

/** The one line that answers any command but a retrieval. */
function writeOutcome(out: Writer, op: QueuedOperation): void {
  const { status, hasValue, value, valueStart, valueEnd } = op.result;
  if (status !== Status.Ok) return writeLine(out, REFUSALS[outcomeOf(op)] ?? errorLine(status));
  const verb = op.note & VERB_MASK;
  if (hasValue) {
    out.raw(value, valueStart, valueEnd);
    endLine(out);
  } else out.raw(verb === Verb.Touch ? TOUCHED : verb === Verb.Delete ? DELETED : STORED);
}
