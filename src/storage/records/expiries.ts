/** How many of a leader's keys have an expiry, and when on average. */

/** Later ones count as this. A sum with them would round away the ordinary ones for good. */
const EXPIRY_MS_MAX = 2 ** 42;

export class Expiries {
  count = 0;
  #sumMs = 0;

  get meanMs(): number {
    return this.#sumMs / Math.max(1, this.count);
  }

  add(expiresAtMs: number): void {
    this.count++;
    this.#sumMs += Math.min(expiresAtMs, EXPIRY_MS_MAX);
  }

  remove(expiresAtMs: number): void {
    this.#sumMs = --this.count === 0 ? 0 : this.#sumMs - Math.min(expiresAtMs, EXPIRY_MS_MAX);
  }
}
