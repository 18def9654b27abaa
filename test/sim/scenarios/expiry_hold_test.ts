/** A keyspace that follows a Redis expires no key by itself. */
import assert from "node:assert/strict";
import { SimClient } from "../../resp/sim_client.ts";
import { reshape } from "./reshaping.ts";
import { scenario, type Stage } from "./stage.ts";

const hold = (stage: Stage, forMs: number) =>
  stage.tryAdmin({ command: "hold-expiry", name: "test", forMs });

scenario("a hold's history changes with a loss, and with nothing else", { nodes: 6 }, (stage) => {
  const first = hold(stage, 1000).result;
  stage.restart(stage.primary);
  stage.waitHealthy();
  reshape(stage, { persist: "off", partitions: 6 });
  assert.deepEqual(hold(stage, 1000).result, first);
  for (const address of stage.addresses) stage.restart(address);
  stage.waitHealthy();
  assert.notDeepEqual(hold(stage, 1000).result, first);
});

scenario(
  "held keys outlive their time and a failover, until the hold ends",
  { groups: 2 },
  (stage) => {
    const client = new SimClient(stage, { via: stage.spare, keyspace: "test" });
    assert(hold(stage, 60_000).ok);
    client.pipeline("SET k 1 PX 10", "RPUSH a x", "PEXPIREAT a 5", "SET left 1 PX 10", "SET now 1");
    stage.run(2000);
    stage.kill(stage.primary);
    const script = "return redis.call('INCR', KEYS[1])";
    assert.deepEqual(
      client.pipeline("INCR k", ["EVAL", script, 1, "k"], "PTTL k", "PERSIST k", "RENAME a b"),
      [":2", ":3", ":1", ":1", "+OK"],
    );
    assert.deepEqual(client.pipeline("PEXPIRETIME b", "PEXPIREAT now -5", "DBSIZE"), [
      ":5",
      ":1",
      ":3",
    ]);

    assert(hold(stage, 0).ok);
    stage.run(3000);
    assert.deepEqual(client.pipeline("DBSIZE", "GET k"), [":1", "$3"]);
  },
);

scenario(
  "held keys outlive their time and a reshape",
  { tiers: ["replicate"], nodes: 5 },
  (stage) => {
    const client = new SimClient(stage, { keyspace: "test" });
    assert(hold(stage, 600_000).ok);
    client.pipeline("SET k 1 PX 10", "RPUSH a x", "PEXPIREAT a 5");
    stage.run(100);
    reshape(stage);
    assert.deepEqual(client.pipeline("GET k", "LLEN a", "DBSIZE"), ["$1", ":1", ":2"]);
    assert(hold(stage, 0).ok);
    stage.run(3000);
    assert.equal(client.call("DBSIZE"), ":0");
  },
);

scenario("a hold on expiry ends by itself", { tiers: ["replicate"] }, (stage) => {
  const client = new SimClient(stage, { keyspace: "test" });
  for (const forMs of [-1, 0.5, 10 ** 9]) assert(!hold(stage, forMs).ok);
  assert(hold(stage, 2000).ok);
  client.call("SET k 1 PX 10");
  stage.run(500);
  assert.equal(client.call("DBSIZE"), ":1");
  stage.run(5000);
  assert.equal(client.call("DBSIZE"), ":0");
});
