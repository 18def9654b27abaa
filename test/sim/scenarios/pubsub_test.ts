/** Messages, subscriptions and keyspace notifications through failures. */
import assert from "node:assert/strict";
import { Flag } from "../../../protocol/operation.ts";
import { SimHost } from "../../frontend/sim_host.ts";
import { SimClient, startCluster } from "../../resp/sim_client.ts";
import { encodeCommand } from "../../support/peers.ts";
import { SLOW } from "../../support/quick.ts";
import { call, join, use } from "../../support/x253.ts";
import { posingAs } from "../builds.ts";
import { LiveClient } from "../pubsub/live_client.ts";
import { PubSubWorkload } from "../pubsub/workload.ts";
import { passSeed } from "../random_run.ts";

const MIB = 2 ** 20;
const ONE_PARTITION = { tier: "replicate", tolerate: 1, partitions: 1 };

/** The payloads that it hears are added to what this returns. */
function listen(cluster, via, pattern = "news*"): string[] {
  const heard = [];
  const client = new LiveClient(cluster, via);
  client.onPush = (push) => heard.push(push.at(-1));
  client.ask(["PSUBSCRIBE", pattern]);
  cluster.runUntil(() => client.unanswered === 0);
  return heard;
}

/** A keyspace of one partition, with its nodes and two others. */
function startRoles(options = {}, clusterOptions = {}) {
  const cluster = startCluster({ test: { ...ONE_PARTITION, ...options } }, clusterOptions);
  const [primary, [backup]] = [cluster.primaryOf("k"), cluster.backupsOf("k")];
  const others = cluster.addresses.filter((address) => address !== primary && address !== backup);
  return { cluster, primary, backup, others };
}

Deno.test("publishers and subscribers keep every promise in random runs", SLOW, () => {
  const coverage = {};
  for (let seed = 1; seed <= 8; seed++) {
    passSeed(seed, coverage, { pubsub: true });
  }
  const wanted = [
    "message",
    "message of a script",
    "message of a transaction",
    "notification",
    "promotion",
    "node full",
  ];
  assert.deepEqual(wanted.filter((what) => !coverage[what]), []);
});

Deno.test("SUBSCRIBE is confirmed only once every node knows of it", () => {
  const cluster = startCluster();
  const [here, there] = cluster.addresses;
  const client = new LiveClient(cluster, here);
  cluster.run(1);
  const release = cluster.hold(here, there);
  client.ask(["SUBSCRIBE", "news"]);
  cluster.run(200);
  assert.equal(client.unanswered, 1);
  release();
  cluster.runUntil(() => client.unanswered === 0, "it is confirmed", 50);
  assert.equal(new SimClient(cluster, { via: there }).call("PUBLISH news x"), ":1");
});

Deno.test("a node that joins learns of the subscriptions there are", () => {
  const cluster = startCluster();
  const heard = listen(cluster, cluster.addresses[0]);
  const via = cluster.addNode();
  cluster.run(1000);
  assert.equal(new SimClient(cluster, { via }).call("PUBLISH news late"), ":1");
  cluster.runUntil(() => heard.includes("late"));
});

Deno.test("a write behind SUBSCRIBE waits for it, and PUBLISH waits for the write before it", () => {
  const { cluster, primary, backup, others: [via, far] } = startRoles();
  const heard = listen(cluster, via);
  const client = new SimClient(cluster, { via, keyspace: "test" });
  client.call("HELLO 3");
  let release = cluster.hold(via, far);
  client.start("SUBSCRIBE other", "SET k 1");
  cluster.run(100);
  assert.equal(cluster.get("k", { via: primary }), null);
  release();
  client.read();

  release = cluster.hold(backup, primary);
  client.start("SET k 2", "PUBLISH news written");
  cluster.run(100);
  assert.deepEqual(heard, []);
  release();
  assert.deepEqual(client.read(), ["+OK", ":1"]);
  assert.deepEqual(heard, ["written"]);
});

