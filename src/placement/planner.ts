/**
 * Decides where a keyspace's roles should be. A first plan follows the ring; a later one keeps the
 * seats that it can and gives the rest to the least loaded. Either is then levelled: roles first, and
 * then primaries, by swaps that leave each node's count of roles alone. Levelling does nothing to a
 * level plan, which makes the planner a fixed point on its own output.
 *
 * Distinct machines come before zones, zones before balance, and balance before keeping seats.
 */
import { COPY, type Price, PROMOTION, replacing, swapping } from "./exchanges.ts";
import { level, type NodeLoads, NONE } from "./levelling.ts";
import { countMachines, machineName } from "./machines.ts";
import type { Seats } from "./map.ts";
import { Ring } from "./ring.ts";
import { Seating } from "./seating.ts";

/** How far a group looks along the ring for nodes below their share. */
const NEIGHBOURS_MAX = 40;

export interface PlannedKeyspace {
  name: string;
  data: number;
  tolerate: number;
  groupCount: number;
}

export interface PlannedNode {
  id: number;
  address: string;
  /** Empty for none. */
  zone: string;
  machine?: string;
  maxMemoryBytes: number;
}

/**
 * Seats every group on different machines, with as many of its backups as there are machines for.
 * `previous` may name nodes that have left and have another number of backups. The order of `nodes`
 * does not matter.
 */
export function planSeats(
  keyspace: PlannedKeyspace,
  nodes: readonly PlannedNode[],
  previous: readonly Seats[] | null,
): Seats[] {
  const { name, data, tolerate, groupCount } = keyspace;
  const machineCount = countMachines(nodes);
  if (machineCount < data) {
    throw new RangeError(`${data} primaries cannot be placed on ${machineCount} machines`);
  }
  const sorted = [...nodes].sort((a, b) => a.id - b.id);
  const capacities = sorted.map((node) => Math.max(1, node.maxMemoryBytes));
  const width = Math.min(data + tolerate, machineCount);
  const domains = sorted.map((node) => ({ machine: machineName(node), zone: node.zone }));
  const seating = new Seating({ groupCount, data, width }, capacities, domains);

  let price: Price = () => 0;
  if (previous === null) {
    followRing(seating, new Ring(sorted), name, capacities);
  } else {
    const before = byIndex(previous, sorted);
    price = priceAfter(seating, before);
    keepSeats(seating, before);
    const unsettled = seating.holders.includes(NONE) ||
      before.some((seats) => data + seats.backups.length > width);
    fillVacancies(seating);
    if (unsettled) level(replacing(seating, price, true), seating.nodes);
  }
  level(replacing(seating, price, false), seating.nodes);
  level(swapping(seating, price, true), seating.nodes);
  level(swapping(seating, price, false), seating.nodes);

  const ids = seating.holders.map((node) => sorted[node].id);
  return Array.from({ length: groupCount }, (_, group) => ({
    primaries: ids.slice(group * width, group * width + data),
    backups: ids.slice(group * width + data, (group + 1) * width),
  }));
}

function followRing(seating: Seating, ring: Ring, name: string, capacities: number[]): void {
  const { groupCount, data, width, holders, roles, primaries } = seating;
  const rolesPerByte = holders.length / capacities.reduce((sum, bytes) => sum + bytes);
  for (let group = 0; group < groupCount; group++) {
    const first = group * width;
    let seat = first;
    let passed = 0;
    for (const node of ring.clockwiseFrom(`${name}/${group}`)) {
      const belowShare = roles.units[node] + 1 <= capacities[node] * rolesPerByte;
      if (belowShare && seating.admits(seat, node)) seating.take(seat++, node);
      if (seat === first + width || ++passed === NEIGHBOURS_MAX) break;
    }
    for (; seat < first + width; seat++) seating.take(seat, leastLoadedFor(seating, seat));

    const members = holders.slice(first, first + width);
    for (let place = 0; place < width; place++) seating.vacate(first + place);
    const chosen = lightestFirst(primaries, members).slice(0, data);
    [...chosen, ...members.filter((node) => !chosen.includes(node))]
      .forEach((node, place) => seating.take(first + place, node));
  }
}

/** The same seats with indexes for ids, and `NONE` for nodes that have left. */
function byIndex(plan: readonly Seats[], nodes: readonly PlannedNode[]): Seats[] {
  const indexes = new Map(nodes.map((node, index) => [node.id, index]));
  const indexOf = (id: number) => indexes.get(id) ?? NONE;
  return plan.map((seats) => ({
    primaries: seats.primaries.map(indexOf),
    backups: seats.backups.map(indexOf),
  }));
}

function priceAfter(seating: Seating, before: Seats[]): Price {
  const replicated = seating.data === 1;
  return (seat, node) => {
    const { primaries, backups } = before[seating.groupOf(seat)];
    if (!seating.isPrimary(seat)) {
      return backups.includes(node) || (replicated && primaries[0] === node) ? 0 : COPY;
    }
    if (primaries[seat % seating.width] === node) return 0;
    if (!replicated) return COPY;
    // A newcomer cannot lead until its copy is done, so a backup is the better choice.
    return backups.includes(node) ? PROMOTION : COPY + 2 * PROMOTION;
  };
}

function keepSeats(seating: Seating, before: Seats[]): void {
  const { data, width, holders } = seating;
  const keep = (seat: number, node: number) => {
    if (node !== NONE && holders[seat] === NONE && seating.admits(seat, node)) {
      seating.take(seat, node);
    }
  };
  before.forEach(({ primaries }, group) => {
    for (let column = 0; column < data; column++) keep(group * width + column, primaries[column]);
  });
  before.forEach(({ backups }, group) => {
    const first = group * width;
    const present = () => backups.filter((node) => node !== NONE);
    if (data === 1 && holders[first] === NONE) {
      for (const node of lightestFirst(seating.primaries, present())) keep(first, node);
    }
    if (data + backups.length <= width) {
      backups.forEach((node, place) => keep(first + data + place, node));
      return;
    }
    for (const node of lightestFirst(seating.roles, present())) {
      for (let seat = first + data; seat < first + width; seat++) keep(seat, node);
    }
  });
}

function fillVacancies(seating: Seating): void {
  for (const primary of [true, false]) {
    seating.holders.forEach((holder, seat) => {
      if (holder !== NONE || seating.isPrimary(seat) !== primary) return;
      seating.take(seat, leastLoadedFor(seating, seat));
    });
  }
}

/** Among equals, a primary's seat goes to the node with the fewest primaries, a backup's the most. */
function leastLoadedFor(seating: Seating, seat: number): number {
  const { roles, primaries } = seating;
  const sign = seating.isPrimary(seat) ? 1 : -1;
  let best = NONE;
  for (const node of seating.nodes) {
    if (!seating.admits(seat, node)) continue;
    const excess = best === NONE ? -1 : roles.pressure(node, 1) - roles.pressure(best, 1) ||
      sign * (primaries.pressure(node, 1) - primaries.pressure(best, 1));
    if (excess < 0) best = node;
  }
  return best;
}

function lightestFirst(loads: NodeLoads, nodes: readonly number[]): number[] {
  return [...nodes].sort((a, b) => loads.pressure(a, 1) - loads.pressure(b, 1));
}
