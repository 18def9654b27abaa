/**
 * One Operate frame, from its operations to its Results. Batches are answered as they finish, so one
 * that waits out a failover holds up no other.
 */
import type { Operation, OperationOwner } from "../../../protocol/operation.ts";
import { Opcode } from "../../../protocol/x253.ts";
import type { Window } from "../window.ts";
import { X253Reply } from "./reply.ts";

export interface BatchOwner {
  readonly window: Window;
  readonly unsentBytes: number;
  /** A result has arrived. If it was the last, the batch may be used again afterwards. */
  progressed(batch: Batch): void;
}

export class Batch implements OperationOwner {
  readonly reply: X253Reply;
  readonly #owner: BatchOwner;
  /** Results that arrived before their turn, by their operation's place in the frame. */
  readonly #early: (Operation | null)[] = [];
  #count = 0;
  #answered = 0;

  constructor(owner: BatchOwner, replyBytesMax: number) {
    this.#owner = owner;
    this.reply = new X253Reply(replyBytesMax);
  }

  get isDone(): boolean {
    return this.#answered === this.#count;
  }

  /** Each operation's tag must be its place in the frame. */
  begin(id: number, count: number): void {
    this.reply.begin(Opcode.Results, id);
    this.#count = count;
    this.#answered = 0;
    while (this.#early.length < count) this.#early.push(null);
  }

  complete(op: Operation): void {
    const { window, unsentBytes } = this.#owner;
    if (!window.complete(op, unsentBytes)) return this.#owner.progressed(this);
    if (op.tag === this.#answered) {
      this.#answer(op);
      for (let next; !this.isDone && (next = this.#early[this.#answered]) !== null;) {
        this.#early[this.#answered] = null;
        window.unhold(next);
        this.#answer(next);
      }
    } else {
      window.hold(op);
      this.#early[op.tag] = op;
    }
    this.#owner.progressed(this);
  }

  #answer(op: Operation): void {
    const { window } = this.#owner;
    const { reply } = this;
    window.composedBytes -= reply.heldBytes;
    reply.add(op);
    window.composedBytes += reply.heldBytes;
    this.#answered++;
    window.release(op);
  }
}
