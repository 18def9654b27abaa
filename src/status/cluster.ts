/** Describes a cluster from its map, and from what its nodes have reported where that is known. */
import type { ClusterStatus, Problem } from "../../protocol/admin.ts";
import { describeRelease } from "../../protocol/release.ts";
import { type ClusterMap, levelOf, membersOf } from "../placement/map.ts";
import { publicMapOf } from "../placement/public_map.ts";
import { measureClocks } from "./clock_skew.ts";
import { coordinationProblems } from "./coordination.ts";
import { headroomProblems } from "./headroom.ts";
import { describeKeyspace, keyspaceProblems } from "./keyspaces.ts";
import { type DescribedKeyspace, Knowledge, type StatusInput } from "./knowledge.ts";
import { describeNodes, nodeProblems } from "./nodes.ts";
import { findOutages, outageProblems } from "./outages.ts";
import { measureSkew } from "./parity_skew.ts";
import { problem, warningsOf, WATCH, worstFirst } from "./problems.ts";
import { refusalProblems } from "./refusals.ts";
import { currentEpochOf, describeReshape } from "./reshapes.ts";
import { sharedHostProblems } from "./shared_hosts.ts";
import { listed } from "./summary.ts";

export function describeCluster(map: ClusterMap, input: StatusInput): ClusterStatus {
  const known = new Knowledge(map, input);
  const { coordinator } = known;
  const problems: Problem[] = [];
  const keyspaces = publicMapOf(map).keyspaces.map((keyspace) => {
    const { layouts, goal } = keyspace;
    const outages = findOutages(known, layouts);
    const status = describeKeyspace(known, layouts, outages);
    if (goal.reshape !== undefined) {
      const reshape = describeReshape(map, keyspace, coordinator?.outlookOf(goal));
      status.reshape = reshape.status;
      problems.push(reshape.problem);
    }
    return { layouts, goal, status, outages };
  });
  const statuses = keyspaces.map(({ status }) => status);
  const isServing = keyspaces.length > 0 &&
    statuses.every(({ unavailablePartitions }) => unavailablePartitions === 0);
  const laggards = laggardProblems(known);
  const isWhole = isServing && !known.isMapFrozen && coordinator?.repair === null &&
    statuses.every(({ tolerates, tolerate }) => tolerates >= tolerate) &&
    map.keyspaces.every(({ groups }) => groups.flatMap(membersOf).every(known.isAvailable)) &&
    laggards.length === 0 && known.reports.every(({ diskFault }) => diskFault === null);
  const clocks = measureClocks(known);
  const refusals = refusalProblems(known, keyspaces);
  problems.push(
    ...keyspaces.length > 0 ? [] : [noNodesProblem(map)],
    ...keyspaces.toSorted((a, b) => b.status.unavailableShare - a.status.unavailableShare)
      .flatMap(({ goal, outages }) => outageProblems(goal, outages)),
    ...refusals,
    ...coordinationProblems(known),
    ...nodeProblems(known),
    ...keyspaces.flatMap((keyspace) => keyspaceProblems(known, keyspace)),
    ...headroomProblems(map, (id) => known.reportOf(id)),
    ...sharedHostProblems(map),
    ...clocks.problems,
    // A repair drops parity and moves primaries, so the sizes would not say what is stored.
    ...isWhole ? keyspaces.flatMap((keyspace) => addSkew(known, keyspace)) : [],
    ...laggards,
  );
  const isReshaping = statuses.some(({ reshape }) => reshape !== undefined);
  const isSound = isWhole && refusals.length === 0;
  const ordered = worstFirst(problems);
  return {
    epoch: map.epoch,
    level: levelOf(map),
    health: !isServing ? "unavailable" : isSound && !isReshaping ? "healthy" : "degraded",
    ...isWhole && { whole: true },
    ...isSound && isReshaping && { onlyReshaping: true },
    coordinator: coordinator?.address ?? null,
    coordinators: (coordinator?.releases ?? []).map(({ address, release }) => (
      { address, ...describeRelease(release) }
    )),
    nodes: describeNodes(known, clocks.skewMsOf),
    keyspaces: statuses,
    repair: coordinator?.repair ?? null,
    problems: ordered,
    warnings: warningsOf(ordered),
  };
}

function noNodesProblem({ coordinators }: ClusterMap): Problem {
  return problem("no-nodes", ["cluster"], {
    cause: "no node has joined",
    advice: `start one with \`weft serve --join ${coordinators[0] ?? "ADDRESS"}\``,
  });
}

function laggardProblems(known: Knowledge): Problem[] {
  const epoch = currentEpochOf(known.map);
  const behind = known.map.nodes.filter(({ id }) =>
    known.isAvailable(id) && (known.reportOf(id)?.epoch ?? epoch) < epoch
  );
  if (behind.length === 0) return [];
  return [problem("node-behind", ["cluster"], {
    cause: `the newest map has yet to reach ${listed(behind.map(({ address }) => address))}`,
    advice: "that takes a moment; watch with",
    command: WATCH,
  })];
}

function addSkew({ coordinator }: Knowledge, { goal, status }: DescribedKeyspace): Problem[] {
  const codedBytes = goal.reshape ? null : coordinator?.codedBytesOf(goal);
  if (!codedBytes) return [];
  const skew = measureSkew(goal, codedBytes);
  status.skewBytes = skew.bytes;
  if (skew.problem === null) return [];
  status.skewed = true;
  return [skew.problem];
}
