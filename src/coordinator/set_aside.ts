/**
 * Lets each group that can spare a slow node go on without it, as after that node's failure, so the
 * time that this takes does not depend on the slow links. The group's target stays as it is and
 * nothing is rebuilt elsewhere. The node keeps its bytes, and the ordinary moves bring it back.
 */
import { type Group, type Keyspace, membersOf, type NodeEntry } from "../placement/map.ts";
import { eligibleNodes, nodesAtHand } from "../placement/seats.ts";
import { type Availability, toleranceOf, upIn } from "../placement/tolerance.ts";
import type { Draft } from "./draft.ts";
import { promote, removeFollowers } from "./failover.ts";

export interface NodeConditions {
  /** Whether a node that is marked slow still is. */
  isSlow: Availability;
  /** Whether it has answered since the mark was set, and since any failure. */
  isSure: Availability;
  hasRoom: Availability;
}

export function setAside(draft: Draft, { isSlow, isSure, hasRoom }: NodeConditions): void {
  const nodes = eligibleNodes(draft.map);
  const eligible = nodes.map(({ id }) => id);
  const marked = nodes.filter(({ slow }) => slow).map(({ id }) => id);
  const isUp = upIn(draft.map);
  const promotions = new Map<number, number>();
  for (const [keyspace, group, index] of draft.groups()) {
    const canSpare = (id: number) => canDoWithout(keyspace, group, id, { eligible, isUp });
    if (group.aside !== undefined) {
      const { node, standIn } = group.aside;
      const hasLostStandIn = standIn !== undefined && !eligible.includes(standIn);
      if (marked.includes(node) && canSpare(node) && !hasLostStandIn) continue;
      delete group.aside;
      draft.touch(group);
    }
    const node = marked.find((id) => isSlow(id) && canSpare(id));
    if (node === undefined || group.primaries.some(({ decoding }) => decoding)) continue;
    if (!membersOf(group).every((id) => isUp(id) && isSure(id))) continue;
    const leads = group.primaries.some((primary) => primary.node === node);
    if (leads && keyspace.backups === "disk") {
      // A partition does not serve while it loads from disk, so it is handed over from memory.
      const standIns = standInsFor(group, nodes).filter(hasRoom);
      if (standIns.length === 0) continue;
      group.aside = { node, standIn: standIns[index % standIns.length] };
    } else {
      const mustDecode = leads && keyspace.data > 1 && keyspace.evict === "none";
      if (mustDecode && !group.backups.every((backup) => hasRoom(backup.node))) continue;
      group.aside = { node };
      removeFollowers(draft, group, (id) => id === node);
      promote(draft, keyspace, group, (id) => id !== node, promotions);
    }
    draft.touch(group);
  }
}

/** Whether the rest survive one failure and satisfy `--min-backups`, now and once moves have ended. */
function canDoWithout(
  keyspace: Keyspace,
  group: Group,
  node: number,
  { eligible, isUp }: { eligible: number[]; isUp: Availability },
): boolean {
  const least = Math.max(1, keyspace.minBackups);
  const atHand = nodesAtHand(keyspace, group, eligible);
  return atHand.includes(node) && atHand.length - 1 - keyspace.data >= least &&
    toleranceOf(keyspace, group, (id) => id !== node && isUp(id)) >= least;
}

/** The fast nodes outside the group, and outside the zones of its backups. */
function standInsFor(group: Group, nodes: NodeEntry[]): number[] {
  const members = membersOf(group);
  const zones = nodes.filter(({ id }) => group.backups.some(({ node }) => node === id))
    .map(({ zone }) => zone);
  return nodes.filter(({ id, slow, zone }) =>
    !slow && !members.includes(id) && (zone === "" || !zones.includes(zone))
  ).map(({ id }) => id);
}
