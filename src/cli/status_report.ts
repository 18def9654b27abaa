/** The text of `weft status`: the health and the problems first, then the nodes and the keyspaces. */
import type {
  ClusterStatus,
  KeyspaceStatus,
  NodeStatus,
  Problem,
  ProcessStatus,
  RepairStatus,
} from "../../protocol/admin.ts";
import { groupBy } from "../base/group_by.ts";
import { formatPercent, formatRate } from "../base/quantities.ts";
import { countMachines, machineName } from "../placement/machines.ts";
import { describeFailures, recentTrafficOf } from "../status/recent_traffic.ts";
import {
  describeSaving,
  formatShare,
  headlineOf,
  listed,
  savingOf,
  sortedNodes,
  toneOf,
} from "../status/summary.ts";
import { colors, counted, formatBytes, formatCount, formatSeconds, table } from "./base/format.ts";
import { printable } from "./base/output.ts";
import { describeReshapes, describeTier } from "./common/shapes.ts";

/** Without `all`, so that an incident fits a screen however large the cluster is. */
const ROWS_MAX = 12;
const ALIKE_PROBLEMS_MAX = 2;

export interface ReportOptions {
  /** Leaves out no problem, node or keyspace. */
  all: boolean;
  /** Completes a problem's command with the flags that reach this cluster. */
  commandOf(problem: Problem): string | null;
}

export function describeStatus(status: ClusterStatus, options: ReportOptions): string[] {
  const { keyspaces, repair } = status;
  const problems = describeProblems(status.problems, options);
  return [
    describeHealth(status),
    [
      `map ${status.epoch}, coordinator ${printable(status.coordinator ?? "unreachable")}`,
      `feature level ${status.level}`,
      ...status.coordinators.map(describeCoordinator),
    ].join("; "),
    ...describeRequests(status.nodes),
    ...repair === null ? [] : [describeRepair(repair)],
    ...describeReshapes(keyspaces),
    ...problems.length > 0 ? ["", ...problems] : [],
    "",
    ...nodeTable(status, options),
    "",
    ...keyspaceTable(status, options),
  ];
}

function describeHealth(status: ClusterStatus): string {
  const { health, nodes } = status;
  const color = { good: colors.green, warn: colors.yellow, bad: colors.red }[toneOf(status)];
  const up = nodes.filter((node) => node.state !== "down");
  const machineCount = countMachines(nodes);
  const machines = machineCount < nodes.length
    ? ` on ${countMachines(up)} of ${counted(machineCount, "machine")}`
    : "";
  return `${colors.bold(color(health))}: ${up.length} of ${counted(nodes.length, "node")} up` +
    `${machines}, ${printable(headlineOf(status).text)}`;
}

function describeCoordinator({ address, version }: ProcessStatus, index: number): string {
  const who = index === 0 ? "the coordinator" : `standby ${address}`;
  return printable(`${who} runs ${version ?? "an unknown version"}`);
}

/** Nothing while there are none. */
function describeRequests(nodes: NodeStatus[]): string[] {
  const traffic = recentTrafficOf(nodes);
  if (traffic === null || traffic.requests === 0) return [];
  const { perSecond, requests, failed, failures, reads, hits } = traffic;
  const parts = [
    `${formatRate(perSecond)}/s`,
    failed === 0
      ? "none failed"
      : colors.red(`${formatPercent(failed / requests)} failed (${describeFailures(failures)})`),
    ...reads === 0 ? [] : [`hit rate ${formatPercent(hits / reads)}`],
  ];
  return [`requests in the last 10 s: ${parts.join(", ")}`];
}

function describeRepair(repair: RepairStatus): string {
  const { groupsLeft, groupsTotal, groupsWaiting = 0, bytesPerSecond, secondsLeft } = repair;
  const time = secondsLeft === null
    ? "time left not known yet"
    : `${formatSeconds(secondsLeft)} left`;
  return `repair: ${groupsTotal - groupsLeft} of ${counted(groupsTotal, "group")} done, ` +
    `${formatBytes(bytesPerSecond)}/s, ` +
    (groupsWaiting > 0 ? `${formatCount(groupsWaiting)} waiting for memory` : time);
}

