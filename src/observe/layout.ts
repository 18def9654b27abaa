/** What the status page draws of a map: the order of the nodes, and the state of each group. */
import type { ClusterStatus } from "../../protocol/admin.ts";
import { isGoal, servingGroups } from "../placement/layouts.ts";
import {
  type ClusterMap,
  type Group,
  groupOf,
  isDecoding,
  type Keyspace,
} from "../placement/map.ts";
import { publicMapOf } from "../placement/public_map.ts";
import { neighboursOf } from "../placement/ring.ts";
import { eligibleIn, isSettled } from "../placement/seats.ts";
import { type Availability, toleranceOf, upIn } from "../placement/tolerance.ts";
import { Knowledge } from "../status/knowledge.ts";
import { findOutages } from "../status/outages.ts";
import type { GroupState, RingLayout } from "./page/snapshot.ts";

/** A map never changes, so it is laid out once however many pages are open. */
const layouts = new WeakMap<ClusterMap, RingLayout>();

export function layoutOf(map: ClusterMap, { coordinator, nodes }: ClusterStatus): RingLayout {
  if (coordinator === null) {
    // The map stands still, so only the status knows who has died since.
    const dead = nodes.filter(({ state }) => state === "down").map(({ address }) => address);
    const isAlive = upIn({ nodes: map.nodes.filter(({ address }) => !dead.includes(address)) });
    const outages = findOutages(new Knowledge(map, { isAlive, wallMs: Date.now() }), map.keyspaces);
    const stalled = new Set(outages.map(({ layout, partition }) => groupOf(layout, partition)));
    return { ring: ringOf(map), keyspaces: statesOf(map, isAlive, stalled) };
  }
  const layout = layouts.get(map) ?? { ring: ringOf(map), keyspaces: statesOf(map, upIn(map)) };
  layouts.set(map, layout);
  return layout;
}

function ringOf(map: ClusterMap): string[] {
  const nodes = map.nodes.filter(({ state }) => state !== "gone");
  // Ids change with each restart. Starting from an address keeps the picture still.
  const ring = nodes.toSorted((a, b) => a.address < b.address ? -1 : 1).slice(0, 1);
  while (ring.length < nodes.length) {
    const [, , next] = neighboursOf(nodes, ring[ring.length - 1].id);
    ring.push(nodes.find(({ id }) => id === next)!);
  }
  return ring.map(({ address }) => address);
}

function statesOf(
  map: ClusterMap,
  isUp: Availability,
  stalled?: Set<Group>,
): RingLayout["keyspaces"] {
  const eligible = eligibleIn(map);
  const stateOf = (keyspace: Keyspace, group: Group): GroupState => {
    const tolerance = toleranceOf(keyspace, group, isUp, eligible.machineOf);
    const isLoading = keyspace.backups === "disk" && isDecoding(group);
    if (tolerance < 0 || isLoading || stalled?.has(group)) return "unavailable";
    if (tolerance < keyspace.tolerate) return "reduced";
    return isGoal(keyspace) && isSettled(keyspace, group, eligible) ? "whole" : "moving";
  };
  return publicMapOf(map).keyspaces.map(({ name, layouts }) => {
    // The newer layout has the lower slots.
    const both = layouts.toReversed();
    const groups = both.flatMap((one) => servingGroups(one).map((group) => stateOf(one, group)));
    return { name, groups };
  });
}
