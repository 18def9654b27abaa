/**
 * The cold restart. When a persistent group has lost more members than it can do without, processes
 * that have restarted on those members' folders inherit their roles. To the protocol they are then
 * members that were paused and lost the end of their tails: every primary starts a new term, and
 * levels them as any promotion does.
 */
import {
  type DiskClaims,
  type Group,
  type GroupClaim,
  isPredecessor,
  type Keyspace,
  mayReturn,
  membersOf,
} from "../../placement/map.ts";
import { canRebuild, upIn } from "../../placement/tolerance.ts";
import type { Draft } from "./draft.ts";

/** After a node restarts, others get this long to follow, which spares rebuilding their shards. */
export const REVIVAL_GRACE_MS = 2000;

interface Successor {
  id: number;
  claim: GroupClaim;
}

/** Says whether some group that could be revived waits, as `isPatient` lets it, for more members. */
export function revive(
  draft: Draft,
  claimsOf: (node: number) => DiskClaims | null,
  isPatient: boolean,
): boolean {
  const { map } = draft;
  const isUp = upIn(map);
  let revived = 0;
  let waits = false;
  for (const [keyspace, group, index] of draft.groups()) {
    if (keyspace.persist === "off" || canRebuild(keyspace, group, isUp)) continue;
    const successors = new Map<number, Successor>();
    for (const member of map.nodes.filter(({ id }) => membersOf(group).includes(id))) {
      const heir = map.nodes.find((node) => isUp(node.id) && isPredecessor(member, node));
      const claim = heir && claimOn(claimsOf(heir.id), keyspace, group, index, member.id);
      if (heir && claim && fits(keyspace, group, member.id, claim)) {
        successors.set(member.id, { id: heir.id, claim });
      }
    }
    dropLaggards(group, successors);
    if (!canRebuild(keyspace, group, (id) => isUp(id) || successors.has(id))) continue;
    if (isPatient && membersOf(group).some((id) => mayReturn(keyspace, draft.node(id)))) {
      waits = true;
      continue;
    }
    inherit(draft, keyspace, group, successors);
    if (keyspace.persist === "async") draft.noteLoss(keyspace);
    revived++;
  }
  if (revived > 0) draft.note("info", `${revived} groups are back from disk`);
  return waits;
}

function claimOn(
  claims: DiskClaims | null,
  keyspace: Keyspace,
  group: Group,
  index: number,
  member: number,
): GroupClaim | undefined {
  if (claims === null) return undefined;
  if (claims.nextId === 0 || keyspace.id < claims.nextId) {
    return claims.groups.find((claim) => claim.keyspace === keyspace.id && claim.group === index);
  }
  // The keyspace never reached this disk, so no write of it was ever committed.
  return {
    keyspace: keyspace.id,
    group: index,
    row: group.backups.find(({ node }) => node === member)?.row ?? null,
    hasSpool: true,
    columns: group.primaries.map(({ bornAtMs }) => ({
      bornAtMs,
      position: 0,
      commit: 0,
      holdsCoded: true,
    })),
  };
}

/** Whether the disk has every shard that the member's complete roles stand for. */
function fits(keyspace: Keyspace, group: Group, member: number, claim: GroupClaim): boolean {
  const backup = group.backups.find(({ node, ready }) => node === member && ready);
  if (backup !== undefined && keyspace.data > 1 && claim.row !== backup.row) return false;
  if (backup !== undefined && keyspace.backups === "disk" && !claim.hasSpool) return false;
  return group.primaries.every(({ node, bornAtMs, decoding }, column) => {
    const held = claim.columns[column];
    if (node !== member && backup === undefined) return true;
    return held?.bornAtMs === bornAtMs && (node !== member || decoding || held.holdsCoded);
  });
}

/** A folder behind another's commit mark has lost synced updates, as one from an old backup has. */
function dropLaggards(group: Group, successors: Map<number, Successor>): void {
  group.primaries.forEach(({ node }, column) => {
    const copies = [...successors]
      .filter(([member]) =>
        member === node || group.backups.some((one) => one.node === member && one.ready)
      )
      .map(([member, { claim }]) => ({ member, commit: 0, position: 0, ...claim.columns[column] }));
    const commit = Math.max(...copies.map((copy) => copy.commit));
    for (const { member, position } of copies) if (position < commit) successors.delete(member);
  });
}

function inherit(
  draft: Draft,
  keyspace: Keyspace,
  group: Group,
  successors: Map<number, Successor>,
): void {
  group.heirs = [];
  group.backups = group.backups.filter(({ ready }) => ready).map((backup) => {
    const node = successors.get(backup.node)?.id;
    return node === undefined ? backup : { ...backup, node, since: draft.map.epoch };
  });
  group.primaries.forEach(({ node, decoding }, column) => {
    const successor = successors.get(node);
    if (successor !== undefined) draft.lead(group, column, successor.id, decoding);
    // A load keeps its sources for its term, and these have new ids now.
    else if (decoding && keyspace.backups === "disk") draft.lead(group, column, node, true);
  });
  draft.touch(group);
}
