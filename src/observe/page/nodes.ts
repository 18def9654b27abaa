/** The tables of nodes and machines. */
import type { ClusterStatus, NodeStatus } from "../../../protocol/admin.ts";
import { groupBy } from "../../base/group_by.ts";
import { formatBytes, formatCount, formatRate } from "../../base/quantities.ts";
import { countMachines, machineName } from "../../placement/machines.ts";
import { sortedNodes } from "../../status/summary.ts";
import { type Content, dot, gauge, html, type Tone } from "./dom.ts";
import { UNKNOWN } from "./format.ts";
import { table, type TableColumn } from "./table.ts";
import { addRates, type RequestRates, sum } from "./traffic.ts";

type RatesByAddress = ReadonlyMap<string, RequestRates>;

const NODE_TONES = {
  up: "good",
  slow: "warn",
  down: "bad",
  draining: "busy",
  idle: "quiet",
} as const;

export function stateOf({ state, slow }: NodeStatus): { state: string; tone: Tone } {
  const shown = slow && state === "up" ? "slow" : state;
  return { state: shown, tone: NODE_TONES[shown] };
}

export function isLive({ state }: NodeStatus): boolean {
  return state !== "down";
}

export function nodeTable(status: ClusterStatus, rates: RatesByAddress): Element {
  return table("Nodes", sortedNodes(status.nodes), [
    { title: "Address", cell: addressAndPlace },
    { title: "State", cell: (node) => dot(stateOf(node).tone, stateOf(node).state) },
    { title: "Version", cell: ({ version }) => version ?? UNKNOWN },
    ...loadColumns(status, rates, (node: NodeStatus) => [node]),
  ]);
}

function addressAndPlace(node: NodeStatus): Element {
  const place = [];
  if (machineName(node) !== node.address) place.push(`machine ${machineName(node)}`);
  if (node.zone !== "") place.push(`zone ${node.zone}`);
  return html("span", "", `${node.address} `, html("span", "place muted", place.join(", ")));
}

/** Null where every node is a machine by itself. */
export function machineTable(status: ClusterStatus, rates: RatesByAddress): Element | null {
  if (countMachines(status.nodes) === status.nodes.length) return null;
  return table("Machines", [...groupBy(sortedNodes(status.nodes), machineName).values()], [{
    title: "Name",
    cell: ([first]) => machineName(first),
  }, {
    title: "Nodes up",
    cell: (nodes) => {
      const upCount = nodes.filter(isLive).length;
      const tone = upCount === nodes.length ? "good" : upCount > 0 ? "warn" : "bad";
      return dot(tone, `${upCount} of ${nodes.length}`);
    },
  }, ...loadColumns(status, rates, (nodes: NodeStatus[]) => nodes)]);
}

function loadColumns<Item>(
  { coordinator }: ClusterStatus,
  rates: RatesByAddress,
  nodesOf: (item: Item) => NodeStatus[],
): TableColumn<Item>[] {
  const roles = (field: "primaries" | "backups") => (item: Item) =>
    formatCount(sum(nodesOf(item), field));
  const rate = (field: keyof RequestRates) => (item: Item) => {
    const known = nodesOf(item).flatMap(({ address }) => rates.get(address) ?? []);
    const value = known.length === 0 ? null : addRates(known)[field];
    if (value === null) return UNKNOWN;
    return html("span", field === "failed" && value > 0 ? "toned bad" : "", formatRate(value));
  };
  return [
    { title: "Primaries", kind: "number", cell: roles("primaries") },
    { title: "Backups", kind: "number", cell: roles("backups") },
    { title: "Served/s", kind: "number", cell: rate("served") },
    { title: "Failed/s", kind: "number", cell: rate("failed") },
    {
      title: "Memory",
      kind: "wide",
      cell: (item) => coordinator === null ? UNKNOWN : memory(nodesOf(item).filter(isLive)),
    },
  ];
}

function memory(nodes: NodeStatus[]): Content {
  if (nodes.length === 0) return UNKNOWN;
  const [usedBytes, maxBytes] = [sum(nodes, "memoryBytes"), sum(nodes, "maxMemoryBytes")];
  const share = usedBytes / maxBytes;
  const text = `${formatBytes(usedBytes)} of ${formatBytes(maxBytes)}`;
  return gauge(share, share > 0.8 ? "warn" : "busy", text);
}
