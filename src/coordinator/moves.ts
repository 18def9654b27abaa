/**
 * Moves each group one step towards its target: first add backups, then hand over primaries, then
 * drop the backups left over. In that order no step lowers the tolerance. Repair, joining, draining
 * and a change of tolerance differ only in the target.
 */
import type { Copied, Decoded, Report } from "../../protocol/control.ts";
import { FULL_SHARE } from "../../protocol/memory.ts";
import {
  type ClusterMap,
  type Group,
  groupOf,
  hasWholeBackups,
  type Keyspace,
  membersOf,
  partitionCount,
  primaryOf,
  type Seats,
} from "../placement/map.ts";
import { plan } from "../placement/policy.ts";
import { eligibleNodes, isShortOfNodes, wantedSeats } from "../placement/seats.ts";
import { type Availability, toleranceOf, upIn } from "../placement/tolerance.ts";
import type { Draft } from "./draft.ts";

/** Copies to one node at a time. The sources keep their bytes until a step is done. */
const COPIES_MAX = 32;
/** With four more to add and four that have departed, this many use up the code's rows. */
const BACKUPS_MAX = 8;

/** Plans new targets if the nodes at hand differ from those of the map `before`. */
export function retarget(draft: Draft, before: ClusterMap): void {
  const nodes = eligibleNodes(draft.map);
  const known = eligibleNodes(before).map((node) => node.id);
  const arrived = nodes.map((node) => node.id).filter((id) => !known.includes(id));
  const changed = arrived.length > 0 || nodes.length !== known.length;
  const noneMissing = draft.map.nodes.every((node) => node.state === "up");
  for (const keyspace of draft.map.keyspaces) {
    const { groups } = keyspace;
    if (isShortOfNodes(keyspace, nodes.length)) continue;
    if (changed || draft.replan.has(keyspace)) {
      const isReturn = groups.some(({ home }) =>
        arrived.some((id) => home.primaries.includes(id) || home.backups.includes(id))
      );
      const previous = groups.map((group) => isReturn ? group.home : group.target);
      const seats = plan({ ...keyspace, groupCount: groups.length }, nodes, previous);
      groups.forEach((group, index) => group.target = seats[index]);
    }
    if (noneMissing) { for (const group of groups) group.home = group.target; }
  }
}

/** Acts on the copies and decodes that a node has finished. Stale news matches no role. */
export function acceptProgress(draft: Draft, node: number, { copied, decoded }: Report): void {
  for (const fact of decoded) acceptDecoded(draft, node, fact);
  for (const fact of copied) acceptCopied(draft, node, fact);
}

function acceptDecoded(draft: Draft, node: number, fact: Decoded): void {
  const keyspace = draft.map.keyspaces.find(({ id }) => id === fact.keyspace);
  if (keyspace === undefined || fact.partition >= partitionCount(keyspace)) return;
  const primary = primaryOf(keyspace, fact.partition);
  if (primary.node !== node || primary.term !== fact.term || !primary.decoding) return;
  const group = groupOf(keyspace, fact.partition);
  primary.decoding = false;
  // A node that has loaded a partition no longer keeps its own spool of it up.
  if (keyspace.backups === "disk") {
    group.backups = group.backups.filter((backup) => backup.node !== node);
  }
  draft.touch(group);
}

/** Gives a partition that its new primary has declined to the node with the most room, if it fits. */
export function reassignDeclinedLoads(
  draft: Draft,
  reportOf: (node: number) => Report | null,
): void {
  const nodes = eligibleNodes(draft.map).flatMap(({ id, maxMemoryBytes }) => {
    const report = reportOf(id);
    return report === null
      ? []
      : { id, roomBytes: maxMemoryBytes * FULL_SHARE - report.memoryBytes };
  });
  for (const { id } of draft.map.nodes) {
    for (
      const { keyspace: keyspaceId, partition, term, neededBytes } of reportOf(id)?.cramped ?? []
    ) {
      const group = draft.map.keyspaces.find((one) => one.id === keyspaceId)?.groups[partition];
      const [best] = nodes.sort((a, b) => b.roomBytes - a.roomBytes);
      if (group?.primaries[0].term !== term || !(best?.roomBytes > neededBytes)) continue;
      best.roomBytes -= neededBytes;
      draft.lead(group, 0, best.id, true);
    }
  }
}

function acceptCopied(draft: Draft, node: number, fact: Copied): void {
  const group = draft.map.keyspaces.find(({ id }) => id === fact.keyspace)?.groups[fact.group];
  const matches = (role: { node: number; since: number }) =>
    role.node === node && role.since === fact.since;
  const backup = group?.backups.find(matches);
  const heir = group?.heirs.find(matches);
  if (group === undefined) return;
  if (backup?.ready === false) {
    backup.ready = true;
    draft.touch(group);
  }
  // The heir has every committed update, so the switch is a promotion with nothing to decode.
  if (heir !== undefined) draft.lead(group, heir.column, node, false);
}

