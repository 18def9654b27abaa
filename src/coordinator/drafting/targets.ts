/** Keeps each group's target in step with the nodes at hand. */
import type { ClusterMap } from "../../placement/map.ts";
import { plan } from "../../placement/policy.ts";
import { eligibleIn, eligibleNodes, isShortOfMachines } from "../../placement/seats.ts";
import type { Draft } from "./draft.ts";

/** Plans new targets if the nodes at hand differ from those of the map `before`. */
export function retarget(draft: Draft, before: ClusterMap): void {
  const nodes = eligibleNodes(draft.map);
  const eligible = eligibleIn(draft.map);
  const known = eligibleNodes(before).map((node) => node.id);
  const arrived = eligible.ids.filter((id) => !known.includes(id));
  const changed = arrived.length > 0 || nodes.length !== known.length;
  const noneMissing = draft.map.nodes.every((node) => node.state === "up");
  for (const keyspace of draft.map.keyspaces) {
    const { groups } = keyspace;
    if (isShortOfMachines(keyspace, eligible)) continue;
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
