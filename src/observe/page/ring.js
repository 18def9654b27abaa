/** The nodes in ring order, around a band for each keyspace with a mark for each group. */
import { svg } from "./dom.js";
import { NODE_TONES, stateOf } from "./tables.js";

const NODE_RADIUS = 150;
const OUTER_BAND_RADIUS = 122;
const BANDS_MAX = 4;
const BAND_STEP = 19;
/** The share of a turn left open at the top of the bands, for their names. */
const NAME_TURN = 0.12;
const LABELLED_NODES_MAX = 24;
/** Worst first. */
const GROUP_TONES = { unavailable: "bad", reduced: "warn", moving: "busy", whole: "good" };

export function ring({ nodes }, layout) {
  const place = ({ address }) => layout.ring.indexOf(address) >>> 0;
  const ordered = nodes.toSorted((a, b) => place(a) - place(b));
  const upCount = nodes.filter(({ state }) => state !== "down").length;
  return svg(
    "svg",
    { viewBox: "-275 -190 550 380", role: "img", "aria-label": "The ring of nodes" },
    svg("circle", { class: "grid", r: NODE_RADIUS }),
    ...neediest(layout.keyspaces).map(band),
    ...ordered.map((node, at) => marker(node, at / nodes.length, nodes.length)),
    svg("text", { class: "total", y: 4 }, `${upCount}/${nodes.length}`),
    svg("text", { y: 23 }, "nodes up"),
  );
}

/** When not all fit, those in trouble are shown. */
function neediest(keyspaces) {
  const rank = ({ groups }) => Object.keys(GROUP_TONES).findIndex((one) => groups.includes(one));
  const chosen = keyspaces.toSorted((a, b) => rank(a) - rank(b)).slice(0, BANDS_MAX);
  return keyspaces.filter((keyspace) => chosen.includes(keyspace));
}

function pointAt(turn, radius) {
  const angle = 2 * Math.PI * turn;
  return [Math.sin(angle), -Math.cos(angle)].map((part) => Number((part * radius).toFixed(2)));
}

function band({ name, groups }, level) {
  const radius = OUTER_BAND_RADIUS - level * BAND_STEP;
  const opening = NAME_TURN * (OUTER_BAND_RADIUS / radius) ** 0.8;
  const step = (1 - opening) / groups.length;
  const gap = groups.length > 128 ? 0 : Math.min(step / 4, 0.003);
  const paths = Object.entries(GROUP_TONES).flatMap(([state, tone]) => {
    const arcs = [];
    for (let first = 0, end = 1; first < groups.length; first = end++) {
      // Marks too fine to part are joined, or their seams would shimmer.
      while (gap === 0 && groups[end] === groups[first]) end++;
      if (groups[first] !== state) continue;
      const [from, to] = [opening / 2 + first * step + gap / 2, opening / 2 + end * step - gap / 2];
      const arc = `A${radius} ${radius} 0 ${to - from > 0.5 ? 1 : 0} 1`;
      arcs.push(`M${pointAt(from, radius)}${arc} ${pointAt(to, radius)}`);
    }
    return arcs.length === 0 ? [] : svg("path", { class: `band ${tone}`, d: arcs.join("") });
  });
  const label = svg("text", { y: 6 - radius }, shorten(name, 11));
  return svg("g", {}, svg("title", {}, name), label, ...paths);
}

function marker(node, turn, nodeCount) {
  const [address, state] = [node.address, stateOf(node)];
  const size = Math.min(12, 400 / nodeCount);
  const [x, y] = pointAt(turn, NODE_RADIUS);
  const [labelX, labelY] = pointAt(turn, NODE_RADIUS + size + 10);
  const anchor = Math.abs(x) < 1 ? "middle" : x > 0 ? "start" : "end";
  const label = { class: `label ${anchor}`, x: labelX, y: labelY + 4 };
  // The state shows in the shape as well as the colour.
  const glyph = { up: "M-4 0l3 3l5-6", down: "M-4-4l8 8m0-8l-8 8" }[state] ?? "M-4 0h8";
  return svg(
    "g",
    { class: `node ${NODE_TONES[state]}` },
    svg("title", {}, `${address} is ${state}`),
    svg("circle", { cx: x, cy: y, r: size }),
    svg("path", { d: glyph, transform: `translate(${x} ${y}) scale(${size / 12})` }),
    ...nodeCount > LABELLED_NODES_MAX ? [] : [svg("text", label, shorten(address, 16))],
  );
}

/** Names tend to differ at their ends. */
function shorten(text, length) {
  const half = length >> 1;
  return text.length <= length ? text : `${text.slice(0, length - half - 1)}…${text.slice(-half)}`;
}
