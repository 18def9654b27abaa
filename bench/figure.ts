/** What every benchmark reports. `main.ts` prints these and writes them into the docs. */

export interface Figure {
  measure: string;
  /** With its unit, as it should be printed. */
  value: string;
  /** Absent where a figure is only reported. */
  target?: { text: string; isMet: boolean };
  /** The absolute numbers behind a ratio, and their spread. */
  detail?: string;
}

export interface BenchOptions {
  /** A few seconds at a small scale: it shows that the benchmark runs, and measures nothing. */
  quick: boolean;
  /** The commit to compare with, for a benchmark that runs an earlier build. */
  before?: string;
}

export type Benchmark = (options: BenchOptions) => Promise<Figure[]>;

export function median(values: number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  const middle = sorted.length >> 1;
  return sorted.length % 2 === 1 ? sorted[middle] : (sorted[middle - 1] + sorted[middle]) / 2;
}

function show(value: number, unit: string): string {
  if (unit === "" && Number.isInteger(value)) return `${value}`;
  const digits = unit === "x" || Math.abs(value) < 10 ? 2 : Math.abs(value) < 100 ? 1 : 0;
  return unit === "x" || unit === "%"
    ? `${value.toFixed(digits)}${unit}`
    : `${value.toFixed(digits)} ${unit}`.trim();
}

function bound(limit: number, unit: string): string {
  return unit === "x" || unit === "%" ? `${limit}${unit}` : `${limit} ${unit}`.trim();
}

export function reported(measure: string, value: number, unit: string, detail?: string): Figure {
  return { measure, value: show(value, unit), detail };
}

export function atLeast(limit: number, ...figure: Parameters<typeof reported>): Figure {
  const target = { text: `≥ ${bound(limit, figure[2])}`, isMet: figure[1] >= limit };
  return { ...reported(...figure), target };
}

export function atMost(limit: number, ...figure: Parameters<typeof reported>): Figure {
  const target = { text: `≤ ${bound(limit, figure[2])}`, isMet: figure[1] <= limit };
  return { ...reported(...figure), target };
}
