/**
 * A retried read runs again, and would see a later write that had been applied. So a connection's write
 * waits for the answers to its earlier reads of the same slot, and its later operations on the route
 * wait behind that write. Other connections go on.
 */
import { Queue } from "../base/queue.ts";
import type { Operation, OperationOwner } from "../commands/mod.ts";

/** Stands for the slot of an operation that is not on just one key. */
export const ANY_SLOT = -1;

/** One that may escalate counts as a read and as a write, whichever it turns out to be. */
export function isOrderedRead({ ordered, handler }: Operation): boolean {
  return ordered && (!handler.writes || handler.escalation !== null);
}

export function soleSlotOf({ handler, routing }: Operation): number {
  return handler.scope === "key" ? routing.slot : ANY_SLOT;
}

class OwnerReads {
  /** Of the reads that are with the primary, by slot. */
  readonly counts = new Map<number, number>();
  readonly parked = new Queue<Operation>();

  holdsBack(op: Operation): boolean {
    if (!op.handler.mayWrite) return false;
    const { counts } = this;
    const slot = soleSlotOf(op);
    return slot === ANY_SLOT ? counts.size > 0 : counts.has(slot) || counts.has(ANY_SLOT);
  }
}

/** For one route. */
export class ReadOrder {
  readonly #byOwner = new Map<OperationOwner, OwnerReads>();
  /** Those that have had an answer since their first parked operation was last looked at. */
  readonly #due = new Set<OwnerReads>();

  get hasDue(): boolean {
    return this.#due.size > 0;
  }

  get isEmpty(): boolean {
    return this.#byOwner.size === 0;
  }

  readSent(read: Operation): void {
    if (!this.#byOwner.has(read.owner)) this.#byOwner.set(read.owner, new OwnerReads());
    const { counts } = this.#byOwner.get(read.owner)!;
    const slot = soleSlotOf(read);
    counts.set(slot, (counts.get(slot) ?? 0) + 1);
  }

  /** Takes every ordered operation that leaves the route. */
  left(op: Operation): void {
    const own = this.#byOwner.get(op.owner);
    if (own === undefined) return;
    const { counts, parked } = own;
    if (parked.length > 0 && parked.at(0) === op) parked.shift();
    else if (op.routing.isSent && isOrderedRead(op)) {
      const slot = soleSlotOf(op);
      if (counts.get(slot) === 1) counts.delete(slot);
      else counts.set(slot, counts.get(slot)! - 1);
    }
    if (parked.length > 0) this.#due.add(own);
    else if (counts.size === 0) this.#byOwner.delete(op.owner);
  }

  /** Keeps an ordered operation if it must wait, and says so. */
  park(op: Operation): boolean {
    const own = this.#byOwner.get(op.owner);
    if (own === undefined || (own.parked.length === 0 && !own.holdsBack(op))) return false;
    own.parked.push(op);
    return true;
  }

  /** The next that need wait no longer, or null. */
  unpark(): Operation | null {
    for (const own of this.#due) {
      if (own.parked.length > 0 && !own.holdsBack(own.parked.at(0))) return own.parked.shift();
      this.#due.delete(own);
    }
    return null;
  }
}
