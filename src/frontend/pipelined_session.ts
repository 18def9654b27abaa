/**
 * A connection whose requests are pipelined and answered in order. A protocol supplies the parser
 * (`step`) and the composer (`compose`); this class supplies the order, back-pressure, half-close and
 * the time limit on a request.
 *
 * Operations are parsed a few dozen at a time and submitted as one batch, so that their lookups
 * overlap. Output goes out in one write for each buffer received, or once a turn. Nothing is
 * submitted from within a completion, so the node is never re-entered.
 */
import { Writer } from "../../protocol/bytes.ts";
import type { Handler, OperationBatch } from "../commands/mod.ts";
import { BATCH_KEYS_MAX, type Service } from "../node/mod.ts";
import { Budget, BudgetAccount, type BudgetHolder } from "./budget.ts";
import { InputBuffer } from "./input_buffer.ts";
import type { QueuedOperation } from "./queued_operation.ts";
import { spill } from "./reply_pieces.ts";
import { ReplyQueue, type ReplyQueueOwner } from "./reply_queue.ts";
import {
  type ClientConnection,
  type Session,
  SESSION_TICK_MS,
  type SessionHost,
} from "./session.ts";
import { Window } from "./window.ts";

export const Step = {
  /** Something was parsed or started. */
  Progress: 0,
  /** What is left of the input is less than a request. */
  NeedInput: 1,
  /** Ask again after the next completion or `wake`. */
  Wait: 2,
} as const;
export type Step = typeof Step[keyof typeof Step];

export type Submitter =
  & Pick<Service, "nowMs" | "readClocks" | "submit" | "submitBatch">
  & Partial<Pick<Service, "traffic">>;

/** After this many steps, other connections and the node's heartbeats get a turn. */
const STEPS_PER_TURN_MAX = 4096;
/** The same, for what a reply that is being composed has grown by. */
const COMPOSED_BYTES_PER_TURN = 8 * 1024 * 1024;
/** And for the time of requests that the session answers by itself, which no primary paces. */
const TURN_MS_MAX = 10;

/**
 * While several connections are busy, less output than this waits for the end of the turn. A write
 * that wakes its reader costs twice as much as one that does not, and a burst of them wakes it once.
 */
const HELD_OUTPUT_BYTES = 32 * 1024;

/** The most that one read of a socket brings. A request that is longer needs the budget's leave. */
const READ_BYTES = 64 * 1024;

const UNLIMITED = new Budget({ windowBytes: Infinity, totalBytesMax: Infinity });

/** The operations that are parsed and not yet submitted. The window lets them in one by one. */
class StagedOperations implements OperationBatch<QueuedOperation> {
  readonly operations: QueuedOperation[] = [];
  start = 0;
  end = 0;
  readonly #window: Window;

  constructor(window: Window) {
    this.#window = window;
  }

  get length(): number {
    return this.end - this.start;
  }

  admit(op: QueuedOperation): boolean {
    return this.#window.hasRoom && this.#window.enter(op);
  }
}

export abstract class PipelinedSession implements Session, ReplyQueueOwner, BudgetHolder {
  protected readonly connection: ClientConnection;
  protected readonly input: InputBuffer = new InputBuffer();
  /** Write to it in `compose`, in a callback of `reply` or `defer`, or while `atHead`. */
  protected readonly out: Writer = new Writer();
  readonly account: BudgetAccount;
  readonly window: Window;
  readonly #host: SessionHost;
  readonly #service: Submitter;
  readonly #replies: ReplyQueue;
  readonly #staged: StagedOperations;
  /** The requests parsed last, until all their operations are submitted, and whether all are staged. */
  #parsedBytes = 0;
  #isAllStaged = true;
  #lastStep: Step = Step.NeedInput;
  #starvedMs = 0;
  #inputEnded = false;
  #finishing = false;
  #closed = false;
  #paused = false;
  #flushDue = false;

  constructor(connection: ClientConnection, host: SessionHost, service: Submitter) {
    this.connection = connection;
    this.account = new BudgetAccount(connection.budget ?? UNLIMITED, this);
    this.window = new Window(host.limits, this.account, this);
    this.#staged = new StagedOperations(this.window);
    this.#replies = new ReplyQueue(this.window, this);
    this.#host = host;
    this.#service = service;
  }

  /**
   * Parses one request from `input` and starts it. It is called only while the window has room, so
   * a request with many keys should start one for each step.
   */
  protected abstract step(): Step;

  /** Composes a result, in order. The operation is recycled afterwards. */
  protected abstract compose(op: QueuedOperation): void;

  /** The input stopped inside a request. Use `reply` to say so; the connection then ends. */
  protected abstract abandon(cause: "truncated" | "timeout"): void;

