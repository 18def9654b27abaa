/** Progress on standard error. */
import process from "node:process";
import cliProgress from "cli-progress";

const TERMINAL_EVERY_MS = 200;
const LOG_EVERY_MS = 5000;
const CLEAR_LINE = "\r\x1b[K";

/** A line that is redrawn on a terminal, and elsewhere written now and then. */
export class ProgressLine {
  #shownAtMs = performance.now();

  /** It asks for the text only when that is due. */
  show(describe: () => string): void {
    const nowMs = performance.now();
    const { isTTY } = process.stderr;
    if (nowMs - this.#shownAtMs < (isTTY ? TERMINAL_EVERY_MS : LOG_EVERY_MS)) return;
    this.#shownAtMs = nowMs;
    process.stderr.write(isTTY ? CLEAR_LINE + describe() : `${describe()}\n`);
  }

  /** Makes way for another message. */
  clear(): void {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
  }
}

/** It is drawn only on a terminal. */
export class ProgressBar {
  readonly #bar: cliProgress.SingleBar;

  constructor(label: string, total: number, unit: string) {
    this.#bar = new cliProgress.SingleBar({
      format: `${label} {bar} {value} of {total} ${unit}`,
      stream: process.stderr,
      barsize: 24,
      clearOnComplete: true,
      // The default turns the terminal's wrapping off, and Ctrl-C would leave it so.
      linewrap: true,
    }, cliProgress.Presets.shades_classic);
    this.#bar.start(total, 0);
  }

  update(done: number): void {
    this.#bar.update(done);
  }

  stop(): void {
    this.#bar.stop();
  }
}
