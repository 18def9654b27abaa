/** Gives out identities: one random origin, and stamps near Unix time in microseconds that never repeat. */
import type { Context } from "./context.ts";

export class Stamps {
  readonly origin: number;
  #last = 0.5;
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
    this.origin = 1 + context.randomBits(48);
  }

  next(): number {
    return this.#last = Math.max(Math.floor(this.#last) + 1, this.#context.wallMs * 1000);
  }
}
