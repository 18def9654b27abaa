/** A keyspace's entry in the status, and its warnings. */
import type { KeyspaceStatus } from "../../protocol/admin.ts";
import type { Report } from "../../protocol/control.ts";
import { shapeOf } from "./layouts.ts";
import { countMachines, failureUnit, type MachineOf } from "./machines.ts";
import type { ClusterMap, Group, Keyspace, NodeEntry } from "./map.ts";
import type { PublicKeyspace } from "./public_map.ts";
import { servingGroups } from "./reshape_status.ts";
import { eligibleNodes } from "./seats.ts";
import { type Availability, toleranceOf } from "./tolerance.ts";

type Liveness = Record<"isUp" | "isAvailable" | "hasReported", Availability> & {
  machineOf: MachineOf;
};

interface ServingGroup {
  layout: Keyspace;
  group: Group;
  tolerance: number;
}

export function describeKeyspace(
  { layouts }: PublicKeyspace,
  liveness: Liveness,
  reports: Report[],
): KeyspaceStatus {
  const { isAvailable, hasReported } = liveness;
  const [{ name, number, tolerate, minBackups, evict, multiPerKey, notify = "" }] = layouts;
  const usage = reports.flatMap((report) => report.usage).filter(({ keyspace }) =>
    layouts.some(({ id }) => id === keyspace)
  );
  const total = (field: "keys" | "payloadBytes" | "storedBytes") =>
    usage.reduce((sum, one) => sum + one[field], 0);
  const serving = listServing(layouts, liveness);
  const unavailablePartitions = serving
    .filter(({ tolerance }) => tolerance < 0)
    .flatMap(({ group }) => {
      const isHeldUp = group.backups.some(({ node }) => !isAvailable(node));
      return group.primaries.filter(({ node, decoding }) =>
        isHeldUp || decoding || !isAvailable(node)
      );
    }).length + countLoading(serving, liveness);
  const weakest = serving.reduce((least, { tolerance }) => Math.min(least, tolerance), tolerate);
  return {
    name,
    number,
    ...shapeOf(layouts[0]),
    tolerate,
    minBackups,
    evict,
    multiPerKey,
    notify,
    tolerates: Math.max(0, weakest),
    unavailablePartitions,
    unavailableShare: unavailablePartitions / shapeOf(layouts[0]).partitions,
    keys: total("keys"),
    payloadBytes: total("payloadBytes"),
    storedBytes: total("storedBytes"),
    undercounted: serving.some(({ group }) =>
      group.primaries.some(({ node, decoding }) => decoding || !hasReported(node))
    ),
  };
}

function listServing(
  layouts: readonly Keyspace[],
  { isAvailable, machineOf }: Liveness,
): ServingGroup[] {
  return layouts.flatMap((layout) =>
    servingGroups(layout).map((group) => (
      { layout, group, tolerance: toleranceOf(layout, group, isAvailable, machineOf) }
    ))
  );
}

/**
 * A partition that is decoded serves meanwhile. One that loads from a disk backup does not, and its
 * loss may be published a map ahead of its successor.
 */
function countLoading(serving: ServingGroup[], { isUp }: Liveness): number {
  return serving.filter(({ layout, group, tolerance }) =>
    layout.backups === "disk" && tolerance >= 0 &&
    group.primaries.some(({ node, decoding }) => decoding || !isUp(node))
  ).length;
}

export function warnOfKeyspace(
  map: ClusterMap,
  { layouts, goal }: PublicKeyspace,
  status: KeyspaceStatus,
  liveness: Liveness,
): string[] {
  const loading = status.unavailablePartitions &&
    countLoading(listServing(layouts, liveness), liveness);
  return [
    ...warnOfTolerance(status, loading, eligibleNodes(map)),
    ...status.keys > 0 ? warnOfVolatility(map, goal) : [],
  ];
}

function warnOfTolerance(keyspace: KeyspaceStatus, loading: number, nodes: NodeEntry[]): string[] {
  const { name, data, tolerate, unavailablePartitions } = keyspace;
  if (unavailablePartitions > loading) {
    return [
      `${name}: ${unavailablePartitions - loading} partitions wait for their nodes to return; ` +
      `if those are lost for good, run \`weft keyspace accept-loss ${name}\``,
    ];
  }
  if (loading > 0) {
    return [
      `${name}: ${loading} partitions are loading from disk backups; ` +
      "if no node has the memory for them, they wait until you add one",
    ];
  }
  const machineCount = countMachines(nodes);
  if (machineCount >= data + tolerate) return [];
  return [
    `${name} needs ${data + tolerate} ${failureUnit(nodes)}s to tolerate ${tolerate} failures, ` +
    `and has ${machineCount}`,
  ];
}

/**
 * Whoever gives every node a data folder expects the keys to outlive a restart, unless they are a
 * cache's. A folder on some nodes alone may be for a coordinator, and allows no persistence.
 */
function warnOfVolatility({ nodes }: ClusterMap, { name, persist, evict }: Keyspace): string[] {
  const haveFolders = nodes.every(({ state, diskId }) => state === "gone" || diskId !== undefined);
  if (persist !== "off" || evict === "lru" || !haveFolders) return [];
  return [
    `${name} is not persistent, so a restart of all nodes empties it despite --data-dir; ` +
    `run \`weft keyspace set ${name} --persist async\``,
  ];
}
