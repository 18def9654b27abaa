/**
 * Results that wait until the last update that they could have seen is committed.
 *
 * A write, or a read of several keys, could have seen any. A read of one key could have seen only the
 * updates to its record's chunks, or to find nothing, the last that deleted a key. So it need not
 * wait for writes to the partition's other keys.
 */
import { isError, Status } from "../../../protocol/operation.ts";
import type { Operation } from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import type { RecordCursor } from "../../storage/mod.ts";

/** Operations wait while the replies of all primaries hold this much, and their own over a share. */
export const REPLY_BYTES_MAX = 8 * 1024 * 1024;
const REPLY_SHARE_BYTES = 64 * 1024;
const WALK_MAX = 64;

/** They link to each other, in the order of the positions that they wait for. */
export class HeldReplies {
  #first: Operation | null = null;
  #last: Operation | null = null;
  #byteCount = 0;
  #lastDeletion = 0;
  /** The last update that every read waits for, since its chunks do not tell which keys it concerns. */
  #lastOpaque = 0;
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  get isEmpty(): boolean {
    return this.#first === null;
  }

  get hasMoreThanItsShare(): boolean {
    return this.#byteCount > REPLY_SHARE_BYTES;
  }

  /** The chunks of a copy do not say which of the updates before its term changed them. */
  inherit(position: number): void {
    this.#lastOpaque = position;
  }

  /**
   * A write that left its key's chunks alone runs again if a failover loses its outcome, and may then
   * change the key. A read that was sent after it must not have been answered by then.
   */
  noteUpdate(
    position: number,
    write: Operation | null,
    hasChanges: boolean,
    deletes: boolean,
  ): void {
    if (deletes) this.#lastDeletion = position;
    if (write === null) return;
    const isPlain = hasChanges && write.handler.scope === "key" &&
      write.result.status === Status.Ok;
    if (!isPlain) this.#lastOpaque = position;
  }

  /** For a read that has just run with this cursor, in a partition that is at `position`. */
  positionSeen({ handler, result }: Operation, record: RecordCursor, position: number): number {
    // A failover may run it again on newer data, so no later read of its keys may pass it.
    if (handler.scope !== "key") return this.#lastOpaque = position;
    if (isError(result.status)) return position;
    const changedAt = record.isFound ? record.changedAt() : this.#lastDeletion;
    // A chunk that was copied again keeps the stamp of an update that a failover lost.
    return Math.min(position, Math.max(this.#lastOpaque, changedAt));
  }

  hold(op: Operation, position: number): void {
    op.result.keep();
    op.routing.awaitedPosition = position;
    this.#count(op.result.byteCount);
    const before = this.#placeFor(op);
    op.routing.nextHeld = before === null ? this.#first : before.routing.nextHeld;
    if (before === null) this.#first = op;
    else before.routing.nextHeld = op;
    if (before === this.#last) this.#last = op;
  }

  /** The next that may be sent if the updates up to `position` may be shown. */
  release(position: number): Operation | null {
    const op = this.#first;
    if (op === null || op.routing.awaitedPosition > position) return null;
    this.#unlink(op, null);
    return op;
  }

  /** Takes out those that pass the test, without their being answered. */
  drop(test: (op: Operation) => boolean): Operation[] {
    const dropped: Operation[] = [];
    let before: Operation | null = null;
    for (let op = this.#first, next; op !== null; op = next) {
      next = op.routing.nextHeld;
      if (test(op)) dropped.push(this.#unlink(op, before));
      else before = op;
    }
    return dropped;
  }

  /** The one that it goes behind. A read whose place is far from the first waits with the last. */
  #placeFor({ routing }: Operation): Operation | null {
    const last = this.#last;
    if (last === null || last.routing.awaitedPosition <= routing.awaitedPosition) return last;
    let before: Operation | null = null;
    for (let other = this.#first!, left = WALK_MAX; left > 0; left--) {
      if (other.routing.awaitedPosition > routing.awaitedPosition) return before;
      other = (before = other).routing.nextHeld!;
    }
    routing.awaitedPosition = last.routing.awaitedPosition;
    // No later read may pass it.
    this.#lastOpaque = Math.max(this.#lastOpaque, routing.awaitedPosition);
    return last;
  }

  #unlink(op: Operation, before: Operation | null): Operation {
    const { nextHeld } = op.routing;
    if (before === null) this.#first = nextHeld;
    else before.routing.nextHeld = nextHeld;
    if (nextHeld === null) this.#last = before;
    op.routing.nextHeld = null;
    this.#count(-op.result.byteCount);
    return op;
  }

  #count(change: number): void {
    if (change === 0) return;
    this.#byteCount += change;
    this.#context.replyBytes += change;
  }
}
