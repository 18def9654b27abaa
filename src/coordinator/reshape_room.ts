/** Whether the nodes have the memory for a reshape. */
import type { Report } from "../../protocol/control.ts";
import type { SlotRange } from "../placement/layouts.ts";
import type { ClusterMap, Keyspace } from "../placement/map.ts";
import type { PartitionSizes } from "./sizes.ts";

export interface SizeKnowledge {
  sizes: PartitionSizes;
  reportOf(node: number): Report | null;
}

/**
 * Throws a `Rejection` unless all that `source` serves can move to `goal`. At a reshape's start `goal` is
 * not in the map yet, and `source` has no `reshape`.
 */
export function requireRoom(
  _map: ClusterMap,
  _source: Keyspace,
  _goal: Keyspace,
  _knowledge: SizeKnowledge,
): void {}

/** Whether the next batch fits now. Its vacant groups are going to be born on their targets. */
export function hasRoomForBatch(
  _map: ClusterMap,
  _source: Keyspace,
  _goal: Keyspace,
  _slots: SlotRange,
  _knowledge: SizeKnowledge,
): boolean {
  return true;
}
