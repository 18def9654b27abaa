/**
 * The planner counts roles, as if all were of one size. Where that gives a node more bytes than it has
 * room for, as one large hash tag does, this passes some of its seats to nodes that have room.
 */
import { ROOMY_SHARE, STOP_SHARE } from "../../../protocol/memory.ts";
import { machineName } from "../../placement/machines.ts";
import { membersOf } from "../../placement/map.ts";
import { zoneOf } from "../../placement/policy.ts";
import { isShortOfMachines } from "../../placement/seats.ts";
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

function freeBytesOf({ node, plannedBytes }: NodeLoad): number {
  return ROOMY_SHARE * node.maxMemoryBytes - plannedBytes;
}

export function relieveNodes(room: Room): void {
  const loads = room.eligibleLoads;
  const findEmptiest = () => loads.reduce((a, b) => freeBytesOf(b) > freeBytesOf(a) ? b : a);
  const givers = loads.filter((load) => shareOf(load) > ROOMY_SHARE);
  if (givers.length === 0) return;
  const seats = seatsOf(givers, room);
  let emptiest = findEmptiest();
  for (const giver of givers) {
    for (const seat of seats.get(giver.node.id) ?? []) {
      if (shareOf(giver) <= ROOMY_SHARE) break;
      if (shareOf(emptiest, seat.bytes) >= shareMaxFor(seat, giver)) continue;
      const taker = findTaker(seat, giver, loads);
      if (taker === undefined) continue;
      passSeat(room, seat.sized, giver.node.id, taker.node.id);
      emptiest = findEmptiest();
    }
  }
}

/** Gives the seat of a node that cannot decode its column to one that has no role in the group yet. */
export function relieveDecoder(room: Room, sized: SizedGroup): void {
  const { keyspace, group, size, wanted } = sized;
  const loads = room.eligibleLoads;
  const column = group.primaries.findIndex(({ decoding }) => decoding);
  const giver = room.loads.get(wanted.primaries[column]);
  if (giver === undefined || isShortOfMachines(keyspace, room.eligible)) return;
  const isNewcomer = (node: number) => !membersOf(group).includes(node);
  const seat = { sized, bytes: size.columnBytes(column, false), isTaken: false };
  const taker = wanted.backups.find(isNewcomer) ?? findTaker(seat, giver, loads)?.node.id;
  if (taker !== undefined && isNewcomer(taker)) passSeat(room, sized, giver.node.id, taker);
}

/** By node. Those that it has yet to take come first, since passing them on costs nothing. */
function seatsOf(givers: NodeLoad[], room: Room): Map<number, Seat[]> {
  const seats = new Map(givers.map(({ node }): [number, Seat[]] => [node.id, []]));
  for (const sized of room.groups) {
    const { keyspace, group, size, wanted } = sized;
    // Under CubicRing placement the rings fix the seats. A slow node keeps its own for its return.
    const isFixed = group.target.recovery !== undefined || group.aside !== undefined;
    if (isFixed || isShortOfMachines(keyspace, room.eligible)) continue;
    const add = (node: number, bytes: number) =>
      bytes > 0 &&
      seats.get(node)?.push({ sized, bytes, isTaken: membersOf(group).includes(node) });
    wanted.primaries.forEach((node, column) => add(node, size.columnBytes(column, false)));
    for (const node of wanted.backups) add(node, size.backupBytes);
  }
  for (const own of seats.values()) {
    own.sort((a, b) => Number(a.isTaken) - Number(b.isTaken) || b.bytes - a.bytes);
  }
  return seats;
}

/** A taker ends up emptier than the giver is now, so seats never go round in a circle. */
function shareMaxFor({ isTaken }: Seat, giver: NodeLoad): number {
  return Math.min(isTaken ? EMPTY_SHARE : STOP_SHARE, shareOf(giver));
}

function findTaker(seat: Seat, giver: NodeLoad, loads: NodeLoad[]): NodeLoad | undefined {
  const { primaries, backups } = seat.sized.group.target;
  const isSeated = ({ node }: NodeLoad) => primaries.includes(node.id) || backups.includes(node.id);
  const seated = loads.filter(isSeated);
  const machines = seated.filter((load) => load !== giver).map(({ node }) => machineName(node));
  const zones = seated.map(({ node }) => zoneOf(node));
  const keepsSpread = ({ node }: NodeLoad) =>
    zoneOf(node) === "" || zoneOf(node) === zoneOf(giver.node) || !zones.includes(zoneOf(node));
  const shareMax = shareMaxFor(seat, giver);
  return loads
    .filter(({ node }) => !node.slow && !machines.includes(machineName(node)))
    .filter((load) => shareOf(load, seat.bytes) < shareMax && !isSeated(load) && keepsSpread(load))
    .sort((a, b) => shareOf(a, seat.bytes) - shareOf(b, seat.bytes))[0];
}

/** If both nodes have a seat in the group, they swap. */
function passSeat(room: Room, sized: SizedGroup, from: number, to: number): void {
  const { group } = sized;
  const pass = (nodes: number[]) => nodes.map((id) => id === from ? to : id === to ? from : id);
  room.change(sized, () => {
    group.target = { primaries: pass(group.target.primaries), backups: pass(group.target.backups) };
  });
}
