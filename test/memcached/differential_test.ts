/** A simulated cluster against a real memcached. `MEMCACHED_SEEDS` asks for more runs. */
import assert from "node:assert/strict";
import process from "node:process";
import { Cluster } from "../sim/cluster.ts";
import { lacks, startMemcached, Wire } from "../support/peers.ts";
import { BINARY } from "./binary_suite.ts";
import { CLASSIC } from "./classic_suite.ts";
import { askOver, compare } from "./differential.ts";
import { META, META_USES } from "./meta_suite.ts";
import { SimClient } from "./sim_client.ts";

const ignore = lacks("memcached", "-V");
const SEEDS = Number(process.env.MEMCACHED_SEEDS ?? 1);
const ROUNDS = 500;
const SUITES = { classic: CLASSIC, meta: META, binary: BINARY };

/** The counters that mean the same in both servers. memcached takes a miss of `mg T` for a get's. */
function countersIn(stats: string, suite: string) {
  const same = suite === "meta"
    ? /(?<=STAT )(cmd_set|(get|touch|incr|decr)_hits|cas_\w+) \d+/g
    : /(?<=STAT )(cmd_(get|set|touch)|(get|touch|incr|decr|cas)_(hits|misses|badval)) \d+/g;
  return stats.match(same)!.sort();
}

for (const [index, tier] of (["replicate", "hybrid", "all-encoding"] as const).entries()) {
  for (const [name, suite] of Object.entries(SUITES)) {
    Deno.test(`${tier} answers ${name} commands as memcached does, through a failover`, {
      ignore,
    }, async () => {
      await using peer = await startMemcached();
      for (let seed = 1 + index; seed <= 3 * SEEDS; seed += 3) {
        using wire = await Wire.open(peer.port);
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
        await compare(suite, ask, askOver(wire), { seed, rounds: ROUNDS });
        assert.notEqual(cluster.primaryOf("a"), victim);
        using text = await Wire.open(peer.port);
        const theirs = countersIn(await askOver(text)("stats\r\n"), name);
        assert.deepEqual(countersIn(client.another().ask("stats\r\n"), name), theirs);
      }
    });
  }
}

Deno.test("an item counts as fetched when it does in memcached", { ignore }, async () => {
  await using peer = await startMemcached();
  using wire = await Wire.open(peer.port);
  for (let seed = 1; seed <= SEEDS; seed++) {
    const client = new SimClient(new Cluster({ nodes: 1, seed }));
    await compare(META_USES, (text) => client.ask(text), askOver(wire), { seed, rounds: ROUNDS });
  }
});

for (
  const [fault, suite, right, wrong] of [
    ["a cas that ignores its token", CLASSIC, "EXISTS", "STORED"],
    ["a second winner", META, " Z X\r", " X W\r"],
    ["a binary append that creates its key", BINARY, "\x0e\0\0\0\0\0\x05", "\x0e\0\0\0\0\0\0"],
  ] as const
) {
  Deno.test(`the comparison notices ${fault}`, { ignore }, async () => {
    await using peer = await startMemcached();
    using wire = await Wire.open(peer.port);
    const client = new SimClient(new Cluster({ nodes: 1 }));
    const ask = (text: string) => client.ask(text).replaceAll(right, wrong);
    const comparison = compare(suite, ask, askOver(wire), { seed: 1, rounds: ROUNDS });
    await assert.rejects(comparison, /replies differ/);
  });
}
