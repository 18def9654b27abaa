/** Turns offsets into time: each reading of a master's offset says what it had taken by then. */

const READINGS_MAX = 1024;

export class LagMeter {
  /** All that the master took before this moment is applied. */
  asOfMs = -Infinity;
  /** Those that are not reached yet, the oldest first. */
  #readings: { askedAtMs: number; offset: number }[] = [];

  read(askedAtMs: number, offset: number): void {
    if (this.#readings.length === READINGS_MAX) {
      this.#readings = this.#readings.filter((_, at) => at % 2 === 0);
    }
    this.#readings.push({ askedAtMs, offset });
  }

  reach(offset: number): void {
    while (this.#readings.length > 0 && this.#readings[0].offset <= offset) {
      this.asOfMs = this.#readings.shift()!.askedAtMs;
    }
  }

  /** After a failover they may name offsets that the new master never had. */
  forgetReadings(): void {
    this.#readings = [];
  }
}
