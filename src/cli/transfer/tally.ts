/** Counts the keys of an export or import, and shows the count on standard error as it grows. */
import { totalsOf, type Transferred } from "../../transfer/mod.ts";
import { counted, formatBytes, formatCount } from "../base/format.ts";
import { ProgressLine } from "../base/progress.ts";

export class TransferTally {
  #keys = 0;
  #bytes = 0;
  readonly #startMs = performance.now();
  readonly #line = new ProgressLine();

  add(entries: Transferred[]): void {
    this.count(...totalsOf(entries));
  }

  count(keyCount: number, byteCount: number): void {
    this.#keys += keyCount;
    this.#bytes += byteCount;
    const rate = () => this.#keys * 1000 / (performance.now() - this.#startMs);
    this.#line.show(() => `${this}, ${formatCount(rate())} keys/s`);
  }

  /** Makes way for another message. */
  clear(): void {
    this.#line.clear();
  }

  toString(): string {
    return `${counted(this.#keys, "key")} (${formatBytes(this.#bytes)})`;
  }
}
