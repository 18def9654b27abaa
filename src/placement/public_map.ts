/**
 * The map as front ends see it: one entry for each keyspace, under the id that no reshape changes. It has
 * no groups, since which of them serve a slot depends on the layout.
 */
import { groupBy } from "../base/group_by.ts";
import {
  isGoal,
  layoutServing,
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
export function servingIndexOf(keyspace: PublicKeyspace, slot: number): number {
  const serving = servingPartitions(keyspace);
  const layout = layoutServing(keyspace.layouts, slot);
  const count = partitionCount(layout);
  const partition = partitionOfSlot(slot, count);
  return layout === serving[0].layout ? partition : serving.length - count + partition;
}
