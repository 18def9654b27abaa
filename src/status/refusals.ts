/** Why writes are refused where reads are served. It follows a primary's rules of admission. */
import type { Problem } from "../../protocol/admin.ts";
import { counted, formatBytes } from "../base/quantities.ts";
import { partitionsCovering, servedSlots, servingGroups } from "../placement/layouts.ts";
import { groupOf, type Keyspace, membersOf, needsDisk, type NodeEntry } from "../placement/map.ts";
import { canRebuild, toleranceOf } from "../placement/tolerance.ts";
import { CHUNK_BYTES } from "../storage/mod.ts";
import type { DescribedKeyspace, Knowledge } from "./knowledge.ts";
import { shareOf } from "./outages.ts";
import { problem } from "./problems.ts";
import { formatShare, listed } from "./summary.ts";

/** A refused write that is larger than this share of a node's limit is to blame itself. */
const ORDINARY_WRITE_SHARE = 0.05;

export function refusalProblems(known: Knowledge, keyspaces: DescribedKeyspace[]): Problem[] {
  const refusedBytes = Math.max(0, ...known.reports.map(({ refusedBytes = 0 }) => refusedBytes));
  const largestFirst = keyspaces.toSorted((a, b) => b.status.storedBytes - a.status.storedBytes);
  return [
    ...keyspaces.flatMap((one) => backupsProblem(known, one) ?? []),
    ...keyspaces.flatMap((one) => fullPartitionProblem(known, one) ?? []),
    ...known.map.nodes.flatMap((node) => diskProblem(known, node, largestFirst) ?? []),
    ...known.map.nodes.flatMap((node) =>
      memoryProblem(known, node, largestFirst, refusedBytes) ?? []
    ),
  ];
}

function backupsProblem(known: Knowledge, { layouts, status }: DescribedKeyspace): Problem | null {
  const { name, minBackups } = status;
  if (minBackups === 0) return null;
  let least = minBackups;
  const refusing = layouts.flatMap((layout) =>
    partitionsCovering(layout, servedSlots(layout)).flatMap((partition) => {
      const group = groupOf(layout, partition);
      const tolerance = toleranceOf(layout, group, () => true, known.machineOf);
      // A group that cannot be rebuilt is an outage, which no lower setting ends.
      if (tolerance >= layout.minBackups || !canRebuild(layout, group, known.isUp)) return [];
      least = Math.min(least, tolerance);
      return { layout, partition };
    })
  );
  if (refusing.length === 0) return null;
  const remedy = known.coordinator?.repair ? "wait for the repair" : "bring back or add a node";
  return problem("too-few-backups", ["keyspace", name], {
    cause: `${name} refuses writes for ${formatShare(shareOf(refusing))} of the keys, ` +
      `which have fewer backups than its --min-backups ${minBackups}`,
    advice: `${remedy}, or lower the setting with`,
    command: `weft keyspace set ${name} --min-backups ${least}`,
  });
}

function fullPartitionProblem(known: Knowledge, { layouts, status }: DescribedKeyspace) {
  const count = known.reports.flatMap(({ usage }) => usage)
    .filter(({ keyspace }) => layouts.some(({ id }) => id === keyspace))
    .reduce((sum, { fullPartitions = 0 }) => sum + fullPartitions, 0);
  if (count === 0) return null;
  const { name } = status;
  return problem("partition-full", ["keyspace", name], {
    cause: `${name} refuses new data in ${counted(count, "partition")} at the largest size`,
    advice: "give it more --partitions, and split large hash tags; find large keys with",
    command: `weft top --big --keyspace ${name}`,
  });
}

function diskProblem(known: Knowledge, { id, address }: NodeEntry, all: DescribedKeyspace[]) {
  const fault = known.reportOf(id)?.diskFault;
  if (!fault) return null;
  const names = keyspacesOn(id, all, needsDisk);
  const found = problem("disk-fault", ["node", address], {
    cause: `node ${address} cannot write to its disk (${fault})` +
      (names.length > 0 ? `, so its partitions of ${listed(names)} refuse writes` : ""),
    advice: "free space on it, or stop the node so that the others go on without it",
  });
  return names.length > 0 ? found : { ...found, severity: "warning" as const };
}

/** A cache makes its own room, so it neither counts here nor is refused. */
function memoryProblem(
  known: Knowledge,
  { id, address, maxMemoryBytes }: NodeEntry,
  all: DescribedKeyspace[],
  refusedBytes: number,
): Problem | null {
  const report = known.reportOf(id);
  if (report === null) return null;
  const neededBytes = Math.max(
    CHUNK_BYTES,
    Math.min(refusedBytes, ORDINARY_WRITE_SHARE * maxMemoryBytes),
  );
  // Weft 0.1.0 says only that it is full, which it may be of a cache.
  const isFull = report.roomBytes === undefined
    ? report.full && all.every(({ goal }) => goal.evict === "none")
    : report.roomBytes < neededBytes;
  const names = isFull ? keyspacesOn(id, all, ({ evict }) => evict === "none") : [];
  if (names.length === 0) return null;
  return problem("out-of-memory", ["node", address], {
    cause: `node ${address} is full (${formatBytes(report.memoryBytes)} of ` +
      `${formatBytes(maxMemoryBytes)}), so its partitions of ${listed(names)} refuse new data`,
    advice: "add a node, raise --max-memory or delete keys; find large keys with",
    command: `weft top --big --keyspace ${names[0]}`,
  });
}

/** The names of those keyspaces whose writes reach the node. */
function keyspacesOn(
  node: number,
  keyspaces: DescribedKeyspace[],
  matters: (layout: Keyspace) => boolean,
): string[] {
  const isOnNode = (layout: Keyspace) =>
    matters(layout) && servingGroups(layout).some((group) => membersOf(group).includes(node));
  return keyspaces.filter(({ layouts }) => layouts.some(isOnNode)).map(({ goal }) => goal.name);
}
