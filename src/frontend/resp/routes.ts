/**
 * Which node Redis cluster clients are sent to for each partition: its primary or, while that is
 * down or has no RESP port, a stand-in that forwards. All nodes with the same map choose alike.
 */
import {
  type ClusterMap,
  type Keyspace,
  type NodeEntry,
  partitionCount,
  primaryOf,
} from "../../placement/map.ts";

const known = new WeakMap<ClusterMap, Map<number, NodeEntry[]>>();

export function reachableNodes(map: ClusterMap): NodeEntry[] {
  return map.nodes.filter(({ state, respPort }) => state === "up" && respPort !== 0);
}

/** By partition. Empty if the map has no node up with a RESP port. */
export function routesOf(map: ClusterMap, keyspace: Keyspace): NodeEntry[] {
  const byKeyspace = known.get(map) ?? new Map<number, NodeEntry[]>();
  const routes = byKeyspace.get(keyspace.id) ?? chooseRoutes(map, keyspace);
  known.set(map, byKeyspace.set(keyspace.id, routes));
  return routes;
}

function chooseRoutes(map: ClusterMap, keyspace: Keyspace): NodeEntry[] {
  const nodes = reachableNodes(map);
  if (nodes.length === 0) return [];
  const byId = new Map(nodes.map((node) => [node.id, node]));
  return Array.from(
    { length: partitionCount(keyspace) },
    (_, partition) =>
      byId.get(primaryOf(keyspace, partition).node) ?? nodes[partition % nodes.length],
  );
}

/** Without brackets: Redis clients split an address at its last colon. */
export function hostOf({ address }: NodeEntry): string {
  return address.slice(0, address.lastIndexOf(":")).replace(/^\[(.*)\]$/, "$1");
}
