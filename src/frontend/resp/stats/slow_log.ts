/** The latest commands that took long, for SLOWLOG, and the longest of each second, for LATENCY. */

/** A full log takes under 8 MB. */
export const SLOW_LOG_LENGTH_MAX = 1024;
const EXACT_BELOW_US = 1000;
const SPIKES_MAX = 160;

export interface SlowCommand {
  id: number;
  atSeconds: number;
  durationUs: number;
  words: string[];
  address: string;
  clientName: string;
  keyspaceName: string;
}

export class SlowLog {
  /** A negative one turns the log off. */
  thresholdUs = 10_000;
  /** Newest first. */
  entries: SlowCommand[] = [];
  #lengthMax = 128;
  #nextId = 0;

  get lengthMax(): number {
    return this.#lengthMax;
  }

  set lengthMax(length: number) {
    this.#lengthMax = length;
    this.entries.splice(length);
  }

  /** Even a quick command could be slow enough, so each must be timed by itself. */
  get needsEveryTime(): boolean {
    return this.thresholdUs < EXACT_BELOW_US && this.thresholdUs >= 0;
  }

  takes(durationMs: number): boolean {
    return this.thresholdUs >= 0 && durationMs * 1000 >= this.thresholdUs;
  }

  add(command: Omit<SlowCommand, "id">): void {
    if (this.entries.unshift({ id: this.#nextId++, ...command }) > this.#lengthMax) {
      this.entries.pop();
    }
  }
}

export class LatencySpikes {
  /** 0 turns it off. */
  thresholdMs = 0;
  /** Oldest first. */
  history: [atSeconds: number, durationMs: number][] = [];
  longestMs = 0;

  takes(durationMs: number): boolean {
    return this.thresholdMs > 0 && durationMs >= this.thresholdMs;
  }

  add(atSeconds: number, durationMs: number): void {
    const { history } = this;
    const last = history.at(-1);
    this.longestMs = Math.max(this.longestMs, durationMs);
    if (last?.[0] === atSeconds) last[1] = Math.max(last[1], durationMs);
    else if (history.push([atSeconds, durationMs]) > SPIKES_MAX) history.shift();
  }

  reset(): void {
    this.history = [];
    this.longestMs = 0;
  }
}
