/** A card with the latest values of some series, and their recent history. */
import { html, svg } from "./dom.js";
import { GAP_MS, HISTORY_MS } from "./traffic.js";

const HEIGHT = 138;
const [LEFT, TOP, BOTTOM] = [52, 8, HEIGHT - 20];
const SPAN_MS_MIN = 30_000;

/** Each of `series` is `{ field, label, tone }`. `tick` formats the axis, `format` the values. */
export function chart({ title, series, format, tick = format }, { points, nowMs, width }) {
  const highest = Math.max(...series.flatMap(({ field }) => points.map((one) => one[field])), 10);
  const top = roundUp(highest);
  const ageMs = nowMs - (points[0]?.atMs ?? nowMs);
  const spanMs = Math.min(HISTORY_MS, SPAN_MS_MIN * (1 + Math.floor(ageMs / SPAN_MS_MIN)));
  const x = (atMs) => (width - 2 - (nowMs - atMs) / spanMs * (width - 2 - LEFT)).toFixed(1);
  const y = (value) => BOTTOM - value / top * (BOTTOM - TOP);
  const grid = [0, top / 2, top].flatMap((value) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(value)}H${width}` }),
    svg("text", { x: LEFT - 8, y: y(value) + 4, "text-anchor": "end" }, value ? tick(value) : "0"),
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

/** To a number whose half is round too. */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= value) * unit;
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
