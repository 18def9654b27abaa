/** What the status page draws of a map: the order of the nodes, and the state of each group. */
import { isGoal, servingGroups } from "../placement/layouts.ts";
import type { ClusterMap, Group, Keyspace } from "../placement/map.ts";
import { publicMapOf } from "../placement/public_map.ts";
import { neighboursOf } from "../placement/ring.ts";
import { eligibleIn, isSettled } from "../placement/seats.ts";
import { toleranceOf, upIn } from "../placement/tolerance.ts";
import type { GroupState, RingLayout } from "./page/snapshot.ts";

/** A map never changes, so it is laid out once however many pages are open. */
const layouts = new WeakMap<ClusterMap, RingLayout>();

export function layoutOf(map: ClusterMap): RingLayout {
  const layout = layouts.get(map) ?? { ring: ringOf(map), keyspaces: statesOf(map) };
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

function statesOf(map: ClusterMap): RingLayout["keyspaces"] {
  const isUp = upIn(map);
  const eligible = eligibleIn(map);
  const stateOf = (keyspace: Keyspace, group: Group): GroupState => {
    const tolerance = toleranceOf(keyspace, group, isUp, eligible.machineOf);
    if (tolerance < 0) return "unavailable";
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
