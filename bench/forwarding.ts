/**
 * The load of `plain_client.ts`, sent to one node of five, which forwards about four requests in
 * five to their primaries. The CPU time is that of all five nodes and the coordinator.
 *
 * The keyspace is the default one, so a SET is answered once three nodes hold it. One Valkey with no
 * replica takes turns with the cluster, as a yardstick that drifts with the machine.
 */
import { Cluster } from "./cluster.ts";
import { type Benchmark, type Figure, reported } from "./figure.ts";
import { describeLoad, PlainClient } from "./plain_client.ts";
import { race, ratioByCpu } from "./rounds.ts";
import { startValkey, valkeyName } from "./valkey.ts";

const VALUE_BYTES = 32;
const CASES = [{ pipeline: 16, requests: 2.4e5 }, { pipeline: 1, requests: 4e4 }];

export const measure: Benchmark = async ({ quick }) => {
  const peer = valkeyName();
  await using cluster = await Cluster.start({ nodes: 5, ports: ["--resp-port"] });
  await using valkey = await startValkey();
  const targets = [
    {
      name: "Five nodes",
      port: cluster.nodes[0].portOf("--resp-port"),
      servers: cluster.processes,
    },
    { name: `One ${peer}`, port: valkey.port, servers: [valkey] },
  ];
  const client = new PlainClient(quick);
  for (const target of targets) await client.fill(target, VALUE_BYTES);
  const figures: Figure[] = [];
  for (const sizes of CASES) {
    for (const command of ["SET", "GET"] as const) {
      const load = { ...sizes, command, valueBytes: VALUE_BYTES };
      const contenders = targets.map((target) => client.contender(target, load));
      const [ours, theirs] = await race(quick ? 1 : 5, contenders, { warmUps: quick ? 1 : 3 });
      figures.push(reported(describeLoad(load), ...ratioByCpu(ours, theirs)));
    }
  }
  return figures;
};
