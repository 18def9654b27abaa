/** What the nodes' reports and the map say of slow nodes. */
import type { Report } from "../../protocol/control.ts";
import { type ClusterMap, membersOf } from "./map.ts";

/** For each node that any report calls slow, the round trips of those that do. */
export function slowRoundTripsMs(reports: Report[]): Map<number, number[]> {
  const byNode = new Map<number, number[]>();
  for (const { id, roundTripMs } of reports.flatMap(({ slowPeers }) => slowPeers ?? [])) {
    if (byNode.get(id)?.push(roundTripMs) === undefined) byNode.set(id, [roundTripMs]);
  }
  return byNode;
}

export function warnOfSlowNodes(map: ClusterMap, reports: Report[]): string[] {
  const roundTripsMs = slowRoundTripsMs(reports);
  const groups = map.keyspaces.flatMap((keyspace) => keyspace.groups);
  return map.nodes.filter(({ slow, state }) => slow && state === "up").map(({ id, address }) => {
    const waiting = groups.filter((group) => membersOf(group).includes(id)).length;
    const without = groups.filter((group) =>
      group.aside?.node === id && !membersOf(group).includes(id)
    ).length;
    const timesMs = roundTripsMs.get(id)?.sort((a, b) => a - b);
    const condition = timesMs === undefined
      ? "has been slow"
      : `is slow, at ${timesMs[timesMs.length >> 1]} ms a round trip`;
    return `node ${address} ${condition}: of its ${without + waiting} groups, ${without} go on ` +
      `without it and ${waiting} wait for it; it is taken back once it stays fast, so check its ` +
      `network and load, or move its roles with \`weft drain ${address}\``;
  });
}
