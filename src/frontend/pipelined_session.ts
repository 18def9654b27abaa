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
import { InputBuffer } from "./input_buffer.ts";
import { type Connection, type Session, SESSION_TICK_MS, type SessionHost } from "./session.ts";
import { requestBytes, Window } from "./window.ts";
import { takeOperation } from "./operation_pool.ts";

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

/**
 * While several connections are busy, less output than this waits for the end of the turn. A write
 * that wakes its reader costs twice as much as one that does not, and a burst of them wakes it once.
 */
const HELD_OUTPUT_BYTES = 32 * 1024;

/** A place in the queue: an operation, or a reply that needs none. */
class Entry {
  op: Operation | null = null;
  compose: (() => void) | null = null;
  note = 0;
  ready = false;
}

export abstract class PipelinedSession implements Session, OperationOwner {
  protected readonly connection: Connection;
  protected readonly input: InputBuffer = new InputBuffer();
  /** Write to it in `answer`, in a callback of `reply` or `defer`, or while `atHead`. */
  protected readonly out: Writer = new Writer();
  readonly window: Window;
  readonly #host: SessionHost;
  readonly #service: Submitter;
  /** A ring whose length is a power of two. An operation's tag is its sequence number in it. */
  #entries = [new Entry()];
  #head = 0;
  #queued = 0;
  /** Parsed operations, and how many of them have been submitted. */
  readonly #staged: Operation[] = [];
  #submitted = 0;
  #lastStep: Step = Step.NeedInput;
  #starvedMs = 0;
  #inputEnded = false;
  #finishing = false;
  #closed = false;
  #paused = false;
  #flushDue = false;

  constructor(connection: Connection, host: SessionHost, service: Submitter) {
    this.connection = connection;
    this.window = new Window(host.limits);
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

  get heldBytes(): number {
    const waiting = this.#staged.slice(this.#submitted);
    const stagedBytes = waiting.reduce((sum, op) => sum + requestBytes(op), 0);
    return this.input.bytes.length + stagedBytes + this.out.length + this.window.bytes;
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
  protected wake(): void {
    if (this.#flushDue || this.#closed) return;
    this.#flushDue = true;
    this.#host.requestFlush(this);
  }

  complete(op: Operation): void {
    const entry = this.#entries[op.tag & (this.#entries.length - 1)];
    this.window.complete(op, this.unsentBytes);
    if (op.tag === this.#head) {
      this.#answerHead(entry);
      this.#answerReady();
    } else {
      this.window.hold(op);
      entry.ready = true;
    }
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
  }

  flush(): void {
    this.#flushDue = false;
    const isIdle = this.#lastStep === Step.NeedInput && !this.#finishing && !this.#inputEnded;
    if (!isIdle) this.#advance();
    else if (this.out.length > 0) this.out.sendTo(this.connection);
  }

  tick(): void {
    if (this.out.length === 0) this.out.release();
    if (this.#finishing || this.#lastStep !== Step.NeedInput || this.input.length === 0) return;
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
    if (!this.#finishing) return this.#regulateReading();
    this.#lastStep = Step.NeedInput;
    this.input.clear();
    if (!this.busy) this.#end();
  }

  /** Says whether it stopped only to let others have a turn. */
  #parse(): boolean {
    this.#service.readClocks();
    for (let steps = 0;;) {
      this.#lastStep = Step.Progress;
      if (!this.#submitStaged() || this.#finishing) return false;
      if (steps >= STEPS_PER_TURN_MAX) return true;
      if (!this.#hasRoom()) return false;
      steps += this.#parseAhead();
      if (this.#staged.length > 1) this.#service.prefetch(this.#staged);
      if (this.#lastStep !== Step.Progress && this.#staged.length === 0) break;
    }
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
      if (this.#lastStep !== Step.Progress) return steps;
      this.#starvedMs = 0;
      if (this.#staged.length >= PREFETCH_KEYS_MAX || steps === PREFETCH_KEYS_MAX) return steps;
      if (this.#finishing || !this.#hasRoom()) return steps;
    }
  }

  /** Says whether the window had room for all. */
  #submitStaged(): boolean {
    const staged = this.#staged;
    while (this.#submitted < staged.length) {
      if (!this.window.hasRoom(this.unsentBytes)) return false;
      const op = staged[this.#submitted++];
      this.window.enter(op);
      this.#service.submit(op);
    }
    // Setting the length to 0 would give up the array's room.
    for (; this.#submitted > 0; this.#submitted--) staged.pop();
    return true;
  }

  #hasRoom(): boolean {
    return this.#queued < this.#host.limits.operationsMax && this.window.hasRoom(this.unsentBytes);
  }

  #canGoOn(): boolean {
    if (this.#staged.length > 0) return this.window.hasRoom(this.unsentBytes);
    return !this.#finishing && this.#lastStep === Step.Progress && this.#hasRoom();
  }

  /** Reads on for a while when held up, for clients that send a whole pipeline before they read. */
  #regulateReading(): void {
    const { input } = this;
    if (input.length === 0) input.clear();
    const pause = this.#lastStep !== Step.NeedInput &&
      input.length >= this.#host.limits.windowBytes;
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.connection.pauseReading();
    else this.connection.resumeReading();
  }

  #end(): void {
    this.#closed = true;
    this.connection.end();
  }

  #enqueue(): Entry {
    const old = this.#entries;
    if (this.#queued === old.length) {
      const grown = Array.from({ length: 2 * old.length }, () => new Entry());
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

  #answerHead(entry: Entry): void {
    const { op, compose, note } = entry;
    entry.op = entry.compose = null;
    entry.ready = false;
    this.#head = (this.#head + 1) & 0x3fffffff;
    this.#queued--;
    if (op === null) {
      if (!this.#closed) compose!();
      return;
    }
    if (!this.#closed) this.answer(op, note);
    this.window.release(op);
  }
}
