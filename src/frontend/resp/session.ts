/**
 * One Redis connection. The table's commands are pipelined: their operations refer to the request's
 * own bytes, and carry their row. Most local commands wait until all before them are answered, so a
 * reply is always composed under the settings that its request saw.
 */
import { FormatError } from "../../../protocol/bytes.ts";
import { Flag, isError, Kind, type Request, type Result } from "../../../protocol/operation.ts";
import { RespParser } from "../../../protocol/resp.ts";
import {
  type RespReply,
  RespWriter,
  writeError,
  writeReply,
  writeSimple,
} from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import {
  Command,
  CommandError,
  namesOneKey,
  routingKeyOf,
  type WaitPlan,
} from "../../commands/mod.ts";
import { Access } from "../access.ts";
import { MultiRead, Part } from "../multi_read.ts";
import { Step } from "../pipelined_session.ts";
import { type QueuedOperation, takeOperation } from "../queued_operation.ts";
import { handOver } from "../reply_pieces.ts";
import { type ClientConnection, DRAINED_BYTES_MIN, type FrontendContext } from "../session.ts";
import { admit, admitQueued } from "./admission.ts";
import { Alarm } from "./alarm.ts";
import { BlockedCommand, type BlockedHost } from "./blocked_command.ts";
import { RespClient } from "./client/client.ts";
import { errorOf } from "./client/errors.ts";
import { HeldOutput } from "./client/held_output.ts";
import { Pushes } from "./client/pushes.ts";
import { ReplyMute } from "./client/reply_mute.ts";
import { sharedStateOf } from "./client/shared_state.ts";
import {
  checkKeys,
  fillRequest,
  Placement,
  placementOf,
  slotOfWord,
  stepsOf,
} from "./client/steps.ts";
import { Transaction } from "./client/transaction.ts";
import { ValueTally } from "./client/value_tally.ts";
import type { LocalCommand } from "./commands/command.ts";
import { PacedReply, RespJob } from "./commands/job.ts";
import { awaitsBroker, publishResult } from "./commands/pubsub.ts";
import { Execs } from "./execs.ts";
import { MeteredSession } from "./metered_session.ts";

/** Before it has logged in, a connection may send this much at a time, and leave this much unread. */
const ANONYMOUS_BYTES_MAX = 16 * 1024;

/** The note of a blocking command's try, where others have a `Part`. */
const TRY = -1;

export class RespSession extends MeteredSession {
  readonly #context: FrontendContext;
  readonly #client: RespClient;
  readonly #parser = new RespParser(ANONYMOUS_BYTES_MAX);
  readonly #words: Words = this.#parser.words;
  readonly #respWriter = new RespWriter(this.out);
  readonly #tally: ValueTally;
  #execs: Execs | null = null;
  /** The command whose keys are being submitted one by one, and where it has got to. */
  #spreading: Command | null = null;
  #nextKeyAt = 0;
  /** Paces the keys of an MGET. */
  #multiRead: MultiRead | null = null;
  #keyspace = 0;
  /** The command that waits for those before it. */
  #waiting: LocalCommand | null = null;
  /** The rest of a request that none may pass. It goes on whenever all that came before is answered. */
  #alone: Iterator<void> | null = null;
  /** The request in `#words` has yet to be admitted. */
  #isHeld = false;
  #job: RespJob | null = null;
  #blocked: BlockedCommand | null = null;
  #blockedHost: BlockedHost | null = null;
  /** What is still to be sent of a job's reply. */
  #pieces: Uint8Array[] | null = null;

  constructor(socket: ClientConnection, context: FrontendContext) {
    const connection = new HeldOutput(socket);
    super(connection, context);
    connection.onProgress = () => this.progressed();
    const pushes = new Pushes({
      out: this.out,
      connection,
      isInsideReply: () =>
        this.#pieces !== null || this.#multiRead?.isStreaming === true ||
        this.#execs?.isReplying === true,
      hasEnded: () => this.isClosed || this.#client.wantsToQuit,
      pushed: (isLarge) => {
        if (isLarge) this.account.update();
        this.wake();
      },
    }, context);
    this.#context = context;
    const mute = new ReplyMute(this.out, connection);
    this.#client = new RespClient(connection, pushes, mute, context, () => this.wake());
    this.#client.isPaused = sharedStateOf(context).pause !== null;
    this.#tally = new ValueTally(context.limits.frameBytesMax, connection);
  }

