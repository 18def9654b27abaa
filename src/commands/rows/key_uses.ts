/**
 * About how often each key has been used on this node lately, for OBJECT FREQ: a count-min sketch over the
 * keys' hashes, whose counts halve every minute. A busy node counts a sample, and each use in that stands for
 * those that it has skipped.
 */

const ROW_BITS = 14;
const ROWS = 4;
const HALF_LIFE_MS = 60_000;
/** So many uses in each second are all counted. */
const EXACT_PER_SECOND = 4096;
/** After those, one in so many on average. The gaps vary, so as not to keep step with a pipeline. */
const STRIDE = 256;
const MULTIPLIERS = [0x9e3779b1, 0x85ebca6b, 0xc2b2ae35, 0x27d4eb2f];

export class KeyUses {
  /** Count it down at each use, and call `add` once it is negative. */
  skipsLeft = 0;
  #counts: Float64Array | null = null;
  #weight = 1;
  #exactLeft = 0;
  #second = 0;
  #halvedAtMs = 0;
  #random = 1;

  add(hash: number, wallMs: number): void {
    const counts = this.#countsAt(wallMs);
    // No counter is raised above the key's new estimate, so cold keys gain less from hot ones.
    const raised = this.estimate(hash, wallMs) + this.#weight;
    for (let row = 0; row < ROWS; row++) {
      const at = placeOf(hash, row);
      if (counts[at] < raised) counts[at] = raised;
    }
    const second = Math.floor(wallMs / 1000);
    if (second !== this.#second) this.#exactLeft = EXACT_PER_SECOND;
    this.#second = second;
    this.#random = Math.imul(this.#random, 1_664_525) + 1_013_904_223 | 0;
    this.skipsLeft = this.#exactLeft-- > 0 ? 0 : (this.#random >>> 16) % (2 * STRIDE - 1);
    this.#weight = this.#exactLeft < 0 ? STRIDE : 1;
  }

  estimate(hash: number, wallMs: number): number {
    const counts = this.#countsAt(wallMs);
    let least = Infinity;
    for (let row = 0; row < ROWS; row++) least = Math.min(least, counts[placeOf(hash, row)]);
    return least;
  }

  #countsAt(wallMs: number): Float64Array {
    const counts = this.#counts ??= new Float64Array(ROWS << ROW_BITS);
    const halvings = Math.floor(Math.abs(wallMs - this.#halvedAtMs) / HALF_LIFE_MS);
    if (halvings === 0) return counts;
    this.#halvedAtMs = wallMs;
    const factor = 0.5 ** halvings;
    for (let at = 0; at < counts.length; at++) counts[at] = Math.floor(counts[at] * factor);
    return counts;
  }
}

function placeOf(hash: number, row: number): number {
  return row << ROW_BITS | Math.imul(hash, MULTIPLIERS[row]) >>> 32 - ROW_BITS;
}
