/** A simulated cluster against a real memcached. `MEMCACHED_SEEDS` asks for more runs. */
import assert from "node:assert/strict";
import process from "node:process";
import { Cluster } from "../sim/cluster.ts";
import { lacks, startMemcached, Wire } from "../support/peers.ts";
import { askOver, compare } from "./differential.ts";
import { SimClient } from "./sim_client.ts";

const ignore = lacks("memcached", "-V");
const SEEDS = Number(process.env.MEMCACHED_SEEDS ?? 1);
const ROUNDS = 500;

for (const [index, tier] of (["replicate", "hybrid", "all-encoding"] as const).entries()) {
  Deno.test(`${tier} answers as memcached does, through a failover`, { ignore }, async () => {
    await using peer = await startMemcached();
    using wire = await Wire.open(peer.port);
    for (let seed = 1 + index; seed <= 3 * SEEDS; seed += 3) {
      const cluster = new Cluster({ nodes: 6, seed });
      cluster.createKeyspace("cache", { tier });
      cluster.waitHealthy();
      const victim = cluster.primaryOf("a");
      const via = cluster.addresses.find((address) => address !== victim);
      const client = new SimClient(cluster, { keyspace: "cache", via });
      let round = 0;
      const ask = (text: string) => {
        if (++round === ROUNDS / 2) cluster.world.after(0.3, () => cluster.kill(victim));
        return client.ask(text);
      };
      await compare(ask, askOver(wire), { seed, rounds: ROUNDS });
      assert.notEqual(cluster.primaryOf("a"), victim);
    }
  });
}

Deno.test("the comparison notices a cas that ignores its token", { ignore }, async () => {
  await using peer = await startMemcached();
  using wire = await Wire.open(peer.port);
  const client = new SimClient(new Cluster({ nodes: 1 }));
  const ask = (text: string) => client.ask(text).replaceAll("EXISTS", "STORED");
  await assert.rejects(compare(ask, askOver(wire), { seed: 1, rounds: ROUNDS }), /replies differ/);
});
