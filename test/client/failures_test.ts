import assert from "node:assert/strict";
import { getEventListeners, once } from "node:events";
import { createServer } from "node:net";
import { Flag, Status } from "../../protocol/operation.ts";
import { ErrorCode } from "../../protocol/x253.ts";
import { Admin } from "../../src/client/admin.ts";
import { connect, NotAppliedError, OutcomeUnknownError } from "../../src/client/mod.ts";
import { MockCluster, MockNode, until } from "./mock_cluster.ts";

const notApplied = (code) => ({ constructor: NotAppliedError, outcome: "not-applied", code });
const unknown = (code) => ({ constructor: OutcomeUnknownError, outcome: "unknown", code });

Deno.test("a write whose reply is lost goes through another node, and counts once", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  const [primary, ...others] = cluster.nodes;
  primary.intercept = (frame) => (frame.run(), primary.kill());
  assert.equal(await db.add(cluster.keyLedBy(0), 5), 5n);
  const [first] = primary.ops;
  const [second] = others.flatMap((node) => node.ops);
  assert.deepEqual([second.origin, second.stamp], [first.origin, first.stamp]);
  assert.deepEqual([first.flags, second.flags], [0, Flag.Retry]);
});

Deno.test("a stopped primary's requests move when the map does, and in call order", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  const key = cluster.keyLedBy(0);
  const [stopped, heir, other] = cluster.nodes;
  stopped.stopped = true;
  const sums = [db.add(key), db.add(key)];
  await until(() => heir.sockets.size > 0);
  sums.push(db.add(key));
  await db.get(cluster.keyLedBy(1));
  cluster.move(0, 1);
  assert.deepEqual(await Promise.all(sums), [1n, 2n, 3n]);
  assert.equal(other.ops.length, 0);
  assert.equal(stopped.sockets.size, 1, "the map moved them, not the later hang-up");
});

Deno.test("a primary that only this client cannot hear is reached through another node", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  cluster.nodes[0].stopped = true;
  assert.equal(await db.add(cluster.keyLedBy(0)), 1n);
});

Deno.test("a node that answers probes keeps its slow request, and later calls wait behind it", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  const key = cluster.keyLedBy(0);
  const held = [];
  cluster.nodes[0].intercept = (frame) => held.push(frame);
  const first = db.add(key);
  await until(() => held.length === 1);
  cluster.move(0, 1);
  await db.get(cluster.keyLedBy(2));
  await db.get(cluster.keyLedBy(2));
  const second = db.add(key);
  await assert.rejects(db.add(key, 1, { timeoutMs: 300 }), notApplied("timeout"));
  held[0].answer();
  assert.deepEqual([await first, await second, await db.getText(key)], [1n, 2n, "2"]);
  assert.equal(cluster.nodes[0].ops.length, 1);
});

Deno.test("counters stay exact and in order while connections keep breaking", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  let frameCount = 0;
  for (const node of cluster.nodes) {
    node.intercept = (frame) => {
      if (++frameCount % 7 !== 0) return frame.answer();
      frame.run();
      node.hangUp();
    };
  }
  const count = async (key) => {
    for (let sum = 0n; sum < 90n; sum += 3n) {
      const sums = await Promise.all([db.add(key), db.add(key), db.add(key)]);
      assert.deepEqual(sums, [sum + 1n, sum + 2n, sum + 3n]);
    }
  };
  await Promise.all(["a", "b", "c", "d", "e", "f"].map(count));
  assert.ok(cluster.nodes.some((node) => node.ops.some((op) => op.flags & Flag.Retry)));
});

Deno.test("an error is 'not applied' only if no attempt and no part can have applied", async () => {
  await using cluster = await MockCluster.start(2);
  await using db = await connect({ servers: cluster.servers });
  const [full, other] = cluster.nodes;
  const [key, otherKey] = [cluster.keyLedBy(0), cluster.keyLedBy(1)];
  full.intercept = (frame) => frame.answer(Status.OutOfMemory);
  await assert.rejects(db.put(key, "v"), notApplied("out-of-memory"));
  await assert.rejects(db.putMany([[key, "v"], [key, "w"]]), notApplied("out-of-memory"));
  await assert.rejects(db.putMany([[key, "v"], [otherKey, "w"]]), unknown("out-of-memory"));
  await assert.rejects(db.add(otherKey), notApplied("not-a-number"));
  full.intercept = (frame) => frame.refuse(Status.TooLarge);
  await assert.rejects(db.put(key, "v"), notApplied("too-large"));
  full.intercept = (frame) => frame.answer(Status.Unknown);
  await assert.rejects(db.put(key, "v"), unknown("unavailable"));
  full.intercept = () => full.kill();
  other.intercept = (frame) => frame.answer(Status.OutOfMemory);
  await assert.rejects(db.put(key, "v"), unknown("out-of-memory"));
});

