/** Plans for real keys against what real nodes, with real stores, report in the simulator. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Writer } from "../../protocol/bytes.ts";
import { Kind, Status } from "../../protocol/operation.ts";
import { slotOf } from "../../src/placement/slots.ts";
import { ElementTally } from "../../src/plan/key_shape.ts";
import { Inventory, SourceScope, surveyDump } from "../../src/plan/mod.ts";
import { RdbOpcode, RdbType } from "../../src/rdb/format.ts";
import {
  writeRdbDatabase,
  writeRdbHeader,
  writeRdbKey,
  writeRdbLength,
  writeRdbString,
} from "../../src/rdb/mod.ts";
import { Cluster } from "../sim/cluster.ts";
import { setCall } from "../sim/rows.ts";

const CLUSTER = { nodes: 5, tolerate: 2, data: 3 };
/** For each type, the words of an element, and the calls that add some. */
const TYPES = {
  list: [(text) => [text], (key, items) => [["rpush", key, ...items.flat()]]],
  set: [(text) => [text], (key, items) => [["sadd", key, ...items.flat()]]],
  hash: [(text) => [text, "value"], (key, items) => [["hset", key, ...items.flat()]]],
  zset: [
    (text) => [text],
    (key, items) => [["zadd", key, ...items.flatMap(([member], at) => [`${scoreOf(at)}`, member])]],
  ],
  stream: [
    (text) => ["text", text],
    (key, items) => items.map((item) => ["xadd", key, "*", ...item]),
  ],
};

function scoreOf(at) {
  return at * 7919 % 1009;
}

function collection(type, key, length, elementBytes) {
  const [wordsOf, callsOf] = TYPES[type];
  const items = Array.from({ length }, (_, at) => wordsOf(`${key}${at}`.padEnd(elementBytes, "x")));
  const tally = new ElementTally(type);
  for (const [at, words] of items.entries()) {
    tally.add(words.map((word) => Buffer.from(word)), scoreOf(at));
  }
  return { key, shape: tally.shapeOf(Buffer.from(key), false), calls: callsOf(key, items) };
}

function plan(tier, partitions, keys) {
  const inventory = new Inventory(Infinity);
  for (const { shape } of keys) {
    inventory.addSizes(0, shape, 1, slotOf(shape.key, 0, shape.key.length));
  }
  return inventory.compareTiers({ ...CLUSTER, partitions }).estimates.find((one) =>
    one.tier === tier
  );
}

function load({ tier, data }, partitions, keys, maxMemoryBytes = 2 ** 30) {
  const cluster = new Cluster({ nodes: 5, maxMemoryBytes });
  cluster.createKeyspace("planned", { tier, data, tolerate: 2, partitions });
  cluster.waitHealthy();
  for (const { key, calls } of keys) {
    const started = calls.map((words) =>
      cluster.start(Kind.Put, key, (request) => setCall(request, ...words))
    );
    for (const call of started) assert.equal(cluster.finish(call).status, Status.Ok);
  }
  cluster.run(500);
  return cluster;
}

/** Keys, their elements, and each one's bytes: on both sides of the limits of packing, and far beyond. */
const SIZES = [[60, 120, 10], [60, 136, 10], [60, 12, 400], [3, 3000, 40]];

for (const type of Object.keys(TYPES)) {
  Deno.test(`the plan for a ${type} is within 12%, whatever its size`, () => {
    for (const [count, length, elementBytes] of SIZES) {
      const keys = Array.from(
        { length: count },
        (_, at) => collection(type, `k${at}:`, length, elementBytes),
      );
      const estimate = plan("replicate", 1, keys);
      const { storedBytes } = load(estimate, 1, keys).admin({ command: "status" }).keyspaces[1];
      const ratio = estimate.storedBytes / storedBytes;
      assert.ok(Math.abs(ratio - 1) < 0.12, `${ratio} for ${length} elements of ${elementBytes} B`);
    }
  });
}

Deno.test("nodes planned for uneven keys hold them, lose two and serve", () => {
  const keys = [
    ...Array.from({ length: 300 }, (_, at) => collection("list", `small${at}`, 20, 400)),
    ...Array.from({ length: 6 }, (_, at) => collection("list", `large${at}`, 400, 1000)),
  ];
  for (const tier of ["replicate", "all-encoding"]) {
    const estimate = plan(tier, 48, keys);
    const cluster = load(estimate, 48, keys, estimate.maxMemoryBytes);
    const { storedBytes } = cluster.admin({ command: "status" }).keyspaces[1];
    const ratio = estimate.storedBytes / storedBytes;
    assert.ok(Math.abs(ratio - 1) < 0.1, `${ratio} for ${tier}`);
    for (const address of cluster.addresses.slice(1, 3)) cluster.kill(address);
    for (const { key } of keys) {
      const read = cluster.start(Kind.Get, key, (request) => setCall(request, "lindex", key, "-1"));
      const { value, valueStart, valueEnd } = cluster.finish(read);
      assert.ok(Buffer.from(value.subarray(valueStart, valueEnd)).includes(key));
    }
  }
});

Deno.test("what a dump holds and Weft cannot is counted and named", async () => {
  const out = new Writer();
  const writeText = (text) => writeRdbString(out, Buffer.from(text));
  const writeString = (key, value, expiresAtMs = 0) => {
    writeRdbKey(out, Buffer.from(key), RdbType.String, expiresAtMs);
    writeText(value);
  };
  writeRdbHeader(out, { "redis-ver": "7.0.0", "used-mem": "5000" });
  out.u8(RdbOpcode.Function);
  writeText("#!lua name=library");
  writeString("expired", "v", 1);
  writeString("k".repeat(65_536), "v");
  writeRdbDatabase(out, 3);
  writeString("long", "v".repeat(1025));
  writeRdbKey(out, Buffer.from("document"), RdbType.Module, 0);
  // The id of ReJSON-RL, and a value with no fields.
  for (const length of [0x45e25238df912c03n, 0]) writeRdbLength(out, length);
  out.u8(RdbOpcode.End);
  out.raw(new Uint8Array(8));
  const inventory = new Inventory(1024);
  const scope = new SourceScope(undefined, assert.fail, () => {});
  const findings = await surveyDump(
    [out.bytes.subarray(0, out.length)],
    out.length,
    scope,
    inventory,
  );
  assert.deepEqual([findings.product, findings.usedBytes, findings.expiredKeys], [
    "Redis 7.0.0",
    5000,
    1,
  ]);
  assert.deepEqual(
    inventory.obstacles.map(({ kind, name, example }) => [kind, name, example?.slice(0, 6)]),
    [
      ["functions", undefined, undefined],
      ["long-key", undefined, '"kkkkk'],
      ["large-value", undefined, '"long"'],
      ["module", "ReJSON-RL", '"docum'],
    ],
  );
  assert.equal(inventory.types[0].payloadBytes, 1029);
});
