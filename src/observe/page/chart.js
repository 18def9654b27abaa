/** A card with the latest values of some series, and their recent history. */
import { html, svg } from "./dom.js";
import { GAP_MS, HISTORY_MS } from "./traffic.js";

const HEIGHT = 138;
const [LEFT, TOP, BOTTOM] = [52, 8, HEIGHT - 20];
const SPAN_MS_MIN = 30_000;

/** Each of `series` is `{ field, label, tone }`. `tick` formats the axis, `format` the values. */
export function chart({ title, series, scale, format, tick = format }, { points, nowMs, width }) {
  const highest = Math.max(...series.flatMap(({ field }) => points.map((one) => one[field])), 10);
  const { ticks, share } = scale(highest);
  const ageMs = nowMs - (points[0]?.atMs ?? nowMs);
  const spanMs = Math.min(HISTORY_MS, SPAN_MS_MIN * (1 + Math.floor(ageMs / SPAN_MS_MIN)));
  const x = (atMs) => (width - 2 - (nowMs - atMs) / spanMs * (width - 2 - LEFT)).toFixed(1);
  const y = (value) => BOTTOM - share(value) * (BOTTOM - TOP);
  const grid = ticks.flatMap((value) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(value)}H${width}` }),
    svg("text", { x: LEFT - 8, y: y(value) + 4, "text-anchor": "end" }, tick(value)),
  ]);
  const curves = series.flatMap(({ field, tone }) =>
    runsOf(points, field).flatMap((run) => {
      const d = `M${
        run.map((point) => `${x(point.atMs)} ${y(point[field]).toFixed(1)}`).join("L")
      }`;
      return [
        svg("path", { class: `area ${tone}`, d: `${d}V${BOTTOM}H${x(run[0].atMs)}Z` }),
        svg("path", { class: `line ${tone}`, d }),
      ];
    })
  );
  const latest = points.at(-1)?.atMs === nowMs ? points.at(-1) : {};
  const readings = series.map(({ field, label, tone }) => {
    const value = latest[field] ?? null;
    const reading = html("b", field, value === null ? "–" : format(value));
    return html("span", `dot ${tone}`, reading, ` ${label}`);
  });
  return [
    html("div", "readings", html("h2", "", title), ...readings),
    svg(
      "svg",
      { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": `${title} over time` },
      ...grid,
      svg("text", { x: LEFT, y: HEIGHT - 2 }, `${spanMs / 1000} s ago`),
      svg("text", { x: width, y: HEIGHT - 2, "text-anchor": "end" }, "now"),
      ...curves,
    ),
  ];
}

/** A scale gives the values to mark, and how far up a value lies. */
export function linear(highest) {
  const unit = 10 ** Math.floor(Math.log10(highest));
  const top = [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= highest) * unit;
  return { ticks: [0, top / 2, top], share: (value) => value / top };
}

/** From 10 up, so that a median stays readable beside a failover's pause. */
export function logarithmic(highest) {
  const decades = Math.max(2, Math.ceil(Math.log10(highest / 10)));
  return {
    ticks: Array.from({ length: decades + 1 }, (_, decade) => 10 * 10 ** decade),
    share: (value) => Math.max(0, Math.log10(value / 10)) / decades,
  };
}

/** A line breaks where nothing was measured. */
function runsOf(points, field) {
  const runs = [];
  points.forEach((point, at) => {
    if (point[field] === null) return;
    const before = points[at - 1];
    if (!before || before[field] === null || point.atMs - before.atMs >= GAP_MS) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}
