/**
 * The consistent-hashing ring. A node has one point for each virtual node, at `MD5(address#i)`, and
 * anything else sits at the MD5 of its name. Positions are the digest's first 32 bits.
 */
import { createHash } from "node:crypto";

const VIRTUAL_NODES = 16;
const CACHED_ADDRESSES_MAX = 4096;

export interface RingNode {
  id: number;
  address: string;
}

const pointsByAddress = new Map<string, number[]>();

function positionOf(name: string): number {
  return createHash("md5").update(name).digest().readUInt32BE(0);
}

function pointsOf(address: string): number[] {
  let points = pointsByAddress.get(address);
  if (points === undefined) {
    if (pointsByAddress.size >= CACHED_ADDRESSES_MAX) pointsByAddress.clear();
    points = Array.from({ length: VIRTUAL_NODES }, (_, i) => positionOf(`${address}#${i}`));
    pointsByAddress.set(address, points);
  }
  return points;
}

export class Ring {
  /** Clockwise. `owner` is an index into the nodes given. */
  readonly #points: { position: number; owner: number }[];
  readonly #nodeCount: number;

  constructor(nodes: readonly RingNode[]) {
    this.#nodeCount = nodes.length;
    this.#points = nodes
      .flatMap((node, owner) => pointsOf(node.address).map((position) => ({ position, owner })))
      .sort((a, b) => a.position - b.position || nodes[a.owner].id - nodes[b.owner].id);
  }

  /** The index of every node, once, in the order met going clockwise from `name`. */
  *clockwiseFrom(name: string): Generator<number> {
    const points = this.#points;
    const position = positionOf(name);
    let low = 0;
    for (let high = points.length; low < high;) {
      const middle = (low + high) >> 1;
      if (points[middle].position < position) low = middle + 1;
      else high = middle;
    }
    const met = new Set<number>();
    for (let at = low; met.size < this.#nodeCount; at++) {
      const { owner } = points[at % points.length];
      if (met.has(owner)) continue;
      met.add(owner);
      yield owner;
    }
  }
}

/**
 * The two nodes before `id` and the two after it, in clockwise order of their first points. In a
 * small cluster they repeat; a node is its own neighbour only when it is alone.
 */
export function neighboursOf(nodes: readonly RingNode[], id: number): number[] {
  const order = nodes
    .map((node) => ({ id: node.id, position: pointsOf(node.address)[0] }))
    .sort((a, b) => a.position - b.position || a.id - b.id)
    .map((node) => node.id);
  const own = order.indexOf(id);
  if (own < 0) throw new RangeError(`node ${id} is not on the ring`);
  const others = [...order.slice(own + 1), ...order.slice(0, own)];
  if (others.length === 0) return [id, id, id, id];
  return [-2, -1, 0, 1].map((step) => others[(step + 2 * others.length) % others.length]);
}
