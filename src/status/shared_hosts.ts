/** Separate processes count as separate machines. Where they share a server, that promises too much. */
import type { Problem } from "../../protocol/admin.ts";
import { isLoopback, splitAddress } from "../base/address.ts";
import { groupBy } from "../base/group_by.ts";
import { countMachines } from "../placement/machines.ts";
import { type ClusterMap, membersOf, type NodeEntry } from "../placement/map.ts";
import { problem } from "./problems.ts";
import { listed } from "./summary.ts";

export function sharedHostProblems({ nodes, keyspaces }: ClusterMap): Problem[] {
  const addresses = new Set(nodes.map(({ address }) => address));
  // `--cores` alone names a machine by its first node.
  const isUnnamed = ({ machine }: NodeEntry) => machine === undefined || addresses.has(machine);
  // Whoever has given each node a machine has said what fails together.
  const mayMislead = (housed: NodeEntry[]) => countMachines(housed) > 1 && housed.some(isUnnamed);
  const up = nodes.filter(({ state }) => state === "up");
  const hosts = groupBy(up, ({ address }) => splitAddress(address)?.host ?? address);
  return [...hosts].flatMap(([host, housed]) => {
    // A cluster on loopback is a trial on one computer.
    if (!mayMislead(housed) || isLoopback(host)) return [];
    const shareGroup = keyspaces.flatMap(({ groups }) => groups).map(membersOf).some((members) =>
      mayMislead(housed.filter(({ id }) => members.includes(id)))
    );
    if (!shareGroup) return [];
    return problem("shared-host", ["machine", host], {
      cause: `${listed(housed.map(({ address }) => address))} count as separate machines and ` +
        "hold copies of the same keys, but would fail together",
      advice: "restart them one at a time with the same --machine NAME",
    });
  });
}
