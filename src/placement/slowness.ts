/** What the nodes' reports say of slow nodes. */
import type { Report } from "../../protocol/control.ts";

/** For each node that any report calls slow, the round trips of those that do. */
export function slowRoundTripsMs(reports: Report[]): Map<number, number[]> {
  const byNode = new Map<number, number[]>();
  for (const { id, roundTripMs } of reports.flatMap(({ slowPeers }) => slowPeers ?? [])) {
    if (byNode.get(id)?.push(roundTripMs) === undefined) byNode.set(id, [roundTripMs]);
  }
  return byNode;
}
