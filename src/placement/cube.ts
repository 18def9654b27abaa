/**
 * The geometry of a BCube(n, k): nodes have k + 1 coordinates below n, and two that differ in one
 * alone share a switch. A primary's recovery ring is its one-hop neighbours. The backup ring of each
 * of those is the nodes one hop from it and two from the primary.
 */
import type { CubePlace, NodeEntry, NodeIdentity } from "./map.ts";
import { hopsBetween } from "./paths.ts";

/** With one level no node is two hops from another, so there would be no backup ring. */
const LEVELS_MIN = 2;
const LEVELS_MAX = 8;
const PORTS_MAX = 256;

export interface CubeShape {
  /** Nodes on each switch: n. */
  ports: number;
  /** Switches that each node is on: k + 1. */
  levels: number;
}

interface CubeMember {
  cube?: CubePlace;
}

/** Why a node cannot have this place beside the `others`, or null if it can. */
export function checkCubePlace(place: CubePlace, others: CubePlace[]): string | null {
  // A place also arrives in registrations, where nothing has checked its form.
  if (!Array.isArray(place?.coordinates) || !Array.isArray(place.addresses)) {
    return "--cube and --cube-addresses must be given together";
  }
  const { coordinates, addresses } = place;
  const levels = coordinates.length;
  if (levels < LEVELS_MIN || levels > LEVELS_MAX) {
    return `--cube needs ${LEVELS_MIN} to ${LEVELS_MAX} coordinates, one for each level, and has ${levels}`;
  }
  if (!coordinates.every((digit) => Number.isInteger(digit) && digit >= 0 && digit < PORTS_MAX)) {
    return `each coordinate of --cube must be a whole number from 0 to ${PORTS_MAX - 1}`;
  }
  if (addresses.length !== levels || !addresses.every((one) => typeof one === "string" && one)) {
    return `--cube ${coordinates} has ${levels} levels, so --cube-addresses needs ${levels} addresses`;
  }
  const repeated = addresses.find((address, level) => addresses.indexOf(address) !== level);
  if (repeated !== undefined) {
    return `--cube-addresses names ${repeated} twice; each level needs its own address`;
  }
  for (const other of others) {
    if (other.coordinates.length !== levels) {
      return `--cube ${coordinates} has ${levels} levels, and the cluster's cube has ${other.coordinates.length}`;
    }
    if (hopsBetween({ cube: place }, { cube: other }) === 0) {
      return `--cube ${coordinates} is the place of the node at ${other.addresses[0]}`;
    }
    const shared = addresses.find((address) => other.addresses.includes(address));
    if (shared !== undefined) return `${shared} belongs to the node at --cube ${other.coordinates}`;
  }
  return null;
}

/** The places that are taken, for a process that joins. It may take that of a node that is not up. */
export function placesBeside({ address }: NodeIdentity, nodes: readonly NodeEntry[]): CubePlace[] {
  return nodes.flatMap((node) =>
    node.state === "up" && node.address !== address && node.cube || []
  );
}

/** The smallest cube that has these places. */
export function shapeOf(places: readonly CubePlace[]): CubeShape {
  return {
    ports: places.reduce((most, { coordinates }) => Math.max(most, ...coordinates), 0) + 1,
    levels: places[0].coordinates.length,
  };
}

/** Names the nodes on one level-0 switch, which are taken to fail together unless zones are given. */
export function rackOf({ coordinates }: CubePlace): string {
  return `rack ${coordinates.slice(1)}`;
}

/**
 * Whether a report that `suspect` is silent counts. On a cube only a neighbour's does, as no third
 * node or second switch can be the cause, unless none of the `witnesses` is a neighbour.
 */
export function isWitnessOf(
  witness: CubeMember,
  suspect: CubeMember,
  witnesses: CubeMember[],
): boolean {
  return hopsBetween(witness, suspect) <= 1 || recoveryRing(suspect, witnesses).length === 0;
}

export function recoveryRing<T extends CubeMember>(primary: CubeMember, nodes: readonly T[]): T[] {
  return nodes.filter((node) => hopsBetween(primary, node) === 1);
}

export function backupRing<T extends CubeMember>(
  primary: CubeMember,
  recovery: CubeMember,
  nodes: readonly T[],
): T[] {
  return recoveryRing(recovery, nodes).filter((node) => hopsBetween(primary, node) === 2);
}

/** The sizes of the rings in a complete cube, by Theorem 1 of the MemCube paper. */
export function ringSizes({ ports, levels }: CubeShape) {
  const recoveryRing = (ports - 1) * levels;
  const backupRing = (ports - 1) * (levels - 1);
  // Each of a primary's backup nodes lies on two of its backup rings.
  const backupNodes = recoveryRing * backupRing / 2;
  return { primaryRing: ports ** levels, recoveryRing, backupRing, backupNodes };
}

/**
 * The memory that each node needs, as a multiple of its data, for recovery to stay on the rings
 * through any `failures` failures: Theorem 2 of the paper. Infinite if they can use a ring up.
 */
export function headroomRatio(shape: CubeShape, failures: number): number {
  const survivors = ringSizes(shape).recoveryRing + 1 - failures;
  return survivors > 0 ? 1 + failures / survivors : Infinity;
}
