/** The nodes in ring order, around a band for each keyspace with a mark for each group. */
import type { NodeStatus } from "../../../protocol/admin.ts";
import { counted } from "../../base/quantities.ts";
import { countMachines } from "../../placement/machines.ts";
import { listed } from "../../status/summary.ts";
import { html, svg, type Tone } from "./dom.ts";
import { labelsOf } from "./labels.ts";
import { isLive, stateOf } from "./nodes.ts";
import type { GroupState, PageSnapshot, RingLayout } from "./snapshot.ts";

const NODE_RADIUS = 150;
const OUTER_BAND_RADIUS = 122;
const BANDS_MAX = 4;
const BAND_STEP = 19;
/** The share of a turn left open at the top of the bands, for their names. */
const NAME_TURN = 0.14;
/** Of more nodes than this, only those that are not up are named. */
const NAMED_NODES_MAX = 16;
/** With less room, the nodes get numbers, and their addresses are listed below. */
const LABELLED_WIDTH_MIN = 500;
/** Any IPv4 address fits, with a port of four digits. */
const ADDRESS_LENGTH_MAX = 20;

const GROUP_TONES: [GroupState, Tone][] = [["unavailable", "bad"], ["reduced", "warn"], [
  "moving",
  "busy",
], ["whole", "good"]];

type KeyspaceGroups = RingLayout["keyspaces"][number];

/** The picture, and below it what did not fit. */
export function ring({ status: { nodes }, layout }: PageSnapshot, width: number): Element[] {
  const place = ({ address }: NodeStatus) => layout.ring.indexOf(address) >>> 0;
  const ordered = nodes.toSorted((a, b) => place(a) - place(b));
  const isCrowded = nodes.length > NAMED_NODES_MAX;
  const isNarrow = width < LABELLED_WIDTH_MIN;
  const numbered = isCrowded
    ? ordered.filter((node) => stateOf(node).state !== "up")
    : isNarrow
    ? ordered
    : [];
  const labels = isCrowded || isNarrow
    ? new Map(numbered.map(({ address }, at) => [address, `${at + 1}`]))
    : labelsOf(nodes.map(({ address }) => address), ADDRESS_LENGTH_MAX);
  const names = labelsOf(layout.keyspaces.map(({ name }) => name), isNarrow ? 10 : 12);
  const byNeed = layout.keyspaces.toSorted((a, b) => worstOf(a) - worstOf(b));
  const omitted = byNeed.slice(BANDS_MAX);
  const upCount = nodes.filter(isLive).length;
  const machineCount = countMachines(nodes);
  const picture = svg(
    "svg",
    {
      class: isNarrow ? "narrow" : "",
      viewBox: isNarrow ? "-185 -185 370 370" : "-300 -190 600 380",
      role: "img",
      "aria-label": `${upCount} of ${counted(nodes.length, "node")} up. The tables say the rest.`,
    },
    svg("circle", { class: "grid", r: NODE_RADIUS }),
    ...layout.keyspaces.filter((one) => !omitted.includes(one))
      .map((one, level) => band(one, level, names.get(one.name)!)),
    ...ordered.map((node, at) => marker(node, at, nodes.length, labels.get(node.address))),
    svg("text", { class: "total", y: 0 }, `${upCount}/${nodes.length}`),
    svg("text", { y: 17 }, "nodes up"),
    machineCount < nodes.length ? svg("text", { y: 32 }, counted(machineCount, "machine")) : "",
  );
  const key = numbered.map((node, at) =>
    html("li", "", html("b", `toned ${stateOf(node).tone}`, `${at + 1}`), ` ${node.address}`)
  );
  return [picture, html("ol", "key", ...key), html("p", "omitted", describeOmitted(omitted))];
}

/** Lower is worse. */
function worstOf({ groups }: KeyspaceGroups): number {
  return GROUP_TONES.findIndex(([state]) => groups.includes(state));
}

function describeOmitted(keyspaces: KeyspaceGroups[]): string {
  if (keyspaces.length === 0) return "";
  const names = listed(keyspaces.map(({ name }) => name));
  return `${counted(keyspaces.length, "more keyspace")} not drawn (${names}), in no worse a state.`;
}

function pointAt(turn: number, radius: number): number[] {
  const angle = 2 * Math.PI * turn;
  return [Math.sin(angle), -Math.cos(angle)].map((part) => Number((part * radius).toFixed(2)));
}

function band({ name, groups }: KeyspaceGroups, level: number, label: string): Element {
  const radius = OUTER_BAND_RADIUS - level * BAND_STEP;
  const opening = NAME_TURN * OUTER_BAND_RADIUS / radius;
  const step = (1 - opening) / groups.length;
  const gap = groups.length > 128 ? 0 : Math.min(step / 4, 0.003);
  const paths = GROUP_TONES.flatMap(([state, tone]) => {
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
  const y = pointAt(opening / 2, radius)[1] + 2;
  return svg(
    "g",
    {},
    svg("title", {}, name),
    svg("text", { class: "keyspace", y }, label),
    ...paths,
  );
}

function marker(node: NodeStatus, index: number, nodeCount: number, label?: string): Element {
  const { state, tone } = stateOf(node);
  const size = Math.min(12, 440 / nodeCount);
  const [x, y] = pointAt(index / nodeCount, NODE_RADIUS);
  const [labelX, labelY] = pointAt(index / nodeCount, NODE_RADIUS + size + 10);
  const isCentred = Math.abs(x) < 1 || (label ?? "").length < 3;
  const anchor = isCentred ? "middle" : x > 0 ? "start" : "end";
  // The state shows in the shape as well as the colour.
  const glyph = state === "up"
    ? "M-4 0l3 3l5-6"
    : state === "down"
    ? "M-4-4l8 8m0-8l-8 8"
    : "M-4 0h8";
  return svg(
    "g",
    { class: `node ${tone}` },
    svg("title", {}, `${node.address} is ${state}`),
    svg("circle", { cx: x, cy: y, r: size }),
    svg("path", {
      d: glyph,
      transform: `translate(${x} ${y}) scale(${size / 12})`,
    }),
    label
      ? svg("text", {
        class: "label",
        x: labelX,
        y: labelY + 4,
        "text-anchor": anchor,
      }, label)
      : "",
  );
}
