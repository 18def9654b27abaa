/** Which partitions fail their reads, why, and what brings them back. It follows the router's rules. */
import type { Problem } from "../../protocol/admin.ts";
import { groupBy } from "../base/group_by.ts";
import { counted } from "../base/quantities.ts";
import { overlaps, servedSlotsOf, slotsOfPartition } from "../placement/layouts.ts";
import {
  type Group,
  groupOf,
  isPredecessor,
  type Keyspace,
  mayReturn,
  membersOf,
  type NodeEntry,
  partitionCount,
  primaryOf,
} from "../placement/map.ts";
import { SLOT_COUNT } from "../placement/slots.ts";
import { canRebuild, shardHolders } from "../placement/tolerance.ts";
import type { Knowledge } from "./knowledge.ts";
import { problem, WATCH } from "./problems.ts";
import { formatShare, listed } from "./summary.ts";

export interface Outage {
  layout: Keyspace;
  partition: number;
  /** `stalled`: a new map would end it, and none can come. */
  cause: "lost" | "waiting" | "stalled" | "loading";
  /** The nodes whose return would end it. */
  awaited: NodeEntry[];
}

type Hindrance = Pick<Outage, "cause" | "awaited">;

/** One for each partition that serves slots and fails its reads. */
export function findOutages(known: Knowledge, layouts: readonly Keyspace[]): Outage[] {
  const outages: Outage[] = [];
  for (const layout of layouts) {
    for (let partition = 0; partition < partitionCount(layout); partition++) {
      const hindrance = slotCountOf({ layout, partition }) > 0 && hinder(known, layout, partition);
      if (hindrance) outages.push({ layout, partition, ...hindrance });
    }
  }
  return outages;
}

export function shareOf(partitions: Pick<Outage, "layout" | "partition">[]): number {
  return partitions.reduce((sum, one) => sum + slotCountOf(one), 0) / SLOT_COUNT;
}

function slotCountOf({ layout, partition }: Pick<Outage, "layout" | "partition">): number {
  const { first, end } = servedSlotsOf(layout, partition);
  return Math.max(0, end - first);
}

function hinder(known: Knowledge, layout: Keyspace, partition: number): Hindrance | null {
  const { isUp, isAvailable } = known;
  const group = groupOf(layout, partition);
  const { node, decoding } = primaryOf(layout, partition);
  // Requests wait out a silence, and a node that only the coordinator cannot hear goes on serving.
  const isPresent = known.isMapFrozen ? isUp : (id: number) => known.reportOf(id) !== null;
  if (!canRebuild(layout, group, isPresent)) {
    // While such a group misses any member, its live primaries are sent no request either.
    if (decoding || !membersOf(group).every(isPresent)) return prospectOf(known, layout, group);
  } else if (known.isMapFrozen) {
    // A primary needs a lease from each follower, and a decoder the other columns too.
    const heirs = group.heirs.filter(({ column }) => column === partition % layout.data);
    const needed = decoding ? membersOf(group) : [node, ...nodesOf([...group.backups, ...heirs])];
    const awaited = needed.filter((id) => !isAvailable(id)).flatMap((id) => known.node(id) ?? []);
    if (awaited.length > 0 || isSealed(layout, partition)) return { cause: "stalled", awaited };
  }
  // A partition that is decoded serves meanwhile. One that loads from a disk backup does not, and its
  // loss may be published a map ahead of its successor.
  const isLoading = layout.backups === "disk" && (decoding || !isUp(node));
  return isLoading ? { cause: "loading", awaited: [] } : null;
}

function nodesOf(roles: { node: number }[]): number[] {
  return roles.map(({ node }) => node);
}

/** A seal holds the requests of whole groups. */
function isSealed(layout: Keyspace, partition: number): boolean {
  const batch = layout.reshape?.batch;
  if (batch?.seal === undefined) return false;
  const first = partition - partition % layout.data;
  return Array.from({ length: layout.data }, (_, column) => first + column)
    .some((sibling) => overlaps(batch, slotsOfPartition(layout, sibling)));
}

