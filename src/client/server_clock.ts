/**
 * The cluster's wall clock, as an offset from this process's monotonic one. Nodes forget the
 * outcomes of writes in order of their stamps, so stamps must not depend on this machine's date.
 */
import { randomInt } from "node:crypto";
import type { Request } from "../../protocol/operation.ts";

export class ServerClock {
  readonly #origin = randomInt(1, 2 ** 48);
  #offsetMs = 0;
  #lastStamp = 0;

  /** The server read `wallMs` some time between the two local readings. */
  learn(wallMs: number, askedAtMs: number, answeredAtMs: number): void {
    const lowestMs = wallMs - answeredAtMs;
    const highestMs = wallMs - askedAtMs;
    // A slow answer bounds the offset loosely, and must not spoil what a quick one taught.
    if (this.#offsetMs < lowestMs || this.#offsetMs > highestMs) this.#offsetMs = lowestMs;
  }

  get nowMs(): number {
    return performance.now() + this.#offsetMs;
  }

  get lastStamp(): number {
    return this.#lastStamp;
  }

  /** Gives a write its identity, with a stamp near the local reading `atMs`. */
  identify(write: Request, atMs: number): void {
    const micros = Math.floor((atMs + this.#offsetMs) * 1000);
    write.origin = this.#origin;
    write.stamp = this.#lastStamp = Math.max(this.#lastStamp + 1, micros);
  }
}
