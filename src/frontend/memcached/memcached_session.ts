/**
 * One memcached connection. A command on a key is one operation, and a retrieval is one for each of
 * its keys, so the window bounds both. A command on the whole keyspace runs alone: it starts once
 * all before it have been answered, and nothing after it starts until it ends.
 */
import { FormatError } from "../../../protocol/bytes.ts";
import { BAD_FORMAT, MemcachedParser, UNKNOWN_COMMAND } from "../../../protocol/memcached.ts";
import { isError, Kind, Status } from "../../../protocol/operation.ts";
import { writeLine } from "../../../protocol/text_output.ts";
import { parseUnsigned } from "../../commands/mod.ts";
import { type ClusterMap, findKeyspace } from "../../placement/map.ts";
import { PipelinedSession, Step } from "../pipelined_session.ts";
import { type QueuedOperation, takeOperation } from "../queued_operation.ts";
import type { ClientConnection, FrontendContext } from "../session.ts";
import { KEY_COMMANDS, type MemcachedCommand, setArguments } from "./commands.ts";
import { errorLine, ReplyKind, writeLineFor, writeValue } from "./replies.ts";
import {
  count,
  type Counters,
  countersOf,
  generalStats,
  resetCounters,
  settingsStats,
  VERSION,
} from "./stats.ts";
import { sweep, type SweepResult } from "./sweep.ts";

/** An operation's note is its {@link ReplyKind} with these bits. */
const Note = { ReplyMask: 7, Silent: 8, LastKey: 16 } as const;
/** No keyspace has this id, so the node answers with the reason that there is none. */
const NO_KEYSPACE = -1;
const BAD_AMOUNT = "CLIENT_ERROR invalid numeric delta argument";

export class MemcachedSession extends PipelinedSession {
  readonly #context: FrontendContext;
  readonly #request: MemcachedParser;
  readonly #counters: Counters;
  #map: ClusterMap | null = null;
  #keyspace = NO_KEYSPACE;
  /** The retrieval whose keys are being started, and the word that comes next. */
  #retrieval: MemcachedCommand | null = null;
  #nextKey = 0;
  /** The first error among the keys of the retrieval being answered. */
  #retrievalStatus: number = Status.Ok;
  #sweeping = false;

  constructor(connection: ClientConnection, context: FrontendContext) {
    super(connection, context, context.service);
    this.#context = context;
    this.#request = new MemcachedParser(this.input, context.limits.valueBytesMax);
    this.#counters = countersOf(context);
  }