Deno.test("deadlines and signals end a call, and say whether it was sent", async () => {
  await using cluster = await MockCluster.start(1);
  await using db = await connect({ servers: cluster.servers });
  const [node] = cluster.nodes;
  node.intercept = () => {};
  await assert.rejects(db.put("k", "v", { timeoutMs: 50 }), unknown("timeout"));
  await assert.rejects(db.get("k", { timeoutMs: 50 }), notApplied("timeout"));

  const controller = new AbortController();
  const { signal } = controller;
  const sent = db.put("sent", "v", { signal });
  await until(() => node.ops.length === 3);
  const unsent = db.put("unsent", "v", { signal });
  assert.equal(getEventListeners(signal, "abort").length, 1);
  controller.abort("enough");
  await assert.rejects(sent, { ...unknown("aborted"), cause: "enough" });
  await assert.rejects(unsent, notApplied("aborted"));
  await assert.rejects(db.put("k", "v", { signal }), notApplied("aborted"));
  assert.equal(getEventListeners(signal, "abort").length, 0);
  node.intercept = (frame) => frame.answer();
  assert.equal(await db.get("unsent"), null);
  assert.equal(node.ops.length, 4);
});

Deno.test("calls wait for the only node to return, within the queue's bound", async () => {
  await using cluster = await MockCluster.start(1);
  await using db = await connect({ servers: cluster.servers, pendingKeysMax: 2 });
  await cluster.nodes[0].kill();
  const failure = () => db.get("k", { timeoutMs: 100 }).catch(String);
  await until(async () => /before the deadline.*connection refused/.test(await failure()));
  const sums = [db.add("k")];
  await assert.rejects(
    Promise.all([db.get("k", { timeoutMs: 1 }), db.get("k")]),
    notApplied("queue-full"),
  );
  await cluster.nodes[0].listen();
  assert.deepEqual(await Promise.all(sums), [1n]);
  assert.deepEqual(await Promise.all([db.add("k"), db.add("k")]), [2n, 3n]);
});

Deno.test("a cluster that starts again blank is followed by the keyspace's name", async () => {
  await using cluster = await MockCluster.start(1);
  cluster.epoch = 50;
  await using db = await connect({ servers: cluster.servers });
  await cluster.nodes[0].kill();
  Object.assign(cluster, { clusterId: "second", epoch: 1, keyspaceId: 4 });
  await cluster.nodes[0].listen();
  assert.equal(await db.add("k"), 1n);
  assert.deepEqual(cluster.nodes[0].ops.map((op) => op.keyspace), [4]);
});

Deno.test("a server outside the map carries requests when no node can be reached", async () => {
  await using cluster = await MockCluster.start(1);
  const coordinator = await new MockNode(cluster, "").listen();
  const gateway = await new MockNode(cluster, "").listen();
  try {
    coordinator.intercept = (frame) => frame.refuse(ErrorCode.NotANode);
    await cluster.nodes[0].kill();
    await using db = await connect({ servers: [coordinator.address, gateway.address] });
    assert.equal(await db.add("k"), 1n);
    assert.equal(gateway.ops[0].flags, 0);
  } finally {
    await Promise.all([coordinator.kill(), gateway.kill()]);
  }
});

Deno.test("results too large for one frame are fetched one by one", async () => {
  await using cluster = await MockCluster.start(1);
  await using db = await connect({ servers: cluster.servers });
  cluster.nodes[0].intercept = (frame) => {
    frame.run();
    if (frame.ops.length > 1) frame.refuse(ErrorCode.ReplyTooLarge);
    else frame.results();
  };
  assert.deepEqual(await Promise.all([db.add("k"), db.getMany(["a", "b"])]), [1n, [null, null]]);
});

