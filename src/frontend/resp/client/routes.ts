/**
 * Which node Redis cluster clients are sent to for each partition: its primary or, while that is
 * down or has no RESP port, a stand-in that forwards. All nodes with the same map choose alike.
 *
 * Clients know a node by its host and RESP port. So nodes that share those, as with `--cores`, are shown
 * as one, and forward among themselves.
 */
import { type NodeEntry, primaryOf } from "../../../placement/map.ts";
import {
  type PublicKeyspace,
  type PublicMap,
  type ServingPartition,
  servingPartitions,
} from "../../../placement/public_map.ts";
import type { FrontendContext } from "../../session.ts";

const known = new WeakMap<PublicMap, Map<number, NodeEntry[]>>();

/** One for each host and RESP port. */
export function reachableNodes(map: PublicMap): NodeEntry[] {
  return [...nodesByEndpoint(map).values()];
}

/** The id of the node that clients take this one for. */
export function shownIdOf({ service: { publicMap: map, id } }: FrontendContext): number {
  const own = map?.nodes.find((node) => node.id === id);
  return (map && own && nodesByEndpoint(map).get(endpointOf(own))?.id) ?? id;
}

function nodesByEndpoint(map: PublicMap): Map<string, NodeEntry> {
  const nodes = new Map<string, NodeEntry>();
  for (const node of map.nodes) {
    if (node.state !== "up" || node.respPort === 0 || nodes.has(endpointOf(node))) continue;
    nodes.set(endpointOf(node), node);
  }
  return nodes;
}

export function endpointOf(node: NodeEntry): string {
  return `${hostOf(node)}:${node.respPort}`;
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
  const { publicMap: map } = context.service;
  const all = servingPartitions(keyspace);
  const routes = context.respRedirect && map !== null ? routesOf(map, keyspace) : [];
  if (routes.length === 0) return all;
  const id = shownIdOf(context);
  return all.filter((_, index) => routes[index].id === id);
}

function chooseRoutes(map: PublicMap, keyspace: PublicKeyspace): NodeEntry[] {
  const byEndpoint = nodesByEndpoint(map);
  const nodes = [...byEndpoint.values()];
  if (nodes.length === 0) return [];
  const byId = new Map(map.nodes.map((node) => [node.id, byEndpoint.get(endpointOf(node))]));
  return servingPartitions(keyspace).map(({ layout, partition }) =>
    byId.get(primaryOf(layout, partition).node) ?? nodes[partition % nodes.length]
  );
}

/** Without brackets: Redis clients split an address at its last colon. */
export function hostOf({ address }: NodeEntry): string {
  return address.slice(0, address.lastIndexOf(":")).replace(/^\[(.*)\]$/, "$1");
}
