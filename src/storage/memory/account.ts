/** One owner's share of the bytes that a node holds outside the JavaScript heap. */
export class MemoryAccount {
  /** Chunks count from when an arena grows over them, written or not. */
  chargedBytes = 0;
  readonly #parent: MemoryAccount | null;

  /** Whatever it is charged, `parent` is charged too. */
  constructor(parent: MemoryAccount | null = null) {
    this.#parent = parent;
  }

  charge(bytes: number): void {
    this.chargedBytes += bytes;
    this.#parent?.charge(bytes);
  }
}
