import assert from "node:assert/strict";
import { createHash } from "node:crypto";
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

  await t.step("a watch holds in any partition and keyspace, also under --multi-per-key", () => {
    const [watcher, writer] = [0, 1].map(() => new SimClient(cluster, { keyspace: "loose" }));
    for (const keyspace of ["loose", "default"]) {
      for (const isWritten of [false, true]) {
        watcher.pipeline("SELECT loose", "WATCH w", `SELECT ${keyspace}`);
        if (isWritten) writer.call("INCR w");
        assert.deepEqual(
          exec(watcher, "SET b 1", "DEL b"),
          isWritten ? ABORTED : ["*", "+OK", ":1"],
        );
      }
    }
  });

  await t.step("later requests of a pipeline wait for a command across partitions", () => {
    assert.deepEqual(
      client.pipeline("SET x 1", "RENAME x y", "INCR y", "COPY y x", "MGET x y", "DEL x y"),
      ["+OK", "+OK", ":2", ":1", ["*", "$2", "$2"], ":2"],
    );
  });

  await t.step("SELECT holds for what is queued behind it, and only if EXEC runs", () => {
    const other = new SimClient(cluster);
    const commands = ["SET s 1", "SELECT loose", "SET s 2", "SELECT none", "GET s"];
    other.pipeline("MULTI", ...commands, "DISCARD");
    assert.match(other.call("CLIENT INFO"), / db=0 /);
    const [, , , , refused, read] = exec(other, ...commands);
    assert.deepEqual([refused.slice(0, 7), read], ["-ERR DB", "$2"]);
    assert.deepEqual(other.pipeline("GETDEL s", "SELECT 0", "GETDEL s"), ["$2", "+OK", "$1"]);
    assert.deepEqual(
      exec(other, "SELECT 3", "GET s", "SELECT 4", "INCR s", "SELECT 0", "GET s"),
      ["*", "+OK", "$-1", "+OK", ":1", "+OK", "$-1"],
    );
  });

  await t.step("commands on a whole keyspace run in their place, or behind the writes", () => {
    assert.deepEqual(
      exec(client, "MSET a 1 b 1", "FLUSHDB", "DBSIZE", "SET c 1", "KEYS *", "PING"),
      ["*", "+OK", "+OK", ":0", "+OK", ["*", "$c"], "+PONG"],
    );
    assert.deepEqual(exec(client, "SET d 1", "DBSIZE", "DEL c d"), ["*", "+OK", ":0", ":2"]);
  });

  await t.step("a message follows its transaction's writes, and an aborted one has none", () => {
    const listener = new SimClient(cluster, { via: cluster.addresses[1] });
    listener.call("SUBSCRIBE news");
    const commands = ["PUBLISH news first", "MSET p 1 q 1", [
      "EVAL",
      "return redis.call('publish', 'news', 'second')",
      0,
    ]];
    client.pipeline("WATCH p", "SET p 0");
    assert.equal(exec(client, ...commands), ABORTED);
    assert.deepEqual(exec(client, ...commands), ["*", ":1", "+OK", ":1"]);
    const leaver = new SimClient(cluster).start(
      "MULTI",
      "MSET p 2 q 2",
      "PUBLISH news third",
      "EXEC",
    );
    cluster.runUntil(() => leaver.session.window.operations > 0);
    leaver.drop();
    cluster.run(100);
    assert.deepEqual(listener.read().map((push) => push.at(-1)), ["$first", "$second", "$third"]);
    assert.equal(client.call("DEL p q"), ":2");
  });

  await t.step("a script can be loaded and called in one transaction", () => {
    const sha = createHash("sha1").update("return 77").digest("hex");
    const replies = exec(client, "GET a", ["SCRIPT", "LOAD", "return 77"], `EVALSHA ${sha} 1 b`);
    assert.deepEqual(replies, ["*", "$-1", `$${sha}`, ":77"]);
  });

  await t.step("a large key moves whole, and one too large for a turn stays where it is", () => {
    const members = (from) => Array.from({ length: 20_000 }, (_, at) => `m${from + at}`);
    const text = Array.from({ length: 500_000 }, (_, at) => at).join();
    client.pipeline(["SADD", "x", ...members(0)], "EXPIREAT x 9000000000", ["SET", "text", text]);
    assert.deepEqual(
      client.pipeline(
        "RENAME x y",
        "SCARD y",
        "SISMEMBER y m19999",
        "EXPIRETIME y",
        "RENAME text x",
      ),
      ["+OK", ":20000", ":1", ":9000000000", "+OK"],
    );
    assert(client.call("GETDEL x") === `$${text}`);
    for (let at = 1; at < 9; at++) client.call("SADD", "y", ...members(20_000 * at));
    for (const command of ["RENAME y x", "SUNIONSTORE x y"]) {
      assert.match(client.call(command), /^-ERR not applied: .*too (much|many)/);
    }
    assert.match(client.call("RENAME y x"), /between partitions; give the keys one \{hash tag\}/);
    assert.deepEqual(
      client.pipeline("SADD x m7 none", "SINTER x y", "DEL x y"),
      [":2", ["*", "$m7"], ":2"],
    );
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
    assert.match(exec(client, "SET n 1", "MONITOR"), /^-EXECABORT/);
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
