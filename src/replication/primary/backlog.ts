/**
 * The operations that a primary could not admit. While the partition cannot serve them, they wait in
 * one queue, in order. One that waits for a reason of its own does so among the `KeyWaiters`. Those
 * are all older than the queue's, since an operation gets there only from the queue's head.
 */
import { Queue } from "../../base/queue.ts";
import type { Operation } from "../../commands/mod.ts";
import { hasKeys, KeyWaiters } from "./key_waiters.ts";
import { isPastLocks } from "./locks.ts";

/** How many waiters ask for their chunks at one time. */
const ASKING_MAX = 64;
/** How many operations are tried before other work gets a turn. */
const TRIES_MAX = 1024;

/** What came of trying an operation. */
export const Run = {
  Done: 0,
  AwaitsCommit: 1,
  AwaitsPartition: 2,
  AwaitsKey: 3,
  AwaitsMemory: 4,
  AwaitsLargeWrite: 5,
  AwaitsLock: 6,
} as const;

export interface BacklogOwner {
  /** Tries it again, and returns a {@link Run}. */
  retry(op: Operation): number;
  /** It has left the backlog, with that result. */
  left(op: Operation, run: number): void;
}

export class Backlog {
  readonly waiters: KeyWaiters = new KeyWaiters();
  readonly #queue = new Queue<Operation>();
  /** The waiters that last waited for memory. While one of them must, so must the rest. */
  readonly #awaitingMemory = new Set<Operation>();
  /** The waiters that a large write has held back. They go on in order of age, before any newcomer. */
  readonly #heldWrites = new Set<Operation>();
  readonly #awaitingLocks = new Set<Operation>();
  /** Those of them that have no keys, and so wait until there is no lock at all. */
  readonly #awaitingAllLocks = new Set<Operation>();
  /** The waiters that hold locks. However many wait for those, they get their turn. */
  readonly #lockHolders = new Set<Operation>();
  readonly #owner: BacklogOwner;

  constructor(owner: BacklogOwner) {
    this.#owner = owner;
  }

  get hasQueue(): boolean {
    return this.#queue.length > 0;
  }

  get isEmpty(): boolean {
    return !this.hasQueue && this.waiters.isEmpty;
  }

  /** No new lock may be taken, or a waiter might never find them all free. */
  get holdsLocksBack(): boolean {
    return this.#awaitingAllLocks.size > 0;
  }

  add(op: Operation, run: number): void {
    if (run === Run.AwaitsPartition) this.#queue.push(op);
    else this.#addWaiter(op, run);
  }

  isBehindHeldWrites(op: Operation): boolean {
    return this.#heldWrites.size > 0 && !this.waiters.has(op);
  }

  /**
   * Tries `first`, which is a waiter that others wait for, and then the rest from the oldest. Says
   * whether it stopped only to let other work have a turn.
   */
  resume(first: Operation | null): boolean {
    if (first !== null) this.#retryWaiter(first);
    for (const op of this.#lockHolders) {
      if (op !== first && !this.waiters.isBehindAnother(op)) this.#retryWaiter(op);
    }
    const hasMoreWaiters = this.#resumeWaiters(first);
    return this.#resumeQueue() || hasMoreWaiters;
  }

  /** Takes out those that pass the test. They have not run. */
  drop(test: (op: Operation) => boolean): Operation[] {
    const dropped = [...this.waiters.all()].filter(test);
    for (const op of dropped) this.#remove(op);
    return [...dropped, ...this.#queue.extract(test)];
  }

  #resumeWaiters(skipped: Operation | null): boolean {
    let askingLeft = ASKING_MAX;
    let triesLeft = TRIES_MAX;
    let hasRun = false;
    /** All that have no keys wait for the whole partition, so one speaks for the rest. */
    let isWhole = true;
    let hasMemory = true;
    let holdsWrites = false;
    for (const op of this.waiters.all()) {
      if (!isWhole && !hasKeys(op) || !hasMemory && this.#awaitingMemory.has(op)) continue;
      if (holdsWrites && this.#heldWrites.has(op)) continue;
      if (askingLeft === 0 || triesLeft-- === 0) return hasRun;
      if (op === skipped || this.#lockHolders.has(op) || this.waiters.isBehindAnother(op)) continue;
      if (this.#retryWaiter(op)) hasRun = true;
      else if (this.#awaitingLocks.has(op)) continue;
      else if (this.#heldWrites.has(op)) holdsWrites = true;
      else if (this.#awaitingMemory.has(op)) hasMemory = false;
      else if (hasKeys(op)) askingLeft--;
      else isWhole = false;
    }
    return false;
  }

  #retryWaiter(op: Operation): boolean {
    const run = this.#owner.retry(op);
    if (run !== Run.AwaitsPartition) this.#noteReason(op, run);
    if (run !== Run.Done && run !== Run.AwaitsCommit) return false;
    this.#remove(op);
    this.#owner.left(op, run);
    return true;
  }

  #addWaiter(op: Operation, run: number): void {
    this.waiters.add(op);
    if (isPastLocks(op)) this.#lockHolders.add(op);
    this.#noteReason(op, run);
  }

  #noteReason(op: Operation, run: number): void {
    setMember(this.#awaitingMemory, op, run === Run.AwaitsMemory);
    setMember(this.#heldWrites, op, run === Run.AwaitsLargeWrite);
    setMember(this.#awaitingLocks, op, run === Run.AwaitsLock);
    setMember(this.#awaitingAllLocks, op, run === Run.AwaitsLock && !hasKeys(op));
  }

  #remove(op: Operation): void {
    this.waiters.remove(op);
    this.#lockHolders.delete(op);
    this.#noteReason(op, Run.Done);
  }

  #resumeQueue(): boolean {
    const queue = this.#queue;
    for (let left = TRIES_MAX; queue.length > 0; left--) {
      if (left === 0) return true;
      const run = this.#owner.retry(queue.at(0));
      if (run === Run.AwaitsPartition) break;
      if (run === Run.Done || run === Run.AwaitsCommit) this.#owner.left(queue.shift(), run);
      else this.#addWaiter(queue.shift(), run);
    }
    return false;
  }
}

function setMember(set: Set<Operation>, op: Operation, isMember: boolean): void {
  if (isMember) set.add(op);
  else set.delete(op);
}
