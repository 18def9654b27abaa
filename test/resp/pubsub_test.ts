import assert from "node:assert/strict";
import { SimClient, startCluster } from "./sim_client.ts";

Deno.test("a message reaches subscribers on every node, and is counted", () => {
  const cluster = startCluster();
  const [a, b, c] = cluster.addresses.map((via) => new SimClient(cluster, { via }));
  assert.deepEqual(a.call("SUBSCRIBE news"), ["*", "$subscribe", "$news", ":1"]);
  assert.deepEqual(b.call("PSUBSCRIBE n*"), ["*", "$psubscribe", "$n*", ":1"]);
  assert.equal(c.call("PUBLISH news hello"), ":2");
  assert.deepEqual(a.read(), [["*", "$message", "$news", "$hello"]]);
  assert.deepEqual(b.read(), [["*", "$pmessage", "$n*", "$news", "$hello"]]);
  assert.deepEqual(c.call("PUBSUB NUMSUB news"), ["*", "$news", ":1"]);
});
