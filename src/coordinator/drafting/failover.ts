/**
 * Takes roles from nodes that are not up, and promotes backups. A member is removed only while those
 * that remain can rebuild every chunk. Otherwise its group waits: the member may only be paused.
 */
import type { LostPartition } from "../../../protocol/admin.ts";
import { isVacant, layoutsOf, publicIdOf, servedSlotsOf } from "../../placement/layouts.ts";
import {
  type Group,
  type Keyspace,
  mayReturn,
  membersOf,
  wasSuspectedIn,
} from "../../placement/map.ts";
import { eligibleNodes } from "../../placement/seats.ts";
import { type Availability, canRebuild, upIn } from "../../placement/tolerance.ts";
import type { Draft } from "./draft.ts";

const DEPARTED_MAX = 4;

/** After a node returns, others get this long to follow before a cache gives up what they hold. */
export const RETURN_GRACE_MS = 2500;

/**
 * `isSure` says whether a node has answered since the failure. Nodes often fail together and are
 * noticed one by one, and no member may be given up for the sake of one that is just as dead. They
 * also return one by one: the result says whether a cache waits for more, as `isPatient` lets it.
 */
export function failOver(draft: Draft, isSure: Availability, isPatient: boolean): boolean {
  const isUp = upIn(draft.map);
  const isLive = (id: number) => isUp(id) && isSure(id);
  const isGone = (id: number) => draft.node(id)?.state === "gone";
  const promotions = new Map<number, number>();
  let waits = false;
  // A partition that started empty on a node that had died unnoticed would count as lost for good.
  const areAllSure = draft.map.nodes.every(({ id }) => !isUp(id) || isSure(id));
  const survivors = new Set(
    draft.map.keyspaces.filter((one) => hasSurvivor(draft, one)).map(publicIdOf),
  );
  for (const keyspace of draft.map.keyspaces) {
    const isVolatile = keyspace.persist === "off";
    const allRestarted = isVolatile && areAllSure && !survivors.has(publicIdOf(keyspace));
    const emptied: LostPartition[] = [];
    keyspace.groups.forEach((group, index) => {
      if (isVacant(group)) return;
      if (canRebuild(keyspace, group, isUp)) {
        if (membersOf(group).every(isUp) || !canRebuild(keyspace, group, isLive)) return;
        removeFollowers(draft, group, (node) => !isUp(node));
        return promote(draft, keyspace, group, isUp, promotions);
      }
      const isAwaited = membersOf(group).some((id) => mayReturn(keyspace, draft.node(id)));
      // A persistent cache first waits for its disks to come back.
      const mayEmpty = keyspace.evict === "lru" && (isVolatile || !isAwaited) &&
        membersOf(group).filter(isUp).every(isSure) && canFence(group, isUp, isGone);
      if (mayEmpty && isAwaited && isPatient) waits = true;
      else if (mayEmpty || allRestarted) {
        return void emptied.push(...startEmpty(draft, keyspace, index));
      }
      // Nothing can be copied now, and a backup that has exited would only hold up live primaries.
      const joining = [...group.backups.filter(({ ready }) => !ready), ...group.heirs];
      if (joining.length > 0) {
        group.backups = group.backups.filter(({ ready }) => ready);
        group.heirs = [];
        draft.touch(group);
      }
      if (isVolatile) removeFollowers(draft, group, isGone);
    });
    if (emptied.length === 0) continue;
    const why = allRestarted ? "every node has restarted" : "it is a cache";
    draft.note(
      "warn",
      `${keyspace.name}: ${emptied.length} lost partitions start empty, as ${why}`,
    );
  }
  return waits;
}

/**
 * A persistent layout comes back by itself, on new incarnations. During a reshape, those are the nodes
 * with higher ids than both layouts.
 */
function hasSurvivor(draft: Draft, layout: Keyspace): boolean {
  if (layout.persist === "off") {
    return !layout.groups.every((group) => hasRestarted(draft, layout, group));
  }
  if (layout.reshape === undefined) return true;
  const newest = Math.max(...layoutsOf(draft.map, publicIdOf(layout)).map(({ id }) => id));
  return layout.groups.flatMap(membersOf).some((id) =>
    id < newest && draft.node(id)?.state !== "gone"
  );
}

