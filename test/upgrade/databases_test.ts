/** Database numbers and INFO in a cluster that still has processes of the release. */
import assert from "node:assert/strict";
import { releaseOf } from "../../protocol/first_release.ts";
import { SimClient, startCluster, TIERS } from "../resp/sim_client.ts";
import { CURRENT } from "../sim/builds.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { releasedNode } from "./released_node.ts";

Deno.test("databases need only the coordinator upgraded, and released numbers stay", {
  ignore: lacksRelease(),
}, async () => {
  const { source } = await releasedBuild();
  const { Coordinator } = await import(`${source}/coordinator/mod.ts`);
  const older = { release: releaseOf({}), Node: await releasedNode(source), Coordinator };
  const cluster = startCluster({ old: TIERS.replicate }, {
    mix: { older, newer: CURRENT, olderShare: 1 },
  });
  cluster.put("a", "kept");
  cluster.mix.olderShare = 0;
  cluster.restart(cluster.addresses[0]);
  cluster.run(1000);
  cluster.waitHealthy();

  const client = new SimClient(cluster);
  const replies = client.pipeline("SELECT 1", "GET a", "SELECT 2", "GET a", "SET a 1");
  assert.deepEqual(replies.slice(0, 4), ["+OK", "$kept", "+OK", "$-1"]);
  assert.match(replies[4], /^-ERR not applied: database 2 .* first upgrade the coordinator/);

  cluster.kill(cluster.coordinators.leader.address);
  cluster.heal();
  cluster.run(1000);
  cluster.waitHealthy();
  const writes = Array.from({ length: 40 }, (_, index) => `SET k${index} v`);
  assert.deepEqual(client.pipeline(...writes), writes.map(() => "+OK"));
  assert.equal(cluster.get("k1", { keyspace: "db2", via: cluster.addresses[1] }), "v");
  cluster.run(300);
  assert.deepEqual(client.call("INFO").match(/db\d+:keys=\d+/g), ["db1:keys=1", "db2:keys=40"]);
  assert.equal(cluster.map.level, undefined);
});
