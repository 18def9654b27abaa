/**
 * Counts and times a Redis connection's commands, for INFO, SLOWLOG and MONITOR.
 *
 * A command's **duration** runs from its start until its reply is composed. Commands on keys go by the node's
 * last reading of the clock, and those that run between two readings share that time equally.
 *
 * The slow log must name a culprit, and not the pipeline behind it. So it counts only from the reply before, or
 * takes the time for which the command's primary ran it, if that is longer.
 *
 * Most commands end with the reply to one operation, which is marked for that. Any other takes a place of its
 * own in the queue of replies.
 */
import { RespParser } from "../../../protocol/resp.ts";
import { Words } from "../../../protocol/text_input.ts";
import { Command, type Handler, runMsOf } from "../../commands/mod.ts";
import { elapsedMs, type Service } from "../../node/mod.ts";
import { Part } from "../multi_read.ts";
import { PipelinedSession } from "../pipelined_session.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import type { ClientConnection, FrontendContext } from "../session.ts";
import type { RespClient } from "./client/client.ts";
import { type OpenSession, type SharedState, sharedStateOf } from "./client/shared_state.ts";
import type { RespCommand } from "./commands/command.ts";
import { type MonitorLine, monitorLine, showToMonitors } from "./commands/monitor.ts";
import type { CommandStats, CommandTally } from "./stats/command_stats.ts";
import { shownWords, SLOW_LOG_LIMITS } from "./stats/shown_words.ts";

const ARRAY = 0x2a;
const ERROR = 0x2d;
const NULL = 0x5f;
const ERROR_CODE = /^-([A-Z]{1,32})[ \r]/;
/** A command that brings or returns this much is timed by itself. */
const LARGE_BYTES = 64 * 1024;

const Reply = { Plain: 0, Error: 1, Null: 2, Array: 3 } as const;

export abstract class MeteredSession extends PipelinedSession implements OpenSession {
  abstract readonly client: RespClient;
  readonly #service: Service;
  readonly #shared: SharedState;
  readonly #stats: CommandStats;
  /** The command that is being started, unless an operation has been marked for it. */
  #command: RespCommand | null = null;
  #commandAt = -1;
  #begunAtMs = 0.5;
  /** Its words, if the parser's will not last. */
  #keptWords: Words | null = null;
  /** Commands come in runs. */
  #lastCommand: Command | null = null;
  #lastTally: CommandTally | null = null;
  /** When the connection last had a reply, or ceased to be idle. */
  #markMs: number;
  #hasUntimed = false;
  /** Of the command that is being answered: its reply, and the time that primaries report for it. */
  #reply: number = Reply.Plain;
  #runMs = 0;
  /** What has been queued since MULTI, and its lines for monitors. */
  #queued: CommandTally[] = [];
  #queuedLines: MonitorLine[] = [];

  constructor(connection: ClientConnection, context: FrontendContext) {
    super(connection, context, context.service);
    this.#service = context.service;
    this.#markMs = context.service.nowMs;
    this.#shared = sharedStateOf(context);
    this.#stats = this.#shared.stats;
    this.#shared.sessions.add(this);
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
    super.drained();
  }

