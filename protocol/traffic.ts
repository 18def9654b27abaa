/** What a node's own clients have asked of it, in any protocol. It names no key and no argument. */

/** Why the cluster refused an operation or could not answer it. A client's own mistake is none of these. */
export const FAILURE_CAUSES = [
  "unavailable",
  "timedOut",
  "outOfMemory",
  "tooFewBackups",
  "diskFailed",
  "needsUpgrade",
  "bufferFull",
] as const;
export type FailureCause = typeof FAILURE_CAUSES[number];

/** A cause that has not occurred is left out. */
export type FailureCounts = Partial<Record<FailureCause, number>>;

export interface Lookups {
  /** Keys that reads found, and did not find. */
  hits: number;
  misses: number;
}

export interface KeyspaceTraffic extends Lookups {
  name: string;
  /** Operations that failed, for any cause. */
  failed: number;
}

export interface CommandTime {
  /** `resp`, `x253` or `memcached`. */
  protocol: string;
  name: string;
  calls: number;
  /** Of all those calls together, and of the slowest. A wait for earlier replies is left out. */
  totalUs: number;
  longestUs: number;
}

/** The counts over some time. */
export interface TrafficSpan extends Lookups {
  spanMs: number;
  /** Those that failed are among them. */
  operations: number;
  failures: FailureCounts;
}

export interface NodeTraffic extends Lookups {
  /**
   * The Unix time at which these counters, and the node's `operations` and `latency`, began at zero. Two
   * readings may be subtracted only if they agree in this.
   */
  startedAtMs: number;
  /** The time from then to this reading, by the node's monotonic clock. */
  countedMs: number;
  /** Of its `operations`, those that failed. */
  failures: FailureCounts;
  /** Of about the last ten seconds, for a reader that has no earlier reading. */
  recent: TrafficSpan;
  /** Those that have a count. One that is dropped and created again starts at zero. */
  keyspaces: KeyspaceTraffic[];
  /** Of the last `SLOWEST_SECONDS`, the slowest on average first. */
  slowestCommands: CommandTime[];
}

export const SLOWEST_SECONDS = 60;
const SLOWEST_COMMANDS_MAX = 8;

/** The operations that failed, for any cause. */
export function countFailures(failures: FailureCounts): number {
  return Object.values(failures).reduce((sum, count) => sum + count, 0);
}

/** What has been added between two readings of the same counters. */
export function trafficBetween(before: TrafficSpan, after: TrafficSpan): TrafficSpan {
  const failures: FailureCounts = {};
  for (const cause of FAILURE_CAUSES) {
    const count = (after.failures[cause] ?? 0) - (before.failures[cause] ?? 0);
    if (count > 0) failures[cause] = count;
  }
  return {
    spanMs: after.spanMs - before.spanMs,
    operations: after.operations - before.operations,
    failures,
    hits: after.hits - before.hits,
    misses: after.misses - before.misses,
  };
}

/** Adds up the entries of each command, and returns the slowest on average first. */
export function slowestOf(
  times: readonly CommandTime[],
  count: number = SLOWEST_COMMANDS_MAX,
): CommandTime[] {
  const sums = new Map<string, CommandTime>();
  for (const time of times) {
    const id = `${time.protocol} ${time.name}`;
    const sum = sums.get(id);
    if (sum === undefined) sums.set(id, { ...time });
    else {
      sum.calls += time.calls;
      sum.totalUs += time.totalUs;
      sum.longestUs = Math.max(sum.longestUs, time.longestUs);
    }
  }
  return [...sums.values()].sort((a, b) => b.totalUs / b.calls - a.totalUs / a.calls)
    .slice(0, count);
}
