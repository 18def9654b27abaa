/**
 * One Redis connection. Key commands are pipelined: their operations refer to the request's own
 * bytes, and carry the command's index as their note. Most other commands wait until all before them
 * are answered, so a reply is always composed under the settings that its request saw.
 */
import { FormatError } from "../../../protocol/bytes.ts";
import { Flag, isError, Kind, type Operation } from "../../../protocol/operation.ts";
import { RespParser } from "../../../protocol/resp.ts";
import {
  beginArray,
  type RespReply,
  writeError,
  writeReply,
  writeSimple,
} from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { partitionCount } from "../../placement/map.ts";
import { Access } from "../access.ts";
import { MultiRead, Part } from "../multi_read.ts";
import { PipelinedSession, Step } from "../pipelined_session.ts";
import { type ClientConnection, DRAINED_BYTES_MIN, type FrontendContext } from "../session.ts";
import { recycleOperation } from "../operation_pool.ts";
import { admit } from "./admission.ts";
import { ValueTally } from "./answers.ts";
import { RespClient } from "./client.ts";
import type { LocalCommand } from "./command.ts";
import { KeyCommand } from "./key_command.ts";
import { CommandError, errorOf } from "./errors.ts";
import { PacedReply, RespJob } from "./job.ts";
import { checkKeys, isAtomic, slotOfWord, stepsOf } from "./steps.ts";
import { KEYED } from "./table.ts";
import { Transaction } from "./transaction.ts";

/** Before it has logged in, a connection may send this much at a time, and leave this much unread. */
const ANONYMOUS_BYTES_MAX = 16 * 1024;

/** In a note: results for more of the command's keys follow. */
const MORE = 1 << 8;
/** In a note: the result is the length of a value that is still to be read. */
const LENGTH = 1 << 9;
const NOTE_OF_PART = { [Part.Value]: MORE, [Part.LastValue]: 0, [Part.Length]: MORE | LENGTH };
/** The note on a part of an EXEC. */
const EXEC_PART = -1;

export class RespSession extends PipelinedSession {
  readonly #context: FrontendContext;
  readonly #client: RespClient;
  readonly #parser = new RespParser(ANONYMOUS_BYTES_MAX);
  readonly #words: Words = this.#parser.words;
  readonly #tally: ValueTally;
  /** Those that have been submitted and not answered, oldest first. */
  readonly #transactions: Transaction[] = [];
  /** The command whose keys are being submitted one by one, and where it has got to. */
  #spreading: KeyCommand | null = null;
  #nextKeyAt = 0;
  /** Takes the place of those two for an MGET. */
  #multiRead: MultiRead | null = null;
  #keyspace = 0;
  /** The command that waits for those before it. */
  #waiting: LocalCommand | null = null;
  #job: RespJob | null = null;
  /** What is still to be sent of a job's reply. */
  #pieces: Uint8Array[] | null = null;

  constructor(connection: ClientConnection, context: FrontendContext) {
    super(connection, context, context.service);
    this.#context = context;
    this.#client = new RespClient(connection, context);
    this.#tally = new ValueTally(context.limits.frameBytesMax, connection);
  }