/** Whether the nodes that are away could still bring back enough shards, in memory or on disk. */
function prospectOf(known: Knowledge, layout: Keyspace, group: Group): Hindrance {
  const bearerOf = (id: number) => {
    const node = known.node(id);
    if (node === undefined || node.state === "up" || mayReturn(layout, node)) return node;
    if (layout.persist === "off") return undefined;
    return known.map.nodes.find((heir) => heir.state !== "gone" && isPredecessor(node, heir));
  };
  const awaited = shardHolders(group).flatMap((id) => bearerOf(id) ?? [])
    .filter(({ id }) => !known.isAvailable(id));
  // With nobody left to wait for, the folders that could revive the group would have done so.
  const mayRecover = awaited.length > 0 &&
    canRebuild(layout, group, (id) => bearerOf(id) !== undefined);
  if (mayRecover) return { cause: "waiting", awaited };
  return { cause: known.isMapFrozen ? "stalled" : "lost", awaited: [] };
}

export function outageProblems(goal: Keyspace, outages: Outage[]): Problem[] {
  const { name } = goal;
  const byCause = groupBy(outages, ({ cause }) => cause);
  const subject = ["keyspace", name] as ["keyspace", string];
  const acceptLoss = `weft keyspace accept-loss ${name}`;
  const awaitedIn = (some: Outage[] = []) =>
    listed(
      [...new Set(some.flatMap(({ awaited }) => awaited.map(({ address }) => address)))].sort(),
    );
  // Both kinds of wait are one problem, so that a kind and a subject name one series of the metrics.
  const [waiting, stalled] = [byCause.get("waiting") ?? [], byCause.get("stalled") ?? []];
  const [lost, loading] = [byCause.get("lost"), byCause.get("loading")];
  const start = (some: Outage[]) =>
    `${name}: reads and writes fail for ${formatShare(shareOf(some))} of the keys, as ` +
    `${counted(some.length, "partition")} ${some.length === 1 ? "is" : "are"}`;
  const problems: Problem[] = [];
  if (lost !== undefined) {
    const cause = `${start(lost)} beyond repair: more nodes lost their data than it tolerates`;
    problems.push(problem("partitions-lost", subject, {
      cause,
      // The command gives up every group that cannot be rebuilt now.
      ...waiting.length > 0
        ? { advice: `first bring back ${awaitedIn(waiting)}, or accept-loss gives up more` }
        : {
          advice: "no node can bring that data back, so give it up and serve again with",
          command: acceptLoss,
        },
    }));
  }
  if (stalled.length > 0) {
    const held = [...waiting, ...stalled];
    const awaited = awaitedIn(held);
    problems.push(problem("partitions-waiting", subject, {
      cause: `${start(held)} waiting for the coordinator` +
        (awaited === "" ? "" : `, or for ${awaited} to return`),
      advice: "get the coordinator working first",
    }));
  } else if (waiting.length > 0) {
    problems.push(problem("partitions-waiting", subject, {
      cause: `${start(waiting)} waiting for ${awaitedIn(waiting)} to return`,
      advice: adviseOnReturn(waiting[0].layout, acceptLoss),
      command: WATCH,
    }));
  }
  if (loading !== undefined) {
    problems.push(problem("partitions-loading", subject, {
      cause: `${start(loading)} loading from disk backups`,
      advice: "if no node has the memory for them, add one; follow the loads with",
      command: WATCH,
    }));
  }
  return problems;
}

/** The command that destroys data is never the one to paste while waiting can still save it. */
function adviseOnReturn({ persist, evict }: Keyspace, acceptLoss: string): string {
  const remedy = persist !== "off"
    ? "start each such node on its data folder"
    : "bring paused or cut-off nodes back without a restart, and start those that have exited" +
      (evict === "lru" ? ", whose keys the cache then does without" : "");
  return `${remedy}; only when no more can return, \`${acceptLoss}\` gives the keys up; watch with`;
}
