/** A first-in, first-out queue on a ring, so that steady use allocates nothing. */
export class Queue<T> {
  length = 0;
  #items: (T | undefined)[] = [];
  #head = 0;

  at(index: number): T {
    return this.#items[(this.#head + index) & (this.#items.length - 1)] as T;
  }

  push(item: T): void {
    if (this.length === this.#items.length) {
      const grown = new Array<T | undefined>(Math.max(4, this.length * 2)).fill(undefined);
      for (let index = 0; index < this.length; index++) grown[index] = this.at(index);
      this.#items = grown;
      this.#head = 0;
    }
    this.#items[(this.#head + this.length++) & (this.#items.length - 1)] = item;
  }

  shift(): T {
    const item = this.#items[this.#head] as T;
    this.#items[this.#head] = undefined;
    this.#head = (this.#head + 1) & (this.#items.length - 1);
    this.length--;
    return item;
  }

  /** Takes out the items that pass `test`, and keeps the order of the rest. */
  extract(test: (item: T) => boolean): T[] {
    const taken: T[] = [];
    for (let left = this.length; left > 0; left--) {
      const item = this.shift();
      if (test(item)) taken.push(item);
      else this.push(item);
    }
    return taken;
  }

  clear(): void {
    this.#items = [];
    this.#head = this.length = 0;
  }
}
