/** The plan against what real nodes, with real stores, report in the simulator. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Kind, Status } from "../../protocol/operation.ts";
import { advise } from "../../src/plan/mod.ts";
import { Cluster } from "../sim/cluster.ts";
import { setCall } from "../sim/rows.ts";

const BATCH = 1000;
const USUAL = { keyBytes: 24, expires: false, nodes: 5, tolerate: 2, data: 3, partitions: 256 };

function estimateFor(tier, question) {
  return advise(question).estimates.find((estimate) => estimate.tier === tier);
}

function load(tier, question, maxMemoryBytes = 2 ** 30) {
  const { nodes, tolerate, partitions, count, keyBytes, valueBytes, hash } = question;
  const cluster = new Cluster({ nodes, maxMemoryBytes });
  const { data } = estimateFor(tier, question);
  cluster.createKeyspace("planned", { tier, data, tolerate, partitions });
  cluster.waitHealthy();
  const value = new Uint8Array(valueBytes).fill(7);
  const pairs = Array.from(
    { length: hash?.fields ?? 0 },
    (_, at) => [`${at}`.padStart(hash.fieldBytes, "f"), "v".repeat(valueBytes)],
  ).flat();
  const write = (key) =>
    cluster.start(Kind.Put, key, (request) => {
      if (hash) return setCall(request, "hset", key, ...pairs);
      request.setValue(value);
      if (question.expires) request.expiresAtMs = 4e12;
    });
  for (let first = 0; first < count; first += BATCH) {
    const puts = Array.from(
      { length: Math.min(BATCH, count - first) },
      (_, at) => write(`${first + at}`.padStart(keyBytes, "k")),
    );
    for (const put of puts) assert.equal(cluster.finish(put).status, Status.Ok);
  }
  cluster.run(500);
  return cluster;
}

function hashes(count, fields, fieldBytes, valueBytes, partitions = 3) {
  return { count, valueBytes, hash: { fields, fieldBytes }, partitions };
}

const WORKLOADS = [
  ["replicate", { count: 12_000, valueBytes: 8, keyBytes: 8, partitions: 4 }],
  ["replicate", { count: 3000, valueBytes: 300, keyBytes: 300, tolerate: 1 }],
  ["hybrid", { count: 12_000, valueBytes: 32, partitions: 6, expires: true }],
  ["hybrid", { count: 800, valueBytes: 16_384, partitions: 12 }],
  ["hybrid", { count: 1000, valueBytes: 1024 }],
  ["all-encoding", { count: 40_000, valueBytes: 20, partitions: 3 }],
  ["all-encoding", { count: 12_000, valueBytes: 250, partitions: 8, nodes: 10, data: 8 }],
  ["all-encoding", { count: 5000, valueBytes: 100 }],
  // Packed, in the record and in an extent.
  ["all-encoding", hashes(6000, 3, 4, 10)],
  ["all-encoding", hashes(3000, 10, 6, 20)],
  ["hybrid", hashes(600, 100, 8, 20)],
  // Trees: just too large to pack, with long entries, and larger than the model's sample.
  // Hashes with the same names have the same shape within a partition, so these take several.
  ["all-encoding", hashes(600, 130, 6, 4, 12)],
  ["hybrid", hashes(900, 20, 10, 300, 24)],
  ["replicate", hashes(30, 40, 300, 2000)],
  ["replicate", hashes(2, 40_000, 12, 20)],
  ["replicate", hashes(3, 4, 8, 200_000)],
];

for (const [tier, workload] of WORKLOADS) {
  Deno.test(`the plan is within 10% for ${tier} ${JSON.stringify(workload)}`, () => {
    const question = { ...USUAL, ...workload };
    const measured = load(tier, question).admin({ command: "status" }).keyspaces[1];
    assert.equal(measured.keys, question.count);
    const ratio = estimateFor(tier, question).storedBytes / measured.storedBytes;
    assert.ok(Math.abs(ratio - 1) < 0.1, `the plan is ${ratio} of the measure`);
  });
}

Deno.test("planned nodes hold a hash that is far larger than the mean partition", () => {
  const question = { ...USUAL, ...hashes(1, 4000, 8, 500, 24) };
  for (const tier of ["replicate", "hybrid"]) {
    const cluster = load(tier, question, estimateFor(tier, question).maxMemoryBytes);
    assert.equal(cluster.admin({ command: "status" }).keyspaces[1].keys, 1);
  }
});

const SIZED = { ...USUAL, count: 6000, valueBytes: 1500, partitions: 96 };

/** Reads every key and gives it a new value of the same size. */
function useAll(cluster, { count, keyBytes, valueBytes }, oldByte) {
  const keys = Array.from({ length: count }, (_, at) => `${at}`.padStart(keyBytes, "k"));
  const [before, after] = [oldByte, oldByte + 1].map((byte) => Buffer.alloc(valueBytes, byte));
  for (let first = 0; first < count; first += 200) {
    const batch = keys.slice(first, first + 200);
    for (const get of batch.map((key) => cluster.startGet(key))) {
      const { status, value, valueStart, valueEnd } = cluster.finish(get);
      assert.equal(status, Status.Ok);
      assert.ok(before.equals(value.subarray(valueStart, valueEnd)));
    }
    for (const put of batch.map((key) => cluster.startPut(key, after))) {
      assert.equal(cluster.finish(put).status, Status.Ok);
    }
  }
}

const SURVIVALS = [
  ["replicate", {}],
  ["hybrid", {}],
  ["hybrid", { nodes: 6 }],
  ["all-encoding", {}],
  ["all-encoding", { count: 20_000, valueBytes: 200, partitions: 48 }],
];

for (const [tier, workload] of SURVIVALS) {
  Deno.test(`planned nodes lose two, serve and heal: ${tier} ${JSON.stringify(workload)}`, () => {
    const question = { ...SIZED, ...workload };
    const cluster = load(tier, question, estimateFor(tier, question).maxMemoryBytes);
    const lost = cluster.addresses.slice(1, 3);
    for (const address of lost) cluster.kill(address);
    useAll(cluster, question, 7);
    const isDecoded = ({ primaries }) => primaries.every(({ decoding }) => !decoding);
    cluster.runUntil(() => cluster.keyspace().groups.every(isDecoded));
    for (const address of lost) cluster.restart(address);
    cluster.waitHealthy();
    useAll(cluster, question, 8);
    cluster.checkRedundancy();
  });
}

for (const [tier, nodes] of [["replicate", 5], ["hybrid", 7]]) {
  Deno.test(`${nodes} nodes with the limit to heal recover ${tier} from two failures alone`, () => {
    const question = { ...SIZED, nodes };
    const maxMemoryBytes = Math.ceil(estimateFor(tier, question).healingBuyBytes / nodes);
    const cluster = load(tier, question, maxMemoryBytes);
    for (const address of cluster.addresses.slice(0, 2)) cluster.kill(address);
    cluster.run(1000);
    cluster.waitHealthy();
    cluster.put("one more", "value");
    const share = Math.max(...cluster.live.map(({ machine }) => machine.memoryBytes)) /
      maxMemoryBytes;
    assert.ok(share > 0.75, `only ${share} of the limit is used`);
  });
}
