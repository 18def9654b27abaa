/**
 * A sample of a stream, in which an item's chance follows its size: the priority sampling of Duffield,
 * Lund and Thorup. Large items are sure to be in it, and sums over it have no bias.
 */
import { seededDraws } from "../chance.ts";

export interface Weighted<T> {
  item: T;
  /** How many items it stands for, itself among them. */
  weight: number;
}

export class PrioritySample<T extends { size: number }> {
  #held: { item: T; priority: number }[] = [];
  /** The highest priority that has been turned away. */
  #threshold = 0;
  readonly #countMax: number;
  readonly #draw = seededDraws();

  constructor(countMax: number) {
    this.#countMax = countMax;
  }

  /** Its size must be above 0. */
  offer(item: T): void {
    const priority = item.size / (1 - this.#draw());
    if (priority <= this.#threshold) return;
    if (this.#held.push({ item, priority }) >= 2 * this.#countMax) this.#trim();
  }

  get items(): Weighted<T>[] {
    this.#trim();
    return this.#held.map(({ item }) => ({
      item,
      weight: Math.max(1, this.#threshold / item.size),
    }));
  }

  #trim(): void {
    if (this.#held.length <= this.#countMax) return;
    this.#held.sort((a, b) => b.priority - a.priority);
    this.#threshold = this.#held[this.#countMax].priority;
    this.#held.length = this.#countMax;
  }
}
