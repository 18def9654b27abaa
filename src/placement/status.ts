/** Describes a cluster from its map, and from what its nodes have reported where that is known. */
import type { ClusterStatus, NodeStatus } from "../../protocol/admin.ts";
import type { Report } from "../../protocol/control.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import { type CoordinatorRelease, describeRelease } from "../../protocol/release.ts";
import { clusterOffsetMs, warnOfSkew } from "./clock_skew.ts";
import { warnOfHeadroom } from "./headroom.ts";
import { describeKeyspace, warnOfKeyspace } from "./keyspace_status.ts";
import { machineName, machinesIn } from "./machines.ts";
import { type ClusterMap, type Group, type Keyspace, levelOf, membersOf } from "./map.ts";
import { measureSkew } from "./parity_skew.ts";
import { publicMapOf } from "./public_map.ts";
import { currentEpochOf, describeReshape, type ReshapeOutlook } from "./reshape_status.ts";
import { eligibleIn, isSettled } from "./seats.ts";
import { NO_SHORTAGE, type Shortage, warnOfShortage } from "./shortage.ts";
import { warnOfSlowNodes } from "./slowness.ts";
import { type Availability, canRebuild, upIn } from "./tolerance.ts";

export interface StatusInput {
  /** Whether the node has been heard from just now. */
  isAlive: Availability;
  /** Absent when no coordinator can be reached. */
  coordinator?: {
    address: string;
    /** Its own first. */
    releases: CoordinatorRelease[];
    shortage: Shortage;
    reportOf(node: number): Report | null;
    /** By partition and then by arena, the length that parity must cover. Null where unknown. */
    codedBytesOf(keyspace: Keyspace): number[][] | null;
    outlookOf(goal: Keyspace): ReshapeOutlook;
    /** How far the node's wall clock is ahead of the coordinator's. */
    clockOffsetMsOf(node: number): number | null;
  };
}

/** The groups that are being rebuilt or moved, or wait to be. */
export function unsettledGroups(map: ClusterMap): number {
  const eligible = eligibleIn(map);
  const isUp = upIn(map);
  let count = 0;
  for (const keyspace of map.keyspaces) {
    for (const group of keyspace.groups) {
      if (canRebuild(keyspace, group, isUp) && !isSettled(keyspace, group, eligible)) count++;
    }
  }
  return count;
}