  /** Whether all earlier requests have been answered. */
  protected get atHead(): boolean {
    return this.#replies.length === 0;
  }

  get unsentBytes(): number {
    return this.out.length + this.connection.pendingBytes;
  }

  protected get isClosed(): boolean {
    return this.#closed;
  }

  /** What has been received of requests that cannot start yet. */
  protected get inputBytes(): number {
    return this.input.length;
  }

  /** What the operations that have not been answered may yet add to the output. */
  protected get expectedBytes(): number {
    const { window } = this;
    return window.heldBytes + window.expectedBytes + this.#staged.length * window.readBytesGuess;
  }

  /** Requests, results and replies in memory, not counting the connection's `pendingBytes`. */
  get heldBytes(): number {
    const { requestBytes, replyBytes } = this.window;
    if (this.#closed) return requestBytes;
    return this.inputBytes + Math.max(this.#parsedBytes, requestBytes) + replyBytes +
      this.out.length;
  }

  get chargedBytes(): number {
    return this.heldBytes + this.connection.pendingBytes;
  }

  get unfinishedBytes(): number {
    return this.#awaitsInput() && this.window.operations === 0 ? this.inputBytes : 0;
  }

  get isGrowing(): boolean {
    if (this.#closed) return false;
    return this.window.isGrowing ||
      (this.#lastStep === Step.NeedInput && this.inputBytes > READ_BYTES);
  }

  get busy(): boolean {
    return this.#replies.length + this.#staged.length + this.window.operations > 0 ||
      this.#lastStep !== Step.NeedInput;
  }

  /** Takes an operation whose request is filled in. `note` is on it again in `compose`. */
  protected submit(op: QueuedOperation, keyspace: number, note: number, handler?: Handler): void {
    op.prepare(keyspace, this.#replies, handler);
    op.ordered = true;
    op.note = note;
    this.#replies.push(op);
    this.stage(op);
  }

  /** Has an operation submitted after those before it. */
  protected stage(op: QueuedOperation): void {
    const staged = this.#staged;
    staged.operations[staged.end++] = op;
  }

  /** Runs `compose` once all earlier requests have been answered, which may be now. */
  protected reply(compose: () => void): void {
    if (this.#replies.length === 0) compose();
    else this.defer()(compose);
  }

  /** Reserves the next place for a reply that comes later. Call what it returns exactly once. */
  protected defer(): (compose: () => void) => void {
    const fill = this.#replies.reserve();
    return (compose) => {
      fill(() => this.#closed || compose());
      this.wake();
    };
  }

  /** Parses no more, and ends the connection once all that was started has been answered. */
  protected finish(): void {
    this.#finishing = true;
    this.wake();
  }

  /** Has the output sent and `step` tried again at the end of this turn. */
  wake(): void {
    if (this.#flushDue || this.#closed) return;
    this.#flushDue = true;
    this.#host.requestFlush(this);
  }

  answer(op: QueuedOperation): void {
    if (this.#closed) return;
    this.compose(op);
    spill(this.out, this.connection);
  }

  replyDropped({ keyspace }: QueuedOperation): void {
    this.#service.traffic?.addDroppedReply(keyspace);
  }

  /** Call when a result has been dealt with. Another connection's may be next, in the same turn. */
  progressed(): void {
    if (this.window.hasTakenMuch || this.#closed || this.account.isOverdrawn) this.account.update();
    this.wake();
  }

  /** So a protocol must copy whatever it keeps of a request once that is answered. */
  received(bytes: Uint8Array, start = 0, end = bytes.length, othersAreBusy = false): boolean {
    if (this.#finishing) return true;
    const { input } = this;
    input.append(bytes, start, end, input.length > 0 && !this.busy);
    const wasCopied = input.bytes !== bytes;
    this.#advance(othersAreBusy);
    if (wasCopied || this.busy) return wasCopied;
    if (input.length > 0) input.detach();
    return true;
  }

  halfClosed(): void {
    this.#inputEnded = true;
    this.#advance();
  }

  drained(): void {
    this.wake();
  }

  closed(): void {
    this.#closed = this.#finishing = true;
    this.input.clear();
    this.window.close();
    this.account.close();
  }

  flush(): void {
    this.#flushDue = false;
    const isIdle = this.#lastStep === Step.NeedInput && !this.#finishing && !this.#inputEnded &&
      !this.#paused && !this.window.hasDeferred;
    if (!isIdle) return this.#advance();
    if (this.out.length > 0) this.out.sendTo(this.connection);
    this.account.endTurn();
  }

  tick(): void {
    if (this.out.length === 0) this.out.release();
    // No `drained` comes for less than DRAINED_BYTES_MIN, and a window may be set smaller than that.
    if (this.#lastStep === Step.Progress) this.wake();
    if (!this.#awaitsInput() || this.input.length === 0) return;
    this.#starvedMs += SESSION_TICK_MS;
    if (this.#starvedMs <= this.#host.limits.frameTimeoutMs) return;
    this.abandon("timeout");
    this.finish();
  }

  #advance(mayHoldOutput = false): void {
    if (this.#closed) return;
    // What completes meanwhile is sent below, and needs no flush of its own.
    const flushWasDue = this.#flushDue;
    this.#flushDue = true;
    const outOfTurn = this.#parse();
    const holdsOutput = mayHoldOutput && !this.#finishing && this.out.length < HELD_OUTPUT_BYTES;
    if (this.out.length > 0 && !holdsOutput) this.out.sendTo(this.connection);
    this.#flushDue = flushWasDue;
    // The system may have taken the whole output at once, and then no `drained` will come.
    if (outOfTurn || this.out.length > 0 || this.#canGoOn()) this.wake();
    if (!this.#finishing) this.#regulateReading();
    else {
      this.#lastStep = Step.NeedInput;
      this.input.clear();
      if (!this.busy) return this.#end();
    }
    this.account.endTurn();
  }

  /** Says whether it stopped only to let others have a turn. */
  #parse(): boolean {
    this.#service.readClocks();
    const turnEndsAtMs = this.#service.nowMs + TURN_MS_MAX;
    const composedBytesMax = this.window.composedBytes + COMPOSED_BYTES_PER_TURN;
    for (let steps = 0;;) {
      this.#lastStep = Step.Progress;
      if (!this.#submitStaged() || this.#finishing) return false;
      if (steps >= STEPS_PER_TURN_MAX || this.window.composedBytes > composedBytesMax) return true;
      if (!this.#hasRoom()) return false;
      const { at } = this.input;
      steps += this.#parseAhead(turnEndsAtMs);
      if (this.input.at > at) this.#parsedBytes = this.input.at - at;
      if (this.#lastStep !== Step.Progress && this.#staged.length === 0) break;
    }
    if (this.#isAllStaged) this.#parsedBytes = 0;
    if (this.#inputEnded && this.#lastStep === Step.NeedInput && !this.#finishing) {
      if (this.input.length > 0) this.abandon("truncated");
      this.#finishing = true;
    }
    return false;
  }

  /** Returns how many steps it took, or a whole turn's if its time is up. */
  #parseAhead(turnEndsAtMs: number): number {
    const staged = this.#staged;
    for (let steps = 1;; steps++) {
      const { end } = staged;
      const step = this.#lastStep = this.step();
      this.#isAllStaged = step === Step.NeedInput;
      if (step !== Step.Progress) return steps;
      this.#starvedMs = 0;
      // A step that staged nothing may have taken long, or written a reply of any size.
      if (staged.end === end) {
        this.#service.readClocks();
        if (this.#service.nowMs >= turnEndsAtMs) return STEPS_PER_TURN_MAX;
        if (!this.#hasRoom()) return steps;
      }
      if (staged.end >= BATCH_KEYS_MAX || steps === BATCH_KEYS_MAX || this.#finishing) return steps;
    }
  }

  /** Says whether the window had room for all. */
  #submitStaged(): boolean {
    const staged = this.#staged;
    const { window } = this;
    for (let op; window.hasDeferred && (op = window.nextReread()) !== null;) {
      this.#service.submit(op);
    }
    while (staged.start < staged.end) {
      const { start } = staged;
      if (window.hasRoom) this.#service.submitBatch(staged);
      if (staged.start === start) return false;
    }
    if (this.#isAllStaged) this.#parsedBytes = 0;
    staged.start = staged.end = 0;
    return true;
  }

  #hasRoom(): boolean {
    return this.#replies.length < this.#host.limits.operationsMax && this.window.hasRoom;
  }

  #canGoOn(): boolean {
    if (this.account.wasRefused) return false;
    if (this.window.hasDeferred) return this.window.mayReread;
    if (this.#staged.length > 0) return this.window.hasRoom;
    return !this.#finishing && this.#lastStep === Step.Progress && this.#hasRoom();
  }

  #awaitsInput(): boolean {
    return this.#lastStep === Step.NeedInput && !this.#paused && !this.#finishing;
  }

  /** Reads on for a while when held up, for clients that send a whole pipeline before they read. */
  #regulateReading(): void {
    const { input } = this;
    input.trim();
    const pause = this.#lastStep === Step.NeedInput
      ? this.inputBytes > READ_BYTES && !this.account.mayTake(READ_BYTES)
      : input.length >= this.#host.limits.windowBytes;
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.connection.pauseReading();
    else this.connection.resumeReading();
  }

  #end(): void {
    this.#closed = true;
    this.account.close();
    this.connection.end();
  }
}
