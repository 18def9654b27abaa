/** What every benchmark reports. `main.ts` prints these and writes them into the docs. */

export interface Figure {
  measure: string;
  /** With its unit, as it should be printed. */
  value?: string;
  /** What is compared, by the headings of the table's columns. `value` is then their ratio. */
  columns?: Record<string, string>;
  /** Only ever printed. Absent where a figure is only reported. */
  target?: { text: string; isMet: boolean };
  detail?: string;
  /** Absent for a figure that users read. */
  place?: "internals" | "printed";
}

/** The last arguments of a figure that compares two sides. */
export type Ratio = [value: number, unit: "x", detail: string, columns: Record<string, string>];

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

/** From each round's figures for two sides. The round with the median ratio is the one shown. */
export function ratioOf(
  [first, second]: [heading: string, heading: string],
  rounds: number[][],
  format: (figure: number) => string,
): Ratio {
  const sorted = rounds.map(([a, b]) => ({ a, b, ratio: a / b })).sort((x, y) => x.ratio - y.ratio);
  const { a, b, ratio } = sorted[sorted.length >> 1];
  const range = [sorted[0], sorted[sorted.length - 1]].map((round) => round.ratio.toFixed(2));
  return [ratio, "x", `rounds ${range.join(" to ")}`, { [first]: format(a), [second]: format(b) }];
}

/** Such as "6.2k" or "1,194k". */
export function inThousands(count: number): string {
  const maximumFractionDigits = count < 20_000 ? 1 : 0;
  return `${(count / 1000).toLocaleString("en", { maximumFractionDigits })}k`;
}

export function perSecond(rate: number): string {
  return `${inThousands(rate)}/s`;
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

export function reported(
  measure: string,
  value: number,
  unit: string,
  detail?: string,
  columns?: Figure["columns"],
): Figure {
  return { measure, value: show(value, unit), detail, columns };
}

export function atLeast(limit: number, ...figure: Parameters<typeof reported>): Figure {
  const target = { text: `≥ ${bound(limit, figure[2])}`, isMet: figure[1] >= limit };
  return { ...reported(...figure), target };
}

export function atMost(limit: number, ...figure: Parameters<typeof reported>): Figure {
  const target = { text: `≤ ${bound(limit, figure[2])}`, isMet: figure[1] <= limit };
  return { ...reported(...figure), target };
}

/** It goes to the contributors' page. */
export function internal(figure: Figure): Figure {
  return { ...figure, place: "internals" };
}

/** It holds a target against a figure that another row records. */
export function printedOnly(figure: Figure): Figure {
  return { ...figure, place: "printed" };
}
