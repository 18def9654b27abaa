/** Which node each role of a group should be on next, given its target and the nodes at hand. */
import { groupBy } from "../base/group_by.ts";
import { isVacant } from "./layouts.ts";
import { countMachines, type MachineOf, machinesIn } from "./machines.ts";
import {
  type ClusterMap,
  type Group,
  type Keyspace,
  membersOf,
  type NodeEntry,
  type Seats,
} from "./map.ts";
import { canRebuild, shardHolders, upIn } from "./tolerance.ts";

/** The nodes that may be given roles. */
export function eligibleNodes(map: ClusterMap): NodeEntry[] {
  return map.nodes.filter((node) => node.state === "up" && !node.draining);
}

/** The same, in the form that every group asks about. */
export interface Eligible {
  ids: number[];
  machineCount: number;
  /** Of any node in the map. */
  machineOf: MachineOf;
}

export function eligibleIn(map: ClusterMap): Eligible {
  const nodes = eligibleNodes(map);
  const ids = nodes.map(({ id }) => id);
  return { ids, machineCount: countMachines(nodes), machineOf: machinesIn(map) };
}

/** With too few machines for a coded group, its target is left as it was for their return. */
export function isShortOfMachines(keyspace: Keyspace, { machineCount }: Eligible): boolean {
  return machineCount < (keyspace.data === 1 ? 1 : keyspace.data + keyspace.tolerate);
}

/** The eligible nodes that a group has, or is to have. */
export function nodesAtHand(keyspace: Keyspace, group: Group, eligible: Eligible): number[] {
  if (isShortOfMachines(keyspace, eligible)) return eligible.ids;
  const { target: { primaries, backups }, aside } = group;
  const seated = [...primaries, ...backups, ...membersOf(group), aside?.standIn];
  return eligible.ids.filter((id) => seated.includes(id));
}

/** Unlike a target, these are by the group's present columns, and one node may have several. */
export function wantedSeats(keyspace: Keyspace, group: Group, eligible: Eligible): Seats {
  const { machineOf } = eligible;
  if (group.aside !== undefined) {
    const others = nodesAtHand(keyspace, group, eligible).filter((id) => id !== group.aside?.node);
    return (keyspace.data === 1 ? seatCopies : makeDo)(keyspace, group, others, machineOf);
  }
  if (isShortOfMachines(keyspace, eligible)) {
    return makeDo(keyspace, group, eligible.ids, machineOf);
  }
  const { primaries: targets, backups } = group.target;
  if (group.primaries.every(({ node }, column) => node === targets[column])) {
    return { primaries: [...targets], backups };
  }
  const free = new Set(targets);
  const primaries = group.primaries.map(({ node }, column) =>
    node === targets[column] && free.delete(node) ? node : 0
  );
  // A node in the wrong column stays there: only the set of primaries matters for balance.
  group.primaries.forEach(({ node }, column) => primaries[column] ||= free.delete(node) ? node : 0);
  // So does a machine, which would otherwise lead two columns if its heir were the first to finish.
  group.primaries.forEach(({ node }, column) => {
    const sibling = targets.find((id) => machineOf(id) === machineOf(node)) ?? 0;
    primaries[column] ||= free.delete(sibling) ? sibling : 0;
  });
  targets.forEach((node, column) => primaries[column] ||= free.delete(node) ? node : 0);
  const rest = [...free];
  return { primaries: primaries.map((node) => node || rest.pop() as number), backups };
}

/** For whole copies, of which a machine holds one at most. Those in place stay there. */
function seatCopies(
  { tolerate }: Keyspace,
  group: Group,
  eligible: number[],
  machineOf: MachineOf,
): Seats {
  const { primaries: [{ node: leader }], target, aside } = group;
  const nodes = [...shardHolders(group), ...eligible].filter((id) => eligible.includes(id));
  const preferred = [leader, aside?.standIn ?? leader, ...target.primaries, ...nodes];
  const primary = preferred.find((id) => nodes.includes(id)) ?? leader;
  const [, ...backups] = firstOnEach([primary, ...nodes], machineOf);
  return { primaries: [primary], backups: backups.slice(0, tolerate) };
}

/** Gives every machine with an eligible node a shard, and takes the shards off nodes that drain. */
function makeDo(keyspace: Keyspace, group: Group, eligible: number[], machineOf: MachineOf): Seats {
  const primaries = group.primaries.map(({ node }) => node);
  const ready = group.backups.filter((backup) => backup.ready).map(({ node }) => node);
  if (eligible.length === 0) return { primaries, backups: ready };
  const backups = ready.filter((node) => eligible.includes(node));
  const holders = [...primaries, ...backups];
  const delegates = delegatesOf(group, holders, eligible, machineOf);
  const idle = new Set(delegates.filter((node) => !holders.includes(node)));
  const shards = (id: number) =>
    [...primaries, ...backups].filter((node) =>
      eligible.includes(node) && machineOf(node) === machineOf(id)
    ).length;
  const mustMove = (column: number) =>
    !eligible.includes(primaries[column]) || shards(primaries[column]) > 1;
  const seatBackups = (nodes: number[]) => {
    for (const node of nodes) {
      if (backups.length < keyspace.tolerate && idle.delete(node)) backups.push(node);
    }
  };
  group.target.primaries.forEach((node, column) => {
    if (mustMove(column) && idle.delete(node)) primaries[column] = node;
  });
  seatBackups(group.target.backups);
  for (let column = 0; column < primaries.length; column++) {
    if (!mustMove(column)) continue;
    const [spare] = idle;
    if (idle.delete(spare)) primaries[column] = spare;
    else if (!eligible.includes(primaries[column])) {
      primaries[column] = delegates.reduce((best, node) =>
        shards(node) < shards(best) ? node : best
      );
    }
  }
  seatBackups([...idle]);
  return { primaries, backups };
}

/**
 * The one eligible node of each machine that a group uses: the one that holds its shard or is seated
 * for it, or else one that differs from group to group, so that the machine's nodes fill alike.
 */
function delegatesOf(
  { primaries: [{ seed }], target }: Group,
  holders: number[],
  eligible: number[],
  machineOf: MachineOf,
): number[] {
  const preferred = [...holders, ...target.primaries, ...target.backups];
  return [...groupBy(eligible, machineOf).values()].map((nodes) =>
    preferred.find((id) => nodes.includes(id)) ?? nodes[(seed >>> 0) % nodes.length]
  );
}

function firstOnEach(nodes: number[], machineOf: MachineOf): number[] {
  return [...groupBy(nodes, machineOf).values()].map(([first]) => first);
}

/** Nothing is being decoded or copied, and nothing waits to be. */
export function isSettled(keyspace: Keyspace, group: Group, eligible: Eligible): boolean {
  if (isVacant(group)) return true;
  const wanted = wantedSeats(keyspace, group, eligible);
  return group.heirs.length === 0 && group.backups.length === wanted.backups.length &&
    group.backups.every(({ node, ready }) => ready && wanted.backups.includes(node)) &&
    group.primaries.every(({ node, decoding }, column) =>
      !decoding && node === wanted.primaries[column]
    );
}

/** The groups that are being rebuilt or moved, or wait to be. */
export function unsettledGroups(map: ClusterMap): number {
  const eligible = eligibleIn(map);
  const isUp = upIn(map);
  let count = 0;
  for (const keyspace of map.keyspaces) {
    for (const group of keyspace.groups) {
      if (canRebuild(keyspace, group, isUp) && !isSettled(keyspace, group, eligible)) count++;
    }
  }
  return count;
}
