/**
 * When each page next has a key expire, so that reclaiming expired keys reads only the pages that
 * are due, and nothing at all until one is. A deadline may be early, never late.
 */
import type { MemoryAccount } from "../memory/account.ts";
import { extendTable, NO_FLOATS, resizeTable } from "../memory/tables.ts";

/** Keys that expire close together are reclaimed by one pass. */
const PASS_INTERVAL_MS = 100;
const PAGES_CHECKED_MAX = 4096;

export class Deadlines {
  /** By page; 0 means none. Empty until some key has an expiry. */
  #dueAtMs = NO_FLOATS;
  /** The earliest deadline that the running pass, if any, will not meet. */
  #earliestMs = Infinity;
  #passStartedMs = -Infinity;
  /** The running pass has yet to check the pages below this. */
  #pagesLeft = 0;
  readonly #account: MemoryAccount;

  constructor(account: MemoryAccount) {
    this.#account = account;
  }

  note(page: number, expiresAtMs: number): void {
    if (expiresAtMs === 0) return;
    const dueAtMs = this.#dueAtMs = extendTable(this.#dueAtMs, page + 1, this.#account);
    if (dueAtMs[page] === 0 || expiresAtMs < dueAtMs[page]) dueAtMs[page] = expiresAtMs;
    this.#earliestMs = Math.min(this.#earliestMs, expiresAtMs);
  }

  get hasAny(): boolean {
    return this.#pagesLeft > 0 || this.#earliestMs < Infinity;
  }

  isDue(wallMs: number): boolean {
    if (this.#pagesLeft > 0) return true;
    // The wall clock may step back.
    return wallMs >= this.#earliestMs && Math.abs(wallMs - this.#passStartedMs) >= PASS_INTERVAL_MS;
  }

  /** Takes a page that is due, or returns -1. The caller notes the keys that stay in it. */
  takeDue(wallMs: number): number {
    if (!this.isDue(wallMs)) return -1;
    if (this.#pagesLeft === 0) {
      this.#pagesLeft = this.#dueAtMs.length;
      this.#passStartedMs = wallMs;
      this.#earliestMs = Infinity;
    }
    for (let checked = 0; checked < PAGES_CHECKED_MAX && this.#pagesLeft > 0; checked++) {
      const page = --this.#pagesLeft;
      const dueAtMs = this.#dueAtMs[page];
      if (dueAtMs === 0) continue;
      if (dueAtMs <= wallMs) {
        this.#dueAtMs[page] = 0;
        return page;
      }
      this.#earliestMs = Math.min(this.#earliestMs, dueAtMs);
    }
    return -1;
  }

  release(): void {
    this.#dueAtMs = resizeTable(this.#dueAtMs, 0, this.#account);
  }
}
