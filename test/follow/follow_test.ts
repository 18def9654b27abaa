/** `weft import --follow` from a real Redis. `SEED` and `ROUNDS` vary the random writes. */
import assert from "node:assert/strict";
import process from "node:process";
import { Cluster, until } from "../../bench/cluster.ts";
import { Random } from "../sim/random.ts";
import { lacks, Wire } from "../support/peers.ts";
import { contentsOf } from "./contents.ts";
import { RandomWrites } from "./random_writes.ts";
import { Following, Gateway, respOf, startMaster } from "./rig.ts";

const ignore = lacks("redis-server", "--version");
const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = Number(process.env.ROUNDS ?? 8);
const FEW_PARTITIONS = { tier: "replicate", tolerate: 0, partitions: 4 };

function startNode(options = {}) {
  return Cluster.start({ nodes: 1, embedded: true, ports: ["--resp-port"], ...options });
}

Deno.test("random writes arrive once, though a node is killed and the link breaks", {
  ignore,
}, async () => {
  const databases = [0, 3];
  await using redis = await startMaster();
  await using cluster = await Cluster.start({ nodes: 3, ports: ["--resp-port"] });
  const writes = new RandomWrites(new Random(SEED), { databases });
  await redis.wire.pipeline(writes.take(2000));
  await using following = new Following(redis.url, cluster);
  await following.says(/in step/);
  for (let round = 0; round < ROUNDS; round++) {
    // Nothing overwrites these, so a write that is lost or repeated shows at the end.
    const counts = Array.from({ length: 500 }, (_, at) => ["INCR", `total${at % 50}`]);
    await redis.wire.pipeline([...writes.take(150), ...counts]);
    if (round === 2) await redis.wire.call("CLIENT", "KILL", "TYPE", "replica");
    if (round === 4) await cluster.nodes[0].stop();
  }
  await following.switchOver();
  assert.match(following.log, /broke.*client-output-buffer-limit.*resumed from/s);
  assert.equal(await redis.info("sync_full"), "1");
  using weft = await respOf(cluster);
  const expected = await contentsOf(redis.wire, databases);
  assert.deepEqual(await contentsOf(weft, databases), expected);

  // The comparison sees a write that was applied twice, and an expiry that was not.
  for (const planted of [["INCR", "total7"], ["PEXPIRE", "total8", 10 ** 9]]) {
    const before = await contentsOf(weft, databases);
    await weft.call(...planted);
    assert.notDeepEqual(await contentsOf(weft, databases), before);
  }
});

Deno.test("it resumes after a failover, and starts again after a gap", { ignore }, async () => {
  await using first = await startMaster("--repl-diskless-sync no");
  await using second = await startMaster(`--replicaof 127.0.0.1 ${first.port}`);
  await using cluster = await startNode();
  await using gateway = await Gateway.start(first.port);
  using weft = await respOf(cluster);
  await until("the replica", async () => await second.info("master_link_status") === "up");
  await using following = new Following(gateway.url, cluster);
  await following.says(/safe to switch/);

  const acknowledged = async ({ wire }, replicas, ...commands) => {
    const replies = await wire.pipeline([...commands, ["WAIT", replicas, 60_000]]);
    assert.equal(replies.at(-1), `:${replicas}`, following.log);
  };
  await acknowledged(first, 2, ["MSET", "gone", 1, "kept", 1]);
  const expiresAtMs = Date.now() + 1000;
  await first.wire.pipeline([["SET", "session", "a", "PXAT", expiresAtMs]]);
  await acknowledged(first, 2, ["PEXPIREAT", "kept", expiresAtMs]);
  gateway.cut();
  const survived = await first.wire.pipeline([["APPEND", "session", "b"], ["PERSIST", "session"]]);
  await acknowledged(first, 1, ["PEXPIRE", "kept", 10 ** 9]);
  await second.wire.call("REPLICAOF", "NO", "ONE");
  await until("the first expiry", () => Date.now() > expiresAtMs + 200);
  gateway.targetPort = second.port;
  await acknowledged(second, 1, ["INCR", "kept"]);
  assert.deepEqual(await contentsOf(weft), await contentsOf(second.wire), `${survived}`);
  assert.equal(await second.info("sync_full"), "0");

  gateway.cut();
  await second.wire.pipeline([
    ["CONFIG", "SET", "repl-backlog-size", "16kb"],
    ["DEL", "gone"],
    ...Array.from({ length: 100 }, () => ["SET", "filler", "x".repeat(10_000)]),
  ]);
  gateway.targetPort = second.port;
  await following.says(/raise repl-backlog-size there; starting again/);
  await following.says(/safe to switch/);
  assert.deepEqual(await contentsOf(weft), await contentsOf(second.wire));
  assert.equal(await second.info("sync_full"), "1");

  await second.wire.pipeline([["SELECT", 1], ["MSET", "other", 1, "a", 1, "b", 1, "c", 1], [
    "SWAPDB",
    0,
    1,
  ]]);
  await following.says(/SWAPDB.*starting again/);
  await acknowledged(second, 1, ["FLUSHDB"], ["SET", "after", 1]);
  assert.deepEqual(await contentsOf(weft, [1, 0]), await contentsOf(second.wire, [1, 0]));

  await using blank = await startMaster();
  // The application is back before the follower is.
  await blank.wire.call("SET", "first", 1);
  gateway.cut();
  gateway.targetPort = blank.port;
  await following.says(/has restarted/);
  await following.says(/come back/);
  await following.ends(3, /come back with 1 of its \d+ keys, so Weft keeps/);
  assert.equal(await weft.call("GET", "other"), "$1");
  await weft.call("PEXPIRE", "other", 1);
  await until("keys to expire again", async () => await weft.call("DBSIZE") === ":3", 20_000);
});

