/** What a node's Redis clients have asked for since it started, or since CONFIG RESETSTAT. */
import { CommandTimer, type CommandTimes } from "../../../node/mod.ts";

/** A script can make up error codes. Those beyond this many are counted only in the total. */
const ERROR_CODES_MAX = 128;
const SAMPLE_MS = 100;
/** The rate of commands is taken over this time, as in Redis. */
const RATE_MS = 1600;

/** After so many batches in `SAMPLE_MS`, only one in a stride is timed. */
const FREE_TIMINGS = 16;
const BATCH_STRIDE = 31;

export class CommandTally extends CommandTimer {
  /** Of `calls`, those that were answered with an error. */
  failures = 0;
  /** Besides `calls`, those that were refused before they ran. */
  rejections = 0;
  durationMs = 0;
  /** Of `calls`, those that have yet to get their share of some time. */
  untimed = 0;

  constructor(name: string) {
    super("resp", name);
  }
}

export class CommandStats {
  readonly tallies = new Map<string, CommandTally>();
  readonly errorsByCode = new Map<string, number>();
  /** The tallies that have untimed calls. */
  readonly #untimed: CommandTally[] = [];
  readonly #times: CommandTimes;
  #batches = 0;
  #freeTimings = 0;
  errors = 0;
  /** Oldest first. */
  #samples: { atMs: number; calls: number }[] = [];
  #nextSampleAtMs = -Infinity;

  constructor(times: CommandTimes) {
    this.#times = times;
  }

  /** `name` must come from the table of commands, which bounds the tallies. */
  tallyOf(name: string): CommandTally {
    let tally = this.tallies.get(name);
    if (tally === undefined) {
      this.tallies.set(name, tally = this.#times.watch(new CommandTally(name)));
    }
    return tally;
  }

  get calls(): number {
    let calls = 0;
    for (const tally of this.tallies.values()) calls += tally.calls;
    return calls;
  }

  /** For a call that has begun and ended with no reading of the clock. */
  addUntimed(tally: CommandTally): void {
    if (tally.untimed++ === 0) this.#untimed.push(tally);
  }

  /** Counts a batch of untimed calls. If it says so, give its time to `shareTime`. */
  samplesBatch(): boolean {
    return ++this.#batches === BATCH_STRIDE || this.#freeTimings > 0;
  }

  /** It stands for each batch since the last that was timed, and is divided equally among their calls. */
  shareTime(batchMs: number): void {
    const untimed = this.#untimed;
    const durationMs = batchMs * this.#batches;
    this.#batches = 0;
    this.#freeTimings--;
    let count = 0;
    for (const tally of untimed) count += tally.untimed;
    for (let tally; (tally = untimed.pop()) !== undefined; tally.untimed = 0) {
      const shareMs = durationMs * tally.untimed / count;
      tally.durationMs += shareMs;
      tally.timeMs += shareMs;
    }
  }

  addError(code: string): void {
    const { errorsByCode } = this;
    this.errors++;
    if (errorsByCode.size < ERROR_CODES_MAX || errorsByCode.has(code)) {
      errorsByCode.set(code, (errorsByCode.get(code) ?? 0) + 1);
    }
  }

  /** Call it whenever the clock has moved between commands. */
  sample(nowMs: number): void {
    if (nowMs < this.#nextSampleAtMs) return;
    this.#nextSampleAtMs = nowMs + SAMPLE_MS;
    this.#freeTimings = FREE_TIMINGS;
    this.#samples = [...this.#samplesAt(nowMs), { atMs: nowMs, calls: this.calls }];
  }

  callsPerSecond(nowMs: number): number {
    const [oldest] = this.#samplesAt(nowMs);
    if (oldest === undefined) return 0;
    const spanMs = Math.max(nowMs - oldest.atMs, RATE_MS - SAMPLE_MS);
    return Math.round((this.calls - oldest.calls) * 1000 / spanMs);
  }

  /** Requests under way keep their tallies, so those are emptied and not replaced. */
  reset(): void {
    this.shareTime(0);
    for (const tally of this.tallies.values()) Object.assign(tally, new CommandTally(tally.name));
    this.errorsByCode.clear();
    this.errors = 0;
    this.#samples = [];
    this.#nextSampleAtMs = -Infinity;
  }

  #samplesAt(nowMs: number) {
    return this.#samples.filter(({ atMs }) => atMs >= nowMs - RATE_MS);
  }
}
