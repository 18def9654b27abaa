/**
 * One Operate or Call frame, from its operations to its reply. Batches are answered as they finish, so
 * one that waits out a failover holds up no other.
 */
import { Opcode } from "../../../protocol/x253.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import { ReplyQueue, type ReplyQueueOwner } from "../reply_queue.ts";
import type { Window } from "../window.ts";
import { CommandCall } from "./command_call.ts";
import type { X253Context } from "./context.ts";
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
  readonly call: CommandCall;
  readonly #owner: BatchOwner;

  constructor(owner: BatchOwner, context: X253Context) {
    this.#owner = owner;
    this.reply = new X253Reply(context.limits.frameBytesMax);
    this.operations = new ReplyQueue(owner.window, this);
    this.call = new CommandCall(context, this.reply, this.operations);
  }

  answer(op: QueuedOperation): void {
    const { window } = this.#owner;
    const { reply, call } = this;
    window.composedBytes -= reply.heldBytes + call.heldBytes;
    if (reply.opcode === Opcode.Reply) call.answer(op);
    else reply.add(op);
    window.composedBytes += reply.heldBytes + call.heldBytes;
  }

  progressed(): void {
    if (this.operations.length === 0) this.#owner.finished(this);
    this.#owner.progressed();
  }
}
