/** Which record an operation touches, and which records exist. */
import { type Random, Zipf } from "./random.ts";

export type Distribution = "uniform" | "zipf";

/** Primes. Their product exceeds any record count, so one of them is coprime to it. */
const STRIDES = [1_000_003, 999_983];

export class Chooser {
  readonly #random: Random;
  readonly #zipf: Zipf | null;
  readonly #latest: boolean;
  readonly #stride: number;
  /** Every record below this has been written. */
  #count: number;
  #nextInsert: number;
  readonly #insertedEarly = new Set<number>();

  /** With `latest`, the newest records are the popular ones. */
  constructor(count: number, distribution: Distribution, latest: boolean, random: Random) {
    this.#random = random;
    this.#zipf = distribution === "zipf" ? new Zipf(count) : null;
    this.#latest = latest;
    this.#stride = STRIDES.find((stride) => count % stride !== 0)!;
    this.#count = this.#nextInsert = count;
  }

  existing(): number {
    const fraction = this.#random.fraction();
    if (this.#zipf === null) return Math.floor(fraction * this.#count);
    const rank = this.#zipf.rank(fraction);
    // The stride scatters the popular records, which would otherwise lie together in memory.
    return this.#latest ? this.#count - 1 - rank : rank * this.#stride % this.#count;
  }

  fresh(): number {
    return this.#nextInsert++;
  }

  /** Inserts finish out of order, and a read must not pick one that is still on its way. */
  inserted(record: number): void {
    this.#insertedEarly.add(record);
    while (this.#insertedEarly.delete(this.#count)) this.#count++;
  }
}
