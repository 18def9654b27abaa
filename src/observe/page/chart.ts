/** The cards with the latest values of some series, and their recent history. */
import { formatMicroseconds, formatRate } from "../../base/quantities.ts";
import { dot, html, svg, type Tone } from "./dom.ts";
import { formatCompact, UNKNOWN } from "./format.ts";
import { GAP_MS, HISTORY_MS, type TrafficPoint } from "./traffic.ts";

const HEIGHT = 138;
const [LEFT, TOP, BOTTOM] = [52, 8, HEIGHT - 20];
const SPAN_MS_MIN = 30_000;

type SeriesField = Exclude<keyof TrafficPoint, "atMs">;

/** Gives the values to mark, and how far up a value lies. */
type ChartScale = (highest: number) => { ticks: number[]; share(value: number): number };

interface ChartKind {
  title: string;
  series: { field: SeriesField; label: string; tone: Tone }[];
  scale: ChartScale;
  formatValue(value: number): string;
  formatTick(value: number): string;
}

const linear: ChartScale = (highest) => {
  const unit = 10 ** Math.floor(Math.log10(highest));
  const top = ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= highest) ?? 10) * unit;
  return { ticks: [0, top / 2, top], share: (value) => value / top };
};

/** From 10 up, so that a median stays readable beside a failover's pause. */
const logarithmic: ChartScale = (highest) => {
  const decades = Math.max(2, Math.ceil(Math.log10(highest / 10)));
  return {
    ticks: Array.from({ length: decades + 1 }, (_, decade) => 10 * 10 ** decade),
    share: (value) => Math.max(0, Math.log10(value / 10)) / decades,
  };
};

export const THROUGHPUT: ChartKind = {
  title: "Requests",
  series: [{ field: "served", label: "served/s", tone: "good" }, {
    field: "failed",
    label: "failed/s",
    tone: "bad",
  }],
  scale: linear,
  formatValue: formatRate,
  formatTick: formatCompact,
};

export const LATENCY: ChartKind = {
  title: "Latency",
  series: [{ field: "p50Us", label: "median", tone: "good" }, {
    field: "p99Us",
    label: "99th percentile",
    tone: "busy",
  }],
  scale: logarithmic,
  formatValue: formatMicroseconds,
  formatTick: formatMicroseconds,
};

export function chart(
  kind: ChartKind,
  points: TrafficPoint[],
  view: { nowMs: number; width: number },
): Element[] {
  const latest = points.find(({ atMs }) => atMs === view.nowMs);
  const readings = kind.series.map(({ field, label, tone }) => {
    const value = latest?.[field] ?? null;
    const reading = html("b", field, value === null ? UNKNOWN : kind.formatValue(value));
    return dot(tone === "bad" && !value ? "quiet" : tone, reading, ` ${label}`);
  });
  const heading = html("div", "readings", html("h2", "", kind.title), ...readings);
  return [heading, plot(kind, points, view)];
}

function plot(
  { title, series, scale, formatTick }: ChartKind,
  points: TrafficPoint[],
  { nowMs, width }: { nowMs: number; width: number },
): Element {
  const values = series.flatMap(({ field }) => points.map((point) => point[field] ?? 0));
  const { ticks, share } = scale(Math.max(...values, 10));
  const ageMs = nowMs - (points[0]?.atMs ?? nowMs);
  const spanMs = Math.min(HISTORY_MS, SPAN_MS_MIN * (1 + Math.floor(ageMs / SPAN_MS_MIN)));
  const x = (atMs: number) => (width - 2 - (nowMs - atMs) / spanMs * (width - 2 - LEFT)).toFixed(1);
  const y = (value: number) => Number((BOTTOM - share(value) * (BOTTOM - TOP)).toFixed(1));
  const grid = ticks.flatMap((
    value,
  ) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(value)}H${width}` }),
    svg("text", { x: LEFT - 8, y: y(value) + 4, "text-anchor": "end" }, formatTick(value)),
  ]);
  const curves = series.flatMap(({ field, tone }) =>
    runsOf(field === "failed" ? withoutLulls(points) : points, field).flatMap((run) => {
      const d = `M${run.map(({ atMs, value }) => `${x(atMs)} ${y(value)}`).join("L")}`;
      return [
        svg("path", { class: `area ${tone}`, d: `${d}V${BOTTOM}H${x(run[0].atMs)}Z` }),
        svg("path", { class: `line ${tone}`, d }),
      ];
    })
  );
  return svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${HEIGHT}`,
      role: "img",
      "aria-label": `${title} over time`,
    },
    ...grid,
    svg("text", { x: LEFT, y: HEIGHT - 2 }, `${spanMs / 1000} s before`),
    svg("text", { x: width, y: HEIGHT - 2, "text-anchor": "end" }, clockTime(nowMs)),
    ...curves,
  );
}

export function clockTime(atMs: number): string {
  return new Date(atMs).toTimeString().slice(0, 8);
}

/** A red line along the axis would be an alarm about nothing. */
function withoutLulls(points: TrafficPoint[]): TrafficPoint[] {
  return points.map((point, at) =>
    [at - 1, at, at + 1].some((near) => points[near]?.failed) ? point : { ...point, failed: null }
  );
}

/** A line breaks where nothing was measured. */
function runsOf(points: TrafficPoint[], field: SeriesField) {
  const runs: { atMs: number; value: number }[][] = [];
  points.forEach(({ atMs, [field]: value }, at) => {
    if (value === null) return;
    const before = points[at - 1];
    if (!before || before[field] === null || atMs - before.atMs >= GAP_MS / 2) runs.push([]);
    runs[runs.length - 1].push({ atMs, value });
  });
  return runs;
}
