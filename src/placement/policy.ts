/** Chooses how a keyspace is placed. A cluster is a BCube only if every node has declared its place. */
import { rackOf } from "./cube.ts";
import { type CubeNode, planCubicRing } from "./cubic_ring.ts";
import type { Keyspace, NodeEntry, Seats } from "./map.ts";
import { type PlannedKeyspace, planSeats } from "./planner.ts";

/** A node in a BCube that names no zone is in its rack's. Empty if it has none. */
export function zoneOf({ zone, cube }: Pick<NodeEntry, "zone" | "cube">): string {
  return zone || (cube === undefined ? "" : rackOf(cube));
}

export function plan(
  keyspace: PlannedKeyspace & Pick<Keyspace, "backups">,
  nodes: readonly NodeEntry[],
  previous: readonly Seats[] | null,
): Seats[] {
  const placed = nodes.flatMap((node): CubeNode[] =>
    node.cube === undefined ? [] : [{ ...node, cube: node.cube, zone: zoneOf(node) }]
  );
  if (placed.length === 0 || placed.length < nodes.length) {
    return planSeats(keyspace, nodes, previous);
  }
  // A backup in memory takes over where it is, so only those on disk gain from the rings.
  const isLoaded = keyspace.backups === "disk" && keyspace.tolerate > 0;
  return (isLoaded ? planCubicRing : planSeats)(keyspace, placed, previous);
}
