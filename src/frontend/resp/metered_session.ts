/**
 * Counts and times a Redis connection's commands, for INFO, SLOWLOG and MONITOR.
 *
 * A command's **duration** runs from its start until its reply is composed. Commands on keys go by the node's
 * last reading of the clock, and those that run between two readings share that time equally.
 *
 * The slow log must name a culprit, and not the pipeline behind it. So it counts only from the reply before, or
 * takes the time for which the command's primary ran it, if that is longer.
 */
import { NO_BYTES, Writer } from "../../../protocol/bytes.ts";
import { RespParser } from "../../../protocol/resp.ts";
import { beginArray, writeBulk } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Command, type Handler, runMsOf } from "../../commands/mod.ts";
import { BATCH_KEYS_MAX, type Service } from "../../node/mod.ts";
import { Part } from "../multi_read.ts";
import { PipelinedSession } from "../pipelined_session.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import type { ClientConnection, FrontendContext } from "../session.ts";
import type { RespClient } from "./client.ts";
import type { RespCommand } from "./command.ts";
import { monitorLine, showToMonitors } from "./monitor.ts";
import { type OpenSession, type SharedState, sharedStateOf } from "./shared_state.ts";
import type { CommandTally } from "./stats/command_stats.ts";
import { shownWords, SLOW_LOG_LIMITS } from "./stats/shown_words.ts";

const ARRAY = 0x2a;
const ERROR = 0x2d;
const NULL = 0x5f;
const ERROR_CODE = /^-([A-Z]{1,32})[ \r]/;
/** With a lower threshold for the slow log, every command is timed by itself. */
const EXACT_BELOW_US = 1000;
/** So is one that brings or returns this much. */
const LARGE_BYTES = 64 * 1024;

const Reply = { Plain: 0, Error: 1, Null: 2, Array: 3 } as const;

/** A command under way. The operation that answers it serves as this, if there is one. */
type Begun = Pick<QueuedOperation, "tally" | "source" | "sourceAt" | "begunAtMs">;

export abstract class MeteredSession extends PipelinedSession implements OpenSession {
  abstract readonly client: RespClient;
  readonly #service: Service;
  readonly #shared: SharedState;
  /** The command that is being started, if no operation has taken over its counting. */
  #command: RespCommand | null = null;
  #source: Uint8Array = NO_BYTES;
  #sourceAt = 0;
  #begunAtMs = 0.5;
  #tally: CommandTally;
  #unanswered = 0;
  /** The time up to here is accounted for. */
  #markMs: number;
  /** Those that have been answered since, with no reading of the clock. */
  readonly #untimed: CommandTally[] = [];
  #untimedCount = 0;
  /** Of the command that is being answered: its reply, and the time that primaries report for it. */
  #lastReply: number = Reply.Plain;
  #runMs = 0;
  /** What has been queued since MULTI, and its lines for monitors. */
  #queued: CommandTally[] = [];
  #queuedLines: string[] = [];

  constructor(connection: ClientConnection, context: FrontendContext) {
    super(connection, context, context.service);
    this.#service = context.service;
    this.#markMs = context.service.nowMs;
    this.#shared = sharedStateOf(context);
    this.#shared.sessions.add(this);
    this.#tally = this.#shared.stats.tallyOf("get");
  }

  get idleMs(): number {
    return this.#service.nowMs - this.#markMs;
  }

  get queuedCount(): number {
    return this.#queued.length;
  }

  bufferSizes(): Record<string, number> {
    const { input, out, window } = this;
    return {
      "qbuf": input.length,
      "qbuf-free": input.bytes.length - input.end,
      "argv-mem": window.requestBytes,
      "multi-mem": this.client.queuedBytes,
      "rbs": out.bytes.length,
      "rbp": out.bytes.length,
      "obl": out.length,
      "oll": window.operations,
      "omem": this.connection.pendingBytes,
      "tot-mem": this.chargedBytes,
    };
  }

  /** The client's own slowness is no command's. */
  override drained(): void {
    this.#service.readClocks();
    this.#markMs = this.#service.nowMs;
    this.#untimedCount = 0;
    super.drained();
  }

