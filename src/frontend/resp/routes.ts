/**
 * Which node Redis cluster clients are sent to for each partition: its primary or, while that is
 * down or has no RESP port, a stand-in that forwards. All nodes with the same map choose alike.
 */
import { type NodeEntry, primaryOf } from "../../placement/map.ts";
import {
  type PublicKeyspace,
  type PublicMap,
  type ServingPartition,
  servingPartitions,
} from "../../placement/public_map.ts";
import type { FrontendContext } from "../session.ts";

const known = new WeakMap<PublicMap, Map<number, NodeEntry[]>>();

export function reachableNodes(map: PublicMap): NodeEntry[] {
  return map.nodes.filter(({ state, respPort }) => state === "up" && respPort !== 0);
}

/** By place among the serving partitions. Empty if the map has no node up with a RESP port. */
export function routesOf(map: PublicMap, keyspace: PublicKeyspace): NodeEntry[] {
  const byKeyspace = known.get(map) ?? new Map<number, NodeEntry[]>();
  const routes = byKeyspace.get(keyspace.id) ?? chooseRoutes(map, keyspace);
  known.set(map, byKeyspace.set(keyspace.id, routes));
  return routes;
}

/** Those whose keys SCAN, KEYS, DBSIZE and INFO cover. Cluster clients ask each node for its share. */
export function partitionsListedBy(
  context: FrontendContext,
  keyspace: PublicKeyspace,
): readonly ServingPartition[] {
  const { publicMap: map, id } = context.service;
  const all = servingPartitions(keyspace);
  const routes = context.respRedirect && map !== null ? routesOf(map, keyspace) : [];
  return routes.length === 0 ? all : all.filter((_, index) => routes[index].id === id);
}

function chooseRoutes(map: PublicMap, keyspace: PublicKeyspace): NodeEntry[] {
  const nodes = reachableNodes(map);
  if (nodes.length === 0) return [];
  const byId = new Map(nodes.map((node) => [node.id, node]));
  return servingPartitions(keyspace).map(({ layout, partition }) =>
    byId.get(primaryOf(layout, partition).node) ?? nodes[partition % nodes.length]
  );
}

/** Without brackets: Redis clients split an address at its last colon. */
export function hostOf({ address }: NodeEntry): string {
  return address.slice(0, address.lastIndexOf(":")).replace(/^\[(.*)\]$/, "$1");
}
