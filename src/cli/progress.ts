/** A progress bar on standard error, drawn only where that is a terminal. */
import process from "node:process";
import cliProgress from "cli-progress";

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
