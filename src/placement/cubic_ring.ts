/**
 * CubicRing placement, for a keyspace with disk backups on a BCube. Each partition names a recovery
 * node on its primary's recovery ring, and its first backup, the dominant one, is on that node's
 * backup ring. When a primary fails, its partitions therefore load over many links of one hop each.
 *
 * A plan moves a lost primary's partitions to their recovery nodes and leaves the other primaries
 * where they are, so that nothing competes with the loads. It then mends the rings, keeping the copies
 * that still fit. A partition whose rings have run out is placed by load and failure domain alone.
 */
import { backupRing, recoveryRing } from "./cube.ts";
import type { CubePlace, Seats } from "./map.ts";
import { hopsBetween } from "./paths.ts";
import { type PlannedKeyspace, type PlannedNode, planSeats } from "./planner.ts";

/** Backups are copied for balance only to or from a node this far from the mean, as a share of it. */
const BACKUP_SLACK = 0.25;

/** `zone` is its failure domain. */
export interface CubeNode extends PlannedNode {
  cube: CubePlace;
}

/** A partition's seats, less the nodes that have left. */
interface Row {
  primary?: CubeNode;
  recovery?: CubeNode;
  backups: CubeNode[];
}

class NodeCounts {
  readonly #counts = new Map<CubeNode | undefined, number>();

  constructor(nodes: (CubeNode | undefined)[]) {
    for (const node of nodes) this.add(node, 1);
  }

  of(node: CubeNode): number {
    return this.#counts.get(node) ?? 0;
  }

  add(node: CubeNode | undefined, count: number): void {
    this.#counts.set(node, (this.#counts.get(node) ?? 0) + count);
  }
}

export function planCubicRing(
  keyspace: PlannedKeyspace,
  unsorted: readonly CubeNode[],
  previous: readonly Seats[] | null,
): Seats[] {
  const nodes = [...unsorted].sort((a, b) => a.id - b.id);
  const byId = new Map<number | undefined, CubeNode>(nodes.map((node) => [node.id, node]));
  const rows = Array.from({ length: keyspace.groupCount }, (_, index): Row => ({
    primary: byId.get(previous?.[index].primaries[0]),
    recovery: byId.get(previous?.[index].recovery),
    backups: previous?.[index].backups.flatMap((id) => byId.get(id) ?? []) ?? [],
  }));

  const orphans = new Set(previous === null ? [] : rows.filter((row) => !row.primary));
  rehouse(orphans, rows, nodes);
  const leaders = new Set(rows.map((row) => row.primary));
  if (orphans.size === 0 || leaders.size < Math.min(nodes.length, rows.length)) {
    const before = previous && rows.map((row) => ({ ...seatsOf(row), backups: [] }));
    planSeats({ ...keyspace, tolerate: 0 }, nodes, before).forEach(({ primaries }, index) => {
      if (!orphans.has(rows[index])) rows[index].primary = byId.get(primaries[0]);
    });
  }

  const backupCount = Math.min(keyspace.tolerate, nodes.length - 1);
  const spools = new SpoolCounts(nodes, rows, backupCount);
  const rowsOf = new Map(nodes.map((node): [CubeNode | undefined, Row[]] => [node, []]));
  for (const row of rows) rowsOf.get(row.primary)?.push(row);
  for (const primary of nodes) mendRings(primary, rowsOf.get(primary) ?? [], nodes, spools);
  return rows.map(seatsOf);
}

function seatsOf({ primary, recovery, backups }: Row): Seats {
  return {
    primaries: primary ? [primary.id] : [],
    backups: backups.map(({ id }) => id),
    ...recovery && { recovery: recovery.id },
  };
}

/** Gives each orphan to its recovery node or, failing that, to the least loaded, near a copy. */
function rehouse(orphans: Set<Row>, rows: Row[], nodes: CubeNode[]): void {
  for (const row of orphans) row.primary = row.recovery;
  const led = new NodeCounts(rows.map((row) => row.primary));
  for (const row of orphans) {
    if (row.primary !== undefined) continue;
    row.primary = cheapest(nodes, (node) => [
      (led.of(node) + 1) / Math.max(1, node.maxMemoryBytes),
      Number(!row.backups.some((backup) => hopsBetween(node, backup) === 1)),
    ]);
    led.add(row.primary, 1);
  }
}

