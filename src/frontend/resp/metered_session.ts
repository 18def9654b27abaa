/**
 * Counts and times a Redis connection's commands, for INFO, SLOWLOG and MONITOR.
 *
 * A command's **duration** runs until its reply is composed, from its arrival or, if that is later, from
 * the reply before it. So it includes forwarding and replication, and one that queues behind a slow command
 * is not slow itself. Commands on keys go by the node's last reading of the clock. Those that run between two
 * readings share that time equally.
 */
import { NO_BYTES, Writer } from "../../../protocol/bytes.ts";
import { RespParser } from "../../../protocol/resp.ts";
import { beginArray, writeBulk } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Command, type Handler } from "../../commands/mod.ts";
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

const Reply = { Plain: 0, Error: 1, Null: 2 } as const;

/** A command that has been admitted. It is made only for one that no single operation answers. */
interface Begun {
  tally: CommandTally;
  source: Uint8Array;
  sourceAt: number;
  /** Its waiting is not its duration. */
  blocks: boolean;
  /** For an EXEC. */
  queued: CommandTally[];
}

export abstract class MeteredSession extends PipelinedSession implements OpenSession {
  abstract readonly client: RespClient;
  readonly #service: Service;
  readonly #shared: SharedState;
  /** The command that is being started, if no operation has taken over its counting. */
  #command: RespCommand | null = null;
  #source: Uint8Array = NO_BYTES;
  #sourceAt = 0;
  #tally: CommandTally;
  #unanswered = 0;
  /** The time up to here is accounted for. */
  #markMs: number;
  /** Those that have been answered since, with no reading of the clock. */
  readonly #untimed: CommandTally[] = [];
  #untimedCount = 0;
  #lastReply: number = Reply.Plain;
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
    const tally = op.tally as CommandTally | null;
    if (tally === null) return;
    const isExact = op.requestBytes + op.result.valueEnd - op.result.valueStart > LARGE_BYTES;
    this.#finish(tally, op.source, op.sourceAt, isExact);
  }

  /** Call it when a command has been admitted, with null if it has been queued. */
  protected beginCommand(command: RespCommand | null, words: Words): void {
    const { client } = this;
    const { stats, monitors } = this.#shared;
    if (this.#tally.name !== client.commandName) this.#tally = stats.tallyOf(client.commandName);
    if (this.#unanswered === 0) stats.sample(this.#markMs = this.#service.nowMs);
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
      this.#lastReply = Reply.Error;
    } else if (type === NULL || type === ARRAY && bytes[at + 1] === ERROR) {
      this.#lastReply = Reply.Null;
    }
  }

  #countWhenAnswered(command: RespCommand): void {
    const begun: Begun = {
      tally: this.#tally,
      source: this.#source,
      sourceAt: this.#sourceAt,
      blocks: mayBlock(command),
      queued: command.name === "exec" ? this.#queued : [],
    };
    this.#command = null;
    this.#source = NO_BYTES;
    this.reply(() => this.#finishBegun(begun));
  }

  #finishBegun({ tally, source, sourceAt, blocks, queued }: Begun): void {
    if (this.#lastReply === Reply.Plain) {
      for (const ran of queued) this.#count(ran);
    }
    if (blocks) this.#markMs = this.#service.nowMs;
    this.#finish(tally, source, sourceAt, !blocks);
  }

  #count(tally: CommandTally): void {
    tally.calls++;
    this.#shared.stats.calls++;
  }

  #finish(tally: CommandTally, source: Uint8Array, sourceAt: number, isExact: boolean): void {
    const service = this.#service;
    const { thresholdUs } = this.#shared.slowLog;
    this.#unanswered--;
    this.#count(tally);
    if (this.#lastReply === Reply.Error) tally.failures++;
    this.#lastReply = Reply.Plain;
    isExact ||= thresholdUs >= 0 && thresholdUs < EXACT_BELOW_US;
    if (isExact) service.readClocks();
    const { nowMs } = service;
    if (isExact || nowMs > this.#markMs) this.#time(tally, source, sourceAt, nowMs);
    else if (this.#untimedCount < BATCH_KEYS_MAX) this.#untimed[this.#untimedCount++] = tally;
  }

  #time(tally: CommandTally, source: Uint8Array, sourceAt: number, nowMs: number): void {
    const { stats, slowLog, spikes } = this.#shared;
    const durationMs = nowMs - this.#markMs;
    this.#markMs = nowMs;
    this.#untimedCount = 0;
    tally.durationMs += durationMs;
    stats.sample(nowMs);
    if (!slowLog.takes(durationMs) && !spikes.takes(durationMs)) return;
    const { client } = this;
    const atSeconds = Math.floor(client.context.wallMs() / 1000);
    if (spikes.takes(durationMs)) spikes.add(atSeconds, Math.floor(durationMs));
    if (!slowLog.takes(durationMs)) return;
    slowLog.add({
      atSeconds,
      durationUs: Math.round(durationMs * 1000),
      words: shownWords(tally.name, parse(source, sourceAt), SLOW_LOG_LIMITS),
      address: client.connection.remoteAddress,
      clientName: client.name,
      keyspaceName: client.keyspaceName,
    });
  }

  /** If the clock has been read since, they were answered in an earlier turn and took next to no time. */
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
