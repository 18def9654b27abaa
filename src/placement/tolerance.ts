/** How many more machines a group can lose. During a repair or a move, one may hold several shards. */
import { isVacant } from "./layouts.ts";
import type { MachineOf } from "./machines.ts";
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

/** Whether enough of its shards are available to work out all the others. */
export function canRebuild(keyspace: Keyspace, group: Group, isAvailable: Availability): boolean {
  return shardHolders(group).filter(isAvailable).length >= keyspace.data;
}

/** The failures that the group survives in the worst case; -1 if it cannot be rebuilt now. */
export function toleranceOf(
  keyspace: Keyspace,
  group: Group,
  isAvailable: Availability,
  machineOf: MachineOf,
): number {
  const machines = shardHolders(group).filter(isAvailable).map(machineOf);
  // Drafts and statuses ask this of every group, and most have one shard on each machine.
  if (machines.every((machine, at) => machines.indexOf(machine) === at)) {
    return Math.max(-1, machines.length - keyspace.data);
  }
  const shardCounts = new Map<string, number>();
  for (const machine of machines) shardCounts.set(machine, (shardCounts.get(machine) ?? 0) + 1);
  let left = machines.length;
  let failures = -1;
  for (const shards of [...shardCounts.values()].sort((a, b) => b - a)) {
    if (left < keyspace.data) break;
    left -= shards;
    failures++;
  }
  return failures;
}

/** Infinity if all its groups are vacant. */
export function weakestTolerance(
  keyspace: Keyspace,
  isAvailable: Availability,
  machineOf: MachineOf,
): number {
  return keyspace.groups.filter((group) => !isVacant(group)).reduce(
    (least, group) => Math.min(least, toleranceOf(keyspace, group, isAvailable, machineOf)),
    Infinity,
  );
}