Deno.test("it overwrites nothing unasked, and names all that is left out", { ignore }, async () => {
  await using redis = await startMaster();
  await using cluster = await startNode({
    nodeArgs: () => ["--max-value-size", "1KiB"],
    keyspaces: { cache: FEW_PARTITIONS },
  });
  using weft = await respOf(cluster);
  using subscriber = await respOf(cluster);
  await subscriber.call("SUBSCRIBE", "news");
  await weft.pipeline([["SELECT", "cache"], ["SET", "mine", 1]]);
  await redis.wire.pipeline([
    ["ACL", "SETUSER", "copier", "on", ">hunter2", "~*", "&*", "+@all"],
    ["ACL", "SETUSER", "managed", "on", ">hunter2", "~*", "+@all", "-psync", "-replconf"],
    ["SET", "skipped", 1],
    ["SELECT", 5],
    ["SET", "big", "small"],
  ]);
  const as = (user, ...flags) =>
    new Following(`redis://${user}:hunter2@${redis.server.address}/5`, cluster, ...flags);

  await Promise.all([
    as("managed", "--keyspace", "cache", "--replace").ends(3, /PSYNC.*plain copy/),
    as("copier", "--keyspace", "cache").ends(2, /cache is not empty \(keys: 1\).*--replace/),
  ]);
  assert.equal(await weft.call("GET", "mine"), "$1");

  await using following = as("copier", "--keyspace", "cache", "--replace");
  await following.says(/skipping database 0.*safe to switch/s);
  await redis.wire.pipeline([
    ["SET", "big", "x".repeat(2000)],
    ["FUNCTION", "LOAD", "#!lua name=f\nredis.register_function('f', function() end)"],
    ["PUBLISH", "news", "hello"],
    ["SELECT", 0],
    ["MOVE", "skipped", 5],
  ]);
  assert.deepEqual(await subscriber.readReply(), ["*", "$message", "$news", "$hello"]);
  await following.says(/not whole/);
  following.signal("SIGTERM");
  await following.ends(1, /1 write to functions.*1 key whose value.*"big".*not whole/s);
  assert.deepEqual(await weft.call("KEYS", "*"), ["*", "$skipped"]);
  assert(!following.log.includes("hunter2"));
});

Deno.test("--replace spares a keyspace that Redis had no keys for", { ignore }, async () => {
  await using redis = await startMaster();
  await using cluster = await startNode({ keyspaces: { users: FEW_PARTITIONS } });
  using weft = await respOf(cluster);
  await weft.pipeline([["SET", "old", 1], ["SELECT", "users"], ["SET", "mine", 1]]);
  await using following = new Following(redis.url, cluster, "--replace");
  await following.says(/in step/);
  await redis.wire.pipeline([["SELECT", 1], ["SET", "stray", 1]]);
  await following.ends(2, /users is not empty \(keys: 1\), and Redis has begun to use database 1/);
  assert.match(following.log, /users stays as it is.*emptying keyspace default \(keys: 1\)/s);
  assert.equal(await weft.call("GET", "mine"), "$1");
});

Deno.test(
  "it does not vouch for a Redis that is written, or a copy that is",
  { ignore },
  async () => {
    await using redis = await startMaster();
    await using cluster = await startNode({ keyspaces: { other: FEW_PARTITIONS } });
    await using early = new Following(redis.url, cluster);
    await using spoilt = new Following(redis.url, cluster, "--keyspace", "other");
    await Promise.all([early.says(/safe to switch/), spoilt.says(/safe to switch/)]);
    early.signal("SIGINT");
    while (early.isRunning) await redis.wire.call("INCR", "n");
    await early.ends(1, /still taking writes/);

    using weft = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
    await weft.pipeline([["SELECT", "other"], ["SET", "stray", 1]]);
    spoilt.signal("SIGINT");
    await spoilt.ends(1, /Redis has 1 keys and Weft has 2/);
  },
);

Deno.test("it does not vouch for a copy that Weft has lost meanwhile", { ignore }, async () => {
  await using redis = await startMaster();
  await using cluster = await startNode({});
  await using following = new Following(redis.url, cluster);
  await following.says(/safe to switch/);
  assert.deepEqual(await redis.wire.pipeline([["INCR", "n"], ["WAIT", 1, 0]]), [":1", ":1"]);
  await cluster.nodes[0].stop("SIGKILL");
  cluster.nodes[0].start();
  await cluster.settled();
  // Both sides have one key again.
  await redis.wire.call("INCR", "n");
  following.signal("SIGINT");
  await following.ends(1, /default has lost data meanwhile/);
});
