/** Which barriers `flush` sends, and what it makes of their answers. */
import assert from "node:assert/strict";
import { Kind, Status } from "../../protocol/operation.ts";
import { connect, OutcomeUnknownError } from "../../src/client/mod.ts";
import { MockCluster, until } from "./mock_cluster.ts";

const FAST = { ack: "fast" };

function stampsOf(node, kind) {
  return node.ops.filter((op) => op.kind === kind).map((op) => op.stamp);
}

Deno.test("a flush waits for earlier fast writes, and names the last of each partition and term", async () => {
  await using cluster = await MockCluster.start(1);
  await using db = await connect({ servers: cluster.servers });
  const [node] = cluster.nodes;
  await db.putMany([["{a}1", ""], ["{a}2", ""], ["{b}", ""]], FAST);
  cluster.term = 2;
  await db.put("{a}3", "", FAST);
  await db.put("{b}durable", "");
  await Promise.all([db.put("{a}4", "", FAST), db.flush()]);
  const puts = stampsOf(node, Kind.Put);
  const barriers = node.ops.filter((op) => op.kind === Kind.Barrier);
  assert.deepEqual(
    barriers.map((op) => [op.stamp, op.term]),
    [[puts[1], 1], [puts[2], 1], [puts[5], 2]],
  );
  await db.flush();
  assert.equal(stampsOf(node, Kind.Barrier).length, 3);
});

Deno.test("of datagrams that may have passed each other, each gets a barrier", async () => {
  await using cluster = await MockCluster.start(1);
  await using db = await connect({ servers: cluster.servers, transport: "udp" });
  const [node] = cluster.nodes;
  await db.put("k", "before", FAST);
  const value = new Uint8Array(1000);
  await Promise.all([db.put("k", value, FAST), db.put("k", value, FAST)]);
  await db.flush();
  const [, ...concurrent] = new Set(stampsOf(node, Kind.Put));
  assert.deepEqual(new Set(stampsOf(node, Kind.Barrier)), new Set(concurrent));
});

Deno.test("a possible loss is reported once, and not to a flush that has given up", async () => {
  await using cluster = await MockCluster.start(1);
  await using db = await connect({ servers: cluster.servers });
  const [node] = cluster.nodes;
  await db.put("k", "", FAST);
  cluster.term = 2;
  cluster.barrierStatus = Status.Unknown;
  let held;
  node.intercept = (frame) => held = frame;
  await assert.rejects(db.flush({ timeoutMs: 1 }), { code: "timeout", outcome: "unknown" });
  await until(() => held);
  node.intercept = (frame) => frame.answer();
  held.answer();
  await assert.rejects(db.flush(), { constructor: OutcomeUnknownError, code: "unconfirmed" });
  await db.flush();
});
