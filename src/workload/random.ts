/** Seeded draws: uniform, and Zipf with YCSB's exponent. */

const ZIPF_EXPONENT = 0.99;

/** Spreads every bit of a 32-bit number over all the others. */
export function mix(value: number): number {
  value = Math.imul(value ^ value >>> 16, 0x21f0aaad);
  value = Math.imul(value ^ value >>> 15, 0x735a2d97);
  return (value ^ value >>> 15) >>> 0;
}

export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = mix(seed) | 0;
  }

  u32(): number {
    return mix(this.#state = this.#state + 0x9e3779b9 | 0);
  }

  /** From 0, and below 1. */
  fraction(): number {
    return this.u32() / 2 ** 32;
  }
}

/** Ranks from 0, by the method that YCSB uses: exact for the first two, and close for the rest. */
export class Zipf {
  #count: number;
  #zeta: number;
  readonly #zetaOfTwo = zeta(2);
  #eta: number;

  constructor(count: number) {
    this.#count = count;
    this.#zeta = zeta(count);
    this.#eta = this.#fitEta();
  }

  /** Adds a last rank. */
  grow(): void {
    this.#zeta += (++this.#count) ** -ZIPF_EXPONENT;
    this.#eta = this.#fitEta();
  }

  rank(fraction: number): number {
    const mass = fraction * this.#zeta;
    if (mass < this.#zetaOfTwo) return mass < 1 ? 0 : 1;
    const share = (this.#eta * (fraction - 1) + 1) ** (1 / (1 - ZIPF_EXPONENT));
    return Math.min(this.#count - 1, Math.floor(this.#count * share));
  }

  #fitEta(): number {
    return (1 - (2 / this.#count) ** (1 - ZIPF_EXPONENT)) / (1 - this.#zetaOfTwo / this.#zeta);
  }
}

/** The sum of the weights of `count` ranks. Far out, an integral is as good as the terms. */
function zeta(count: number): number {
  const summed = Math.min(count, 10_000);
  let sum = 0;
  for (let rank = 1; rank <= summed; rank++) sum += rank ** -ZIPF_EXPONENT;
  const power = 1 - ZIPF_EXPONENT;
  return sum + ((count + 0.5) ** power - (summed + 0.5) ** power) / power;
}
