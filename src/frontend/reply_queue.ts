/**
 * Puts results back in the order of their requests. One that completes at the head of the queue is
 * composed at once, from the arena's own bytes. Only one that comes early is copied.
 */
import type { OperationOwner } from "../commands/mod.ts";
import { type QueuedOperation, recycleOperation, takeOperation } from "./queued_operation.ts";
import type { Window } from "./window.ts";

export interface ReplyQueueOwner {
  /** Composes a result. The operation is recycled afterwards. */
  answer(op: QueuedOperation): void;
  /** A result has arrived and been dealt with. */
  progressed(): void;
}

export class ReplyQueue implements OperationOwner {
  length = 0;
  #first: QueuedOperation | null = null;
  #last: QueuedOperation | null = null;
  readonly #window: Window;
  readonly #owner: ReplyQueueOwner;

  constructor(window: Window, owner: ReplyQueueOwner) {
    this.#window = window;
    this.#owner = owner;
  }

  get connection(): object {
    return this.#window;
  }

  get first(): QueuedOperation | null {
    return this.#first;
  }

  /** The queue must be the operation's owner. */
  push(op: QueuedOperation): void {
    if (this.#last === null) this.#first = op;
    else this.#last.next = op;
    this.#last = op;
    this.length++;
  }

  /** Gives back all its operations, none of which may have been submitted. */
  discard(): void {
    for (let op; (op = this.#first) !== null;) {
      this.#shift(op);
      recycleOperation(op);
    }
  }

  /** Reserves the next place for a reply that has no operation. Call what it returns exactly once. */
  reserve(): (compose: () => void) => void {
    const op = takeOperation();
    this.push(op);
    return (compose) => {
      op.compose = compose;
      op.isReady = true;
      this.#answerReady();
    };
  }

  complete(op: QueuedOperation): void {
    const window = this.#window;
    if (!window.complete(op)) return this.#owner.progressed();
    if (op === this.#first) {
      this.#answer(op);
      if (this.#first?.isReady) this.#answerReady();
    } else {
      window.hold(op);
      op.isReady = true;
    }
    this.#owner.progressed();
  }

  #answerReady(): void {
    for (let op; (op = this.#first)?.isReady;) {
      const { compose } = op;
      op.isReady = false;
      if (compose === null) {
        this.#window.unhold(op);
        this.#answer(op);
        continue;
      }
      op.compose = null;
      this.#shift(op);
      recycleOperation(op);
      compose();
    }
  }

  #answer(op: QueuedOperation): void {
    this.#shift(op);
    this.#owner.answer(op);
    this.#window.release(op);
  }

  #shift(op: QueuedOperation): void {
    if ((this.#first = op.next) === null) this.#last = null;
    op.next = null;
    this.length--;
  }
}
