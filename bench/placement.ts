/**
 * Computes how even placements are and how much a join moves. Each cluster is planned at five equal
 * nodes and grown one node at a time to 200, or for as long as a node has eight roles; a first plan is
 * judged at each size too. Partitions are equal, so roles stand for bytes. Figures are the worst seen.
 */
import { type PlannedKeyspace, type PlannedNode, planSeats } from "../src/placement/planner.ts";
import type { Seats } from "../src/placement/map.ts";
import { atMost, type Benchmark } from "./figure.ts";

const NODES_MIN = 5;
const NODES_MAX = 200;
const ROLES_PER_NODE_MIN = 8;

const KEYSPACES: PlannedKeyspace[] = [
  { name: "replicate, 256 partitions", data: 1, tolerate: 2, groupCount: 256 },
  { name: "replicate, 534 partitions", data: 1, tolerate: 2, groupCount: 534 },
  { name: "3+2, 255 partitions", data: 3, tolerate: 2, groupCount: 85 },
  { name: "3+2, 960 partitions", data: 3, tolerate: 2, groupCount: 320 },
  { name: "3+2, 2049 partitions", data: 3, tolerate: 2, groupCount: 683 },
];

export interface PlacementFigures {
  keyspace: string;
  nodesMax: number;
  /** The busiest node's roles over the mean. */
  busiestOverMean: number;
  /** The copies that a join makes, over the roles that the new node ends with. */
  movedOverMinimum: number;
  /** The most primaries on one node, less the fewest. */
  primarySpread: number;
}

export function equalNodes(count: number): PlannedNode[] {
  return Array.from({ length: count }, (_, i) => ({
    id: i + 1,
    address: `10.0.0.${i + 1}:1600`,
    zone: "",
    maxMemoryBytes: 2 ** 30,
  }));
}

/** The roles in `after` whose bytes their node did not hold in `before`. */
export function copiesBetween(before: Seats[], after: Seats[]): number {
  return after.reduce((copies, { primaries, backups }, group) => {
    const old = before[group];
    const copied = primaries.length === 1
      ? [...primaries, ...backups].filter((id) => ![...old.primaries, ...old.backups].includes(id))
      : [
        ...primaries.filter((id, column) => old.primaries[column] !== id),
        ...backups.filter((id) => !old.backups.includes(id)),
      ];
    return copies + copied.length;
  }, 0);
}

/** For each node, its count of roles and of primaries. */
export function loadsOf(
  plan: Seats[],
  nodes: PlannedNode[],
): { roles: number[]; primaries: number[] } {
  const tally = (ids: number[]) => {
    const counts = new Map<number, number>();
    for (const id of ids) counts.set(id, (counts.get(id) ?? 0) + 1);
    return nodes.map((node) => counts.get(node.id) ?? 0);
  };
  return {
    roles: tally(plan.flatMap((seats) => [...seats.primaries, ...seats.backups])),
    primaries: tally(plan.flatMap((seats) => seats.primaries)),
  };
}

export function measurePlacement(keyspaces = KEYSPACES): PlacementFigures[] {
  return keyspaces.map((keyspace) => {
    const roleCount = keyspace.groupCount * (keyspace.data + keyspace.tolerate);
    const nodesMax = Math.min(NODES_MAX, Math.floor(roleCount / ROLES_PER_NODE_MIN));
    let [busiestOverMean, movedOverMinimum, primarySpread] = [0, 0, 0];
    let previous: Seats[] | null = null;
    for (let count = NODES_MIN; count <= nodesMax; count++) {
      const nodes = equalNodes(count);
      const grown = planSeats(keyspace, nodes, previous);
      for (const plan of [grown, planSeats(keyspace, nodes, null)]) {
        const { roles, primaries } = loadsOf(plan, nodes);
        busiestOverMean = Math.max(busiestOverMean, Math.max(...roles) * count / roleCount);
        primarySpread = Math.max(primarySpread, Math.max(...primaries) - Math.min(...primaries));
      }
      if (previous !== null) {
        const minimum = loadsOf(grown, nodes).roles[count - 1];
        movedOverMinimum = Math.max(movedOverMinimum, copiesBetween(previous, grown) / minimum);
      }
      previous = grown;
    }
    return { keyspace: keyspace.name, nodesMax, busiestOverMean, movedOverMinimum, primarySpread };
  });
}

export const measure: Benchmark = ({ quick }) => {
  const all = measurePlacement(quick ? KEYSPACES.slice(2, 3) : KEYSPACES);
  const worst = (field: "busiestOverMean" | "movedOverMinimum") => {
    const [first] = all.sort((a, b) => b[field] - a[field]);
    return [first[field], "x", `worst: ${first.keyspace}`] as const;
  };
  return Promise.resolve([
    atMost(1.15, "Busiest node's bytes over the mean", ...worst("busiestOverMean")),
    atMost(1.5, "Data moved by a join over the minimum", ...worst("movedOverMinimum")),
  ]);
};