/** `hasRoom` says whether a node can take more bytes, and `isSure` whether it is known to live. */
export function startMoves(draft: Draft, hasRoom: Availability, isSure: Availability): void {
  const isUp = upIn(draft.map);
  const eligible = eligibleNodes(draft.map).map((node) => node.id);
  const copies = new Map<number, number>();
  const count = (node: number) => copies.set(node, (copies.get(node) ?? 0) + 1);
  const groups = [...draft.groups()]
    .map(([keyspace, group]) => ({
      keyspace,
      group,
      tolerance: toleranceOf(keyspace, group, isUp),
    }))
    .filter(({ group, tolerance }) =>
      tolerance >= 0 && membersOf(group).every(isUp) && !group.primaries.some((one) => one.decoding)
    )
    .map((one) => ({ ...one, wanted: wantedSeats(one.keyspace, one.group, eligible) }))
    .sort((a, b) => a.tolerance - b.tolerance);
  for (const { keyspace, group, wanted } of groups) {
    cancelUnwanted(draft, keyspace, group, wanted);
    for (const { node } of copiesOf(group)) count(node);
  }
  const admit = (node: number) =>
    hasRoom(node) && (copies.get(node) ?? 0) < COPIES_MAX && count(node);
  for (const { keyspace, group, wanted } of groups) {
    if (copiesOf(group).length === 0 && membersOf(group).every(isSure)) {
      step(draft, keyspace, group, wanted, (node) => !!admit(node));
    }
  }
}

function copiesOf(group: Group): { node: number }[] {
  return [...group.backups.filter(({ ready }) => !ready), ...group.heirs];
}

/**
 * The nodes that need a backup's copy. Where backups are whole, that is also how a primary is
 * moved.
 */
function needCopies(keyspace: Keyspace, group: Group, { primaries, backups }: Seats): number[] {
  if (!hasWholeBackups(keyspace)) return backups;
  return [...primaries, ...backups].filter((node) => node !== group.primaries[0].node);
}

function cancelUnwanted(draft: Draft, keyspace: Keyspace, group: Group, wanted: Seats): void {
  const needed = needCopies(keyspace, group, wanted);
  const before = copiesOf(group).length;
  group.backups = group.backups.filter(({ node, ready }) => ready || needed.includes(node));
  group.heirs = group.heirs.filter(({ node, column }) => wanted.primaries[column] === node);
  if (copiesOf(group).length < before) draft.touch(group);
}

function step(
  draft: Draft,
  keyspace: Keyspace,
  group: Group,
  wanted: Seats,
  admit: (node: number) => boolean,
): void {
  const since = draft.map.epoch;
  const absent = needCopies(keyspace, group, wanted)
    .filter((id) => !group.backups.some(({ node }) => node === id));
  const misplaced = group.primaries
    .flatMap(({ node }, column) => node === wanted.primaries[column] ? [] : [column]);
  const surplus = group.backups.find(({ node }) => !wanted.backups.includes(node));
  if (absent.length > 0 && group.backups.length > BACKUPS_MAX) {
    // Targets have changed faster than the moves could end.
    group.backups = group.backups.filter((backup) => backup !== surplus);
    draft.touch(group);
  } else if (absent.length > 0) {
    for (const node of absent.filter(admit)) {
      group.backups.push({ node, row: freeRow(group, node), since, ready: false });
      draft.touch(group);
    }
  } else if (misplaced.length > 0 && hasWholeBackups(keyspace)) {
    // The two swap roles. The old primary is a complete backup, with the longest tail of all.
    const backup = group.backups.find(({ node }) => node === wanted.primaries[0]);
    if (backup !== undefined) Object.assign(backup, { node: group.primaries[0].node, since });
    draft.lead(group, 0, wanted.primaries[0], false);
  } else if (misplaced.length > 0) {
    // Newcomers go first, or the shards would meanwhile crowd onto fewer nodes.
    const members = membersOf(group);
    const toNewcomers = misplaced.filter((column) => !members.includes(wanted.primaries[column]));
    for (const column of toNewcomers.length > 0 ? toNewcomers : misplaced) {
      const node = wanted.primaries[column];
      if (group.heirs.some((heir) => heir.node === node) || !admit(node)) continue;
      group.heirs.push({ node, column, since });
      draft.touch(group);
    }
  } else if (group.backups.length > wanted.backups.length) {
    group.backups = group.backups.filter(({ node }) => wanted.backups.includes(node));
    draft.touch(group);
  }
}

/** A returning node's old parity is of use only in its old row, so others avoid that if they can. */
function freeRow({ backups, departed }: Group, node: number): number {
  const isFree = (row: number) => !backups.some((backup) => backup.row === row);
  const own = departed.find((one) => one.node === node && isFree(one.row));
  if (own !== undefined) return own.row;
  let row = 0;
  while (!isFree(row) || departed.some((one) => one.row === row)) row++;
  return row;
}