  get client(): RespClient {
    return this.#client;
  }

  override get heldBytes(): number {
    if (this.isClosed) return super.heldBytes;
    const { replyBytes, pushes } = this.#client;
    return super.heldBytes + (this.#execs?.heldBytes ?? 0) + replyBytes + pushes.heldBytes;
  }

  override get busy(): boolean {
    return super.busy || this.#client.connection.isHolding;
  }

  override get isGrowing(): boolean {
    return super.isGrowing || (this.#job !== null && !this.isClosed);
  }

  protected override get inputBytes(): number {
    return super.inputBytes + this.#client.queuedBytes;
  }

  override closed(): void {
    this.#client.isClosed = true;
    this.#blocked?.close();
    this.#execs?.close();
    this.#client.subscriber.close();
    super.closed();
  }

  override halfClosed(): void {
    this.#client.hasEndedInput = true;
    super.halfClosed();
  }

  protected override finish(): void {
    this.#blocked?.close();
    super.finish();
  }

  override answer(op: QueuedOperation): void {
    if (op.result.messages !== null) publishResult(this.#client, op.result);
    if (this.isClosed && op.command === null) this.#execs!.take(op.result);
    super.answer(op);
  }

  protected step(): Step {
    if (this.#multiRead?.isActive) return this.#multiRead.step();
    if (this.#spreading !== null) return this.#submitNextKey(this.#spreading);
    if (this.#pieces !== null) return this.#sendPiece(this.#pieces);
    this.#job?.retry();
    if (this.#job !== null) return Step.Wait;
    if ((this.#waiting !== null || this.#alone !== null) && !this.atHead) return Step.Wait;
    if (this.#waiting !== null && awaitsBroker(this.#client, this.#waiting)) return Step.Wait;
    try {
      if (this.#blocked !== null) return this.#stepBlocked(this.#blocked);
      if (this.#waiting !== null) this.#run(this.#waiting);
      else if (this.#alone !== null) this.#stepAlone(this.#alone);
      else if (this.#isHeld || this.#parse()) this.#start();
      else return Step.NeedInput;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      this.#client.databaseWait.end(false);
      this.#refuse(error.message);
      this.noteRefusal();
    }
    if (this.#client.wantsToQuit && this.#alone === null) this.finish();
    return this.#isHeld ? Step.Wait : Step.Progress;
  }

  /** The note says which part of a reply the result is. A part of an EXEC has no command. */
  protected compose({ command, request, result, note }: QueuedOperation): void {
    const out = this.#writer();
    if (note === TRY) this.#blocked?.take(result);
    else if (command === null) this.#execs!.take(result);
    else if (command.reply === null) this.#fold(command, result, note);
    else if (isError(result.status)) out.error(errorOf(result.status, result));
    else if (request.words === null || !handOver(this.out, this.connection, result)) {
      command.reply(out, result, request);
    }
  }

  protected abandon(cause: "truncated" | "timeout"): void {
    const why = cause === "timeout" ? "took too long to arrive" : "was cut short";
    this.#refuse(`ERR Protocol error: the request ${why}`);
  }

  #parse(): boolean {
    const client = this.#client;
    const { isLoggedIn } = client;
    this.endCommand(this.#words);
    this.#parser.requestBytesMax = isLoggedIn
      ? this.#context.limits.frameBytesMax
      : ANONYMOUS_BYTES_MAX;
    try {
      if (!isLoggedIn && this.unsentBytes > ANONYMOUS_BYTES_MAX) {
        throw new FormatError("too many requests");
      }
      if (!this.#parser.next(this.input)) return false;
      if (client.mute.endsBeforeNext()) this.reply(client.mute.unmute);
      return true;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      client.wantsToQuit = true;
      client.commandName = "";
      const when = isLoggedIn ? "" : " (before AUTH)";
      throw new CommandError(`ERR Protocol error: ${error.message}${when}`);
    }
  }

  #start(): void {
    const wasHeld = this.#isHeld;
    this.#isHeld = false;
    const command = admit(this.#client, this.#words, this.atHead);
    // Comparing an object with a string takes a call.
    if (typeof command === "string") return void (this.#isHeld = true);
    if (wasHeld) this.#client.databaseWait.end(true);
    if (command instanceof Command) return this.#startKeyed(command);
    this.beginCommand(command, this.#words, false);
    if (command === null) this.reply(this.#sayQueued);
    else if (command.pipelined || this.atHead) this.#run(command);
    else this.#waiting = command;
  }

  #startKeyed(command: Command): void {
    const client = this.#client;
    const words = this.#words;
    const { keys } = command;
    this.beginCommand(command, words, command.blocks === null);
    const first = routingKeyOf(keys, words);
    const keyspace = client.keyspace();
    this.#keyspace = keyspace.id;
    if (this.#context.respRedirect && first > 0) {
      client.checkRoute(slotOfWord(words, first), command.access);
    }
    const plan = command.blocks === null ? null : command.blocks(words);
    if (plan !== null) return this.#block(command, plan);
    if (namesOneKey(keys, words)) return void this.#submitKey(command, first);
    checkKeys(command, words, this.#context);
    // Backups answer single reads only.
    const isEventual = client.readsEventually && command.access === Access.Read &&
      command.fold !== null;
    const placement = placementOf(command, words, keyspace);
    if (placement === Placement.Across) this.#alone = this.#submitAcross(command);
    else if (isEventual || placement === Placement.Apart) {
      this.#spreading = command;
      this.#nextKeyAt = first;
      if (command.fold !== "values") return;
      (this.#multiRead ??= this.#newMultiRead()).begin(first, words.count - first);
    } else if (command.fold === null) this.#submitKey(command, first);
    else this.#submitSteps(stepsOf(command, words, client), command);
  }

  *#submitAcross(command: Command): Generator<void> {
    const keyspace = this.#keyspace;
    if (command.fold === null) {
      this.#submitKey(command, routingKeyOf(command.keys, this.#words)).span = [keyspace];
    } else {
      const steps = stepsOf(command, this.#words, this.#client);
      this.#submitSteps(steps, command).span = steps.map(() => keyspace);
    }
    yield;
  }

  #block(command: Command, plan: WaitPlan): void {
    const client = this.#client;
    this.#blockedHost ??= {
      alarm: new Alarm(this.#context, client.wake),
      isAnswered: () => this.atHead,
      submit: (op, keyspace, spans) => {
        if (spans) op.span = [keyspace];
        this.submit(op, keyspace, TRY, op.command!.handler);
      },
      writer: () => this.#writer(),
      hangUp: () => this.finish(),
      ended: () => client.blocked = this.#blocked = null,
    };
    const blocked = new BlockedCommand(this.#blockedHost, client, command, this.#words, plan);
    client.blocked = this.#blocked = blocked;
    // They would keep a whole read buffer alive for as long as it waits.
    this.#words.release();
  }

  #stepAlone(rest: Iterator<void>): void {
    const at = this.out.length;
    const isInsideReply = this.#execs?.isReplying;
    // One that throws has ended.
    this.#alone = null;
    if (!rest.next().done) this.#alone = rest;
    if (!isInsideReply) this.noteReply(at);
  }

  #stepBlocked(blocked: BlockedCommand): Step {
    const at = this.out.length;
    const step = blocked.step();
    this.noteReply(at);
    return step;
  }

  #fold(command: Command, result: Result, part: number): void {
    const tally = this.#tally;
    const out = this.#writer();
    this.window.composedBytes -= tally.heldBytes;
    if (part === Part.Length) tally.measure(result);
    else if (result.steps === null || isError(result.status)) {
      tally.add(command, result, out.version);
    } else for (const step of result.steps) tally.add(command, step, out.version);
    if (part === Part.LastValue) tally.end(command, out);
    else if (this.#multiRead?.isStreaming) tally.stream(out);
    this.window.composedBytes += tally.heldBytes;
  }

  #newMultiRead(): MultiRead {
    const tally = this.#tally;
    const { window } = this;
    return new MultiRead({
      list: tally,
      isAnswered: () => this.atHead,
      expectedBytes: () => this.expectedBytes,
      start: (at, part) => {
        const { request } = this.#submitKey(this.#spreading!, at, part);
        if (part === Part.Length) request.flags |= Flag.WithoutValue;
        if (part === Part.LastValue) this.#spreading = null;
        return at + 1;
      },
      stream: (keyCount) => {
        window.readBytesGuess = tally.longestBytes;
        window.composedBytes -= tally.heldBytes;
        this.#writer().array(keyCount);
        tally.stream(this.#writer());
        return true;
      },
      end: (wasStreamed) => {
        const command = this.#spreading!;
        this.#spreading = null;
        if (!wasStreamed) return tally.end(command, this.#writer());
        if (tally.hasFailed) this.#client.wantsToQuit = true;
        if (tally.hasFailed) this.finish();
        else this.#client.pushes.release();
        tally.reset();
      },
    });
  }

  #submitNextKey(command: Command): Step {
    const at = this.#nextKeyAt;
    const isLast = (this.#nextKeyAt += command.keys.step) === this.#words.count;
    if (isLast) this.#spreading = null;
    this.#submitKey(command, at, isLast ? Part.LastValue : Part.Value);
    return Step.Progress;
  }

  #submitKey(command: Command, at: number, part: Part = Part.LastValue): QueuedOperation {
    const op = takeOperation();
    const request = fillRequest(op.request, command, this.#words, at, this.#client);
    if (this.#client.readsEventually && command.access === Access.Read) {
      request.flags |= Flag.Eventual;
    }
    op.command = command;
    this.submit(op, this.#keyspace, part, request.words === null ? undefined : command.handler);
    return op;
  }

  #submitSteps(steps: Request[], command: Command | null): QueuedOperation {
    const { key, keyStart, keyEnd } = steps[0];
    const op = takeOperation();
    op.request.reset(Kind.Transaction).setKey(key, keyStart, keyEnd).steps = steps;
    op.command = command;
    this.submit(op, this.#keyspace, Part.LastValue);
    return op;
  }

  #run(command: LocalCommand, words = this.#words): void {
    this.#waiting = null;
    const result = command.run(this.#client, words);
    if (result instanceof RespJob) this.#startJob(result);
    else if (result instanceof Transaction) this.#alone = this.#openExecs().start(result);
    else if (this.atHead) this.#write(result);
    else this.#writeLater(result);
  }

  #openExecs(): Execs {
    return this.#execs ??= new Execs({
      tally: this.#tally,
      writer: () => this.#writer(),
      submit: ({ steps, keyspace, span }) => {
        this.#keyspace = keyspace;
        this.#submitSteps(steps, null).span = span;
      },
      run: (words) => this.#runQueued(words),
      publish: (result) => publishResult(this.#client, result),
      isClosed: () => this.isClosed,
      reply: (compose) => this.reply(compose),
      replied: () => this.#client.pushes.release(),
    });
  }

  #runQueued(words: Words): void {
    try {
      this.#run(admitQueued(this.#client, words), words);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      this.#refuse(error.message);
    }
  }

  #startJob(job: RespJob): void {
    const settle = this.defer();
    this.#job = job;
    job.start((outcome) => {
      this.#job = null;
      settle(() => {
        if (outcome instanceof PacedReply) this.#pieces = outcome.pieces;
        else if (outcome instanceof CommandError) writeError(this.out, outcome.message);
        else this.#write(outcome);
        if (this.#pieces === null) this.#client.replyBytes = 0;
      });
    }, this.account);
  }

  #sendPiece(pieces: Uint8Array[]): Step {
    if (this.connection.pendingBytes >= DRAINED_BYTES_MIN) return Step.Wait;
    const piece = pieces.shift()!;
    this.out.raw(piece);
    this.#client.replyBytes = Math.max(this.#client.replyBytes - piece.length, 0);
    if (pieces.length > 0) {
      this.#context.requestFlush(this);
      return Step.Wait;
    }
    this.#pieces = null;
    this.#client.replyBytes = 0;
    if (this.#alone === null) this.#client.pushes.release();
    return Step.Progress;
  }

  #writer(): RespWriter {
    this.#respWriter.version = this.#client.version;
    return this.#respWriter;
  }

  #write(reply: RespReply): void {
    writeReply(this.out, reply, this.#client.version);
  }

  #writeLater(reply: RespReply): void {
    this.reply(() => this.#write(reply));
  }

  #refuse(text: string): void {
    this.reply(() => writeError(this.out, text));
  }

  readonly #sayQueued = () => writeSimple(this.out, "QUEUED");
}
