/** One owner's share of the bytes that a node holds outside the JavaScript heap. */
export class MemoryAccount {
  usedBytes = 0;
  readonly #parent: MemoryAccount | null;

  /** Whatever it is charged, `parent` is charged too. */
  constructor(parent: MemoryAccount | null = null) {
    this.#parent = parent;
  }

  charge(bytes: number): void {
    this.usedBytes += bytes;
    this.#parent?.charge(bytes);
  }
}