  override closed(): void {
    this.#shared.sessions.delete(this);
    this.#shared.monitors.delete(this.client);
    if (this.#command !== null) this.#stats.tallyOf(this.#command.name).calls++;
    this.#command = null;
    super.closed();
  }

  override answer(op: QueuedOperation): void {
    const { out } = this;
    const at = out.length;
    super.answer(op);
    const { request, result, command } = op;
    const replyBytes = out.length - at;
    const isUsual = op.commandAt >= 0 && replyBytes > 0 && out.bytes[at] !== ERROR &&
      replyBytes + op.requestBytes < LARGE_BYTES && !this.#shared.slowLog.needsEveryTime;
    if (!isUsual) return this.#noteUnusual(op, at);
    if (command !== this.#lastCommand) this.#turnTo(command!);
    this.#service.traffic.addLookups(op.keyspace, request, result);
    const tally = this.#lastTally!;
    tally.calls++;
    if (elapsedMs(op, this.#service.nowMs) !== 0) return this.#time(op, tally);
    this.#stats.addUntimed(tally);
    this.#hasUntimed = true;
  }

  /** Call it when a command has been admitted, with null if it has been queued. A plain one has keys and never blocks. */
  protected beginCommand(command: RespCommand | null, words: Words, isPlain: boolean): void {
    const nowMs = this.#begunAtMs = this.#service.nowMs;
    if (this.atHead) this.#stats.sample(this.#markMs = nowMs);
    this.#command = command;
    this.#commandAt = words.base;
    const isUsual = isPlain && words.bytes[words.base] === ARRAY &&
      this.#shared.monitors.size === 0;
    if (!isUsual) this.#beginUnusual(command, words);
  }

  /** Call it after the reply to a request that has thrown an error. */
  protected noteRefusal(): void {
    if (this.#command !== null) return;
    const { commandName } = this.client;
    if (commandName !== "") this.#stats.tallyOf(commandName).rejections++;
    this.reply(() => this.#reply = Reply.Plain);
  }

  /** Call it with the last request's words before parsing the next: its replies are all queued by then. */
  protected endCommand(words: Words): void {
    if (this.#command !== null) this.#countWhenAnswered(this.#command, words);
    if (this.#hasUntimed) this.#timeTogether();
  }

  protected override submit(
    op: QueuedOperation,
    keyspace: number,
    note: number,
    handler?: Handler,
  ): void {
    super.submit(op, keyspace, note, handler);
    if (note !== Part.LastValue || op.command !== this.#command || this.#commandAt < 0) return;
    op.commandAt = this.#commandAt;
    this.#command = null;
    this.#commandAt = -1;
  }

  protected override reply(compose: () => void): void {
    if (this.atHead) this.#composeNoted(compose);
    else this.defer()(compose);
  }

  protected override defer(): (compose: () => void) => void {
    const fill = super.defer();
    return (compose) => fill(() => this.#composeNoted(compose));
  }

  /** Looks at what has been written from `at` on. Errors and nulls are short, and so are still there. */
  protected noteReply(at: number): void {
    const { bytes, length } = this.out;
    if (length <= at) return;
    const type = bytes[at];
    if (type === ERROR) {
      const head = String.fromCharCode(...bytes.subarray(at, Math.min(length, at + 34)));
      this.#stats.addError(ERROR_CODE.exec(head)?.[1] ?? "ERR");
    }
    // What follows the head of an array is an item.
    if (this.#reply === Reply.Array) return;
    if (type === ERROR) this.#reply = Reply.Error;
    else if (type === NULL) this.#reply = Reply.Null;
    else if (type === ARRAY) this.#reply = bytes[at + 1] === ERROR ? Reply.Null : Reply.Array;
  }

  #composeNoted(compose: () => void): void {
    const at = this.out.length;
    compose();
    this.noteReply(at);
  }

  #beginUnusual(command: RespCommand | null, words: Words): void {
    const { client } = this;
    const isMonitored = this.#shared.monitors.size > 0;
    if (client.transaction === null && this.#queued.length > 0) {
      this.#queued = [];
      this.#queuedLines = [];
    }
    if (command === null) {
      this.#commandAt = -1;
      // Nothing limits how many commands a spoilt transaction takes.
      if (client.transaction!.isSpoilt) return;
      this.#queued.push(this.#stats.tallyOf(client.commandName));
      if (isMonitored) this.#queuedLines.push(monitorLine(client, words));
      return;
    }
    // An inline command cannot be parsed again, and a blocking one lets go of its buffer.
    if (words.bytes[words.base] !== ARRAY || mayBlock(command)) this.#commandAt = -1;
    if (mayBlock(command)) this.#keptWords = words.clone();
    if (!isMonitored) return;
    const runsQueued = command.name === "exec" && client.transaction?.isSpoilt === false;
    showToMonitors(client, [
      ...runsQueued ? this.#queuedLines.splice(0) : [],
      monitorLine(client, words),
    ]);
  }

  #turnTo(command: Command): void {
    this.#lastCommand = command;
    this.#lastTally = this.#stats.tallyOf(command.name);
  }

  #noteUnusual(op: QueuedOperation, at: number): void {
    const { request, result, note } = op;
    this.noteReply(at);
    if (note === Part.Value || note === Part.LastValue) {
      this.#service.traffic.addLookups(op.keyspace, request, result);
    }
    if (op.commandAt < 0) return void (this.#runMs += runMsOfAny(op));
    const tally = this.#stats.tallyOf(op.command!.name);
    this.#takeReply(tally);
    this.#service.readClocks();
    tally.calls++;
    this.#time(op, tally);
  }

  #time(op: QueuedOperation, tally: CommandTally): void {
    tally.durationMs += elapsedMs(op, this.#service.nowMs);
    this.#runMs += runMsOfAny(op);
    const durationMs = this.#takeDelay(tally);
    if (this.#isSlow(durationMs)) {
      this.#log(op.command!.name, parse(op.request.key, op.commandAt), durationMs);
    }
  }

  #countWhenAnswered(command: RespCommand, parsed: Words): void {
    const service = this.#service;
    const words = this.#keptWords ?? (this.atHead ? parsed : new Words().assign(parsed));
    const queued = command.name === "exec" ? this.#queued : [];
    let begunAtMs = this.#begunAtMs;
    this.#command = this.#keptWords = null;
    this.#commandAt = -1;
    this.reply(() => {
      const tally = this.#stats.tallyOf(command.name);
      if (this.#takeReply(tally) === Reply.Array) { for (const ran of queued) ran.calls++; }
      service.readClocks();
      // Its waiting is not its duration.
      if (mayBlock(command)) begunAtMs = this.#markMs = service.nowMs;
      tally.calls++;
      tally.durationMs += service.nowMs - begunAtMs;
      const durationMs = this.#takeDelay(tally);
      if (this.#isSlow(durationMs)) this.#log(command.name, words, durationMs);
    });
  }

  #takeReply(tally: CommandTally): number {
    const reply = this.#reply;
    this.#reply = Reply.Plain;
    if (reply === Reply.Error) tally.failures++;
    return reply;
  }

  /** What the slow log goes by, for the command that has just been answered. */
  #takeDelay(tally: CommandTally): number {
    const { nowMs } = this.#service;
    const durationMs = Math.max(nowMs - this.#markMs, this.#runMs);
    this.#stats.sample(this.#markMs = nowMs);
    this.#runMs = 0;
    tally.addTime(durationMs);
    return durationMs;
  }

  #isSlow(durationMs: number): boolean {
    return this.#shared.slowLog.takes(durationMs) || this.#shared.spikes.takes(durationMs);
  }

  #log(name: string, words: Words, durationMs: number): void {
    const { client } = this;
    const { slowLog, spikes } = this.#shared;
    const atSeconds = Math.floor(client.context.wallMs() / 1000);
    if (spikes.takes(durationMs)) spikes.add(atSeconds, Math.floor(durationMs));
    if (!slowLog.takes(durationMs)) return;
    slowLog.add({
      atSeconds,
      durationUs: Math.round(durationMs * 1000),
      words: shownWords(name, words, SLOW_LOG_LIMITS),
      address: client.connection.remoteAddress,
      clientName: client.name,
      keyspaceName: client.keyspaceName,
    });
  }

  #timeTogether(): void {
    this.#hasUntimed = false;
    if (!this.#stats.samplesBatch()) return;
    const service = this.#service;
    const { nowMs } = service;
    service.readClocks();
    this.#stats.shareTime(service.nowMs - nowMs);
    if (this.atHead) this.#markMs = service.nowMs;
  }
}

function mayBlock(command: RespCommand): boolean {
  return command instanceof Command && command.blocks !== null;
}

function runMsOfAny({ request, result }: QueuedOperation): number {
  return request.words === null && request.steps === null ? 0 : runMsOf(result);
}

/** Keeping only a request's place costs less than keeping its words, and few are ever slow. */
function parse(bytes: Uint8Array, at: number): Words {
  const parser = new RespParser(Infinity);
  parser.next({ bytes, at, end: bytes.length });
  return parser.words;
}
