/** A server's log: one line an event on standard error, for people or as JSON. */
import process from "node:process";
import type { LogLevel } from "../base/environment.ts";
import { printable } from "./printable.ts";

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;
export const LOG_FORMATS = ["text", "json"] as const;

const SELDOM_MS = 60_000;
const SELDOM_MESSAGES_MAX = 256;
/** Lines are dropped while the log's reader is this far behind. */
const UNSENT_BYTES_MAX = 1024 * 1024;

export class Log {
  readonly #leastLevel: number;
  readonly #isJson: boolean;
  readonly #node: string | undefined;
  readonly #recent = new Set<string>();
  #recentSinceMs = 0;

  /** `node` is put on every line, where several nodes write to one log. */
  constructor(level: LogLevel, format: typeof LOG_FORMATS[number], node?: string) {
    this.#node = node;
    this.#leastLevel = LOG_LEVELS.indexOf(level);
    this.#isJson = format === "json";
  }

  write(level: LogLevel, message: string): void {
    if (LOG_LEVELS.indexOf(level) < this.#leastLevel) return;
    if (process.stderr.writableLength > UNSENT_BYTES_MAX) return;
    const time = new Date().toISOString();
    const node = this.#node;
    const line = this.#isJson
      ? JSON.stringify({ time, level, node, message: printable(message) })
      : `${time} ${level.padEnd(5)} ${node ? `[${node}] ` : ""}${printable(message)}`;
    try {
      process.stderr.write(`${line}\n`);
    } catch {
      // Deno throws if the log is a file on a full disk. The line is dropped, as it is on Node.
    }
  }

  /** For what others can cause at will: each message at most once a minute. */
  seldom(level: LogLevel, message: string): void {
    if (performance.now() - this.#recentSinceMs > SELDOM_MS) {
      this.#recent.clear();
      this.#recentSinceMs = performance.now();
    }
    if (this.#recent.has(message) || this.#recent.size >= SELDOM_MESSAGES_MAX) return;
    this.#recent.add(message);
    this.write(level, message);
  }
}
