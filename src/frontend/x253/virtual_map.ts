/** The map that clients fetch. Whatever the reshapes, it gives a keyspace the same id and partitions. */
import { partitionAround } from "../../placement/cursors.ts";
import { overlap, type SlotRange } from "../../placement/layouts.ts";
import {
  type ClusterMap,
  type Group,
  groupOf,
  hasWholeBackups,
  type Keyspace,
  primaryOf,
} from "../../placement/map.ts";
import {
  type ClientKeyspace,
  type PublicKeyspace,
  publicMapOf,
  servingIndexOf,
  servingPartitions,
  virtualPartitionCount,
} from "../../placement/public_map.ts";
import { firstSlotOf } from "../../placement/slots.ts";

export function virtualMapOf(map: ClusterMap): ClusterMap {
  const keyspaces = map.keyspaces.map(withoutSeeds);
  return { ...map, keyspaces: publicMapOf({ ...map, keyspaces }).keyspaces.map(virtualKeyspaceOf) };
}

/** They stay with the nodes. */
function withoutSeeds(layout: Keyspace): Keyspace {
  const groups = layout.groups.map((group) => (
    { ...group, primaries: group.primaries.map((primary) => ({ ...primary, seed: 0 })) }
  ));
  return { ...layout, groups };
}

function virtualKeyspaceOf(keyspace: PublicKeyspace): ClientKeyspace {
  const { id, goal, layouts } = keyspace;
  if (goal.lineage === undefined) return goal;
  const count = virtualPartitionCount(keyspace);
  const groups = Array.from(
    { length: count },
    (_, partition) =>
      virtualGroupOf(keyspace, partitionAround(firstSlotOf(partition, count), count)),
  );
  return { ...goal, id, data: 1, groups, reshape: undefined, layouts };
}

/** It names the primary that serves most of the slots, and the backups that can answer for that one. */
function virtualGroupOf(keyspace: PublicKeyspace, slots: SlotRange): Group {
  const share = (served: SlotRange) => {
    const { first, end } = overlap(served, slots);
    return end - first;
  };
  const { layout, partition } = servingPartitions(keyspace)
    .slice(servingIndexOf(keyspace, slots.first), servingIndexOf(keyspace, slots.end - 1) + 1)
    .reduce((best, next) => share(next) > share(best) ? next : best);
  const { epoch, backups } = groupOf(layout, partition);
  const seats = { primaries: [], backups: [] };
  return {
    epoch,
    primaries: [primaryOf(layout, partition)],
    backups: hasWholeBackups(layout) ? backups : [],
    heirs: [],
    departed: [],
    target: seats,
    home: seats,
  };
}
