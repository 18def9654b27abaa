/**
 * A machine is the nodes that fail together. No group is placed twice on one, and tolerance counts
 * them. A node that names no machine is one by itself, which goes by the node's address.
 */
import type { ClusterMap, NodeIdentity } from "./map.ts";

type Housed = Pick<NodeIdentity, "address" | "machine">;

/** Gives the name of a node's machine. */
export type MachineOf = (node: number) => string;

export function machineName({ machine, address }: Housed): string {
  return machine ?? address;
}

/** A node that the map has forgotten shares its machine with none. */
export function machinesIn(map: Pick<ClusterMap, "nodes">): MachineOf {
  const names = new Map(map.nodes.map((node) => [node.id, machineName(node)]));
  return (node) => names.get(node) ?? `#${node}`;
}

export function countMachines(nodes: readonly Housed[]): number {
  return new Set(nodes.map(machineName)).size;
}

/** What messages count failures in. An operator who has named no machine thinks in nodes. */
export function failureUnit(nodes: readonly Housed[]): "node" | "machine" {
  return countMachines(nodes) < nodes.length ? "machine" : "node";
}
