/** How many more nodes a group can lose. Tolerance is counted in nodes; one may hold two shards. */
import { isVacant } from "./layouts.ts";
import type { ClusterMap, Group, Keyspace } from "./map.ts";

export type Availability = (node: number) => boolean;

export function upIn(map: Pick<ClusterMap, "nodes">): Availability {
  const up = new Set(map.nodes.filter((node) => node.state === "up").map((node) => node.id));
  return (node) => up.has(node);
}

/** The nodes that hold a complete shard, data or parity, once for each shard. */
export function shardHolders(group: Group): number[] {
  const holders: number[] = [];
  for (const { node, decoding } of group.primaries) if (!decoding) holders.push(node);
  for (const { node, ready } of group.backups) if (ready) holders.push(node);
  return holders;
}

/** The failures that the group survives in the worst case; -1 if it cannot be rebuilt now. */
export function toleranceOf(keyspace: Keyspace, group: Group, isAvailable: Availability): number {
  const holders = shardHolders(group).filter(isAvailable);
  // Drafts and statuses ask this of every group, and most have one shard on each node.
  if (holders.every((node, at) => holders.indexOf(node) === at)) {
    return Math.max(-1, holders.length - keyspace.data);
  }
  const shardsByNode = new Map<number, number>();
  for (const node of holders) shardsByNode.set(node, (shardsByNode.get(node) ?? 0) + 1);
  let left = holders.length;
  let failures = -1;
  for (const shards of [...shardsByNode.values()].sort((a, b) => b - a)) {
    if (left < keyspace.data) break;
    left -= shards;
    failures++;
  }
  return failures;
}

/** Infinity if all its groups are vacant. */
export function weakestTolerance(keyspace: Keyspace, isAvailable: Availability): number {
  return keyspace.groups.filter((group) => !isVacant(group)).reduce(
    (least, group) => Math.min(least, toleranceOf(keyspace, group, isAvailable)),
    Infinity,
  );
}
