/**
 * The planner counts roles, as if all were of one size. Where that gives a node more bytes than it has
 * room for, as one large hash tag does, this passes some of its seats to nodes that have room.
 */
import { FULL_SHARE, ROOMY_SHARE, STOP_SHARE } from "../../protocol/memory.ts";
import { rackOf } from "../placement/cube.ts";
import { membersOf, type NodeEntry } from "../placement/map.ts";
import { isShortOfNodes } from "../placement/seats.ts";
import type { NodeLoad, Room, SizedGroup } from "./room.ts";

/** A role that is in place moves only to a node this empty, so none does as a cluster fills evenly. */
const EMPTY_SHARE = 0.75;

interface Seat {
  sized: SizedGroup;
  bytes: number;
  isTaken: boolean;
}

function shareOf({ node, plannedBytes }: NodeLoad, moreBytes = 0): number {
  return (plannedBytes + moreBytes) / node.maxMemoryBytes;
}

export function relieveNodes(room: Room): void {
  const loads = room.eligibleLoads;
  for (const load of loads) {
    const leastShare = Math.min(...loads.map((other) => shareOf(other)));
    const mayFindTaker = leastShare < (shareOf(load) > FULL_SHARE ? STOP_SHARE : EMPTY_SHARE);
    if (shareOf(load) <= ROOMY_SHARE || !mayFindTaker) continue;
    for (const seat of seatsOf(load.node.id, room, loads.length)) {
      if (shareOf(load) <= ROOMY_SHARE) break;
      const taker = findTaker(seat, load, loads);
      if (taker !== undefined) passSeat(room, seat.sized, load.node.id, taker.node.id);
    }
  }
}

/** Gives the seat of a node that cannot decode its column to one that has no role in the group yet. */
export function relieveDecoder(room: Room, sized: SizedGroup): void {
  const { keyspace, group, size, wanted } = sized;
  const loads = room.eligibleLoads;
  const column = group.primaries.findIndex(({ decoding }) => decoding);
  const giver = room.loads.get(wanted.primaries[column]);
  if (giver === undefined || isShortOfNodes(keyspace, loads.length)) return;
  const isNewcomer = (node: number) => !membersOf(group).includes(node);
  const seat = { sized, bytes: size.columnBytes(column, false), isTaken: false };
  const taker = wanted.backups.find(isNewcomer) ?? findTaker(seat, giver, loads)?.node.id;
  if (taker !== undefined && isNewcomer(taker)) passSeat(room, sized, giver.node.id, taker);
}

/** Those that it has yet to take come first, since passing them on costs nothing. */
function seatsOf(node: number, room: Room, eligibleCount: number): Seat[] {
  return room.groups.flatMap((sized) => {
    const { keyspace, group, size, wanted } = sized;
    // Under CubicRing placement the rings fix the seats.
    if (isShortOfNodes(keyspace, eligibleCount) || group.target.recovery !== undefined) return [];
    const column = wanted.primaries.indexOf(node);
    if (column < 0 && !wanted.backups.includes(node)) return [];
    const bytes = column < 0 ? size.backupBytes : size.columnBytes(column, false);
    return bytes === 0 ? [] : { sized, bytes, isTaken: membersOf(group).includes(node) };
  }).sort((a, b) => Number(a.isTaken) - Number(b.isTaken) || b.bytes - a.bytes);
}

/** It ends up emptier than the giver is now, so seats never go round in a circle. */
function findTaker(seat: Seat, giver: NodeLoad, loads: NodeLoad[]): NodeLoad | undefined {
  const { primaries, backups } = seat.sized.group.target;
  const isSeated = ({ node }: NodeLoad) => primaries.includes(node.id) || backups.includes(node.id);
  const zones = loads.filter(isSeated).map(({ node }) => zoneOf(node));
  const keepsSpread = ({ node }: NodeLoad) =>
    zoneOf(node) === zoneOf(giver.node) || !zones.includes(zoneOf(node));
  const shareMax = Math.min(seat.isTaken ? EMPTY_SHARE : STOP_SHARE, shareOf(giver));
  return loads
    .filter(({ node }) => !node.slow)
    .filter((load) => shareOf(load, seat.bytes) < shareMax && !isSeated(load) && keepsSpread(load))
    .sort((a, b) => shareOf(a, seat.bytes) - shareOf(b, seat.bytes))[0];
}

function zoneOf({ zone, cube, id }: NodeEntry): string | number {
  return zone || (cube === undefined ? id : rackOf(cube));
}

/** If both nodes have a seat in the group, they swap. */
function passSeat(room: Room, sized: SizedGroup, from: number, to: number): void {
  const { group } = sized;
  const pass = (nodes: number[]) => nodes.map((id) => id === from ? to : id === to ? from : id);
  room.change(sized, () => {
    group.target = { primaries: pass(group.target.primaries), backups: pass(group.target.backups) };
  });
}
