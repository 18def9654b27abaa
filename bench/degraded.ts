/**
 * The latency of requests while nodes are dead. Five nodes leave a 3+2 group nowhere to rebuild, and
 * the repair rate is so low that most requests for a lost key have to decode it. Each window begins
 * once the failover has ended; `healing` measures the wait for that.
 */
import { TIERS } from "../protocol/admin.ts";
import { Cluster } from "./cluster.ts";
import { type Benchmark } from "./figure.ts";
import { describe, KEYSPACES, SteadyLoad } from "./latency/steady_load.ts";

/** Until the dead node's leases have run out. */
const FAILOVER_MS = 1500;

export const measure: Benchmark = async ({ quick }) => {
  const windowMs = quick ? 1000 : 15_000;
  await using cluster = await Cluster.start({
    nodes: 5,
    keyspaces: KEYSPACES,
    nodeArgs: () => ["--repair-rate", "64KiB"],
  });
  await using load = await SteadyLoad.fill(cluster.servers, quick ? 1000 : 100_000);
  await load.run(windowMs);
  const windows = [{ state: "Normal", latencies: await load.run(windowMs) }];
  for (const [index, state] of ["One node dead", "Two nodes dead"].entries()) {
    await cluster.nodes[index].stop();
    await load.run(FAILOVER_MS);
    windows.push({ state, latencies: await load.run(windowMs) });
  }
  return TIERS.flatMap((tier) =>
    (["reads", "writes"] as const).map((kind) => ({
      measure: `\`${tier}\`: p50, p99 of ${kind}`,
      columns: Object.fromEntries(
        windows.map(({ state, latencies }) => [state, describe(latencies[tier][kind])]),
      ),
    }))
  );
};