  override closed(): void {
    this.#shared.sessions.delete(this);
    this.#shared.monitors.delete(this.client);
    if (this.#command !== null) this.#count(this.#tally);
    this.#command = null;
    super.closed();
  }

  override answer(op: QueuedOperation): void {
    const { out } = this;
    const at = out.length;
    super.answer(op);
    this.noteReply(at);
    if (op.note === Part.Value || op.note === Part.LastValue) {
      this.#shared.stats.addLookups(op.request, op.result);
    }
    const { request, result } = op;
    if (request.words !== null || request.steps !== null) this.#runMs += runMsOf(result);
    if (op.tally === null) return;
    this.#finish(op, op.requestBytes + result.valueEnd - result.valueStart > LARGE_BYTES);
  }

  /** Call it when a command has been admitted, with null if it has been queued. */
  protected beginCommand(command: RespCommand | null, words: Words): void {
    const { client } = this;
    const { stats, monitors } = this.#shared;
    if (this.#tally.name !== client.commandName) this.#tally = stats.tallyOf(client.commandName);
    const nowMs = this.#begunAtMs = this.#service.nowMs;
    if (this.#unanswered === 0) stats.sample(this.#markMs = nowMs);
    if (command === null) {
      this.#queued.push(this.#tally);
      if (monitors.size > 0) this.#queuedLines.push(monitorLine(client, words));
      return;
    }
    this.#unanswered++;
    this.#command = command;
    // One that blocks would keep a whole read buffer alive.
    const isCopied = words.bytes[words.base] !== ARRAY || mayBlock(command);
    this.#source = isCopied ? encode(words) : words.bytes;
    this.#sourceAt = isCopied ? 0 : words.base;
    if (client.transaction === null && this.#queued.length > 0) this.#forgetQueued();
    if (monitors.size === 0) return;
    const runsQueued = command.name === "exec" && client.transaction?.isSpoilt === false;
    showToMonitors(client, [...runsQueued ? this.#queuedLines : [], monitorLine(client, words)]);
  }

  /** Call it after the reply to a request that has thrown an error. */
  protected noteRefusal(): void {
    if (this.#command !== null) return;
    const { commandName } = this.client;
    if (commandName !== "") this.#shared.stats.tallyOf(commandName).rejections++;
    this.reply(() => this.#lastReply = Reply.Plain);
  }

  /** Call it before parsing a request: all that answers the last one has been submitted by then. */
  protected endCommand(): void {
    if (this.#command !== null) this.#countWhenAnswered(this.#command);
    if (this.#untimedCount > 0) this.#timeTogether();
  }

  protected override submit(
    op: QueuedOperation,
    keyspace: number,
    note: number,
    handler?: Handler,
  ): void {
    super.submit(op, keyspace, note, handler);
    const { command } = op;
    if (command === null || command !== this.#command || note !== Part.LastValue) return;
    op.tally = this.#tally;
    op.source = this.#source;
    op.sourceAt = this.#sourceAt;
    op.begunAtMs = this.#begunAtMs;
    this.#command = null;
    this.#source = NO_BYTES;
  }

  protected override reply(compose: () => void): void {
    if (this.atHead) this.#composeNoted(compose);
    else this.defer()(compose);
  }

  protected override defer(): (compose: () => void) => void {
    const fill = super.defer();
    return (compose) => fill(() => this.#composeNoted(compose));
  }

  #composeNoted(compose: () => void): void {
    const at = this.out.length;
    compose();
    this.noteReply(at);
  }

  /** Looks at what has been written from `at` on. Errors and nulls are short, and so are still there. */
  protected noteReply(at: number): void {
    const { bytes, length } = this.out;
    if (length <= at) return;
    const type = bytes[at];
    if (type === ERROR) {
      const head = String.fromCharCode(...bytes.subarray(at, Math.min(length, at + 34)));
      this.#shared.stats.addError(ERROR_CODE.exec(head)?.[1] ?? "ERR");
    }
    // What follows the head of an array is an item.
    if (this.#lastReply === Reply.Array) return;
    if (type === ERROR) this.#lastReply = Reply.Error;
    else if (type === NULL) this.#lastReply = Reply.Null;
    else if (type === ARRAY) this.#lastReply = bytes[at + 1] === ERROR ? Reply.Null : Reply.Array;
  }

  #countWhenAnswered(command: RespCommand): void {
    const begun: Begun = {
      tally: this.#tally,
      source: this.#source,
      sourceAt: this.#sourceAt,
      begunAtMs: this.#begunAtMs,
    };
    const queued = command.name === "exec" ? this.#queued : [];
    this.#command = null;
    this.#source = NO_BYTES;
    this.reply(() => {
      if (this.#lastReply === Reply.Array) { for (const tally of queued) this.#count(tally); }
      // Its waiting is not its duration.
      if (mayBlock(command)) begun.begunAtMs = this.#markMs = this.#service.nowMs;
      this.#finish(begun, true);
    });
  }

  #count(tally: CommandTally): void {
    tally.calls++;
    this.#shared.stats.calls++;
  }

  #finish(begun: Begun, isExact: boolean): void {
    const service = this.#service;
    const tally = begun.tally as CommandTally;
    const { thresholdUs } = this.#shared.slowLog;
    this.#unanswered--;
    this.#count(tally);
    if (this.#lastReply === Reply.Error) tally.failures++;
    this.#lastReply = Reply.Plain;
    isExact ||= thresholdUs >= 0 && thresholdUs < EXACT_BELOW_US;
    if (isExact) service.readClocks();
    const { nowMs } = service;
    if (nowMs > begun.begunAtMs) tally.durationMs += nowMs - begun.begunAtMs;
    else if (this.#untimedCount < BATCH_KEYS_MAX) this.#untimed[this.#untimedCount++] = tally;
    if (isExact || nowMs > this.#markMs || this.#runMs > 0) this.#logIfSlow(begun, nowMs);
  }

  #logIfSlow({ tally, source, sourceAt }: Begun, nowMs: number): void {
    const { stats, slowLog, spikes } = this.#shared;
    const durationMs = Math.max(nowMs - this.#markMs, this.#runMs);
    this.#markMs = nowMs;
    this.#runMs = 0;
    stats.sample(nowMs);
    if (!slowLog.takes(durationMs) && !spikes.takes(durationMs)) return;
    const { client } = this;
    const atSeconds = Math.floor(client.context.wallMs() / 1000);
    if (spikes.takes(durationMs)) spikes.add(atSeconds, Math.floor(durationMs));
    if (!slowLog.takes(durationMs)) return;
    slowLog.add({
      atSeconds,
      durationUs: Math.round(durationMs * 1000),
      words: shownWords((tally as CommandTally).name, parse(source, sourceAt), SLOW_LOG_LIMITS),
      address: client.connection.remoteAddress,
      clientName: client.name,
      keyspaceName: client.keyspaceName,
    });
  }

  /** If the clock has been read since, they are of an earlier turn, and took next to no time. */
  #timeTogether(): void {
    const service = this.#service;
    const count = this.#untimedCount;
    this.#untimedCount = 0;
    if (service.nowMs > this.#markMs) return;
    service.readClocks();
    const shareMs = (service.nowMs - this.#markMs) / count;
    for (let at = 0; at < count; at++) this.#untimed[at].durationMs += shareMs;
    this.#markMs = service.nowMs;
  }

  #forgetQueued(): void {
    this.#queued = [];
    this.#queuedLines = [];
  }
}

function mayBlock(command: RespCommand): boolean {
  return command instanceof Command && command.blocks !== null;
}

/** The words as the array that `parse` reads. */
function encode(words: Words): Uint8Array {
  const out = new Writer();
  beginArray(out, words.count);
  for (let at = 0; at < words.count; at++) {
    writeBulk(out, words.bytes, words.start(at), words.end(at));
  }
  return out.take();
}

/** Keeping only a request's place costs less than keeping its words, and few are ever slow. */
function parse(bytes: Uint8Array, at: number): Words {
  const parser = new RespParser(Infinity);
  parser.next({ bytes, at, end: bytes.length });
  return parser.words;
}