  override get heldBytes(): number {
    let bytes = super.heldBytes;
    if (this.isClosed) return bytes;
    for (const { heldBytes } of this.#transactions) bytes += heldBytes;
    return bytes + this.#client.replyBytes;
  }

  override get isGrowing(): boolean {
    return super.isGrowing || (this.#job !== null && !this.isClosed);
  }

  protected override get inputBytes(): number {
    return super.inputBytes + this.#client.queuedBytes;
  }

  override closed(): void {
    this.#client.isClosed = true;
    super.closed();
  }

  protected step(): Step {
    if (this.#multiRead?.isActive) return this.#multiRead.step();
    if (this.#spreading !== null) return this.#submitNextKey(this.#spreading);
    if (this.#pieces !== null) return this.#sendPiece(this.#pieces);
    this.#job?.retry();
    if (this.#job !== null || (this.#waiting !== null && !this.atHead)) return Step.Wait;
    try {
      if (this.#waiting !== null) this.#run(this.#waiting);
      else if (this.#parse()) this.#start();
      else return Step.NeedInput;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      this.#refuse(error.message);
    }
    if (this.#client.wantsToQuit) this.finish();
    return Step.Progress;
  }

  protected answer(op: Operation, note: number): void {
    const { out } = this;
    if (note === EXEC_PART) {
      if (this.#transactions[0].take(op)) this.#transactions.shift()!.compose(out, this.#tally);
      return;
    }
    const command = KEYED[note & (MORE - 1)];
    const { version } = this.#client;
    if (command.answer !== null) {
      if (isError(op.status)) writeError(out, errorOf(op.status));
      else command.answer(out, op, version);
      return;
    }
    const tally = this.#tally;
    this.window.composedBytes -= tally.heldBytes;
    if (note & LENGTH) tally.measure(op);
    else if (op.steps === null || isError(op.status)) tally.add(command, op, version);
    else {
      for (const step of op.steps) {
        tally.add(command, step, version);
        recycleOperation(step);
      }
    }
    if (note < MORE) tally.end(command, out);
    else if (this.#multiRead?.isStreaming) tally.stream(out);
    this.window.composedBytes += tally.heldBytes;
  }

  protected abandon(cause: "truncated" | "timeout"): void {
    const why = cause === "timeout" ? "took too long to arrive" : "was cut short";
    this.#refuse(`ERR Protocol error: the request ${why}`);
  }

  #parse(): boolean {
    const client = this.#client;
    const { isLoggedIn } = client;
    this.#parser.requestBytesMax = isLoggedIn
      ? this.#context.limits.frameBytesMax
      : ANONYMOUS_BYTES_MAX;
    try {
      if (!isLoggedIn && this.unsentBytes > ANONYMOUS_BYTES_MAX) {
        throw new FormatError("too many requests");
      }
      return this.#parser.next(this.input);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      client.wantsToQuit = true;
      const when = isLoggedIn ? "" : " (before AUTH)";
      throw new CommandError(`ERR Protocol error: ${error.message}${when}`);
    }
  }

  #start(): void {
    const command = admit(this.#client, this.#words);
    if (command === null) this.reply(this.#sayQueued);
    else if (command instanceof KeyCommand) this.#startKeyed(command);
    else if (command.pipelined || this.atHead) this.#run(command);
    else this.#waiting = command;
  }

  #startKeyed(command: KeyCommand): void {
    const client = this.#client;
    const words = this.#words;
    const keyspace = client.keyspace();
    this.#keyspace = keyspace.id;
    if (this.#context.respRedirect) client.checkRoute(slotOfWord(words, 1), command.access);
    if (command.keysEnd(words.count) === 2) return void this.#submitKey(command, 1, command.index);
    checkKeys(command, words, this.#context);
    // Backups answer single reads only.
    const isEventual = client.readsEventually && command.access === Access.Read;
    if (isEventual || !isAtomic(command, words, partitionCount(keyspace))) {
      if (command.fold === "values") {
        return (this.#multiRead ??= this.#newMultiRead(command)).begin(1, words.count - 1);
      }
      this.#spreading = command;
      this.#nextKeyAt = 1;
    } else if (command.fold === null) this.#submitKey(command, 1, command.index);
    else this.#submitSteps(stepsOf(command, words, this.#context), command.index);
  }

  #newMultiRead(mget: KeyCommand): MultiRead {
    const tally = this.#tally;
    const { window, out } = this;
    return new MultiRead({
      list: tally,
      isAnswered: () => this.atHead,
      expectedBytes: () => this.expectedBytes,
      start: (at, part) => {
        const op = this.#submitKey(mget, at, mget.index | NOTE_OF_PART[part]);
        if (part === Part.Length) op.flags |= Flag.WithoutValue;
        return at + 1;
      },
      stream: (keyCount) => {
        window.readBytesGuess = tally.longestBytes;
        window.composedBytes -= tally.heldBytes;
        beginArray(out, keyCount);
        tally.stream(out);
        return true;
      },
      end: (wasStreamed) => {
        if (!wasStreamed) return tally.end(mget, out);
        if (tally.hasFailed) this.finish();
        tally.reset();
      },
    });
  }

  #submitNextKey(command: KeyCommand): Step {
    const at = this.#nextKeyAt;
    const isLast = (this.#nextKeyAt += command.keyStep) === this.#words.count;
    if (isLast) this.#spreading = null;
    this.#submitKey(command, at, isLast ? command.index : command.index | MORE);
    return Step.Progress;
  }

  #submitKey(command: KeyCommand, at: number, note: number): Operation {
    const words = this.#words;
    const op = this.operation(0, this.#keyspace).setKey(
      words.bytes,
      words.start(at),
      words.end(at),
    );
    command.fill(op, words, at, this.#context);
    if (this.#client.readsEventually && command.access === Access.Read) op.flags |= Flag.Eventual;
    this.submit(op, note);
    return op;
  }

  #submitSteps(steps: Operation[], note: number): void {
    const { key, keyStart, keyEnd } = steps[0];
    const op = this.operation(Kind.Transaction, this.#keyspace).setKey(key, keyStart, keyEnd);
    op.steps = steps;
    this.submit(op, note);
  }

  #run(command: LocalCommand): void {
    this.#waiting = null;
    const result = command.run(this.#client, this.#words);
    if (result instanceof RespJob) this.#startJob(result);
    else if (result instanceof Transaction) this.#execute(result);
    else if (this.atHead) this.#write(result);
    else this.#writeLater(result);
  }

  #execute(transaction: Transaction): void {
    if (transaction.parts.length === 0) {
      return this.reply(() => transaction.compose(this.out, this.#tally));
    }
    this.#keyspace = this.#client.keyspace().id;
    this.#transactions.push(transaction);
    for (const steps of transaction.parts) this.#submitSteps(steps, EXEC_PART);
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
    return Step.Progress;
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
