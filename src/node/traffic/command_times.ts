/** Which commands have been slow lately. Front ends keep running totals, which are read once a second. */
import { type CommandTime, SLOWEST_SECONDS, slowestOf } from "../../../protocol/traffic.ts";

/** One command's totals. A call's time is what SLOWLOG goes by: it leaves out the wait for earlier replies. */
export class CommandTimer {
  calls = 0;
  timeMs = 0;
  /** Since the last reading. */
  longestMs = 0;
  /** The totals at that reading. */
  readCalls = 0;
  readMs = 0;

  constructor(readonly protocol: string, readonly name: string) {}

  addCall(timeMs: number): void {
    this.calls++;
    if (timeMs !== 0) this.addTime(timeMs);
  }

  /** For a call that is counted already. */
  addTime(timeMs: number): void {
    this.timeMs += timeMs;
    if (timeMs > this.longestMs) this.longestMs = timeMs;
  }
}

export class CommandTimes {
  onReading: (times: CommandTime[]) => void = () => {};
  readonly #timers: CommandTimer[] = [];
  /** Oldest first. */
  #readings: { atMs: number; times: CommandTime[] }[] = [];
  #slowest: CommandTime[] = [];

  /** Of the last `SLOWEST_SECONDS`, as of the last reading. */
  get slowest(): CommandTime[] {
    return this.#slowest;
  }

  /** Its name must come from a table of commands, which bounds the timers and keeps clients' text out. */
  watch<T extends CommandTimer>(timer: T): T {
    this.#timers.push(timer);
    return timer;
  }

  /** Takes in what has run since the last reading. */
  read(nowMs: number): void {
    const times = this.#timers.filter(({ calls, readCalls }) => calls > readCalls).map(takeTime);
    const recent = this.#readings.filter(({ atMs }) => nowMs - atMs < SLOWEST_SECONDS * 1000);
    if (times.length === 0 && recent.length === this.#readings.length) return;
    const last = recent.at(-1);
    // Clients cause readings too, and must not make the list grow.
    if (last !== undefined && nowMs - last.atMs < 1000) {
      last.times = slowestOf([...last.times, ...times], Infinity);
    } else if (times.length > 0) recent.push({ atMs: nowMs, times });
    this.#readings = recent;
    this.#slowest = slowestOf(recent.flatMap((reading) => reading.times));
    this.onReading(times);
  }
}

function takeTime(timer: CommandTimer): CommandTime {
  const { protocol, name } = timer;
  const calls = timer.calls - timer.readCalls;
  const totalMs = timer.timeMs - timer.readMs;
  // Quick calls are timed together, and leave no longest.
  const longestMs = Math.max(timer.longestMs, totalMs / calls);
  timer.readCalls = timer.calls;
  timer.readMs = timer.timeMs;
  timer.longestMs = 0;
  return { protocol, name, calls, totalUs: toUs(totalMs), longestUs: toUs(longestMs) };
}

function toUs(ms: number): number {
  return Math.round(ms * 1000);
}
