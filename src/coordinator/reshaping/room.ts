/**
 * Whether the nodes have the memory for a reshape. A group's keys are held in both layouts while it moves,
 * and only then is it freed.
 */
import type { Report } from "../../../protocol/control.ts";
import { FULL_SHARE, STOP_SHARE } from "../../../protocol/memory.ts";
import { groupsCovering, movesOf, servedSlots, type SlotRange } from "../../placement/layouts.ts";
import type { ClusterMap, Keyspace, Seats } from "../../placement/map.ts";
import { describeMissing, type MissingBytes } from "../../placement/shortage.ts";
import { Rejection } from "../drafting/rejection.ts";
import { Room } from "../moving/room.ts";
import type { PartitionSizes } from "../moving/sizes.ts";
import { GoalSizes } from "./sizes.ts";

/** A goal that is no smaller than this share of its source may be as large, given the estimate's error. */
const SHRINKING_SHARE = 0.95;

export interface SizeKnowledge {
  sizes: PartitionSizes;
  reportOf(node: number): Report | null;
}

/**
 * Throws a `Rejection` unless all that `source` serves can move to `goal`, a group at a time. At a
 * reshape's start `goal` is not in the map yet, and `source` has no `reshape`.
 */
export function requireRoom(
  map: ClusterMap,
  source: Keyspace,
  goal: Keyspace,
  knowledge: SizeKnowledge,
): void {
  if (goal.evict === "lru") return;
  // The same command may make a cache keep its keys.
  const kept = { ...source, evict: goal.evict };
  const keyspaces = map.keyspaces.map((layout) => layout === source ? kept : layout);
  // Nodes that have just joined count with the share that they are about to take.
  const forecast = new MemoryForecast({ ...map, keyspaces }, kept, goal, knowledge, "plannedBytes");
  for (const slots of movesOf(source)) {
    forecast.copy(slots);
    forecast.free(slots);
  }
  forecast.end();
  const missing = describeMissing(map, forecast.missingBytes);
  if (missing === null) return;
  throw new Rejection(
    "cluster",
    `the reshape of ${goal.name} lacks ${missing}; add a node, raise --max-memory, or delete keys`,
  );
}

/** What the nodes lack to copy these slots now. The goal's vacant groups are born on their targets. */
export function missingForBatch(
  map: ClusterMap,
  source: Keyspace,
  goal: Keyspace,
  slots: SlotRange,
  knowledge: SizeKnowledge,
): MissingBytes {
  if (goal.evict === "lru") return new Map();
  const forecast = new MemoryForecast(map, source, goal, knowledge, "heldBytes");
  forecast.copy(slots);
  return forecast.missingBytes;
}

/** Each node's bytes through the steps of a reshape. */
class MemoryForecast {
  readonly missingBytes = new Map<number, number>();
  readonly #source: Keyspace;
  readonly #goal: Keyspace;
  readonly #room: Room;
  readonly #sizes: GoalSizes;
  /** Of the nodes that are up. */
  readonly #nodes = new Map<number, { limitBytes: number; firstBytes: number; bytes: number }>();
  /**
   * How full a copy may make a node. Above `FULL_SHARE` it refuses clients' new keys. That is worth it
   * only where the data shrinks, since a full cluster has no other way to do that.
   */
  readonly #share: number;

  constructor(
    map: ClusterMap,
    source: Keyspace,
    goal: Keyspace,
    { sizes, reportOf }: SizeKnowledge,
    start: "heldBytes" | "plannedBytes",
  ) {
    this.#source = source;
    this.#goal = goal;
    this.#room = new Room(map, sizes, reportOf);
    for (const { node, [start]: bytes } of this.#room.loads.values()) {
      if (node.state !== "up") continue;
      this.#nodes.set(node.id, { limitBytes: node.maxMemoryBytes, firstBytes: bytes, bytes });
    }
    const reports = [...this.#nodes.keys()].flatMap((id) => reportOf(id) ?? []);
    const estimate = () => new GoalSizes(source, goal, (one) => sizes.of(one, reportOf), reports);
    this.#sizes = estimate();
    this.#share = this.#isShrinking(estimate()) ? STOP_SHARE : FULL_SHARE;
  }

  copy(slots: SlotRange): void {
    const grown = new Set<number>();
    this.#forGrowth(this.#sizes, slots, (node, bytes) => {
      this.#add(node, bytes);
      if (bytes > 0) grown.add(node);
    });
    for (const node of grown) this.#requireWithin(node, this.#share);
  }

  free(slots: SlotRange): void {
    this.#forSourceRoles(slots, (node, bytes) => this.#add(node, -bytes));
  }

  /** A node that has gained by the reshape must still take writes after it. */
  end(): void {
    for (const [node, { firstBytes, bytes }] of this.#nodes) {
      if (bytes > firstBytes) this.#requireWithin(node, FULL_SHARE);
    }
  }

  #isShrinking(sizes: GoalSizes): boolean {
    const slots = servedSlots(this.#source);
    let [addedBytes, freedBytes] = [0, 0];
    this.#forGrowth(sizes, slots, (_, bytes) => addedBytes += bytes);
    this.#forSourceRoles(slots, (_, bytes) => freedBytes += bytes);
    return addedBytes < SHRINKING_SHARE * freedBytes;
  }

  /** Adds these slots to `sizes`, and says what each role in the goal gains. */
  #forGrowth(sizes: GoalSizes, slots: SlotRange, visit: RoleVisitor): void {
    const goal = this.#goal;
    const before = groupsCovering(goal, slots).map((index) => ({ index, ...sizes.of(index) }));
    sizes.add(slots);
    for (const { index, columnBytes, backupBytes } of before) {
      const after = sizes.of(index);
      const seats = this.#room.find(goal.id, index)?.wanted ?? goal.groups[index].target;
      const columnGrowth = (column: number) => after.columnBytes[column] - columnBytes[column];
      forRoles(seats, columnGrowth, after.backupBytes - backupBytes, visit);
    }
  }

  #forSourceRoles(slots: SlotRange, visit: RoleVisitor): void {
    for (const index of groupsCovering(this.#source, slots)) {
      const sized = this.#room.find(this.#source.id, index);
      if (sized === undefined) continue;
      const { wanted, size } = sized;
      forRoles(wanted, (column) => size.columnBytes(column, false), size.backupBytes, visit);
    }
  }

  #add(node: number, bytes: number): void {
    const load = this.#nodes.get(node);
    if (load !== undefined) load.bytes += bytes;
  }

  #requireWithin(node: number, share: number): void {
    const load = this.#nodes.get(node);
    const missingBytes = load === undefined ? 0 : Math.ceil(load.bytes / share - load.limitBytes);
    if (missingBytes > (this.missingBytes.get(node) ?? 0)) {
      this.missingBytes.set(node, missingBytes);
    }
  }
}

type RoleVisitor = (node: number, bytes: number) => void;

/** As `Room` counts them: a node that leads in a group is going to give up its backup there. */
function forRoles(
  { primaries, backups }: Seats,
  columnBytes: (column: number) => number,
  backupBytes: number,
  visit: RoleVisitor,
): void {
  primaries.forEach((node, column) => visit(node, columnBytes(column)));
  for (const node of backups) if (!primaries.includes(node)) visit(node, backupBytes);
}
