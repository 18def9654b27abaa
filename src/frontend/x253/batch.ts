/**
 * One Operate frame, from its operations to its Results. Batches are answered as they finish, so one
 * that waits out a failover holds up no other.
 */
import type { QueuedOperation } from "../queued_operation.ts";
import { ReplyQueue, type ReplyQueueOwner } from "../reply_queue.ts";
import type { Window } from "../window.ts";
import { X253Reply } from "./reply.ts";

export interface BatchOwner {
  readonly window: Window;
  /** The batch may be used again afterwards. */
  finished(batch: Batch): void;
  progressed(): void;
}

export class Batch implements ReplyQueueOwner {
  readonly reply: X253Reply;
  readonly operations: ReplyQueue;
  readonly #owner: BatchOwner;

  constructor(owner: BatchOwner, replyBytesMax: number) {
    this.#owner = owner;
    this.reply = new X253Reply(replyBytesMax);
    this.operations = new ReplyQueue(owner.window, this);
  }

  answer(op: QueuedOperation): void {
    const { window } = this.#owner;
    const { reply } = this;
    window.composedBytes -= reply.heldBytes;
    reply.add(op);
    window.composedBytes += reply.heldBytes;
  }

  progressed(): void {
    if (this.operations.length === 0) this.#owner.finished(this);
    this.#owner.progressed();
  }
}
