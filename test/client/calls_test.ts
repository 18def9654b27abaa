import assert from "node:assert/strict";
import fc from "fast-check";
import { FrameSplitter } from "../../protocol/link.ts";
import { Flag } from "../../protocol/operation.ts";
import { connect } from "../../src/client/mod.ts";
import { REPLY_FRAMING } from "../../src/client/reply_framing.ts";
import { keyOf, MockCluster, partitionOf } from "./mock_cluster.ts";

Deno.test("any string or bytes comes back as stored", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  const input = fc.oneof(
    fc.string({ unit: "binary", maxLength: 100, size: "max" }),
    fc.string({ maxLength: 100, size: "max" }),
    fc.uint8Array({ maxLength: 6000, size: "max" }),
  );
  const bytesOf = (value) => typeof value === "string" ? new TextEncoder().encode(value) : value;
  const roundTrip = async (key, value) => {
    await db.put(key, value);
    assert.deepEqual(await db.get(bytesOf(key)), bytesOf(value));
  };
  await fc.assert(fc.asyncProperty(input, input, roundTrip), { seed: 1, examples: [["", ""]] });
});

Deno.test("calls of one turn go to each primary in one frame", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  const keys = Array.from({ length: 90 }, (_, index) => `k${index}`);
  await db.getMany(keys);
  for (const node of cluster.nodes) node.frames = [];
  await Promise.all(keys.map((key) => db.put(key, key)));
  cluster.nodes.forEach((node, index) => {
    assert.equal(node.frames.length, 1);
    for (const op of node.ops) assert.equal(cluster.primaries[partitionOf(keyOf(op))], index);
  });
});

Deno.test("a caller may reuse its array at once, and owns what it reads", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  const bytes = Uint8Array.of(1, 2, 3);
  const stored = db.put(bytes, bytes);
  bytes.fill(0);
  await stored;
  const value = await db.get(Uint8Array.of(1, 2, 3));
  assert.deepEqual(new Uint8Array(value.buffer), Uint8Array.of(1, 2, 3));
});

Deno.test("stamps rise strictly, on the server's clock", async () => {
  await using cluster = await MockCluster.start(1);
  cluster.clockSkewMs = -86_400_000;
  const beforeMs = cluster.nowMs;
  await using db = await connect({ servers: cluster.servers });
  await db.putMany(Array.from({ length: 500 }, (_, index) => [`${index}`, ""]), { ack: "fast" });
  const { ops } = cluster.nodes[0];
  assert.ok(ops.every((op, at) => at === 0 || op.stamp > ops[at - 1].stamp));
  assert.ok(ops.every((op) => op.origin === ops[0].origin && op.flags === Flag.Fast));
  assert.ok(ops[0].stamp >= beforeMs * 1000 && ops[0].stamp <= (cluster.nowMs + 2) * 1000);
});

Deno.test("a scan pages through every partition", async () => {
  await using cluster = await MockCluster.start();
  await using db = await connect({ servers: cluster.servers });
  const keys = Array.from({ length: 200 }, (_, index) => `k${index}`);
  await db.putMany(keys.map((key) => [key, ""]));
  const seen = await Array.fromAsync(
    db.scan({ pageKeys: 7 }),
    (key) => String.fromCharCode(...key),
  );
  assert.deepEqual(seen.sort(), keys.sort());
});

Deno.test("eventual reads take the copies in turn, prefer the zone, and pass a dead node", async () => {
  await using cluster = await MockCluster.start();
  const key = cluster.keyLedBy(0);
  const readsByNode = async (db) => {
    for (const node of cluster.nodes) node.frames = [];
    for (let left = 6; left > 0; left--) await db.get(key, { consistency: "eventual" });
    return cluster.nodes.map(({ ops }) => ops.filter((op) => op.flags === Flag.Eventual).length);
  };
  await using anywhere = await connect({ servers: cluster.servers });
  await readsByNode(anywhere);
  assert.deepEqual(await readsByNode(anywhere), [2, 2, 2]);
  await using near = await connect({ servers: cluster.servers, zone: "zone2" });
  assert.deepEqual(await readsByNode(near), [0, 0, 6]);
  await cluster.nodes[2].kill();
  await cluster.nodes[0].kill();
  assert.deepEqual(await readsByNode(near), [0, 6, 0]);
});

Deno.test("a wrong argument throws at the call and is named", async () => {
  await using cluster = await MockCluster.start(1);
  await using db = await connect({ servers: cluster.servers });
  const cases = [
    [() => db.get(7), /^key must be a string or a Uint8Array, not 7/],
    [() => db.get("x".repeat(65_536)), /^key must be at most 65535 bytes long, not 65536/],
    [() => db.put("k"), /^value must be .* not undefined/],
    [() => db.put("k", "v", 5), /^options must be an object/],
    [() => db.put("k", "v", { ttl: 5 }), /^options.ttl is not an option/],
    [() => db.put("k", "v", { ttlMs: 0 }), /^options.ttlMs must be/],
    [() => db.get("k", { consistency: "weak" }), /^options.consistency must be "strong" or/],
    [() => db.getMany("abc"), /^keys must be an array/],
    [() => db.deleteMany(["a", null]), /^keys\[1\] must be/],
    [() => db.putMany([["a", "b"], ["c", 1]]), /^the value of entries\[1\] must be/],
    [() => db.putMany(["ab"]), /^entries\[0\] must be \[key, value\]/],
    [() => db.putJson("k", undefined), /^value must be/],
    [() => db.compareAndSet("k", undefined, "v"), /^expected must be/],
    [() => db.add("k", 0.5), /^delta must be/],
    [() => db.add("k", 2n ** 63n), /^delta must be/],
    [() => db.expire("k", NaN), /^ttlMs must be/],
    [() => db.scan({ pageKeys: 0 }), /^options.pageKeys must be/],
    [() => db.get("k", { cache: true, consistency: "eventual" }), /^options.cache needs/],
    [() => connect({ secret: 1234 }), /^options.secret must be [^1]*$/],
    [() => connect({ tls: { ca: "ca.pem" } }), /^options.tls.ca must be PEM text/],
    [() => connect({ tls: { cert: "-----BEGIN x" } }), /must be given together/],
    [() => connect({ tls: true, transport: "udp" }), /^options.tls needs/],
    [() => connect({ servers: [] }), /^options.servers must be/],
    [() => connect({ servers: ["localhost"] }), /^options.servers\[0\] must be an address/],
  ];
  for (const [call, message] of cases) assert.throws(call, { name: "TypeError", message });
  assert.deepEqual(await db.getMany(["a", "k"]), [null, null]);
});

Deno.test("replies parse the same at every split", () => {
  const stream = Uint8Array.from([
    ...[0x15, 0, 1, 0, 0, 0, 0],
    ...[0x81, 0, 4],
    ...[0x82, 0, 2, 0, 21, 0, 2, 104, 105],
    ...[0x13, 1, 3, 0, 0, 0, 3, 7, 8, 9],
  ]);
  for (let first = 0; first <= stream.length; first++) {
    for (let second = first; second <= stream.length; second++) {
      const seen = [];
      const splitter = new FrameSplitter(
        (opcode, id, body) => seen.push([opcode, id, ...body.bytes.subarray(body.at, body.end)]),
        REPLY_FRAMING,
      );
      for (const range of [[0, first], [first, second], [second]]) {
        splitter.push(stream.subarray(...range));
      }
      assert.deepEqual(seen, [[0x15, 1], [0x81, 4], [0x82, 2, 0, 21, 0, 2, 104, 105], [
        0x13,
        259,
        7,
        8,
        9,
      ]]);
    }
  }
});
