/**
 * Lets each group that can spare a slow node go on without it, as after that node's failure, so the
 * time that this takes does not depend on the slow links. The group's target stays as it is and
 * nothing is rebuilt elsewhere. The node keeps its bytes, and the ordinary moves bring it back.
 */
import type { Report } from "../../../protocol/control.ts";
import type { MachineOf } from "../../placement/machines.ts";
import {
  type Group,
  isDecoding,
  type Keyspace,
  membersOf,
  type NodeEntry,
} from "../../placement/map.ts";
import { eligibleIn, eligibleNodes, nodesAtHand } from "../../placement/seats.ts";
import { type Availability, toleranceOf, upIn } from "../../placement/tolerance.ts";
import type { Draft } from "../drafting/draft.ts";
import { promote, removeFollowers } from "../drafting/failover.ts";
import type { Room } from "./room.ts";

export interface NodeKnowledge {
  /** Whether a node that is marked slow still is. */
  isSlow: Availability;
  /** Whether it has answered since the mark was set, and since any failure. */
  isSure: Availability;
  reportOf(node: number): Report | null;
}

/** `measure` costs a pass over all groups, so it is called only while a node is slow. */
export function setAside(
  draft: Draft,
  { isSlow, isSure }: NodeKnowledge,
  measure: () => Room,
): void {
  const nodes = eligibleNodes(draft.map);
  const eligible = eligibleIn(draft.map);
  const { machineOf } = eligible;
  const marked = nodes.filter(({ slow }) => slow).map(({ id }) => id);
  const isUp = upIn(draft.map);

  /** The rest survive one failure and satisfy `--min-backups`, now and once moves have ended. */
  function canSpare(keyspace: Keyspace, group: Group, node: number): boolean {
    const least = Math.max(1, keyspace.minBackups);
    const atHand = nodesAtHand(keyspace, group, eligible);
    const machinesLeft = new Set(atHand.filter((id) => id !== node).map(machineOf));
    return atHand.includes(node) && machinesLeft.size - keyspace.data >= least &&
      toleranceOf(keyspace, group, (id) => id !== node && isUp(id), machineOf) >= least;
  }

  for (const [keyspace, group] of draft.groups()) {
    if (group.aside === undefined) continue;
    const { node, standIn } = group.aside;
    const hasLostStandIn = standIn !== undefined && !eligible.ids.includes(standIn);
    // A coordinator of the first release keeps the marks, but brings the node back.
    const isBack = standIn === undefined && membersOf(group).includes(node);
    const staysAside = marked.includes(node) && !hasLostStandIn && !isBack;
    if (staysAside && canSpare(keyspace, group, node)) continue;
    delete group.aside;
    draft.touch(group);
  }

  const slow = marked.filter(isSlow);
  if (slow.length === 0) return;
  const room = measure();
  const promotions = new Map<number, number>();
  for (const sized of room.groups) {
    const { keyspace, group, index } = sized;
    if (group.aside !== undefined || isDecoding(group)) continue;
    const node = slow.find((id) => canSpare(keyspace, group, id));
    if (node === undefined) continue;
    if (!membersOf(group).every((id) => isUp(id) && isSure(id))) continue;
    const column = group.primaries.findIndex((primary) => primary.node === node);
    const canLead = (id: number) => room.admits(sized, id, column);
    if (column >= 0 && keyspace.backups === "disk") {
      // A partition does not serve while it loads from disk, so it is handed over from memory.
      const standIns = standInsFor(group, nodes, machineOf).filter(canLead);
      if (standIns.length === 0) continue;
      group.aside = { node, standIn: standIns[index % standIns.length] };
    } else {
      // Groups decode in turns and can then give up their parity, so room for one column is enough.
      const mustDecode = column >= 0 && keyspace.data > 1;
      if (mustDecode && !group.backups.every((backup) => canLead(backup.node))) continue;
      group.aside = { node };
      removeFollowers(draft, group, (id) => id === node);
      promote(draft, keyspace, group, (id) => id !== node, promotions);
    }
    draft.touch(group);
  }
}

/** The fast nodes outside the group's machines, and outside the zones of its backups. */
function standInsFor(group: Group, nodes: NodeEntry[], machineOf: MachineOf): number[] {
  const machines = membersOf(group).map(machineOf);
  const zones = nodes.filter(({ id }) => group.backups.some(({ node }) => node === id))
    .map(({ zone }) => zone);
  return nodes.filter(({ id, slow, zone }) =>
    !slow && !machines.includes(machineOf(id)) && (zone === "" || !zones.includes(zone))
  ).map(({ id }) => id);
}
