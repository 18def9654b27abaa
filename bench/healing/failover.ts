/**
 * From the signal until a client has read and then written a key of every partition, in all three
 * tiers at once. Six nodes; each keyspace has the default partitions and 1,500 values of 4 kB.
 */
import { TIERS } from "../../protocol/admin.ts";
import { connect } from "../../src/client/mod.ts";
import { partitionOfSlot, slotOf } from "../../src/placement/slots.ts";
import { Cluster } from "../cluster.ts";
import { atMost, type Benchmark, type Figure, median } from "../figure.ts";
import { fill, numberedKeys } from "./fill.ts";

const LIMITS_S = { SIGKILL: 1, SIGSTOP: 1.5 } as const;

export const measure: Benchmark = async ({ quick }) => {
  await using cluster = await Cluster.start({
    nodes: 6,
    keyspaces: { "hybrid": { tier: "hybrid" }, "all-encoding": { tier: "all-encoding" } },
  });
  await using stack = new AsyncDisposableStack();
  const { nodes, servers } = cluster;
  const { keyspaces } = await cluster.status();
  const probes = await Promise.all(TIERS.map(async (tier) => {
    const { name, partitions } = keyspaces.find((keyspace) => keyspace.tier === tier)!;
    const client = stack.use(await connect({ servers, keyspace: name }));
    const keys = oneKeyEach(partitions);
    await fill(client, [...numberedKeys(1500), ...keys]);
    return async () => {
      const values = await client.getMany(keys);
      await client.putMany(keys.map((key, at) => [key, values[at]!]));
    };
  }));
  const serveAll = () => Promise.all(probes.map((probe) => probe()));

  let turn = 0;
  async function outageSeconds(signal: NodeJS.Signals, count: number): Promise<number> {
    const victims = Array.from({ length: count }, () => nodes[turn++ % nodes.length]);
    await serveAll();
    const startMs = performance.now();
    for (const victim of victims) victim.signal(signal);
    await serveAll();
    const seconds = (performance.now() - startMs) / 1000;
    await Promise.all(victims.map((victim) => victim.stop().then(() => victim.start())));
    await cluster.settled();
    return seconds;
  }

  const figures: Figure[] = [];
  for (const signal of ["SIGKILL", "SIGSTOP"] as const) {
    for (const count of [1, 2]) {
      const times: number[] = [];
      while (times.length < (quick ? 1 : 3)) times.push(await outageSeconds(signal, count));
      figures.push(atMost(
        LIMITS_S[signal],
        `${signal} of ${count === 1 ? "one node" : "two nodes"}`,
        median(times),
        "s",
        `median of ${times.map((seconds) => seconds.toFixed(2)).join(", ")} s`,
      ));
    }
  }
  return figures;
};

function oneKeyEach(partitions: number): Uint8Array[] {
  const keys = new Map<number, Uint8Array>();
  for (const key of numberedKeys(40 * partitions)) {
    keys.set(partitionOfSlot(slotOf(key, 0, key.length), partitions), key);
  }
  return [...keys.values()];
}
