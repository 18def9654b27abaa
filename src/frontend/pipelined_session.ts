/**
 * A connection whose requests are pipelined and answered in order. A protocol supplies the parser
 * (`step`) and the composer (`answer`); this class supplies the order, back-pressure, half-close and
 * the time limit on a request.
 *
 * Operations are parsed a few dozen ahead of their submission, so that the node can prefetch their
 * keys. One that completes at the head of the queue is composed straight into the output, from the
 * arena's own bytes. Output goes out in one write for each buffer received, or once a turn. Nothing
 * is submitted from within a completion, so the node is never re-entered.
 */
import { Writer } from "../../protocol/bytes.ts";
import type { Operation, OperationOwner } from "../../protocol/operation.ts";
import { PREFETCH_KEYS_MAX, type Service } from "../node/service.ts";
import { Budget, BudgetAccount, type BudgetHolder } from "./budget.ts";
import { InputBuffer } from "./input_buffer.ts";
import {
  type ClientConnection,
  type Session,
  SESSION_TICK_MS,
  type SessionHost,
} from "./session.ts";
import { takeOperation } from "./operation_pool.ts";
import { spill } from "./pieces.ts";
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

export type Submitter = Pick<Service, "readClocks" | "prefetch" | "submit">;

/** After this many steps, other connections and the node's heartbeats get a turn. */
const STEPS_PER_TURN_MAX = 4096;
/** The same, for what a reply that is being composed has grown by. */
const COMPOSED_BYTES_PER_TURN = 8 * 1024 * 1024;

/**
 * While several connections are busy, less output than this waits for the end of the turn. A write
 * that wakes its reader costs twice as much as one that does not, and a burst of them wakes it once.
 */
const HELD_OUTPUT_BYTES = 32 * 1024;

/** The most that one read of a socket brings. A request that is longer needs the budget's leave. */
const READ_BYTES = 64 * 1024;

const UNLIMITED = new Budget({ windowBytes: Infinity, totalBytesMax: Infinity });

/** A place in the queue: an operation, or a reply that needs none. */
class QueueEntry {
  op: Operation | null = null;
  compose: (() => void) | null = null;
  note = 0;
  ready = false;
}

