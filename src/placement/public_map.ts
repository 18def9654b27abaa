/**
 * The map as front ends see it: one entry for each keyspace, under the id that no reshape changes. It has
 * no groups, since which of them serve a slot depends on the layout.
 */
import { groupBy } from "../base/group_by.ts";
import {
  isGoal,
  partitionsCovering,
  publicIdOf,
  servedSlots,
  servedSlotsOf,
  type SlotRange,
} from "./layouts.ts";
import { type ClusterMap, type Keyspace, partitionCount } from "./map.ts";
import { partitionOfSlot } from "./slots.ts";

export interface PublicMap extends Omit<ClusterMap, "keyspaces"> {
  keyspaces: PublicKeyspace[];
}

export interface PublicKeyspace {
  readonly id: number;
  readonly name: string;
  readonly number: number;
  /** One, or two while it is reshaped: the older first. */
  readonly layouts: readonly Keyspace[];
  /** The layout whose shape and settings it has, or is getting. */
  readonly goal: Keyspace;
}

/** A keyspace in the map that clients fetch. From its first reshape on, its groups are virtual. */
export interface ClientKeyspace extends Keyspace {
  /** The real ones, from then on. */
  layouts?: readonly Keyspace[];
}

/** A partition, with the slots that it serves. */
export interface ServingPartition extends SlotRange {
  readonly layout: Keyspace;
  readonly partition: number;
}

const publicMaps = new WeakMap<ClusterMap, PublicMap>();
const servingLists = new WeakMap<PublicKeyspace, ServingPartition[]>();

/** The same object for the same map. */
export function publicMapOf(map: ClusterMap): PublicMap {
  let known = publicMaps.get(map);
  if (known === undefined) {
    const keyspaces = [...groupBy(map.keyspaces, publicIdOf).values()].map(publicKeyspaceOf);
    publicMaps.set(map, known = { ...map, keyspaces });
  }
  return known;
}

export function publicKeyspaceOf(layouts: readonly Keyspace[]): PublicKeyspace {
  const goal = layouts.find(isGoal)!;
  return { id: publicIdOf(goal), name: goal.name, number: goal.number, layouts, goal };
}

/** In the order of their slots, which they cover exactly. */
export function servingPartitions(keyspace: PublicKeyspace): readonly ServingPartition[] {
  let known = servingLists.get(keyspace);
  if (known === undefined) {
    known = keyspace.layouts.toReversed().flatMap((layout) =>
      partitionsCovering(layout, servedSlots(layout)).map((partition) => (
        { ...servedSlotsOf(layout, partition), layout, partition }
      ))
    );
    servingLists.set(keyspace, known);
  }
  return known;
}

/** Where in {@link servingPartitions} a slot is. */
export function servingIndexOf({ layouts }: PublicKeyspace, slot: number): number {
  const older = layouts[0];
  const count = partitionCount(older);
  if (older.reshape === undefined) return partitionOfSlot(slot, count);
  const { boundary, otherPartitions } = older.reshape;
  if (slot < boundary) return partitionOfSlot(slot, otherPartitions);
  const newerCount = partitionOfSlot(boundary - 1, otherPartitions) + 1;
  return newerCount + partitionOfSlot(slot, count) - partitionOfSlot(boundary, count);
}

export function partitionServing(keyspace: PublicKeyspace, slot: number): ServingPartition {
  return servingPartitions(keyspace)[servingIndexOf(keyspace, slot)];
}

/**
 * **Virtual partitions** are those of a keyspace's first layout. A client may rely on their number, and on
 * the keys that they hold together, for as long as the keyspace exists.
 */
export function virtualPartitionCount({ goal }: PublicKeyspace): number {
  return goal.lineage?.partitions ?? partitionCount(goal);
}
