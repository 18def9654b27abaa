/**
 * The planner's working table: who holds each seat, and who may. Nodes are indexes. Seats are
 * numbered group after group, primaries first.
 *
 * A group has one member at most on each machine, and a machine lies in one zone.
 *
 * A group spreads evenly over zones when no zone has more than `depth` members, for the least depth
 * that can fill a group, and no more zones than necessary have that many. Any members that obey this
 * can be completed to a full group, so seats may be filled in any order.
 */
import { NodeLoads, NONE } from "./levelling.ts";

export interface SeatingShape {
  groupCount: number;
  data: number;
  /** Seats in a group. */
  width: number;
}

/** What a node shares its fate with. */
export interface Domains {
  machine: string;
  /** Empty for none. */
  zone: string;
}

export class Seating implements SeatingShape {
  readonly groupCount: number;
  readonly data: number;
  readonly width: number;
  readonly nodes: readonly number[];
  /** By seat; `NONE` while vacant. */
  readonly holders: number[];
  readonly roles: NodeLoads;
  readonly primaries: NodeLoads;
  /** By node. */
  readonly primarySeats: number[][];
  readonly backupSeats: number[][];

  /** By node: the first node of its machine. */
  readonly #machineOf: number[];
  readonly #zoneOf: number[];
  readonly #zoneCount: number;
  readonly #depth: number;
  /** By group: how many more zones may reach the depth. */
  readonly #deepZonesLeft: number[];
  /** By group and zone. */
  readonly #zoneMembers: Uint8Array;
  /** By group and node: one more than the node's place in the group, or 0. */
  readonly #places: Uint8Array;
  /** By group and machine: whether it has a member there. */
  readonly #isHoused: Uint8Array;

  constructor(shape: SeatingShape, capacities: readonly number[], domains: readonly Domains[]) {
    this.groupCount = shape.groupCount;
    this.data = shape.data;
    this.width = shape.width;
    this.nodes = capacities.map((_, node) => node);
    this.holders = new Array(this.groupCount * this.width).fill(NONE);
    this.roles = new NodeLoads(capacities);
    this.primaries = new NodeLoads(capacities);
    this.primarySeats = capacities.map(() => []);
    this.backupSeats = capacities.map(() => []);

    const machines = domains.map(({ machine }) => machine);
    this.#machineOf = machines.map((machine) => machines.indexOf(machine));
    // A machine without a zone shares its fate with no other, so it is a zone of its own.
    const names = this.#machineOf.map((first) => domains[first].zone || first);
    const distinct = [...new Set(names)];
    this.#zoneOf = names.map((name) => distinct.indexOf(name));
    this.#zoneCount = distinct.length;
    const sizes = distinct.map(() => 0);
    for (const first of new Set(this.#machineOf)) sizes[this.#zoneOf[first]]++;
    const seatsAt = (depth: number) => sizes.reduce((sum, size) => sum + Math.min(size, depth), 0);
    this.#depth = 1;
    while (seatsAt(this.#depth) < this.width) this.#depth++;
    this.#deepZonesLeft = new Array(this.groupCount).fill(this.width - seatsAt(this.#depth - 1));
    this.#zoneMembers = new Uint8Array(this.groupCount * this.#zoneCount);
    this.#places = new Uint8Array(this.groupCount * this.nodes.length);
    this.#isHoused = new Uint8Array(this.#places.length);
  }

  groupOf(seat: number): number {
    return (seat / this.width) | 0;
  }

  isPrimary(seat: number): boolean {
    return seat % this.width < this.data;
  }

  /** The node's seat in the group, or `NONE`. */
  seatOf(group: number, node: number): number {
    const place = this.#places[group * this.nodes.length + node];
    return place === 0 ? NONE : group * this.width + place - 1;
  }

  /** Whether the node may take the seat, in place of its holder if it has one. */
  admits(seat: number, node: number): boolean {
    const group = this.groupOf(seat);
    const holder = this.holders[seat];
    if (this.#isHoused[this.#machineCell(group, node)] !== 0) {
      return holder !== node && holder !== NONE &&
        this.#machineOf[holder] === this.#machineOf[node];
    }
    if (holder !== NONE && this.#zoneOf[holder] === this.#zoneOf[node]) return true;
    const members = this.#zoneMembers[this.#zoneCell(group, node)];
    if (members + 1 !== this.#depth) return members < this.#depth;
    return this.#deepZonesLeft[group] > 0 ||
      (holder !== NONE && this.#zoneMembers[this.#zoneCell(group, holder)] === this.#depth);
  }

  /** The seat must be vacant. */
  take(seat: number, node: number): void {
    const group = this.groupOf(seat);
    this.holders[seat] = node;
    this.#places[group * this.nodes.length + node] = seat % this.width + 1;
    this.#isHoused[this.#machineCell(group, node)] = 1;
    if (++this.#zoneMembers[this.#zoneCell(group, node)] === this.#depth) {
      this.#deepZonesLeft[group]--;
    }
    this.roles.units[node]++;
    if (this.isPrimary(seat)) this.primaries.units[node] = this.primarySeats[node].push(seat);
    else this.backupSeats[node].push(seat);
  }

  vacate(seat: number): void {
    const group = this.groupOf(seat);
    const node = this.holders[seat];
    this.holders[seat] = NONE;
    this.#places[group * this.nodes.length + node] = 0;
    this.#isHoused[this.#machineCell(group, node)] = 0;
    if (this.#zoneMembers[this.#zoneCell(group, node)]-- === this.#depth) {
      this.#deepZonesLeft[group]++;
    }
    this.roles.units[node]--;
    const seats = this.isPrimary(seat) ? this.primarySeats[node] : this.backupSeats[node];
    seats[seats.indexOf(seat)] = seats[seats.length - 1];
    seats.pop();
    this.primaries.units[node] = this.primarySeats[node].length;
  }

  /** Exchanges the holders of two seats of one group. */
  swap(seat: number, other: number): void {
    const holder = this.holders[seat];
    const otherHolder = this.holders[other];
    this.vacate(seat);
    this.vacate(other);
    this.take(seat, otherHolder);
    this.take(other, holder);
  }

  #machineCell(group: number, node: number): number {
    return group * this.nodes.length + this.#machineOf[node];
  }

  #zoneCell(group: number, node: number): number {
    return group * this.#zoneCount + this.#zoneOf[node];
  }
}
