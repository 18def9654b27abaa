/**
 * Bounds what one connection has in flight.
 *
 * The size of a read is not known until it completes, so each read that is outstanding is charged
 * what recent ones returned. A new connection is presumed to read large values until it shows
 * otherwise.
 *
 * A result that finds no room, in the window or in the budget, is thrown away, and the read is
 * deferred: it runs again once there is room. So are all reads that complete meanwhile, to keep their
 * order. That cannot be done for a write, or for a read that would then see a later write. Such a
 * result is kept, up to a far higher limit, and beyond that is answered with an error.
 */
import { Mark } from "../../protocol/items.ts";
import { Buffer } from "node:buffer";
import { Flag, type Result, Status } from "../../protocol/operation.ts";
import { type BudgetAccount, UNASKED_BYTES } from "./budget.ts";
import { type QueuedOperation, recycleOperation } from "./queued_operation.ts";
import type { Limits } from "./session.ts";

const FIRST_GUESS_BYTES = 4 * 1024 * 1024;
/** Results up to this size are bounded well enough by the count of operations. */
const SMALL_RESULT_BYTES = 1024;
/** Results may overfill the window by this much, since the guess is never exact. */
const WINDOW_SLACK_BYTES = 4 * 1024 * 1024;

/**
 * A word of a call may cost as much as a whole operation. A window full of them could all queue at one busy
 * primary, for longer than a request may wait.
 */
const WORDS_MAX = 128 * 1024;

/** Where a connection's replies go. */
export interface ReplyOutlet {
  /** Composed, and not yet taken by the system. */
  readonly unsentBytes: number;
  /** Its result has found no room, and has been turned into an error. */
  replyDropped(op: QueuedOperation): void;
}

export class Window {
  /** What the next read is expected to return. */
  readBytesGuess = FIRST_GUESS_BYTES;
  /** Results that wait in memory for their turn to be written. */
  heldBytes = 0;
  /** Replies that are not whole yet, or wait for their turn. Only the budget bounds them. */
  composedBytes = 0;
  /** Of the operations that are with the node. */
  requestBytes = 0;
  /** Submitted and not yet released. */
  operations = 0;
  /** A read is deferred or running again. Meanwhile nothing else may be submitted. */
  hasDeferred = false;
  /** The size that the read which is running again had the last time, or -1 if none is. */
  #rereadBytes = -1;
  readonly #limits: Limits;
  readonly #account: BudgetAccount;
  readonly #outlet: ReplyOutlet;
  #running = 0;
  #reads = 0;
  /** Of the writes that are with the node. */
  #wordCount = 0;
  #serial = 0;
  #lastWriteSerial = 0;
  /** Once nothing is running, the earliest is last. */
  #deferred: { op: QueuedOperation; bytes: number }[] = [];
  #isSorted = true;
  #isClosed = false;

  constructor(limits: Limits, account: BudgetAccount, outlet: ReplyOutlet) {
    this.#outlet = outlet;
    this.#limits = limits;
    this.#account = account;
  }

