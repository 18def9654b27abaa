/** The nodes' entries in the status, and the problems of nodes that are down, silent or slow. */
import type { NodeStatus, Problem } from "../../protocol/admin.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import { describeRelease } from "../../protocol/release.ts";
import { type NodeTraffic, trafficBetween } from "../../protocol/traffic.ts";
import { groupBy } from "../base/group_by.ts";
import { counted } from "../base/quantities.ts";
import { machineName } from "../placement/machines.ts";
import { type Group, membersOf, type NodeEntry } from "../placement/map.ts";
import { slowRoundTripsMs } from "../placement/slowness.ts";
import type { Knowledge } from "./knowledge.ts";
import { problem, WATCH } from "./problems.ts";
import { listed, quoted } from "./summary.ts";

export function describeNodes(
  known: Knowledge,
  skewMsOf: (node: number) => number | null,
): NodeStatus[] {
  const groups = groupsIn(known);
  const tally = (roles: { node: number }[]) => {
    const counts = new Map<number, number>();
    for (const { node } of roles) counts.set(node, (counts.get(node) ?? 0) + 1);
    return counts;
  };
  const primaryCounts = tally(groups.flatMap((group) => group.primaries));
  const backupCounts = tally(groups.flatMap((group) => group.backups));
  return listedNodes(known).map((node) => {
    const primaries = primaryCounts.get(node.id) ?? 0;
    const backups = backupCounts.get(node.id) ?? 0;
    const leaving = primaries + backups > 0 ? "draining" : "idle";
    const report = known.reportOf(node.id);
    return {
      address: node.address,
      ...describeRelease(releaseOf(node)),
      state: isDown(known, node) ? "down" : node.draining ? leaving : "up",
      ...node.slow && !isDown(known, node) && { slow: true },
      pid: node.pid,
      zone: node.zone,
      machine: machineName(node),
      primaries,
      backups,
      memoryBytes: report?.memoryBytes ?? 0,
      maxMemoryBytes: node.maxMemoryBytes,
      missingBytes: known.coordinator?.shortage.missingBytes.get(node.id) ?? 0,
      operations: report?.operations ?? 0,
      latency: report?.latency ?? [],
      ...report?.traffic && { traffic: trafficOf(report.traffic, known.isAvailable(node.id)) },
      clockSkewMs: skewMsOf(node.id),
    };
  });
}

export function nodeProblems(known: Knowledge): Problem[] {
  const members = new Set(groupsIn(known).flatMap(membersOf));
  const machines = [...groupBy(listedNodes(known), machineName)];
  const silent = listedNodes(known).filter((node) =>
    members.has(node.id) && !isDown(known, node) && !known.isAvailable(node.id)
  );
  return [
    ...machines.flatMap(([machine, nodes]) => {
      const down = nodes.filter((node) => isDown(known, node));
      return down.length > 1 && down.length === nodes.length
        ? downProblem(known, ["machine", machine], down, members)
        : down.map((node) => downProblem(known, ["node", node.address], [node], members));
    }),
    ...silent.map(({ address }) =>
      problem("node-silent", ["node", address], {
        cause: `the coordinator does not hear from node ${address}`,
        advice: "if that lasts, check its load and its network to the coordinator; watch with",
        command: WATCH,
      })
    ),
    ...slowProblems(known),
  ];
}

/** The last report of a silent node would go on passing for the last few seconds. */
function trafficOf(traffic: NodeTraffic, isHeard: boolean): NodeTraffic {
  if (isHeard) return traffic;
  const recent = trafficBetween(traffic.recent, traffic.recent);
  return { ...traffic, recent, slowestCommands: [] };
}

/** The node that has replaced a gone one stands for its address. */
function listedNodes({ map }: Knowledge): NodeEntry[] {
  return map.nodes.filter(({ state }) => state !== "gone");
}

function groupsIn({ map }: Knowledge): Group[] {
  return map.keyspaces.flatMap((keyspace) => keyspace.groups);
}

function isDown(known: Knowledge, { id, state }: NodeEntry): boolean {
  return state === "down" || (!known.coordinator && !known.isAvailable(id));
}

function downProblem(
  known: Knowledge,
  [type, name]: ["node" | "machine", string],
  nodes: NodeEntry[],
  members: Set<number>,
): Problem {
  const isMachine = type === "machine";
  const what = `${type} ${name}` +
    (isMachine ? ` (${listed(nodes.map(({ address }) => address))})` : "");
  const check = "check its process and its network, and start it if it has exited";
  if (known.isMapFrozen || nodes.some(({ id }) => members.has(id))) {
    return problem("node-down", [type, name], {
      cause: `${what} is down, and has not been replaced`,
      advice: check,
    });
  }
  return problem("node-down", [type, name], {
    cause: `${what} is down, and the others go on without it`,
    advice: `${check}; if it is gone for good, remove it with`,
    command: `weft drain ${isMachine ? "--machine " : ""}${quoted(name)}`,
  });
}

function slowProblems(known: Knowledge): Problem[] {
  const roundTripsMs = slowRoundTripsMs(known.reports);
  const slow = known.map.nodes.filter(({ slow, state }) => slow && state === "up");
  return slow.map(({ id, address }) => {
    const groups = groupsIn(known);
    const waiting = groups.filter((group) => membersOf(group).includes(id)).length;
    const without = groups.filter((group) =>
      group.aside?.node === id && !membersOf(group).includes(id)
    ).length;
    const timesMs = roundTripsMs.get(id)?.sort((a, b) => a - b);
    const condition = timesMs === undefined
      ? "has been slow"
      : `is slow, at ${timesMs[timesMs.length >> 1]} ms a round trip`;
    return problem("node-slow", ["node", address], {
      cause: `node ${address} ${condition}: of its ${counted(without + waiting, "group")}, ` +
        `${without} go on without it and ${waiting} wait for it`,
      advice: "it is taken back once it stays fast, so check its network and load, " +
        "or move its roles with",
      command: `weft drain ${quoted(address)}`,
    });
  });
}
