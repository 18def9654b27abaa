/**
 * One Operate or Call frame, from its operations to its reply. Batches are answered as they finish, so
 * one that waits out a failover holds up no other.
 */
import type { Result } from "../../../protocol/operation.ts";
import { Opcode } from "../../../protocol/x253.ts";
import { publicIdOf } from "../../placement/layouts.ts";
import { Access, NO_RIGHTS, type Rights } from "../access.ts";
import { publishMessages, scopeOf } from "../publishing.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import { ReplyClock } from "../reply_clock.ts";
import { ReplyQueue, type ReplyQueueOwner } from "../reply_queue.ts";
import type { Window } from "../window.ts";
import { CommandCall } from "./command_call.ts";
import type { X253Context } from "./context.ts";
import type { X253Meter } from "./metering.ts";
import { X253Reply } from "./reply.ts";

export interface BatchOwner {
  readonly window: Window;
  readonly meter: X253Meter | null;
  /** The batch may be used again afterwards. */
  finished(batch: Batch): void;
  progressed(): void;
}

export class Batch implements ReplyQueueOwner {
  readonly reply: X253Reply;
  readonly operations: ReplyQueue;
  readonly call: CommandCall;
  /** Those of its connection when the frame came. */
  rights: Rights = NO_RIGHTS;
  readonly #owner: BatchOwner;
  readonly #context: X253Context;
  readonly #clock = new ReplyClock();

  constructor(owner: BatchOwner, context: X253Context) {
    this.#owner = owner;
    this.#context = context;
    this.reply = new X253Reply(context.limits.frameBytesMax);
    this.operations = new ReplyQueue(owner.window, this);
    this.call = new CommandCall(context, this.reply, this.operations);
  }

  answer(op: QueuedOperation): void {
    const { window, meter } = this.#owner;
    const { reply, call } = this;
    const { nowMs } = this.#context.service!;
    if (reply.opcode === Opcode.Reply) meter!.addCallPart(op, nowMs, this.operations.length === 0);
    else meter!.addOperation(op, this.#clock.delayOf(op, nowMs));
    this.#publish(op.keyspace, op.result);
    window.composedBytes -= reply.heldBytes + call.heldBytes;
    if (reply.opcode === Opcode.Reply) call.answer(op);
    else reply.add(op);
    window.composedBytes += reply.heldBytes + call.heldBytes;
  }

  progressed(): void {
    if (this.operations.length === 0) this.#owner.finished(this);
    this.#owner.progressed();
  }

  /** The client retries by itself, so the node that got its earlier attempt may have sent a replay's. */
  #publish(keyspaceId: number, result: Result): void {
    if (result.steps !== null) { for (const step of result.steps) this.#publish(keyspaceId, step); }
    if (result.messages === null) return;
    const { broker } = this.#context.service!;
    const keyspace = this.#context.directory.map?.keyspaces.find((layout) =>
      publicIdOf(layout) === keyspaceId
    );
    if (result.isReplay || keyspace === undefined) result.messages = null;
    else publishMessages(broker, result, scopeOf(this.rights, keyspace.name, Access.Write), null);
  }
}
