/** Counts the keys of an export or import, and shows the count on standard error as it grows. */
import process from "node:process";
import { byteCountOf, isPart, type Transferred } from "../transfer/mod.ts";
import { counted, formatBytes, formatCount } from "./format.ts";

const TERMINAL_EVERY_MS = 200;
const LOG_EVERY_MS = 5000;
const CLEAR_LINE = "\r\x1b[K";

export class TransferTally {
  #keys = 0;
  #bytes = 0;
  readonly #startMs = performance.now();
  #shownAtMs = this.#startMs;

  add(entries: Transferred[]): void {
    for (const entry of entries) {
      if (!isPart(entry) || entry.end === "whole") this.#keys++;
      this.#bytes += byteCountOf(entry);
    }
    const nowMs = performance.now();
    const { isTTY } = process.stderr;
    if (nowMs - this.#shownAtMs < (isTTY ? TERMINAL_EVERY_MS : LOG_EVERY_MS)) return;
    this.#shownAtMs = nowMs;
    const text = `${this}, ${formatCount(this.#keys * 1000 / (nowMs - this.#startMs))} keys/s`;
    process.stderr.write(isTTY ? CLEAR_LINE + text : `${text}\n`);
  }

  /** Makes way for another message. */
  clear(): void {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
  }

  toString(): string {
    return `${counted(this.#keys, "key")} (${formatBytes(this.#bytes)})`;
  }
}