  protected step(): Step {
    if (this.#sweeping) return Step.Wait;
    if (this.#retrieval !== null) {
      this.#retrieveNext(this.#retrieval);
      return Step.Progress;
    }
    try {
      if (!this.#request.next()) return Step.NeedInput;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.#say([error.message]);
      this.finish();
      return Step.Progress;
    }
    this.#start();
    return Step.Progress;
  }

  protected compose(op: QueuedOperation): void {
    const { request, result, note } = op;
    const reply = note & Note.ReplyMask;
    count(this.#counters, op, reply);
    if (reply !== ReplyKind.Value) {
      if ((note & Note.Silent) === 0) writeLineFor(this.out, result, reply);
      return;
    }
    if (result.status === Status.Ok) writeValue(this.out, request, result);
    else if (isError(result.status)) this.#retrievalStatus ||= result.status;
    if ((note & Note.LastKey) === 0) return;
    // An error takes the place of END, so that a key that could not be read is not taken for a miss.
    const status = this.#retrievalStatus;
    writeLine(this.out, status === Status.Ok ? "END" : errorLine(status));
    this.#retrievalStatus = Status.Ok;
  }

  protected abandon(cause: "truncated" | "timeout"): void {
    const what = cause === "timeout" ? "took too long to arrive" : "was cut short";
    this.#say([`CLIENT_ERROR the request ${what}`]);
  }

  #start(): void {
    const request = this.#request;
    if (request.fault !== null) return this.#respond(request.fault);
    const command = KEY_COMMANDS.get(request.command);
    if (command === undefined) return this.#startKeyless();
    if (command.reply !== ReplyKind.Value) return this.#startWrite(command);
    this.#nextKey = request.firstKey;
    if (this.#nextKey < request.words.count) this.#retrieveNext(command);
    else this.#respond("END");
  }

  #retrieveNext(command: MemcachedCommand): void {
    const op = this.#operationOn(command, this.#nextKey++, 0);
    const isLast = this.#nextKey === this.#request.words.count;
    this.#retrieval = isLast ? null : command;
    this.submit(op, this.#keyspaceId(), isLast ? ReplyKind.Value | Note.LastKey : ReplyKind.Value);
  }

  #startWrite(command: MemcachedCommand): void {
    const { reply } = command;
    if (reply === ReplyKind.Sum && this.#unsigned(2) === null) return this.#respond(BAD_AMOUNT);
    const token = reply === ReplyKind.Swapped ? this.#unsigned(5) : 0;
    if (token === null) return this.#respond(BAD_FORMAT);
    // Versions are safe integers, and no key that exists matches 0.
    const version = token > Number.MAX_SAFE_INTEGER ? 0 : Number(token);
    const note = this.#request.noreply ? reply | Note.Silent : reply;
    this.submit(this.#operationOn(command, 1, version), this.#keyspaceId(), note);
  }

  #unsigned(index: number): number | bigint | null {
    const { words } = this.#request;
    return parseUnsigned(words.bytes, words.start(index), words.end(index));
  }

  #operationOn(command: MemcachedCommand, keyIndex: number, version: number): QueuedOperation {
    const { words } = this.#request;
    const op = takeOperation();
    const { request } = op;
    request.kind = command.kind;
    request.flags = command.flags;
    request.setKey(words.bytes, words.start(keyIndex), words.end(keyIndex));
    setArguments(request, this.#request, version);
    return op;
  }

  #keyspaceId(): number {
    const { service: { map }, memcachedKeyspace } = this.#context;
    if (map !== this.#map) {
      this.#map = map;
      this.#keyspace = (map && findKeyspace(map, memcachedKeyspace))?.id ?? NO_KEYSPACE;
    }
    return this.#keyspace;
  }

  #startKeyless(): void {
    switch (this.#request.command) {
      case "flush_all":
        return this.#flushAll();
      case "stats":
        return this.#stats();
      case "version":
        return this.#respond(`VERSION ${VERSION}`);
      case "verbosity":
        return this.#respond("OK");
      case "quit":
        return this.finish();
    }
  }

  #flushAll(): void {
    const { noreply } = this.#request;
    this.#counters.cmd_flush++;
    this.#sweep(Kind.Clear, this.#request.exptime, ({ status, hasBegun }) => {
      if (noreply) return [];
      return [status === Status.Ok ? "OK" : errorLine(hasBegun ? Status.Unknown : status)];
    });
  }

  #stats(): void {
    const { words } = this.#request;
    if (words.count === 1) {
      return this.#sweep(Kind.Count, 0, ({ status, keyCount }) => {
        return generalStats(this.#context, status === Status.Ok ? keyCount : null);
      });
    }
    switch (words.text(1)) {
      case "settings":
        return this.#say(settingsStats(this.#context));
      case "reset":
        this.reply(() => resetCounters(this.#counters));
        return this.#respond("RESET");
      case "items":
      case "slabs":
      case "sizes":
        return this.#respond("END");
      default:
        return this.#respond(UNKNOWN_COMMAND);
    }
  }

  #sweep(kind: number, exptime: number, linesOf: (result: SweepResult) => string[]): void {
    this.#sweeping = true;
    this.reply(() =>
      sweep(this.#context, { kind, exptime }, (result) => {
        this.#sweeping = false;
        this.#say(linesOf(result));
        this.wake();
      })
    );
  }

  /** Under `noreply` even an error is withheld: the client would take it for the next answer. */
  #respond(line: string): void {
    if (!this.#request.noreply) this.#say([line]);
  }

  #say(lines: string[]): void {
    this.reply(() => {
      for (const line of lines) writeLine(this.out, line);
    });
  }
}
