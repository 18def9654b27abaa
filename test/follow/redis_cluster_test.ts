/** `weft import --follow` from a real Redis Cluster. */
import assert from "node:assert/strict";
import process from "node:process";
import { Cluster, freePort, until } from "../../bench/cluster.ts";
import { Random } from "../sim/random.ts";
import { lacks } from "../support/peers.ts";
import { contentsOf } from "./contents.ts";
import { RandomWrites } from "./random_writes.ts";
import { Following, respOf, startMaster } from "./rig.ts";

const ignore = lacks("redis-server", "--version");
/** Their slots are 3300, 7365 and 15495. */
const TAGS = ["{b}", "{c}", "{a}"];

async function startShard() {
  const busPort = await freePort();
  const flags =
    `--cluster-enabled yes --cluster-port ${busPort} --cluster-allow-replica-migration no`;
  const node = await startMaster(`${flags} --cluster-node-timeout 3000`, process.env.REDIS);
  return Object.assign(node, { busPort, id: (await node.wire.call("CLUSTER", "MYID")).slice(1) });
}

async function meet(nodes) {
  for (
    const [from, to] of nodes.flatMap((from, at) => nodes.slice(at + 1).map((to) => [from, to]))
  ) {
    await from.wire.call("CLUSTER", "MEET", "127.0.0.1", to.port, to.busPort);
  }
  for (const { wire } of nodes) {
    await until("the cluster", async () => {
      const [info, list] = await wire.pipeline([["CLUSTER", "INFO"], ["CLUSTER", "NODES"]]);
      return info.includes("cluster_state:ok") && nodes.every(({ id }) => list.includes(id));
    });
  }
}

/** `between` runs while the slot's keys are on both nodes. */
async function migrate(slot, from, to, between) {
  await to.wire.call("CLUSTER", "SETSLOT", slot, "IMPORTING", from.id);
  await from.wire.call("CLUSTER", "SETSLOT", slot, "MIGRATING", to.id);
  for (;;) {
    const keys = (await from.wire.call("CLUSTER", "GETKEYSINSLOT", slot, 10)).slice(1);
    if (keys.length === 0) break;
    const names = keys.map((key) => key.slice(1));
    const words = ["MIGRATE", "127.0.0.1", to.port, "", 0, 10_000, "REPLACE", "KEYS", ...names];
    assert.match(await from.wire.call(...words), /^\+(OK|NOKEY)/);
    await between();
  }
  for (const { wire } of [to, from]) {
    assert.equal(await wire.call("CLUSTER", "SETSLOT", slot, "NODE", to.id), "+OK");
  }
}

Deno.test("every master is followed, through migrations and a failover", { ignore }, async () => {
  await using low = await startShard();
  await using high = await startShard();
  await using heir = await startShard();
  await using late = await startShard();
  await low.wire.pipeline([["CLUSTER", "SET-CONFIG-EPOCH", 1], [
    "CLUSTER",
    "ADDSLOTSRANGE",
    0,
    8191,
  ]]);
  await high.wire.call("CLUSTER", "SET-CONFIG-EPOCH", 2);
  await high.wire.call("CLUSTER", "ADDSLOTSRANGE", 8192, 16383);
  await using cluster = await Cluster.start({ nodes: 1, embedded: true, ports: ["--resp-port"] });
  await meet([low, high, heir]);
  await heir.wire.call("CLUSTER", "REPLICATE", high.id);
  await until("the replica", async () => await heir.info("master_link_status") === "up");

  const random = new Random(Number(process.env.SEED ?? 1));
  const writers = TAGS.map((prefix) => new RandomWrites(random, { prefix }));
  /** Each node takes the writes that are its own, and redirects the others. */
  const write = async (nodes, importer?) => {
    for (const node of nodes) {
      const commands = writers.flatMap((writer) => writer.take(100));
      const asked = commands.filter(([name]) => name !== "MULTI" && name !== "EXEC")
        .filter(([, key]) => /count|hash/.test(`${key}`)).flatMap((words) => [["ASKING"], words]);
      await node.wire.pipeline(node === importer ? [] : commands);
      if (node !== importer) continue;
      // As a client does, it turns to the importer only for keys that have left.
      for (let at = 0; at < asked.length; at += 2) {
        const reply = await nodes[0].wire.call(...asked[at + 1]);
        if (`${reply}`.startsWith("-ASK")) await node.wire.pipeline(asked.slice(at, at + 2));
      }
    }
  };
  await write([low, high]);
  await using following = new Following(low.url, cluster);
  await following.says(/in step/);

  // The follower then finds both streams waiting, with nothing to say which came first.
  following.signal("SIGSTOP");
  await migrate(3300, low, high, () => write([low, high], high));
  await write([low, high]);
  following.signal("SIGCONT");
  await meet([low, high, heir, late]);
  await migrate(7365, low, late, () => write([low, late], late));
  await following.says(/a new master/);

  assert.equal((await high.wire.pipeline([["SET", "{a}", 1], ["WAIT", 2, 60_000]]))[1], ":2");
  await high.server.stop();
  await heir.wire.call("CLUSTER", "FAILOVER", "TAKEOVER");
  await following.says(new RegExp(`resumed from ${heir.server.address}`));
  await write([low, heir, late]);
  await following.switchOver();
  assert.doesNotMatch(following.log, /starting again/);

  using weft = await respOf(cluster);
  const shards = await Promise.all([low, heir, late].map(({ wire }) => contentsOf(wire)));
  assert(shards.slice(1).every((shard) => Object.keys(shard).length > 10));
  assert.deepEqual(await contentsOf(weft), Object.assign({}, ...shards));
});
