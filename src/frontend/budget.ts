/**
 * The memory that all of a process's connections may hold together (`--max-in-flight`): requests,
 * results, replies being composed, and replies not yet read.
 *
 * A connection asks before it grows, and waits if there is no room. One at a time may overdraw, so
 * that a request or reply of any allowed size gets through, and so that connections which each hold
 * part of one cannot wait for each other for ever. The others get the overdraft in the order in which
 * they asked.
 *
 * Apart from that one, a connection may hold as much as it leaves free. So those that wait with part
 * of a large request always leave room for smaller ones.
 */

/** Any connection may hold this much without asking, so that small requests never wait. */
export const UNASKED_BYTES = 128 * 1024;
/** The overdraft is given back once its connection holds no more than this. */
const REPAID_BYTES = 512 * 1024;
/** Behind an overdraft that lasts this long, such as a slow link's, the others share twice as much. */
const LONG_OVERDRAFT_MS = 1500;
const NARROW_WINDOW_BYTES = 64 * 1024;

interface BudgetLimits {
  windowBytes: number;
  readonly totalBytesMax: number;
}

export interface BudgetHolder {
  readonly chargedBytes: number;
  /** Whether it is in the middle of a request or reply for which it will need more. */
  readonly isGrowing: boolean;
  /** There may be room now. It must not ask again before this returns. */
  wake(): void;
}

export class Budget {
  heldBytes = 0;
  /** Given back, and so left to the garbage collector. Whoever reads it resets it. */
  releasedBytes = 0;
  readonly #limits: BudgetLimits;
  readonly #wideWindowBytes: number;
  readonly #waiting = new Set<BudgetAccount>();
  #overdrawn: BudgetAccount | null = null;
  #overdrawnMs = 0;

  /** It narrows `limits.windowBytes` while it is over half full. */
  constructor(limits: BudgetLimits) {
    this.#limits = limits;
    this.#wideWindowBytes = limits.windowBytes;
  }

  get overdrawn(): BudgetAccount | null {
    return this.#overdrawn;
  }

  /** For how long the present overdraft has kept others waiting. */
  get overdrawnMs(): number {
    return this.#overdrawnMs;
  }

  /** What all but the overdrawn connection hold. */
  get sharedBytes(): number {
    return this.heldBytes - (this.#overdrawn?.bytes ?? 0);
  }

  get hasWaiters(): boolean {
    return this.#waiting.size > 0;
  }

  get isTight(): boolean {
    return this.heldBytes > this.#limits.totalBytesMax / 2 || this.hasWaiters;
  }

  /** Results that could not be put off have filled it twice over. */
  get isOverrun(): boolean {
    return this.sharedBytes > 2 * this.#limits.totalBytesMax;
  }

  /** Whether there is room, or else the overdraft is the account's or free for it to take. */
  allows(account: BudgetAccount, byteCount: number): boolean {
    return this.#fits(account, byteCount, 0) || (this.#overdrawn ??= account) === account;
  }

  /** An account that goes on waiting keeps its place. */
  setWaiting(account: BudgetAccount, isWaiting: boolean): void {
    if (!isWaiting) this.#waiting.delete(account);
    else if (this.#waiting.add(account) && this.#overdrawn === null) this.passOverdraft();
    this.#setWindow();
  }

  add(byteCount: number): void {
    this.heldBytes += byteCount;
    this.#setWindow();
    if (byteCount >= 0) return;
    this.releasedBytes -= byteCount;
    if (this.hasWaiters) this.#wakeThoseThatFit();
  }

  tick(elapsedMs: number): void {
    if (!this.hasWaiters) return;
    this.#overdrawnMs += elapsedMs;
    this.#wakeThoseThatFit();
  }

  passOverdraft(): void {
    this.#overdrawnMs = 0;
    const [next = null] = this.#waiting;
    this.#overdrawn = next;
    if (next === null) return;
    this.setWaiting(next, false);
    next.grant();
  }

  #fits(account: BudgetAccount, byteCount: number, promisedBytes: number): boolean {
    const ownBytes = account.bytes + byteCount;
    const roomBytes = this.#limits.totalBytesMax * (this.#overdrawnMs < LONG_OVERDRAFT_MS ? 1 : 2);
    const freeBytes = roomBytes - this.sharedBytes - promisedBytes - byteCount;
    return ownBytes <= Math.max(UNASKED_BYTES, freeBytes);
  }

  #wakeThoseThatFit(): void {
    let promisedBytes = 0;
    for (const account of this.#waiting) {
      if (!this.#fits(account, account.wantedBytes, promisedBytes)) continue;
      promisedBytes += account.wantedBytes;
      account.holder.wake();
    }
  }

  #setWindow(): void {
    const wideBytes = this.#wideWindowBytes;
    this.#limits.windowBytes = this.isTight ? Math.min(NARROW_WINDOW_BYTES, wideBytes) : wideBytes;
  }
}

/** One connection's part of the budget. */
export class BudgetAccount {
  readonly budget: Budget;
  readonly holder: BudgetHolder;
  /** As of the last update. */
  bytes = 0;
  /** What it last asked for. */
  wantedBytes = 0;
  /** When it last asked, in this turn. */
  wasRefused = false;
  #isWaiting = false;
  /** It has been given the overdraft, and has not had a turn in which to use it. */
  #isGrantUnused = false;

  constructor(budget: Budget, holder: BudgetHolder) {
    this.budget = budget;
    this.holder = holder;
  }

  get isOverdrawn(): boolean {
    return this.budget.overdrawn === this;
  }

  /** After a refusal, ask again in every turn. `wake` says when one is worth taking. */
  mayTake(byteCount: number): boolean {
    this.#recount();
    this.wantedBytes = byteCount;
    this.wasRefused = !this.budget.allows(this, byteCount);
    return !this.wasRefused;
  }

  /** For bytes that cannot wait, and are lost if they are not kept. */
  mayKeep(byteCount: number): boolean {
    this.#recount();
    return this.budget.allows(this, byteCount) || !this.budget.isOverrun;
  }

  /** Counts what is held, and gives back an overdraft that has served its purpose. */
  update(): void {
    this.#recount();
    if (!this.isOverdrawn || this.#isGrantUnused) return;
    if (this.bytes <= REPAID_BYTES && !this.holder.isGrowing) this.budget.passOverdraft();
  }

  /** Joins the queue if it was refused, and otherwise leaves it. */
  endTurn(): void {
    const isWaiting = this.wasRefused && !this.isOverdrawn;
    this.wasRefused = this.#isGrantUnused = false;
    if (isWaiting || this.#isWaiting) this.budget.setWaiting(this, this.#isWaiting = isWaiting);
    this.update();
  }

  close(): void {
    this.wasRefused = false;
    this.endTurn();
  }

  grant(): void {
    this.#isGrantUnused = true;
    this.holder.wake();
  }

  #recount(): void {
    const change = this.holder.chargedBytes - this.bytes;
    if (change === 0) return;
    this.bytes += change;
    this.budget.add(change);
  }
}
