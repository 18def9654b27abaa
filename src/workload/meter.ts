/** Counts and latencies of one phase, and the result that they add up to. */
import hdr from "hdr-histogram-js";

const INTERVAL_MS = 100;
/** A day of intervals. */
const INTERVALS_MAX = 864_000;

export type OperationName = "read" | "update" | "insert" | "read-modify-write";

/** In microseconds, over calls: a batch is one call. */
export interface LatencySummary {
  calls: number;
  mean: number;
  p50: number;
  p95: number;
  p99: number;
  p999: number;
  max: number;
}

export interface PhaseResult {
  workload: string;
  /** How many there are afterwards: workload D adds some. */
  records: number;
  /** Those that succeeded. */
  operations: number;
  seconds: number;
  operationsPerSecond: number;
  misses: number;
  wrongValues: number;
  errors: number;
  firstError: string | null;
  /** It ended early, because the store had long given nothing but errors. */
  gaveUp: boolean;
  latencyUs: Partial<Record<OperationName, LatencySummary>>;
  /** Operations a second in each whole 100 ms, if asked for. */
  timeline?: number[];
}

export class Meter {
  readonly startMs: number = performance.now();
  operations = 0;
  misses = 0;
  wrongValues = 0;
  errors = 0;
  succeededAtMs: number = this.startMs;
  #firstError: string | null = null;
  readonly #histograms = new Map<OperationName, hdr.Histogram>();
  readonly #intervals: number[] = [];

  succeeded(name: OperationName, count: number, sinceMs: number): void {
    const nowMs = this.succeededAtMs = performance.now();
    this.operations += count;
    let histogram = this.#histograms.get(name);
    if (histogram === undefined) this.#histograms.set(name, histogram = hdr.build());
    histogram.recordValue(Math.round((nowMs - sinceMs) * 1000));

    const interval = Math.floor((nowMs - this.startMs) / INTERVAL_MS);
    if (interval >= INTERVALS_MAX) return;
    while (this.#intervals.length <= interval) this.#intervals.push(0);
    this.#intervals[interval] += count;
  }

  failed(count: number, error: unknown): void {
    this.errors += count;
    this.#firstError ??= error instanceof Error ? error.message : String(error);
  }

  result(workload: string, records: number, gaveUp: boolean, withTimeline: boolean): PhaseResult {
    const elapsedMs = performance.now() - this.startMs;
    const length = Math.min(Math.floor(elapsedMs / INTERVAL_MS), INTERVALS_MAX);
    const rateIn = (_: unknown, index: number) =>
      (this.#intervals[index] ?? 0) * 1000 / INTERVAL_MS;
    return {
      workload,
      records,
      operations: this.operations,
      seconds: elapsedMs / 1000,
      operationsPerSecond: Math.round(this.operations * 1000 / elapsedMs),
      misses: this.misses,
      wrongValues: this.wrongValues,
      errors: this.errors,
      firstError: this.#firstError,
      gaveUp,
      latencyUs: Object.fromEntries(
        [...this.#histograms].map(([name, histogram]) => [name, summarize(histogram)]).sort(),
      ),
      ...withTimeline && { timeline: Array.from({ length }, rateIn) },
    };
  }
}

function summarize(histogram: hdr.Histogram): LatencySummary {
  return {
    calls: histogram.totalCount,
    mean: Math.round(histogram.mean),
    p50: histogram.getValueAtPercentile(50),
    p95: histogram.getValueAtPercentile(95),
    p99: histogram.getValueAtPercentile(99),
    p999: histogram.getValueAtPercentile(99.9),
    max: histogram.getValueAtPercentile(100),
  };
}