Deno.test("a pipeline of PUBLISH takes one round trip, and is answered once it is delivered", () => {
  const cluster = startCluster();
  const [here, there] = cluster.addresses;
  const heard = listen(cluster, there);
  const publisher = new LiveClient(cluster, here);
  const release = cluster.hold(there, here);
  const payloads = Array.from({ length: 500 }, (_, at) => `${at}`);
  cluster.run(1);
  for (const payload of payloads) publisher.ask(["PUBLISH", `news${payload % 3}`, payload]);
  cluster.run(100);
  assert.deepEqual(heard, payloads);
  assert.equal(publisher.unanswered, payloads.length);
  release();
  cluster.runUntil(() => publisher.unanswered === 0, "all are answered", 50);
});

Deno.test("links that break and are dialled again lose and repeat no message", () => {
  const { cluster } = startRoles();
  const { random } = cluster.world;
  cluster.network.latencyMs = 3;
  const workload = new PubSubWorkload(cluster);
  workload.runCalmly(() => {
    for (let round = 0; round < 60; round++) {
      cluster.run(random.between(50, 150));
      cluster.network.reset(...random.shuffled(cluster.addresses).slice(0, 2));
    }
  });
  workload.finish();
  assert(cluster.world.coverage.message > 500);
});

Deno.test("a message whose confirmation is lost with its link is not delivered again", () => {
  const cluster = startCluster();
  const [here, there] = cluster.addresses;
  const heard = listen(cluster, there);
  // A reset may or may not lose the confirmation, so it is dropped here.
  const { broker } = cluster.node(here);
  const { frame } = broker;
  broker.frame = () => {};
  const client = new SimClient(cluster, { via: here }).start("PUBLISH news x");
  cluster.run(50);
  assert.deepEqual(heard, ["x"]);
  broker.frame = frame;
  cluster.network.reset(here, there);
  assert.deepEqual(client.read(), [":1"]);
  assert.deepEqual(heard, ["x"]);
});

Deno.test("a node that joins or restarts counts and reaches every subscriber at once", () => {
  const cluster = startCluster();
  const [here, there] = cluster.addresses;
  const heard = listen(cluster, here);
  const names = Array.from({ length: 5000 }, (_, at) => `channel${at}`);
  new SimClient(cluster, { via: here }).pipeline(["SUBSCRIBE", ...names]);
  for (const start of [() => cluster.addNode(), () => cluster.restart(there)]) {
    const via = start();
    cluster.runUntil(() => cluster.node(via).map !== null);
    const replies = new SimClient(cluster, { via }).pipeline("PUBLISH news x", "PUBSUB CHANNELS");
    assert.deepEqual([replies[0], replies[1].length - 1], [":1", names.length]);
  }
  assert.deepEqual(heard, ["x", "x"]);
});

Deno.test("a PUBLISH behind a slow write counts the subscribers of a link that has broken meanwhile", () => {
  const { cluster, primary, backup, others: [far] } = startRoles();
  listen(cluster, far);
  const client = new SimClient(cluster, { via: primary, keyspace: "test" });
  const release = cluster.hold(backup, primary);
  client.start("SET k v", "PUBLISH news x");
  cluster.run(10);
  cluster.network.reset(primary, far);
  const { broker } = cluster.node(primary);
  cluster.runUntil(() => !broker.isReady);
  const mend = cluster.cut(primary, far);
  release();
  cluster.run(20);
  mend();
  assert.deepEqual(client.read(), ["+OK", ":1"]);
});

Deno.test("a subscription that ends while a link is broken is forgotten", () => {
  const cluster = startCluster();
  const [here, there] = cluster.addresses;
  const client = new SimClient(cluster, { via: here });
  client.call("SUBSCRIBE old");
  const mend = cluster.cut(here, there);
  cluster.network.reset(here, there);
  cluster.run(11_000);
  client.pipeline("UNSUBSCRIBE old", "SUBSCRIBE new");
  mend();
  cluster.waitHealthy();
  cluster.run(3000);
  assert.deepEqual(new SimClient(cluster, { via: there }).call("PUBSUB CHANNELS"), ["*", "$new"]);
});

Deno.test("a node that fails holds publishers up for about a second, with no coordinator too", () => {
  for (const fail of ["kill", "pause"]) {
    const cluster = startCluster();
    const [here, there, failing] = cluster.addresses;
    const heard = listen(cluster, there);
    listen(cluster, failing);
    cluster.kill(cluster.coordinators.addresses[0]);
    cluster[fail](failing);
    const startMs = cluster.world.nowMs;
    const client = new SimClient(cluster, { via: here });
    client.pipeline("PUBLISH news 1", "PUBLISH news 2");
    client.pipeline("PUBLISH news 3", "SUBSCRIBE other");
    assert(cluster.world.nowMs - startMs < 1200);
    assert.deepEqual(heard, ["1", "2", "3"]);
  }
});

