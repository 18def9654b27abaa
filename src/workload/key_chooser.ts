/**
 * Which record an operation touches, and which records exist. `zipf` is what YCSB's core workload
 * calls `zipfian`: a rank among ten billion items, hashed onto the records. That is far less skewed
 * than a Zipf distribution over the records themselves, which only `latest` uses.
 */
import { type Random, Zipf } from "./random.ts";
import { scramble } from "./scramble.ts";

export type Distribution = "uniform" | "zipf";

const SCRAMBLED_ITEMS = 1e10;

export class KeyChooser {
  readonly #random: Random;
  readonly #zipf: Zipf | null;
  readonly #latest: boolean;
  #count: number;
  #nextInsert: number;
  readonly #insertedEarly = new Set<number>();

  /** With `latest`, the newest records are the popular ones. */
  constructor(count: number, distribution: Distribution, latest: boolean, random: Random) {
    this.#random = random;
    this.#zipf = distribution === "zipf" ? new Zipf(latest ? count : SCRAMBLED_ITEMS) : null;
    this.#latest = latest;
    this.#count = this.#nextInsert = count;
  }

  /** Every record below this has been written. */
  get count(): number {
    return this.#count;
  }

  existing(): number {
    const fraction = this.#random.fraction();
    if (this.#zipf === null) return Math.floor(fraction * this.#count);
    const rank = this.#zipf.rank(fraction);
    return this.#latest ? this.#count - 1 - rank : scramble(rank, this.#count);
  }

  fresh(): number {
    return this.#nextInsert++;
  }

  /** Inserts finish out of order, and a read must not pick one that is still on its way. */
  inserted(record: number): void {
    this.#insertedEarly.add(record);
    while (this.#insertedEarly.delete(this.#count)) {
      this.#count++;
      if (this.#latest) this.#zipf?.grow();
    }
  }
}
