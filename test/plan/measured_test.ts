/** The plan against what real nodes, with real stores, report in the simulator. */
import assert from "node:assert/strict";
import { Kind, Status } from "../../protocol/operation.ts";
import { advise } from "../../src/plan/mod.ts";
import { Cluster } from "../sim/cluster.ts";

const BATCH = 1000;
const USUAL = { keyBytes: 24, expires: false, nodes: 5, tolerate: 2, data: 3, partitions: 256 };

function estimateFor(tier, question) {
  return advise(question).estimates.find((estimate) => estimate.tier === tier);
}

function load(tier, question, maxMemoryBytes = 2 ** 30) {
  const { nodes, tolerate, partitions, count, keyBytes, valueBytes } = question;
  const cluster = new Cluster({
    nodes,
    configure: ({ identity }) => identity.maxMemoryBytes = maxMemoryBytes,
  });
  const { data } = estimateFor(tier, question);
  cluster.createKeyspace("planned", { tier, data, tolerate, partitions });
  cluster.waitHealthy();
  const value = new Uint8Array(valueBytes).fill(7);
  for (let first = 0; first < count; first += BATCH) {
    const puts = Array.from(
      { length: Math.min(BATCH, count - first) },
      (_, at) =>
        cluster.start(Kind.Put, `${first + at}`.padStart(keyBytes, "k"), (request) => {
          request.setValue(value);
          if (question.expires) request.expiresAtMs = 4e12;
        }),
    );
    for (const put of puts) assert.equal(cluster.finish(put).status, Status.Ok);
  }
  cluster.run(500);
  return cluster;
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

for (const [tier, nodes] of [["replicate", 5], ["hybrid", 7]]) {
  Deno.test(`${nodes} nodes with the planned limit recover ${tier} from two failures`, () => {
    const question = { ...USUAL, count: 4000, valueBytes: 4096, nodes, partitions: 96 };
    const { maxMemoryBytes } = estimateFor(tier, question);
    const cluster = load(tier, question, maxMemoryBytes);
    for (const address of cluster.addresses.slice(0, 2)) cluster.kill(address);
    let peakBytes = 0;
    cluster.world.runUntil(() => {
      for (const { machine } of cluster.live) {
        peakBytes = Math.max(peakBytes, machine.stats().memoryBytes);
      }
      return false;
    }, 3000);
    cluster.waitHealthy();
    cluster.put("one more", "value");
    const share = peakBytes / maxMemoryBytes;
    assert.ok(share > 0.6 && share < 0.9, `the peak is ${share} of the limit`);
  });
}
