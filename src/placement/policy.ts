/** Chooses how a keyspace is placed. */
import type { Keyspace, NodeEntry, Seats } from "./map.ts";
import { type PlannedKeyspace, planSeats } from "./planner.ts";

export function plan(
  keyspace: PlannedKeyspace & Pick<Keyspace, "backups">,
  nodes: readonly NodeEntry[],
  previous: readonly Seats[] | null,
): Seats[] {
  return planSeats(keyspace, nodes, previous);
}
