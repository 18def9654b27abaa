/** Checks of machines that share nothing with the production code's own counting. */
import assert from "node:assert/strict";
import { type ClusterMap, type Keyspace, membersOf } from "../../src/placement/map.ts";
import type { Cluster } from "./cluster.ts";
import { describeMap } from "./coverage.ts";

function machineOf(map: ClusterMap, id: number): string {
  const { machine, address } = map.nodes.find((node) => node.id === id)!;
  return machine ?? address;
}

/** For a cluster that has settled. One node may hold two shards while machines are missing. */
export function checkApart({ map }: Cluster): void {
  for (const group of map.keyspaces.flatMap(({ groups }) => groups)) {
    const machines = [...new Set(membersOf(group))].map((id) => machineOf(map, id));
    assert.equal(new Set(machines).size, machines.length, `two on a machine: ${describeMap(map)}`);
  }
}

/** Tries every choice of `count` machines. */
export function survivesAny(map: ClusterMap, { groups, data }: Keyspace, count: number): boolean {
  const survives = (shards: string[], left: number): boolean =>
    shards.length >= data &&
    (left === 0 || shards.every((lost) => survives(shards.filter((on) => on !== lost), left - 1)));
  return groups.every(({ primaries, backups }) => {
    const roles = [
      ...primaries.filter((one) => !one.decoding),
      ...backups.filter((one) => one.ready),
    ];
    return survives(roles.map(({ node }) => machineOf(map, node)), count);
  });
}