/** A node that lost its roles by suspicion is no member any more, but has not restarted either. */
function hasRestarted(draft: Draft, keyspace: Keyspace, group: Group): boolean {
  const { primaries, backups } = group.home;
  const seated = [...primaries, ...backups].flatMap((id) => draft.node(id) ?? []);
  return membersOf(group).every((id) => draft.node(id)?.state === "gone") &&
    !seated.some((node) => node.state !== "gone" && wasSuspectedIn(keyspace, node));
}

export function removeFollowers(
  draft: Draft,
  group: Group,
  isLost: (node: number) => boolean,
): void {
  const lost = group.backups.filter(({ node }) => isLost(node));
  if (lost.length === 0 && !group.heirs.some(({ node }) => isLost(node))) return;
  group.departed = [...lost.map(({ node, row }) => ({ node, row })), ...group.departed]
    .slice(0, DEPARTED_MAX);
  group.backups = group.backups.filter(({ node }) => !isLost(node));
  group.heirs = group.heirs.filter(({ node }) => !isLost(node));
  draft.touch(group);
}

export function promote(
  draft: Draft,
  keyspace: Keyspace,
  group: Group,
  isUp: Availability,
  promotions: Map<number, number>,
): void {
  for (let column = 0; column < keyspace.data; column++) {
    if (isUp(group.primaries[column].node)) continue;
    if (keyspace.backups === "disk") {
      draft.lead(group, column, recoveryNode(draft, group, isUp), true);
      continue;
    }
    // Lower is better: the node that should lead anyway, then one with no other work.
    const rank = (id: number) =>
      (keyspace.data === 1 && id === group.target.primaries[0] ? 0 : 1e6) +
      (draft.node(id)?.draining ? 1e7 : 0) +
      (group.primaries.some(({ node }) => node === id) ? 1e5 : 0) + (promotions.get(id) ?? 0);
    const decoder = group.primaries.find(({ node, decoding }) => decoding && isUp(node));
    const successor = decoder?.node ??
      group.backups.filter(({ ready }) => ready).map(({ node }) => node)
        .reduce((best, node) => rank(node) < rank(best) ? node : best);
    promotions.set(successor, (promotions.get(successor) ?? 0) + 1);
    draft.lead(group, column, successor, keyspace.data > 1);
    // A full copy simply becomes the primary. A coded backup keeps its parity, to decode with.
    if (keyspace.data === 1) group.backups = group.backups.filter(({ node }) => node !== successor);
    group.heirs = [];
  }
}

/** Any node can load from disk backups, so the plan's choice spreads the work over all of them. */
function recoveryNode(draft: Draft, group: Group, isUp: Availability): number {
  const [planned] = group.target.primaries;
  return isUp(planned) ? planned : draft.map.nodes.filter(({ id }) => isUp(id))[0].id;
}

/** Each lost primary has exited, or needs a lease from a backup that can take its place. */
function canFence(group: Group, isUp: Availability, isGone: Availability): boolean {
  return group.backups.some(({ node, ready }) => ready && isUp(node)) ||
    group.primaries.every(({ node }) => isUp(node) || isGone(node));
}

/** Gives up the columns of a group that cannot be rebuilt. The others keep their data. */
export function startEmpty(draft: Draft, keyspace: Keyspace, index: number): LostPartition[] {
  const group = keyspace.groups[index];
  const isUp = upIn(draft.map);
  const eligible = eligibleNodes(draft.map).map((node) => node.id);
  if (eligible.length === 0) return [];
  const fencer = group.backups.find(({ node, ready }) => ready && isUp(node))?.node;
  const lost: LostPartition[] = [];
  group.primaries.forEach(({ node, decoding, bornAtMs }, column) => {
    if (isUp(node) && !decoding) return;
    const target = group.target.primaries[column];
    const fallback = eligible.includes(target)
      ? target
      : eligible[(index + column) % eligible.length];
    group.primaries[column] = draft.newborn(fencer ?? fallback, bornAtMs);
    const partition = index * keyspace.data + column;
    const { first, end } = servedSlotsOf(keyspace, partition);
    if (first < end) lost.push({ partition, firstSlot: first, lastSlot: end - 1 });
  });
  if (lost.length > 0) draft.noteLoss(keyspace);
  group.backups = [];
  group.heirs = [];
  draft.touch(group);
  return lost;
}
