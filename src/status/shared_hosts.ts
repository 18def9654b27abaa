/** Separate processes count as separate machines. Where they share a server, that promises too much. */
import type { Problem } from "../../protocol/admin.ts";
import { groupBy } from "../base/group_by.ts";
import { countMachines } from "../placement/machines.ts";
import { type ClusterMap, membersOf } from "../placement/map.ts";
import { problem } from "./problems.ts";
import { listed } from "./summary.ts";

/** A cluster on these addresses is a trial on one computer. */
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[(::1|::ffff:127(\.\d+){3})\])$/i;

export function sharedHostProblems({ nodes, keyspaces }: ClusterMap): Problem[] {
  const addresses = new Set(nodes.map(({ address }) => address));
  // Whoever has named a machine has said what fails together.
  const unnamed = nodes.filter(({ state, machine }) =>
    state === "up" && (machine === undefined || addresses.has(machine))
  );
  const hosts = groupBy(unnamed, ({ address }) => address.slice(0, address.lastIndexOf(":")));
  return [...hosts].flatMap(([host, housed]) => {
    if (LOOPBACK.test(host) || countMachines(housed) < 2) return [];
    const shareGroup = keyspaces.flatMap(({ groups }) => groups).map(membersOf).some((members) =>
      countMachines(housed.filter(({ id }) => members.includes(id))) > 1
    );
    if (!shareGroup) return [];
    return problem("shared-host", ["machine", host], {
      cause: `${listed(housed.map(({ address }) => address))} count as separate machines and ` +
        "hold copies of the same keys, but would fail together",
      advice: "restart them one at a time with the same --machine NAME",
    });
  });
}
