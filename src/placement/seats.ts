/** Which node each role of a group should be on next, given its target and the nodes at hand. */
import { isVacant } from "./layouts.ts";
import {
  type ClusterMap,
  type Group,
  type Keyspace,
  membersOf,
  type NodeEntry,
  type Seats,
} from "./map.ts";
import { shardHolders } from "./tolerance.ts";

/** The nodes that may be given roles. */
export function eligibleNodes(map: ClusterMap): NodeEntry[] {
  return map.nodes.filter((node) => node.state === "up" && !node.draining);
}

/** With too few nodes for a coded group, its target is left as it was for their return. */
export function isShortOfNodes(keyspace: Keyspace, eligibleCount: number): boolean {
  return eligibleCount < (keyspace.data === 1 ? 1 : keyspace.data + keyspace.tolerate);
}

/** The eligible nodes that a group has, or is to have. */
export function nodesAtHand(keyspace: Keyspace, group: Group, eligible: number[]): number[] {
  if (isShortOfNodes(keyspace, eligible.length)) return eligible;
  const { target: { primaries, backups }, aside } = group;
  const seated = [...primaries, ...backups, ...membersOf(group), aside?.standIn];
  return eligible.filter((id) => seated.includes(id));
}

/** Unlike a target, these are by the group's present columns, and one node may have several. */
export function wantedSeats(keyspace: Keyspace, group: Group, eligible: number[]): Seats {
  if (group.aside !== undefined) {
    const others = nodesAtHand(keyspace, group, eligible).filter((id) => id !== group.aside?.node);
    return (keyspace.data === 1 ? seatCopies : makeDo)(keyspace, group, others);
  }
  if (isShortOfNodes(keyspace, eligible.length)) return makeDo(keyspace, group, eligible);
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
  targets.forEach((node, column) => primaries[column] ||= free.delete(node) ? node : 0);
  const rest = [...free];
  return { primaries: primaries.map((node) => node || rest.pop() as number), backups };
}

/** For whole copies, of which a node holds one at most. Those in place stay there. */
function seatCopies({ tolerate }: Keyspace, group: Group, eligible: number[]): Seats {
  const { primaries: [{ node: leader }], target, aside } = group;
  const nodes = [...new Set([...shardHolders(group), ...eligible])]
    .filter((id) => eligible.includes(id));
  const preferred = [leader, aside?.standIn ?? leader, ...target.primaries, ...nodes];
  const primary = preferred.find((id) => nodes.includes(id)) ?? leader;
  return { primaries: [primary], backups: nodes.filter((id) => id !== primary).slice(0, tolerate) };
}

/** Gives every eligible node a shard, and takes the shards off those that are draining. */
function makeDo(keyspace: Keyspace, group: Group, eligible: number[]): Seats {
  const primaries = group.primaries.map(({ node }) => node);
  const ready = group.backups.filter((backup) => backup.ready).map(({ node }) => node);
  if (eligible.length === 0) return { primaries, backups: ready };
  const backups = ready.filter((node) => eligible.includes(node));
  const holders = shardHolders(group);
  const idle = new Set(
    eligible.filter((node) => !holders.includes(node) && !primaries.includes(node)),
  );
  const shards = (id: number) => [...primaries, ...backups].filter((node) => node === id).length;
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
      primaries[column] = eligible.reduce((best, node) =>
        shards(node) < shards(best) ? node : best
      );
    }
  }
  seatBackups([...idle]);
  return { primaries, backups };
}

/** Nothing is being decoded or copied, and nothing waits to be. */
export function isSettled(keyspace: Keyspace, group: Group, eligible: number[]): boolean {
  if (isVacant(group)) return true;
  const wanted = wantedSeats(keyspace, group, eligible);
  return group.heirs.length === 0 && group.backups.length === wanted.backups.length &&
    group.backups.every(({ node, ready }) => ready && wanted.backups.includes(node)) &&
    group.primaries.every(({ node, decoding }, column) =>
      !decoding && node === wanted.primaries[column]
    );
}