export function describeCluster(map: ClusterMap, knowledge: StatusInput): ClusterStatus {
  const { coordinator } = knowledge;
  const isUp = upIn(map);
  const isAvailable = (node: number) => isUp(node) && knowledge.isAlive(node);
  const hasReported = (node: number) => isUp(node) && !!coordinator?.reportOf(node);
  const reports = map.nodes.flatMap(({ id }) => isUp(id) && coordinator?.reportOf(id) || []);
  const liveness = { isUp, isAvailable, hasReported, machineOf: machinesIn(map) };
  const listed = publicMapOf(map).keyspaces;
  const keyspaces = listed.map((keyspace) => describeKeyspace(keyspace, liveness, reports));
  const reshapes = listed.map((keyspace) =>
    keyspace.goal.reshape
      ? describeReshape(map, keyspace, coordinator?.outlookOf(keyspace.goal))
      : null
  );
  const isReshaping = reshapes.some((reshape) => reshape !== null);
  const currentEpoch = currentEpochOf(map);
  const groups = map.keyspaces.flatMap((keyspace) => keyspace.groups);
  const isWhole = coordinator !== undefined && unsettledGroups(map) === 0 &&
    keyspaces.every(({ tolerates, tolerate }) => tolerates >= tolerate) &&
    groups.every((group) => membersOf(group).every(isAvailable)) &&
    reports.every((report) => report.epoch >= currentEpoch && report.diskFault === null);
  const isServing = keyspaces.length > 0 &&
    keyspaces.every(({ unavailablePartitions }) => unavailablePartitions === 0);
  // A repair drops parity and moves primaries, so the sizes would not say what is stored.
  const skews = listed.map(({ layouts: [keyspace] }) => {
    const codedBytes = isWhole && !keyspace.reshape ? coordinator.codedBytesOf(keyspace) : null;
    return codedBytes && measureSkew(keyspace, codedBytes);
  });
  const offsetMsOf = (id: number) =>
    isAvailable(id) ? coordinator?.clockOffsetMsOf(id) ?? null : null;
  const medianMs = clusterOffsetMs(map.nodes.flatMap(({ id }) => offsetMsOf(id) ?? []));
  const nodes = describeNodes(map, groups, knowledge, (id) => {
    const offsetMs = offsetMsOf(id);
    return offsetMs === null ? null : Math.round(offsetMs - medianMs);
  });
  return {
    epoch: map.epoch,
    level: levelOf(map),
    health: !isServing ? "unavailable" : isWhole && !isReshaping ? "healthy" : "degraded",
    ...isServing && isWhole && isReshaping && { onlyReshaping: true },
    coordinator: coordinator?.address ?? null,
    coordinators: (coordinator?.releases ?? []).map(({ address, release }) => (
      { address, ...describeRelease(release) }
    )),
    nodes,
    keyspaces: keyspaces.map((keyspace, index) => {
      const [skew, reshape] = [skews[index], reshapes[index]];
      if (reshape !== null) return { ...keyspace, reshape: reshape.status };
      if (skew === null) return keyspace;
      return { ...keyspace, skewBytes: skew.bytes, ...skew.warning !== null && { skewed: true } };
    }),
    repair: null,
    problems: [],
    warnings: [
      ...coordinator ? [] : ["no coordinator answers: traffic goes on, failover and repair wait"],
      ...map.nodes.flatMap(({ id, address }) => {
        const fault = isUp(id) && coordinator?.reportOf(id)?.diskFault;
        return fault
          ? `node ${address} cannot write to its disk (${fault}); free space or stop it`
          : [];
      }),
      ...warnOfSlowNodes(map, reports),
      ...nodes.flatMap(({ address, clockSkewMs }) => warnOfSkew("node", address, clockSkewMs)),
      ...coordinator ? warnOfSkew("coordinator", coordinator.address, -medianMs) : [],
      ...warnOfShortage(map, coordinator?.shortage ?? NO_SHORTAGE),
      ...warnOfHeadroom(map, (id) => coordinator?.reportOf(id)),
      ...keyspaces.flatMap((one, index) => warnOfKeyspace(map, listed[index], one, liveness)),
      ...reshapes.flatMap((reshape) => reshape?.warnings ?? []),
      ...skews.flatMap((skew) => skew?.warning ?? []),
    ],
  };
}

function describeNodes(
  map: ClusterMap,
  groups: Group[],
  knowledge: StatusInput,
  skewMsOf: (node: number) => number | null,
): NodeStatus[] {
  const tally = (roles: { node: number }[]) => {
    const counts = new Map<number, number>();
    for (const { node } of roles) counts.set(node, (counts.get(node) ?? 0) + 1);
    return counts;
  };
  const primaryCounts = tally(groups.flatMap((group) => group.primaries));
  const backupCounts = tally(groups.flatMap((group) => group.backups));
  // The node that has replaced a gone one stands for its address.
  return map.nodes.filter((node) => node.state !== "gone").map((node) => {
    const primaries = primaryCounts.get(node.id) ?? 0;
    const backups = backupCounts.get(node.id) ?? 0;
    const leaving = primaries + backups > 0 ? "draining" : "idle";
    const isDown = node.state === "down" || (!knowledge.coordinator && !knowledge.isAlive(node.id));
    const report = isDown ? null : knowledge.coordinator?.reportOf(node.id);
    return {
      address: node.address,
      ...describeRelease(releaseOf(node)),
      state: isDown ? "down" : node.draining ? leaving : "up",
      ...node.slow && !isDown && { slow: true },
      pid: node.pid,
      zone: node.zone,
      machine: machineName(node),
      primaries,
      backups,
      memoryBytes: report?.memoryBytes ?? 0,
      maxMemoryBytes: node.maxMemoryBytes,
      missingBytes: knowledge.coordinator?.shortage.missingBytes.get(node.id) ?? 0,
      operations: report?.operations ?? 0,
      latency: report?.latency ?? [],
      ...report?.traffic && { traffic: report.traffic },
      clockSkewMs: skewMsOf(node.id),
    };
  });
}