Deno.test("beside an older node, the others publish without waiting for it, and refuse notifications", () => {
  const cluster = startCluster();
  const older = cluster.addNode(
    posingAs({ version: "old", link: { lowest: 1, highest: 2 }, level: 3 }),
  );
  cluster.waitHealthy();
  const startMs = cluster.world.nowMs;
  const heard = listen(cluster, cluster.addresses[1]);
  const client = new SimClient(cluster);
  assert.equal(client.call("PUBLISH news x"), ":1");
  assert(cluster.world.nowMs - startMs < 100);
  assert.deepEqual(heard, ["x"]);
  const turnOn = "CONFIG SET notify-keyspace-events KA";
  assert.match(
    client.call(turnOn),
    new RegExp(`keyspace notifications; first upgrade node ${older}`),
  );
  cluster.restart(older);
  cluster.waitHealthy();
  assert.equal(client.call(turnOn), "+OK");
});

Deno.test("what is kept for a node that stands still is bounded", () => {
  const cluster = startCluster({}, { maxMemoryBytes: 100 * MIB });
  const [there, here] = cluster.addresses;
  const heard = listen(cluster, there);
  const client = new SimClient(cluster, { via: here });
  cluster.pause(there);
  cluster.run(1100);
  client.pipeline(...Array(100).fill(["PUBLISH", "news", "x".repeat(100_000)]));
  const { droppedMessages } = cluster.node(here).broker.stats();
  assert(droppedMessages > 70);
  cluster.resume(there);
  cluster.run(500);
  assert.equal(heard.length, 100 - droppedMessages);
});

Deno.test("a subscriber that does not read is cut off, and holds up nobody", () => {
  for (const totalBytesMax of [8 * MIB, 128 * MIB]) {
    const cluster = startCluster();
    const host = new SimHost(cluster, { limits: { totalBytesMax } });
    const subscribe = () => host.connect("resp").send(encodeCommand(["SUBSCRIBE", "news"]));
    const stalled = Array.from({ length: totalBytesMax > 8 * MIB ? 1 : 8 }, subscribe);
    const reading = subscribe().read();
    cluster.run(50);
    const publisher = new SimClient(cluster, { via: cluster.addresses[1] });
    const batch = Array(10).fill(["PUBLISH", "news", "x".repeat(100_000)]);
    for (let round = 0; round < 40; round++) {
      const startMs = cluster.world.nowMs;
      publisher.pipeline(...batch);
      assert(cluster.world.nowMs - startMs < 100);
    }
    cluster.run(50);
    assert(stalled.every(({ isDropped }) => isDropped));
    assert(!reading.isDropped && reading.readBytes > 400 * 100_000);
    assert(host.peakBytes < Math.min(2 * totalBytesMax, 32 * MIB) + 2 * MIB);
    assert.equal(publisher.call("PUBLISH news x"), ":1");
  }
});

Deno.test("a burst to many subscribers is delivered over many turns", () => {
  const cluster = startCluster();
  const [here, there] = cluster.addresses;
  let delivered = 0;
  const receiver = () => ({ receive: () => delivered++ });
  const node = cluster.node(there);
  const scope = { keyspace: "default", text: '["default","*"]', allows: () => true };
  const receipt = { expect() {}, confirm() {} };
  for (let count = 0; count < 1000; count++) {
    node.broker.subscribe(receiver(), { topic: 0, name: "news", scope }, receipt);
  }
  cluster.run(50);
  for (const via of [here, there]) {
    delivered = 0;
    new SimClient(cluster, { via }).start(...Array(300).fill("PUBLISH news x"));
    for (let before = 0; delivered < 300_000; before = delivered) {
      cluster.runUntil(() => delivered > before);
      assert(delivered - before < 40_000);
    }
  }
});

Deno.test("a notification waits for its commit, and a failover does not repeat it", () => {
  const { cluster, primary, backup, others: [via] } = startRoles({ notify: "E$" });
  const heard = listen(cluster, via, "__keyevent@*");
  const client = new SimClient(cluster, { via, keyspace: "test" });
  cluster.hold(primary, backup);
  client.start("SET k 1");
  cluster.run(100);
  assert.deepEqual(heard, []);
  cluster.kill(primary);
  assert.deepEqual(client.read(), ["+OK"]);
  cluster.run(100);
  assert.deepEqual(heard, ["k"]);
});

