/** docs/moving-from-redis.md, command by command, with a node killed during each step. */
import assert from "node:assert/strict";
import { Cluster, until } from "../../bench/cluster.ts";
import { DATA_KINDS, fillRedis } from "../../bench/plan_data.ts";
import { weft } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { contentsOf } from "../follow/contents.ts";
import { Following, startMaster } from "../follow/rig.ts";
import { lacks, Wire } from "../support/peers.ts";
import { story } from "../support/story.ts";
import { SETUP } from "../transfer/redis_contents.ts";
import { Application } from "./moving_application.ts";

const ignore = lacks("redis-server", "--version");
/** Enough bytes that their tier matters more than the rounding of each partition. */
const PAGES = `for i = 1, scale do call("set", "page:" .. i, i .. text(8000)) end`;

Deno.test("moving from Redis", { ignore }, async (t) => {
  using scratch = new Scratch();
  await using redis = await startMaster();
  await redis.wire.pipeline(SETUP);
  await fillRedis(redis.port, DATA_KINDS["A little of everything"], 0.2);
  await fillRedis(redis.port, PAGES, 1500);
  await using application = new Application(redis.port);
  application.start();
  await using cluster = await Cluster.start({
    nodes: 5,
    ports: ["--resp-port"],
    nodeArgs: (index) => ["--data-dir", scratch.path(index), "--max-memory", "64MiB"],
  });
  const { nodes } = cluster;
  // The application has no retries, so the nodes that it is connected to are spared.
  const ports = nodes.slice(1, 3).map((node) => node.portOf("--resp-port"));
  await using stack = new AsyncDisposableStack();
  let follower;
  const step = story(t, () => `${cluster.log}--- import\n${follower?.log}`);

  async function run(line, server = nodes[1].address) {
    const { code, stdout, stderr } = await weft(line, server);
    assert.equal(code, 0, stderr);
    return stdout;
  }

  /** Waits for a status of the keyspace `default` that passes the test. */
  async function keyspaceWhen(test) {
    return (await cluster.status((status) => test(status.keyspaces[0], status))).keyspaces[0];
  }

  /** The application must be served both before and after the node's return. */
  async function kill(node) {
    await node.stop();
    await cluster.status(({ nodes }) =>
      nodes.every(({ pid, state }) => pid !== node.pid || state === "down")
    );
    const served = application.requestCount;
    await until(
      "the application",
      () => (application.check(), application.requestCount > served + 20),
    );
    node.start();
  }

  async function reshape(flags, victim) {
    await run(`keyspace set default ${flags}`);
    const { reshape } = await keyspaceWhen(({ reshape }) => reshape?.done !== 0);
    assert.ok(reshape, "the reshape ended before a node could be killed");
    await kill(victim);
    await run("keyspace set default --wait");
    const { keyspaces: [keyspace] } = await cluster.settled();
    application.check();
    return keyspace;
  }

  let storedBytes;

  await step("the plan says that coding saves memory, and that nothing is lacking", async () => {
    const planned = JSON.parse(await run(`plan --from ${redis.url} --json`, null));
    assert.deepEqual([planned.lackingCommands, planned.obstacles], [[], []]);
    assert.equal(planned.types.length, 6);
    const [copies, , coded] = planned.estimates;
    assert.ok(coded.storedBytes < 0.85 * copies.storedBytes && copies.maxMemoryBytes < 2 ** 26);
  });

  await step("the import follows, though the node that it was given is killed", async () => {
    follower = stack.use(new Following(redis.url, cluster));
    await keyspaceWhen(({ keys }) => keys > 0);
    await kill(nodes[0]);
    await cluster.settled();
    await until("the import to be in step", () => /in step.*\n$/.test(follower.log));
  });

  await step("the application switches over as a node is killed", async () => {
    const startMs = performance.now();
    await Promise.all([application.stop(), nodes[3].stop()]);
    await follower.switchOver();
    application.start(ports);
    console.log(`the pause, with a failover in it: ${Math.round(performance.now() - startMs)} ms`);
    nodes[3].start();
    ({ keyspaces: [{ storedBytes }] } = await cluster.settled());
  });

  await step("the memory falls as database 0 becomes coded and persistent", async () => {
    const keyspace = await reshape("--tier all-encoding --persist async", nodes[4]);
    assert.deepEqual([keyspace.tier, keyspace.data, keyspace.persist], [
      "all-encoding",
      3,
      "async",
    ]);
    console.log(`stored bytes: ${storedBytes} before, ${keyspace.storedBytes} after`);
    assert.ok(keyspace.storedBytes < 0.85 * storedBytes);
    ({ storedBytes } = keyspace);
  });

  await step("six nodes join", async () => {
    // Processes that all start at once would starve the others on a small machine.
    while (nodes.length < 11) {
      await cluster.addNode();
      await cluster.status((status) => status.nodes.length === nodes.length);
    }
    await kill(nodes[0]);
    await cluster.settled();
  });

  await step("it is widened to 8+2", async () => {
    const keyspace = await reshape("--data 8", nodes[7]);
    assert.deepEqual([keyspace.data, keyspace.tolerates], [8, 2]);
    console.log(`stored bytes: ${keyspace.storedBytes}`);
    assert.ok(keyspace.storedBytes < storedBytes);
  });

  await step("no request has failed, and Weft holds just what Redis would", async () => {
    await application.stop();
    const { requestCount, longestWaitMs } = application;
    console.log(`${requestCount} requests; the longest took ${Math.round(longestWaitMs)} ms`);
    using toWeft = await Wire.open(ports[0]);
    assert.deepEqual(await contentsOf(toWeft), await contentsOf(redis.wire));
    await run("verify");
  });

  await step("the application would have noticed a lost write", async () => {
    using toWeft = await Wire.open(ports[0]);
    const counters = (await toWeft.call("KEYS", "app:*:count")).slice(1);
    await toWeft.pipeline(counters.map((key) => ["DECR", key.slice(1)]));
    application.start(ports);
    await assert.rejects(until("a wrong reply", () => application.check()), /:count/);
  });
});
