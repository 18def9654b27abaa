/**
 * Loads from many places at once. A load that misses the caches takes as long as a thousand
 * instructions, but a dozen can wait together if the loop that makes them does nothing else.
 */
import { CHUNK_BYTES, type Places } from "./store.ts";

export const PREFETCH_KEYS_MAX = 32;

const WORD_MASK = CHUNK_BYTES / 4 - 1;

export class Prefetcher implements Places {
  readonly #arrays: Int32Array[] = [];
  readonly #firsts = new Int32Array(PREFETCH_KEYS_MAX);
  readonly #lasts = new Int32Array(PREFETCH_KEYS_MAX);
  #count = 0;

  add(words: Int32Array, first: number, reach: number): void {
    const at = this.#count++;
    this.#arrays[at] = words;
    this.#firsts[at] = first;
    this.#lasts[at] = Math.min(first + reach, first | WORD_MASK);
  }

  /** Loads what was added. The caller must keep the result, or the compiler leaves the loads out. */
  load(): number {
    const arrays = this.#arrays;
    const firsts = this.#firsts;
    const lasts = this.#lasts;
    const count = this.#count;
    let sum = 0;
    for (let at = 0; at < count; at++) {
      const words = arrays[at];
      sum ^= words[firsts[at]] ^ words[lasts[at]];
    }
    this.#count = 0;
    return sum;
  }
}
