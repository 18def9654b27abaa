/**
 * The clients that wait for the same thing under one key, longest waiter first.
 *
 * Those that take elements are woken one at a time, so that they get them in order. Nothing is set aside for
 * the one whose turn it is: it runs its command, or leaves, and then the next is woken if anything is left.
 * Those that only read are all woken at once.
 */
import { type Demand, Verdict, type WaiterName } from "../../../protocol/wait.ts";
import type { Supply } from "../../commands/mod.ts";

/** A waiter that has been woken holds up those behind it for this long at most. */
const TURN_MS = 500;
/** After a failover, the others get this long to return before the first to do so is served. */
const RETURN_MS = 50;

export interface Waiter extends WaiterName {
  readonly place: number;
  readonly demand: Demand;
  readonly line: Line;
  /** Infinity until it is woken. */
  turnEndsAtMs: number;
}

export interface Waker {
  wake(waiter: Waiter, verdict: number): void;
  /** Whether the waiter's node can be expected to act on a wake-up. */
  isResponsive(waiter: Waiter): boolean;
}

export class Line {
  /** When it must be served again, even if nothing changes. */
  dueAtMs = Infinity;
  /** A set, since a long line may lose all its waiters in one turn. It is sorted only to be served. */
  #waiters = new Set<Waiter>();
  #isSorted = true;
  #lastPlace = 0;
  #opensAtMs = -Infinity;

  /** All its waiters have the type and the group of `demand`. */
  constructor(readonly key: Uint8Array, readonly demand: Demand) {}

  get isEmpty(): boolean {
    return this.#waiters.size === 0;
  }

  get waiters(): Iterable<Waiter> {
    return this.#waiters;
  }

  /** Whether a newcomer could take what is meant for it. */
  get isContested(): boolean {
    return this.demand.count > 0;
  }

  add(waiter: Waiter): void {
    this.#waiters.add(waiter);
    if (waiter.place < this.#lastPlace) this.#isSorted = false;
    else this.#lastPlace = waiter.place;
  }

  remove(waiter: Waiter): void {
    this.#waiters.delete(waiter);
  }

  /** Call it before adding a waiter that returns. */
  awaitReturns(nowMs: number): void {
    if (this.isContested && this.#opensAtMs === -Infinity) this.#opensAtMs = nowMs + RETURN_MS;
  }

  /**
   * Whether a newcomer may take `count` at once, since that leaves enough for the line. Were it always to
   * join, a line would never drain, and would limit a busy queue to one turn at a time.
   */
  leavesEnough(supply: Supply, count: number, nowMs: number): boolean {
    let owedCount = 0;
    for (const waiter of this.#waiters) {
      if (waiter.turnEndsAtMs > nowMs) owedCount += waiter.demand.count;
      if (owedCount > 0 && owedCount + count > supply.count) return false;
    }
    return true;
  }

  /** Null stands for a key that is not decoded, which may hold anything. */
  serve(supply: Supply | null, nowMs: number, waker: Waker): void {
    this.dueAtMs = Infinity;
    const wake = (waiter: Waiter, verdict: number) => {
      if (waiter.turnEndsAtMs !== Infinity) return;
      waiter.turnEndsAtMs = nowMs + TURN_MS;
      waker.wake(waiter, verdict);
    };
    if (supply?.fault === Verdict.WrongType) return;
    if (supply !== null && supply.fault !== 0) {
      for (const waiter of this.#waiters) wake(waiter, supply.fault);
    } else if (!this.isContested) {
      for (const waiter of this.#waiters) {
        if (supply === null || supply.newestId > waiter.demand.afterId!) {
          wake(waiter, Verdict.Ready);
        }
      }
    } else if (supply === null || supply.count > 0) {
      if (nowMs < this.#opensAtMs) return void (this.dueAtMs = this.#opensAtMs);
      for (const waiter of this.#inOrder()) {
        wake(waiter, Verdict.Ready);
        if (waiter.turnEndsAtMs <= nowMs || !waker.isResponsive(waiter)) continue;
        return void (this.dueAtMs = waiter.turnEndsAtMs);
      }
    }
  }

  #inOrder(): Set<Waiter> {
    if (this.#isSorted) return this.#waiters;
    this.#isSorted = true;
    return this.#waiters = new Set([...this.#waiters].sort((a, b) => a.place - b.place));
  }
}
