/**
 * Operations that cannot run yet for a reason of their own, such as a key that is not decoded. Each
 * holds back only those that must follow it, and the rest of the partition goes on.
 *
 * An operation stands in one line for each of its keys, and may run once it is first in all of them.
 * Two more kinds of line keep orders that clients rely on: writes to one slot, which is to one hash
 * tag, and a partition's fast writes, since a barrier for the last of those stands for them all. The
 * attempts at one write share a line too.
 *
 * One that may touch any key, as a script may, passes none and is passed by none. A transaction that has its
 * locks passes all, since they may be waiting for it.
 */
import { cacheHash } from "../../../protocol/cache.ts";
import { Flag } from "../../../protocol/operation.ts";
import type { Operation } from "../../commands/mod.ts";
import { isPastLocks, touchesAnyKey } from "./locks.ts";

/** Lines are named by numbers. A key's is its hash, which is not negative. */
const FAST_WRITES_LINE = -1;
const FIRST_SLOT_LINE = -2;

export function hasKeys({ handler: { scope } }: Operation): boolean {
  return scope === "key" || scope === "keys";
}

function standsInLines(op: Operation): boolean {
  return hasKeys(op) && !isPastLocks(op);
}

/**
 * It is far larger than any hash. Nodes often give the same stamp, and the end of a transaction must not stand
 * behind a stranger that waits for its locks.
 */
function twinsLineOf({ request }: Operation): number {
  return request.stamp + request.origin;
}

function linesOf(op: Operation): number[] {
  const { handler, request, routing } = op;
  const lines: number[] = [];
  if (handler.writes && request.flags & Flag.Fast) lines.push(FAST_WRITES_LINE);
  if (!hasKeys(op)) return lines;
  if (handler.writes && request.origin !== 0) lines.push(twinsLineOf(op));
  if (isPastLocks(op)) return lines;
  if (handler.writes) lines.push(FIRST_SLOT_LINE - routing.slot);
  handler.forEachKey(request, (key, start, end) => lines.push(cacheHash(key, start, end)));
  return lines;
}

export class KeyWaiters {
  /** Oldest first, each with its lines. */
  readonly #waiters = new Map<Operation, number[]>();
  readonly #lines = new Map<number, Set<Operation>>();
  /** Each with its place in the order of arrival: those that stand in lines, and those that touch any key. */
  readonly #places = new Map<Operation, number>();
  readonly #exclusive = new Map<Operation, number>();
  #arrivals = 0;

  get isEmpty(): boolean {
    return this.#waiters.size === 0;
  }

  /** Oldest first. Operations may be added and removed meanwhile. */
  all(): Iterable<Operation> {
    return this.#waiters.keys();
  }

  has(op: Operation): boolean {
    return this.#waiters.has(op);
  }

  /** Whether another is ahead of it, be it waiting already or not. */
  isBehindAnother(op: Operation): boolean {
    if (standsInLines(op)) {
      const place = this.#places.get(op) ?? Infinity;
      const isExclusive = place === Infinity ? touchesAnyKey(op) : this.#exclusive.has(op);
      const [oldest = place] = (isExclusive ? this.#places : this.#exclusive).values();
      if (oldest < place) return true;
    }
    return (this.#waiters.get(op) ?? linesOf(op)).some((name) => !this.#isFirstIn(name, op));
  }

  /** Whether another attempt at the same write may be ahead of it. */
  mayHoldTwinOf(op: Operation): boolean {
    return !this.#isFirstIn(twinsLineOf(op), op);
  }

  add(op: Operation): void {
    const names = linesOf(op);
    this.#waiters.set(op, names);
    for (const name of names) this.#lines.set(name, (this.#lines.get(name) ?? new Set()).add(op));
    if (!standsInLines(op)) return;
    this.#places.set(op, ++this.#arrivals);
    if (touchesAnyKey(op)) this.#exclusive.set(op, this.#arrivals);
  }

  remove(op: Operation): void {
    for (const name of this.#waiters.get(op) ?? []) {
      const line = this.#lines.get(name);
      if (line?.delete(op) && line.size === 0) this.#lines.delete(name);
    }
    this.#waiters.delete(op);
    this.#places.delete(op);
    this.#exclusive.delete(op);
  }

  #isFirstIn(name: number, op: Operation): boolean {
    const [first = op] = this.#lines.get(name) ?? [];
    return first === op;
  }
}
