import assert from "node:assert/strict";
import { SimClient, startCluster, TIERS } from "./sim_client.ts";

const ABORTED = "*-1";
const exec = (client, ...commands) => client.pipeline("MULTI", ...commands, "EXEC").at(-1);

for (const [tier, options] of Object.entries(TIERS)) {
  const start = (seed = 1) => {
    const cluster = startCluster({ k: { ...options, partitions: 4 } }, { seed });
    const primary = cluster.primaryOf("t");
    const via = cluster.addresses.find((address) => address !== primary);
    return { cluster, primary, open: () => new SimClient(cluster, { via, keyspace: "k" }) };
  };

  Deno.test(`${tier}: WATCH sees another client's write, and only that, across a failover`, () => {
    const { cluster, primary, open } = start();
    const writer = open();
    const disturbances = ["SET $ 1", "DEL $", "EXPIRE $ 100", "APPEND $ x", "RENAME $ {t}z"];
    const watchers = [...disturbances, "GET $"].map((command, index) => {
      const [client, key] = [open(), `{t}${index}`];
      client.pipeline(`SET ${key} 1`, `WATCH ${key} {t}absent`);
      writer.call(command.replace("$", key));
      return client;
    });
    cluster.kill(primary);
    assert.deepEqual(
      watchers.map((client) => exec(client, "INCR {t}n")),
      [...disturbances.map(() => ABORTED), ["*", ":1"]],
    );
  });

  Deno.test(`${tier}: transactions apply whole and once while their primary dies`, () => {
    for (let seed = 1; seed <= 5; seed++) {
      const { cluster, primary, open } = start(seed);
      const [writer, reader] = [open(), open()];
      for (let round = 0; round < 60; round++) {
        writer.start("MULTI", "INCR {t}a", "INCR {t}b", "EXEC");
        reader.start("MGET {t}a {t}b");
        cluster.run(cluster.world.random.between(0, 0.5));
        if (round === 30) cluster.kill(primary);
      }
      assert.deepEqual(
        writer.read().filter(Array.isArray),
        Array.from({ length: 60 }, (_, index) => ["*", `:${index + 1}`, `:${index + 1}`]),
      );
      for (const [, a, b] of reader.read()) assert.equal(a, b);
    }
  });
}

Deno.test("transactions", async (t) => {
  const cluster = startCluster({
    loose: { tier: "replicate", tolerate: 0, partitions: 8, multiPerKey: true },
  });
  const client = new SimClient(cluster);

  await t.step("what needs two partitions at once is refused, and changes nothing", () => {
    assert.match(exec(client, "SET a 1", "SET b 1"), /^-CROSSSLOT .*default --multi-per-key/);
    assert.match(exec(client, "MSET a 1 b 1"), /^-CROSSSLOT/);
    assert.match(exec(client, "SET a 1", "RENAME a b"), /^-EXECABORT/);
    assert.match(client.call("MSETNX a 1 b 1"), /^-CROSSSLOT/);
    assert.match(client.call("RENAME a b"), /^-CROSSSLOT/);
    assert.equal(client.call("EXISTS a b"), ":0");
  });

  await t.step("a watch in another partition or keyspace is refused, not ignored", () => {
    const other = new SimClient(cluster, { keyspace: "loose" });
    other.call("WATCH a");
    assert.match(exec(other, "SET b 1"), /^-CROSSSLOT .*WATCH/);
    other.pipeline("WATCH a", "SELECT 0");
    assert.match(exec(other, "SET a 1"), /^-CROSSSLOT/);
  });

  await t.step("a WATCH that failed spoils the EXEC sent behind it", () => {
    const replies = client.pipeline(["WATCH", "k".repeat(70_000)], "MULTI", "SET a 1", "EXEC");
    assert.match(replies[3], /^-EXECABORT/);
    assert.deepEqual(exec(client, "GET a"), ["*", "$-1"]);
  });

  await t.step("a watched key that expires or is flushed aborts", () => {
    client.pipeline("SET a 1 PX 50", "WATCH a");
    cluster.run(100);
    assert.equal(exec(client, "SET a 2"), ABORTED);
    client.pipeline("SET a 1", "WATCH a", "FLUSHDB");
    assert.equal(exec(client, "SET a 2"), ABORTED);
  });

  await t.step("queues and replies are bounded", () => {
    const small = new SimClient(cluster, { limits: { frameBytesMax: 5000 } });
    const set = ["SET", "a", "v".repeat(3000)];
    small.pipeline("MULTI", set);
    assert(small.session.heldBytes > 3000);
    small.call("DISCARD");
    assert.equal(small.session.heldBytes, 0);
    assert.match(exec(small, set, set), /^-EXECABORT/);
    assert.match(exec(small, set, "GET a", "GET a"), /^-ERR the reply would be over.*commands ran/);
    assert.match(exec(client, ...Array(8193).fill("INCR n")), /^-ERR .*8192 keys/);
    assert.match(exec(client, "SET n 1", "KEYS *"), /^-EXECABORT/);
    assert.equal(client.call("GET n"), "$-1");
  });

  await t.step("with a partition lost, TRYAGAIN is given only if nothing was applied", () => {
    const lost = cluster.primaryOf("a");
    const kept = [..."bcdefgh"].find((key) => cluster.primaryOf(key) !== lost);
    const other = new SimClient(cluster, { via: cluster.primaryOf(kept), keyspace: "loose" });
    other.call("WATCH a");
    cluster.kill(lost);
    cluster.run(10_000);
    assert.equal(exec(other, "SET a 1"), ABORTED);
    for (const command of ["SET a 1", `MGET ${kept} a`, "MSET a 1 {a}2 2", "DBSIZE", "KEYS *"]) {
      assert.match(other.call(command), /^-TRYAGAIN/, command);
    }
    assert.match(exec(other, "SET a 1"), /^-TRYAGAIN/);
    assert.match(other.call(`MSET a 1 ${kept} 1`), /^-ERR .*partly applied/);
    const [, failed, sum] = exec(other, "INCR a", `INCR ${kept}`);
    assert.match(failed, /^-ERR .*partly applied/);
    assert.equal(sum, ":2");
    assert.match(other.call("FLUSHDB"), /^-ERR .*partly applied/);
  });
});
