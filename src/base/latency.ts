/**
 * A histogram of the time from a request's arrival to its answer. Reading the clock costs as much as
 * a lookup, so a busy node times a sample, and each timing stands for the requests since the last.
 */

export const LATENCY_BOUNDS_US: readonly number[] = [
  25,
  50,
  100,
  250,
  500,
  1e3,
  2500,
  5e3,
  1e4,
  25e3,
  5e4,
  1e5,
  25e4,
  5e5,
  1e6,
  25e5,
];

/** Requests in a tick that are all timed. */
const FREE_SAMPLES = 16;
/** A prime, so that the sample does not keep step with a pipeline's length. */
const STRIDE = 127;

export class Latency {
  readonly counts: number[] = new Array(LATENCY_BOUNDS_US.length + 1).fill(0);
  sumUs = 0;
  #untimed = 0;
  #freeSamples = FREE_SAMPLES;
  #lastMs = 0;

  /** The last timing stands for the requests after it too, so that the count is never long behind. */
  tick(): void {
    if (this.#untimed > 0) this.add(this.#lastMs);
    this.#freeSamples = FREE_SAMPLES;
  }

  /** Counts a request. If it says so, `add` that request's time. */
  isSampled(): boolean {
    return ++this.#untimed === STRIDE || this.#freeSamples > 0;
  }

  add(ms: number): void {
    this.#lastMs = ms;
    const us = Math.max(0, ms * 1000);
    let bucket = 0;
    while (bucket < LATENCY_BOUNDS_US.length && us > LATENCY_BOUNDS_US[bucket]) bucket++;
    this.counts[bucket] += this.#untimed;
    this.sumUs += us * this.#untimed;
    this.#untimed = 0;
    this.#freeSamples--;
  }
}
