import assert from "node:assert/strict";
import { connect } from "../../src/client/mod.ts";
import { MockCluster, until } from "./mock_cluster.ts";

Deno.test("a client fetches a new map from one of the nodes that mention it, and follows it", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  const keys = cluster.nodes.map((_, index) => cluster.keyLedBy(index));
  await db.getMany(keys);
  let fetches = 0;
  const build = Object.getOwnPropertyDescriptor(MockCluster.prototype, "map")!.get!;
  Object.defineProperty(cluster, "map", { get: () => (fetches++, build.call(cluster)) });

  const startMs = performance.now();
  for (let round = 0; round < 20; round++) {
    cluster.epoch++;
    await db.getMany(keys);
  }
  const elapsedMs = performance.now() - startMs;
  assert(fetches >= 1 && fetches <= 1 + elapsedMs / 10, `${fetches} maps in ${elapsedMs} ms`);

  cluster.move(0, 1);
  const [former] = cluster.nodes;
  await until(async () => {
    const count = former.ops.length;
    await db.get(keys[0]);
    return former.ops.length === count;
  });
});