  /** Results and replies, with room for the read that is running again. */
  get replyBytes(): number {
    return this.heldBytes + this.composedBytes + Math.max(this.#rereadBytes, 0);
  }

  get expectedBytes(): number {
    return this.#reads * this.readBytesGuess;
  }

  /** Whether recent results were large enough for the budget to hear of each at once. */
  get hasTakenMuch(): boolean {
    return this.readBytesGuess > UNASKED_BYTES;
  }

  get isGrowing(): boolean {
    return this.#rereadBytes >= 0 || this.composedBytes > UNASKED_BYTES;
  }

  get hasRoom(): boolean {
    const { unsentBytes } = this.#outlet;
    const { operationsMax, windowBytes } = this.#limits;
    return this.operations < operationsMax && !this.hasDeferred && this.#wordCount < WORDS_MAX &&
      unsentBytes + this.heldBytes + this.requestBytes + this.expectedBytes < windowBytes;
  }

  /** Says whether the budget lets the operation be submitted. If so, it must be. */
  enter(op: QueuedOperation): boolean {
    const { request, handler: { writes, returnsMuch } } = op;
    op.mayReturnMuch = returnsMuch || (request.flags & Flag.ReturnOld) !== 0;
    if (op.mayReturnMuch) {
      const mustAsk = this.composedBytes > UNASKED_BYTES ||
        (writes && this.#account.budget.isOverrun);
      if (mustAsk && !this.#account.mayTake(Math.max(this.readBytesGuess, UNASKED_BYTES + 1))) {
        return false;
      }
      this.#reads++;
    }
    op.serial = ++this.#serial;
    if (writes) this.#lastWriteSerial = op.serial;
    this.#wordCount += op.wordCount = writes ? request.wordCount : 0;
    this.operations++;
    this.#running++;
    this.requestBytes += op.requestBytes = request.byteCount;
    return true;
  }

  /** Whether a deferred read waits for nothing but the budget. */
  get mayReread(): boolean {
    return this.#deferred.length > 0 && this.#running === 0 &&
      this.#outlet.unsentBytes < this.#limits.windowBytes;
  }

  /** The deferred read to submit now, if any. They run alone, in their first order. */
  nextReread(): QueuedOperation | null {
    if (!this.mayReread) return null;
    const deferred = this.#deferred;
    if (!this.#isSorted) deferred.sort((a, b) => b.op.serial - a.op.serial);
    this.#isSorted = true;
    const { op, bytes } = deferred[deferred.length - 1];
    if (!this.#account.mayTake(bytes)) return null;
    deferred.pop();
    this.#rereadBytes = bytes;
    this.#running++;
    this.#reads++;
    this.requestBytes += op.requestBytes;
    this.#account.update();
    return op;
  }

  /**
   * Call first on completion. It may turn the result into an error. If it returns false, the read
   * has been deferred and will complete again.
   */
  complete(op: QueuedOperation): boolean {
    this.#running--;
    this.requestBytes -= op.requestBytes;
    this.#wordCount -= op.wordCount;
    if (!op.mayReturnMuch) return true;
    this.#reads--;
    const bytes = op.result.byteCount;
    this.readBytesGuess = Math.max(bytes, this.readBytesGuess >>> 1);
    if (bytes <= SMALL_RESULT_BYTES && !this.hasDeferred) return true;
    const isKept = this.#admit(op, bytes, this.#outlet.unsentBytes + this.heldBytes);
    this.hasDeferred = this.#deferred.length > 0;
    return isKept;
  }

  /** Results that come from now on are of no use. */
  close(): void {
    this.#isClosed = true;
    this.#deferred = [];
  }

  /** Keeps a result that cannot be written yet. */
  hold(op: QueuedOperation): void {
    op.result.keep();
    this.heldBytes += op.result.byteCount;
  }

  /** Call before using a result that was held. */
  unhold(op: QueuedOperation): void {
    this.heldBytes -= op.result.byteCount;
  }

  release(op: QueuedOperation): void {
    this.operations--;
    recycleOperation(op);
  }

  #admit(op: QueuedOperation, bytes: number, waitingBytes: number): boolean {
    const { frameBytesMax, windowBytes } = this.#limits;
    const account = this.#account;
    const isReread = this.#rereadBytes >= 0;
    this.#rereadBytes = -1;
    if (this.#isClosed) {
      dropReply(op.result, Status.Unavailable);
      return true;
    }
    const isSmall = waitingBytes + this.composedBytes + bytes <= UNASKED_BYTES;
    // A read that has won has written, though perhaps on another node.
    const writes = op.handler.writes || (op.result.marks & Mark.Won) !== 0;
    if (writes || op.serial < this.#lastWriteSerial) {
      if (isSmall || bytes <= SMALL_RESULT_BYTES) return true;
      const fits = waitingBytes + bytes <= 2 * frameBytesMax + windowBytes &&
        account.mayKeep(bytes);
      if (fits) return true;
      dropReply(op.result, writes ? Status.Unknown : Status.Unavailable);
      this.#outlet.replyDropped(op);
      return true;
    }
    const isInTurn = isReread ||
      (this.#deferred.length === 0 && waitingBytes < windowBytes + WINDOW_SLACK_BYTES);
    if (isInTurn && (isSmall || account.mayTake(bytes))) return true;
    op.result.reset(Status.Ok);
    account.budget.releasedBytes += bytes;
    this.#deferred.push({ op, bytes });
    this.#isSorted &&= isReread;
    return false;
  }
}

/** What its scripts have published must go out all the same. */
function dropReply(result: Result, status: number): void {
  const publishers = [result, ...result.steps ?? []].filter(({ messages }) => messages !== null);
  const lists = publishers.map(({ messages }) => messages!);
  const isReplay = publishers.some((one) => one.isReplay);
  result.reset(status);
  if (lists.length > 0) Object.assign(result, { isReplay, messages: Buffer.concat(lists) });
}