function describeProblems(problems: Problem[], { all, commandOf }: ReportOptions): string[] {
  const color = { critical: colors.red, warning: colors.yellow, info: colors.dim };
  // These two have their lines above. Warnings of 0.1.0 are all of one kind, but are not alike.
  const told = problems.filter(({ kind }) => kind !== "repairing" && kind !== "reshaping");
  // Advice that suits one subject may harm another. Its commands differ only in the subject's name.
  const likenessOf = ({ severity, kind, advice }: Problem) =>
    `${severity} ${kind} ${advice.replace(/`.*?`/g, "")}`;
  return [...groupBy(told, likenessOf).values()].flatMap(
    (alike) => {
      const [{ kind, severity }] = alike;
      const isCut = !all && kind !== "other" && alike.length > ALIKE_PROBLEMS_MAX;
      const [shown, rest] = isCut ? [alike.slice(0, 1), alike.slice(1)] : [alike, []];
      const label = color[severity](severity);
      const lines = shown.flatMap((problem) => {
        const command = commandOf(problem);
        return [
          `${label}: ${printable(problem.cause)}`,
          ...problem.advice === "" ? [] : [`  ${printable(problem.advice)}`],
          ...command === null ? [] : [`    ${colors.bold(printable(command))}`],
        ];
      });
      if (rest.length === 0) return lines;
      const names = printable(listed(rest.map(({ subject }) => subject.name)));
      return [...lines, `${label}: likewise ${names} (--all shows each)`];
    },
  );
}

/** Those that matter most, in their own order, and a line for the rest. */
function select<T>(items: T[], noun: string, all: boolean, weigh: (item: T) => number) {
  if (all || items.length <= ROWS_MAX + 1) return { shown: items, more: [] };
  const chosen = new Set(items.toSorted((a, b) => weigh(b) - weigh(a)).slice(0, ROWS_MAX));
  const more = `and ${counted(items.length - ROWS_MAX, `more ${noun}`)} (--all shows each)`;
  return { shown: items.filter((item) => chosen.has(item)), more: [colors.dim(more)] };
}

/** From 1 for the subject of the worst problem down to nearly 0, and 0 for that of none. */
function troubleOf({ problems }: ClusterStatus, type: string, name: string): number {
  const at = problems.findIndex(({ subject }) => subject.type === type && subject.name === name);
  return at < 0 ? 0 : 1 - at / problems.length;
}

function nodeTable(status: ClusterStatus, { all }: ReportOptions): string[] {
  const color = { up: colors.green, down: colors.red, draining: colors.yellow, idle: colors.dim };
  const hasMachines = status.nodes.some(({ address, machine = address }) => machine !== address);
  const { shown, more } = select(sortedNodes(status.nodes), "node", all, (node) => {
    const trouble = troubleOf(status, "node", node.address) || Number(node.state !== "up");
    return trouble > 0 ? 1 + trouble : node.memoryBytes / node.maxMemoryBytes;
  });
  const rows = shown.map((node) => [
    printable(node.address),
    node.slow && node.state === "up" ? colors.yellow("slow") : color[node.state](node.state),
    ...hasMachines ? [printable(machineName(node))] : [],
    printable(node.zone) || "-",
    `${node.pid}`,
    `${node.primaries}`,
    `${node.backups}`,
    // Only the coordinator hears of sizes. A zero in their place would look like lost data.
    node.state === "down" || status.coordinator === null
      ? "-"
      : `${formatBytes(node.memoryBytes)} of ${formatBytes(node.maxMemoryBytes)}`,
    printable(node.version ?? "-"),
  ]);
  const header = `NODE STATE ${
    hasMachines ? "MACHINE " : ""
  }ZONE PID PRIMARIES BACKUPS MEMORY VERSION`;
  return [...table(`${hasMachines ? "l" : ""}lllrrrrl`, header.split(" "), rows), ...more];
}

function keyspaceTable(status: ClusterStatus, { all }: ReportOptions): string[] {
  const largest = Math.max(1, ...status.keyspaces.map(({ storedBytes }) => storedBytes));
  const { shown, more } = select(status.keyspaces, "keyspace", all, ({ name, storedBytes }) => {
    const trouble = troubleOf(status, "keyspace", name);
    return trouble > 0 ? 1 + trouble : storedBytes / largest;
  });
  const rows = shown.map((keyspace) => {
    const saving = savingOf(status, [keyspace]);
    const mark = keyspace.undercounted ? "+" : "";
    const sizes = [
      formatCount(keyspace.keys) + mark,
      formatBytes(keyspace.payloadBytes) + mark,
      formatBytes(keyspace.storedBytes),
      typeof saving === "string" ? "-" : describeSaving(saving),
    ];
    return [
      printable(keyspace.name),
      describeTier(keyspace),
      keyspace.persist,
      describeTolerance(keyspace),
      ...status.coordinator !== null ? sizes : sizes.map(() => "-"),
    ];
  });
  const header = ["KEYSPACE", "TIER", "PERSIST", "TOLERATES", "KEYS", "PAYLOAD", "STORED"];
  return [...table("llllrrrr", [...header, "VS COPIES"], rows), ...more];
}

function describeTolerance({ tolerates, tolerate, unavailableShare }: KeyspaceStatus): string {
  if (unavailableShare > 0) return colors.red(`${formatShare(unavailableShare)} unavailable`);
  return tolerates < tolerate ? colors.yellow(`${tolerates} of ${tolerate}`) : `${tolerates}`;
}