/** Spreads one primary's partitions evenly over its recovery ring, and over their backup rings. */
function mendRings(primary: CubeNode, rows: Row[], nodes: CubeNode[], spools: SpoolCounts): void {
  if (rows.length === 0) return;
  const rings = new Map<CubeNode | undefined, CubeNode[]>();
  const ring = recoveryRing(primary, nodes)
    .filter((node) => rings.set(node, backupRing(primary, node, nodes)).get(node)?.length);
  const isWhole = (row: Row) => rings.get(row.recovery)?.includes(row.backups[0]) === true;
  const whole = rows.filter(isWhole);
  const broken = rows.filter((row) => !isWhole(row));
  const shares = new NodeCounts(whole.map((row) => row.recovery));
  const sources = new NodeCounts(whole.map((row) => row.backups[0]));
  // The broken go first, so that no whole row moves into a gap that one of them would fill.
  [...broken, ...whole].forEach((row, turn) => {
    if (turn >= broken.length) {
      shares.add(row.recovery, -1);
      sources.add(row.backups[0], -1);
    }
    row.recovery = cheapest(ring, (node) => [
      shares.of(node),
      Number(!row.backups.some((backup) => rings.get(node)?.includes(backup))),
      Number(node !== row.recovery),
      // Otherwise every primary with few partitions would pick the lowest id.
      (nodes.indexOf(node) - nodes.indexOf(primary) + nodes.length) % nodes.length,
    ]);
    spools.seat(row, rings.get(row.recovery) ?? [], sources);
    shares.add(row.recovery, 1);
    sources.add(row.backups[0], 1);
  });
}

/** Chooses backups, and counts how many each node has. */
class SpoolCounts {
  readonly #nodes: CubeNode[];
  readonly #backupCount: number;
  readonly #held: NodeCounts;
  readonly #heldMin: number;
  readonly #heldMax: number;

  constructor(nodes: CubeNode[], rows: Row[], backupCount: number) {
    this.#nodes = nodes;
    this.#backupCount = backupCount;
    this.#held = new NodeCounts(rows.flatMap((row) => row.backups));
    const mean = rows.length * backupCount / nodes.length;
    this.#heldMin = Math.floor(mean * (1 - BACKUP_SLACK));
    this.#heldMax = Math.ceil(mean * (1 + BACKUP_SLACK));
  }

  /** The first comes from `ring` if that has any. `sources` counts the primary's other first ones. */
  seat(row: Row, ring: CubeNode[], sources: NodeCounts): void {
    const held = this.#held;
    const before = row.backups;
    for (const node of before) held.add(node, -1);
    row.backups = [];
    while (row.backups.length < this.#backupCount) {
      const members = [row.primary, ...row.backups];
      const isDominant = row.backups.length === 0 && ring.length > 0;
      const free = isDominant ? ring : this.#nodes.filter((node) => !members.includes(node));
      const backup = cheapest(free, (node) => [
        members.filter((member) => member?.zone === node.zone).length,
        // It would give up its copy on taking over, just when copies are short.
        Number(node === row.recovery),
        Number(held.of(node) >= this.#heldMin) + Number(held.of(node) >= this.#heldMax),
        before.includes(node) ? before.indexOf(node) : before.length,
        isDominant ? sources.of(node) : 0,
        held.of(node),
      ]) as CubeNode;
      row.backups.push(backup);
      held.add(backup, 1);
    }
  }
}

/** The first node with the lowest costs, of which each only breaks ties in those before it. */
function cheapest(nodes: CubeNode[], costsOf: (node: CubeNode) => number[]): CubeNode | undefined {
  let best: CubeNode | undefined;
  let lowest: number[] = [];
  for (const node of nodes) {
    const costs = costsOf(node);
    const at = costs.findIndex((cost, index) => cost !== lowest[index]);
    if (best === undefined || costs[at] < lowest[at]) [best, lowest] = [node, costs];
  }
  return best;
}