Deno.test("a script's message goes out once, after its commit, though its primary dies", () => {
  const script = "redis.call('PUBLISH', 'news', redis.call('INCR', KEYS[1]))";
  for (const isReplicated of [false, true]) {
    const { cluster, primary, backup, others: [via, far] } = startRoles();
    const heard = listen(cluster, far);
    const client = new SimClient(cluster, { via, keyspace: "test" });
    client.call("EVAL", script, 1, "k");
    cluster.hold(...isReplicated ? [backup, primary] : [primary, backup]);
    client.start(["EVAL", script, 1, "k"], "PUBLISH news last");
    cluster.run(100);
    assert.deepEqual(heard, ["1"]);
    cluster.kill(primary);
    client.read();
    assert.deepEqual(heard, ["1", "2", "last"]);
  }
});

Deno.test("a script's message goes out though its client has left", () => {
  const { cluster, others: [via, far] } = startRoles();
  const heard = listen(cluster, far);
  const client = new SimClient(cluster, { via, keyspace: "test" });
  const payload = "x".repeat(5000);
  const request = ["EVAL", "redis.call('PUBLISH', 'news', ARGV[1])", 1, "k", payload];
  client.call(...request);
  client.start(request);
  cluster.run(0.01);
  client.session.closed();
  cluster.run(100);
  assert.deepEqual(heard, [payload, payload]);
});

Deno.test("a Call that its client repeats through another node publishes once", () => {
  const { cluster, others } = startRoles();
  const heard = listen(cluster, others[0]);
  const script = "redis.call('PUBLISH', 'news', 'x')";
  new SimClient(cluster, { keyspace: "test" }).call("EVAL", script, 1, "k");
  const stamp = Math.floor(cluster.nodes.get(others[0]).wallMs() * 1000);
  for (const [at, flags] of [0, Flag.Retry].entries()) {
    const wire = new SimHost(cluster, { via: others[at] }).connect("x253").read();
    wire.send(
      join(use(1, "test"), call(2, ["EVAL", script, "1", "k"], { flags, origin: 7, stamp })),
    );
    cluster.run(100);
    assert(wire.readBytes > 0);
    assert.deepEqual(heard, ["x", "x"]);
  }
});

Deno.test("keys that expire or are evicted are notified once each", () => {
  const { cluster, others: [via] } = startRoles(
    { notify: "Exe", evict: "lru" },
    { maxMemoryBytes: 4 * MIB },
  );
  const [expired, evicted] = ["expired", "evicted"].map((event) =>
    listen(cluster, via, `__keyevent@${cluster.keyspace().number}__:${event}`)
  );
  const client = new SimClient(cluster, { via, keyspace: "test" });
  client.pipeline("SET idle v PX 50", "SET read v PX 1", "RPUSH list a", "PEXPIRE list 50");
  cluster.run(3);
  client.call("GET read");
  cluster.run(2000);
  assert.deepEqual(expired.toSorted(), ["idle", "list", "read"]);

  const keys = Array.from({ length: 600 }, (_, at) => `key${at}`);
  for (const key of keys) assert.equal(client.call("SET", key, "v".repeat(10_000)), "+OK");
  cluster.run(1000);
  const gone = keys.filter((key) => client.call("EXISTS", key) === ":0");
  assert(gone.length > 100);
  assert.deepEqual(evicted.toSorted(), gone.toSorted());
});

Deno.test("writes wait for notifications that a slow link has yet to carry, so that none is lost", () => {
  const { cluster, primary, others: [far] } = startRoles({ notify: "E$" }, {
    maxMemoryBytes: 8 * MIB,
  });
  const heard = listen(cluster, far, "__keyevent@*");
  const client = new SimClient(cluster, { via: primary, keyspace: "test" });
  const release = cluster.hold(primary, far);
  const key = "k".repeat(10_000);
  client.start(...Array(2000).fill(["SET", key, "v"]));
  cluster.run(400);
  release();
  assert.equal(client.read().length, 2000);
  cluster.run(200);
  assert.equal(heard.length, 2000);
});
