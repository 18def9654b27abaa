/** One owner's share of the bytes that a node holds outside the JavaScript heap. */
export class Account {
  usedBytes = 0;
  readonly #parent: Account | null;

  /** Whatever it is charged, `parent` is charged too. */
  constructor(parent: Account | null = null) {
    this.#parent = parent;
  }

  charge(bytes: number): void {
    this.usedBytes += bytes;
    this.#parent?.charge(bytes);
  }
}