export abstract class PipelinedSession implements Session, OperationOwner, BudgetHolder {
  protected readonly connection: ClientConnection;
  protected readonly input: InputBuffer = new InputBuffer();
  /** Write to it in `answer`, in a callback of `reply` or `defer`, or while `atHead`. */
  protected readonly out: Writer = new Writer();
  readonly account: BudgetAccount;
  readonly window: Window;
  readonly #host: SessionHost;
  readonly #service: Submitter;
  /** A ring whose length is a power of two. An operation's tag is its sequence number in it. */
  #entries = [new QueueEntry()];
  #head = 0;
  #queued = 0;
  /** Parsed operations, and how many of them have been submitted. */
  readonly #staged: Operation[] = [];
  #submitted = 0;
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
    this.window = new Window(host.limits, this.account);
    this.#host = host;
    this.#service = service;
  }

  /**
   * Parses one request from `input` and starts it. It is called only while the window has room, so
   * a request with many keys should start one for each step.
   */
  protected abstract step(): Step;

  /** Composes a result, in order. The operation is recycled afterwards. */
  protected abstract answer(op: Operation, note: number): void;

  /** The input stopped inside a request. Use `reply` to say so; the connection then ends. */
  protected abstract abandon(cause: "truncated" | "timeout"): void;

  /** Whether all earlier requests have been answered. */
  protected get atHead(): boolean {
    return this.#queued === 0;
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
    return this.#awaitsInput && this.window.operations === 0 ? this.inputBytes : 0;
  }

  get isGrowing(): boolean {
    if (this.#closed) return false;
    return this.window.isGrowing ||
      (this.#lastStep === Step.NeedInput && this.inputBytes > READ_BYTES);
  }

  get busy(): boolean {
    return this.#queued + this.#staged.length + this.window.operations > 0 ||
      this.#lastStep !== Step.NeedInput;
  }

  /** An ordered operation from the pool, to fill in and `submit`. Its tag is not free for use. */
  protected operation(kind: number, keyspace: number): Operation {
    const op = takeOperation().reset(kind, keyspace, this);
    op.ordered = true;
    return op;
  }

  /** `note` comes back in `answer`. */
  protected submit(op: Operation, note: number): void {
    op.tag = (this.#head + this.#queued) & 0x3fffffff;
    const entry = this.#enqueue();
    entry.op = op;
    entry.note = note;
    this.stage(op);
  }

  /** Has an operation submitted after those before it. */
  protected stage(op: Operation): void {
    this.#staged.push(op);
  }

  /** Runs `compose` once all earlier requests have been answered, which may be now. */
  protected reply(compose: () => void): void {
    if (this.#queued === 0) compose();
    else this.defer()(compose);
  }

  /** Reserves the next place for a reply that comes later. Call what it returns exactly once. */
  protected defer(): (compose: () => void) => void {
    const entry = this.#enqueue();
    return (compose) => {
      entry.compose = compose;
      entry.ready = true;
      this.#answerReady();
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

  complete(op: Operation): void {
    const entry = this.#entries[op.tag & (this.#entries.length - 1)];
    if (!this.window.complete(op, this.unsentBytes)) return this.wake();
    if (op.tag === this.#head) {
      this.#answerHead(entry);
      this.#answerReady();
    } else {
      this.window.hold(op);
      entry.ready = true;
    }
    this.completed();
  }

  /** Call when a result has been dealt with. Another connection's may be next, in the same turn. */
  protected completed(): void {
    if (this.window.hasTakenMuch || this.#closed || this.account.isOverdrawn) this.account.update();
    this.wake();
  }

  /** So a protocol must copy whatever it keeps of a request once that is answered. */
  received(bytes: Uint8Array, othersAreBusy = false): boolean {
    if (this.#finishing) return true;
    const { input } = this;
    input.append(bytes, !this.busy);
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
    if (!this.#awaitsInput || this.input.length === 0) return;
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
    const composedBytesMax = this.window.composedBytes + COMPOSED_BYTES_PER_TURN;
    for (let steps = 0;;) {
      this.#lastStep = Step.Progress;
      if (!this.#submitStaged() || this.#finishing) return false;
      if (steps >= STEPS_PER_TURN_MAX || this.window.composedBytes > composedBytesMax) return true;
      if (!this.#hasRoom()) return false;
      const { at } = this.input;
      steps += this.#parseAhead();
      if (this.input.at > at) this.#parsedBytes = this.input.at - at;
      if (this.#staged.length > 1) this.#service.prefetch(this.#staged);
      if (this.#lastStep !== Step.Progress && this.#staged.length === 0) break;
    }
    if (this.#isAllStaged) this.#parsedBytes = 0;
    if (this.#inputEnded && this.#lastStep === Step.NeedInput && !this.#finishing) {
      if (this.input.length > 0) this.abandon("truncated");
      this.#finishing = true;
    }
    return false;
  }

  /** Returns how many steps it took. */
  #parseAhead(): number {
    for (let steps = 1;; steps++) {
      this.#lastStep = this.step();
      this.#isAllStaged = this.#lastStep === Step.NeedInput;
      if (this.#lastStep !== Step.Progress) return steps;
      this.#starvedMs = 0;
      if (this.#staged.length >= PREFETCH_KEYS_MAX || steps === PREFETCH_KEYS_MAX) return steps;
      if (this.#finishing || !this.#hasRoom()) return steps;
    }
  }

  /** Says whether the window had room for all. */
  #submitStaged(): boolean {
    const staged = this.#staged;
    const { window } = this;
    for (let op; (op = window.nextReread(this.unsentBytes)) !== null;) this.#service.submit(op);
    while (this.#submitted < staged.length) {
      const op = staged[this.#submitted];
      if (!window.hasRoom(this.unsentBytes) || !window.enter(op)) return false;
      this.#submitted++;
      this.#service.submit(op);
    }
    if (this.#isAllStaged) this.#parsedBytes = 0;
    // Setting the length to 0 would give up the array's room.
    for (; this.#submitted > 0; this.#submitted--) staged.pop();
    return true;
  }

  #hasRoom(): boolean {
    return this.#queued < this.#host.limits.operationsMax && this.window.hasRoom(this.unsentBytes);
  }

  #canGoOn(): boolean {
    if (this.account.wasRefused) return false;
    if (this.window.hasDeferred) return this.window.mayReread(this.unsentBytes);
    if (this.#staged.length > 0) return this.window.hasRoom(this.unsentBytes);
    return !this.#finishing && this.#lastStep === Step.Progress && this.#hasRoom();
  }

  get #awaitsInput(): boolean {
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

  #enqueue(): QueueEntry {
    const old = this.#entries;
    if (this.#queued === old.length) {
      const grown = Array.from({ length: 2 * old.length }, () => new QueueEntry());
      for (let at = this.#head; at < this.#head + old.length; at++) {
        grown[at & (grown.length - 1)] = old[at & (old.length - 1)];
      }
      this.#entries = grown;
    }
    return this.#entries[(this.#head + this.#queued++) & (this.#entries.length - 1)];
  }

  #answerReady(): void {
    while (this.#queued > 0) {
      const entry = this.#entries[this.#head & (this.#entries.length - 1)];
      if (!entry.ready) return;
      if (entry.op !== null) this.window.unhold(entry.op);
      this.#answerHead(entry);
    }
  }

  #answerHead(entry: QueueEntry): void {
    const { op, compose, note } = entry;
    entry.op = entry.compose = null;
    entry.ready = false;
    this.#head = (this.#head + 1) & 0x3fffffff;
    this.#queued--;
    if (op === null) {
      if (!this.#closed) compose!();
      return;
    }
    if (!this.#closed) {
      this.answer(op, note);
      spill(this.out, this.connection);
    }
    this.window.release(op);
  }
}