Deno.test("connect names what is wrong", async () => {
  await using cluster = await MockCluster.start(1);
  const { servers } = cluster;
  await assert.rejects(connect({ servers, keyspace: "nope" }), /no keyspace "nope".* has default/);
  cluster.nodes[0].stopped = true;
  await assert.rejects(connect({ servers, timeoutMs: 50 }), notApplied("unreachable"));
  await cluster.nodes[0].kill();
  await assert.rejects(connect({ servers }), /127.0.0.1:\d+: connection refused/);

  const stranger = createServer((socket) => socket.resume().end("HTTP/1.1 400\r\n"));
  await once(stranger.listen(0, "127.0.0.1"), "listening");
  await assert.rejects(
    connect({ servers: [`127.0.0.1:${stranger.address().port}`] }),
    /speak X253/,
  );
  await once(stranger.close(), "close");
});

Deno.test("a secret opens every connection and datagram, and a refused one is not retried", async () => {
  await using cluster = await MockCluster.start();
  const { servers, nodes } = cluster;
  cluster.secret = "right";
  for (const secret of [undefined, "wrong"]) {
    await assert.rejects(connect({ servers, secret }), notApplied("denied"));
    await assert.rejects(
      new Admin(servers[0], { secret }).send("status", {}),
      notApplied("denied"),
    );
  }
  await using db = await connect({ servers, secret: "right", transport: "udp" });
  const key = cluster.keyLedBy(0);
  await db.put(key, "1");
  assert.deepEqual(new Set(nodes[0].frames.map(({ udp }) => udp)), new Set([true]));

  nodes[0].intercept = ({ ops, answer, refuse }) =>
    ops.some((op) => op.origin !== 0) ? refuse(ErrorCode.Denied) : answer();
  await using tcp = await connect({ servers, secret: "right" });
  // A datagram whose answer is late goes again, and the first one's outcome is then unknown.
  for (const [client, denial] of [[tcp, notApplied("denied")], [db, { code: "denied" }]]) {
    const [write, read] = [client.put(key, "2"), client.getText(key)];
    await assert.rejects(write, denial);
    assert.equal(await read, "1");
  }
  assert.equal(nodes[0].frames.filter(({ udp }) => !udp).length, 2);

  cluster.secret = "changed";
  for (const node of nodes) node.hangUp();
  await until(() => nodes[0].sockets.size === 0);
  await assert.rejects(db.get(key), notApplied("denied"));
});

Deno.test("close lets earlier calls finish and refuses later ones", async () => {
  await using cluster = await MockCluster.start();
  const db = await connect({ servers: cluster.servers });
  const sum = db.add(cluster.keyLedBy(2));
  const closed = db.close();
  await assert.rejects(db.get("k"), notApplied("closed"));
  assert.equal(await sum, 1n);
  await closed;
  await until(() => cluster.nodes.every((node) => node.sockets.size === 0));
});

Deno.test("UDP sends again what is lost, and uses TCP for what does not fit", async () => {
  await using cluster = await MockCluster.start(1);
  await using db = await connect({ servers: cluster.servers, transport: "udp" });
  const [node] = cluster.nodes;
  const transports = () => node.frames.splice(0).map(({ udp }) => udp ? "udp" : "tcp");
  node.intercept = (frame) => node.frames.length === 1 ? frame.run() : frame.answer();
  assert.equal(await db.add("k"), 1n);
  assert.deepEqual(transports().slice(0, 2), ["udp", "udp"]);

  node.intercept = (frame) => frame.answer();
  await db.put("large", new Uint8Array(100_000));
  assert.ok(transports().includes("tcp"));
  assert.equal((await db.get("large")).length, 100_000);
  assert.deepEqual([...new Set(transports())], ["udp", "tcp"]);

  const keys = Array.from({ length: 3000 }, (_, index) => `${index}`);
  await db.putMany(keys.map((key) => [key, key]));
  assert.equal(await db.deleteMany(keys), keys.length);

  node.intercept = (frame) => frame.udp ? frame.run() : frame.answer();
  assert.equal(await db.add("k"), 2n);
});
