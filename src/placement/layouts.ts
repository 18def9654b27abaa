/**
 * A **layout** is a keyspace's groups in one shape. A reshape adds a second one to the map, as an entry
 * with an id of its own and the same name, after the first. Replication, repair and persistence take
 * the two for separate keyspaces. Each slot is served by exactly one of them.
 */
import type { KeyspaceShape } from "../../protocol/admin.ts";
import { type ClusterMap, type Group, type Keyspace, partitionCount } from "./map.ts";
import { firstSlotOf, partitionOfSlot, SLOT_COUNT } from "./slots.ts";

/** From `first` up to `end`. It is empty unless `first < end`. */
export interface SlotRange {
  first: number;
  end: number;
}

export const ALL_SLOTS: Readonly<SlotRange> = { first: 0, end: SLOT_COUNT };

export function overlap(a: SlotRange, b: SlotRange): SlotRange {
  return { first: Math.max(a.first, b.first), end: Math.min(a.end, b.end) };
}

export function overlaps(a: SlotRange, b: SlotRange): boolean {
  return Math.max(a.first, b.first) < Math.min(a.end, b.end);
}

export function hasSlot({ first, end }: SlotRange, slot: number): boolean {
  return slot >= first && slot < end;
}

export function isEverySlot({ first, end }: SlotRange): boolean {
  return end - first === SLOT_COUNT;
}

/** The id that clients and operations name, which no reshape changes. */
export function publicIdOf({ id, lineage }: Keyspace): number {
  return lineage?.id ?? id;
}

/** The older first. */
export function layoutsOf(map: Pick<ClusterMap, "keyspaces">, publicId: number): Keyspace[] {
  return map.keyspaces.filter((layout) => publicIdOf(layout) === publicId);
}

/** The only one, or the one that slots move to. */
export function isGoal({ reshape }: Keyspace): boolean {
  return reshape?.isGoal ?? true;
}

export function shapeOf(layout: Keyspace): KeyspaceShape {
  const { tier, data, persist, backups } = layout;
  return { tier, data, partitions: partitionCount(layout), persist, backups };
}

export function isVacant({ primaries }: Group): boolean {
  return primaries.length === 0;
}

export function servedSlots({ reshape }: Keyspace): SlotRange {
  if (reshape === undefined) return ALL_SLOTS;
  const { boundary, isNew } = reshape;
  return isNew ? { first: 0, end: boundary } : { first: boundary, end: SLOT_COUNT };
}

/** Served or not. */
export function slotsOfPartition(layout: Keyspace, partition: number): SlotRange {
  const count = partitionCount(layout);
  return { first: firstSlotOf(partition, count), end: firstSlotOf(partition + 1, count) };
}

export function slotsOfGroup({ groups }: Keyspace, index: number): SlotRange {
  return { first: firstSlotOf(index, groups.length), end: firstSlotOf(index + 1, groups.length) };
}

/** A partition may hold keys of its other slots too: copies that are not yet, or never were, switched to. */
export function servedSlotsOf(layout: Keyspace, partition: number): SlotRange {
  return overlap(slotsOfPartition(layout, partition), servedSlots(layout));
}

/** The groups that requests go to. The others are vacant, or hold only copies so far. */
export function servingGroups(layout: Keyspace): Group[] {
  if (layout.reshape === undefined) return layout.groups;
  const served = servedSlots(layout);
  return layout.groups.filter((_, index) => overlaps(slotsOfGroup(layout, index), served));
}

/** The slots that each of a source's groups serves, in the order in which a reshape moves them. */
export function movesOf(source: Keyspace): SlotRange[] {
  const served = servedSlots(source);
  const moves = groupsCovering(source, served).map((at) =>
    overlap(slotsOfGroup(source, at), served)
  );
  return source.reshape?.isNew ? moves.reverse() : moves;
}

/** Of a keyspace's layouts, the one that serves a slot. */
export function layoutServing(layouts: readonly Keyspace[], slot: number): Keyspace {
  return layouts.length === 1 || hasSlot(servedSlots(layouts[0]), slot) ? layouts[0] : layouts[1];
}

/** The indexes of the groups that have any of these slots. */
export function groupsCovering({ groups }: Keyspace, slots: SlotRange): number[] {
  return cover(groups.length, slots);
}

export function partitionsCovering(layout: Keyspace, slots: SlotRange): number[] {
  return cover(partitionCount(layout), slots);
}

function cover(count: number, { first, end }: SlotRange): number[] {
  const lowest = partitionOfSlot(first, count);
  const length = first < end ? partitionOfSlot(end - 1, count) + 1 - lowest : 0;
  return Array.from({ length }, (_, at) => lowest + at);
}

/**
 * A **cell** is a run of slots that lies in one partition of each layout, so its keys stay together
 * however the boundary moves. Without a reshape it is a partition. Cells are numbered in order, with gaps.
 */
export function cellOf(layout: Keyspace, slot: number): number {
  const own = partitionOfSlot(slot, partitionCount(layout));
  const { reshape } = layout;
  return reshape === undefined ? own : own + partitionOfSlot(slot, reshape.otherPartitions);
}
