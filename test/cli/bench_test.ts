import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { connectMemcached, connectResp, runPhase, WORKLOADS } from "../../src/workload/mod.ts";
import { MockCluster } from "../client/mock_cluster.ts";
import { lacks, startMemcached, startRedis } from "../support/peers.ts";
import { weft } from "./weft.ts";

const OPTIONS = {
  records: 500,
  operations: 4000,
  distribution: "zipf",
  keySizes: [8, 24],
  valueSizes: [3, 32, 200],
  clients: 4,
  batch: 1,
};

function tableDriver(table = new Map()) {
  return {
    table,
    get: (keys) => Promise.resolve(keys.map((key) => table.get(`${key}`) ?? null)),
    put: (keys, values) =>
      Promise.resolve(keys.forEach((k, at) => table.set(`${k}`, values[at].slice()))),
  };
}

function faults({ misses, wrongValues, errors }) {
  return [misses, wrongValues, errors];
}

Deno.test("each workload has YCSB's mix, and reads only what was written", async () => {
  const driver = tableDriver();
  const readShares = { load: 0, a: 0.5, b: 0.95, c: 1, d: 0.95, f: 0.5, w: 0 };
  for (const workload of WORKLOADS) {
    const phase = await runPhase([driver], { ...OPTIONS, workload });
    assert.equal(phase.operations, workload === "load" ? 500 : 4000);
    assert.deepEqual(faults(phase), [0, 0, 0]);
    const readShare = (phase.latencyUs.read?.calls ?? 0) / phase.operations;
    assert.ok(Math.abs(readShare - readShares[workload]) < 0.03, workload);
    if (workload === "d") assert.equal(driver.table.size, 500 + phase.latencyUs.insert.calls);
  }
});

Deno.test("the check catches any flipped byte, another key's value, a miss and an error", async () => {
  const options = { ...OPTIONS, records: 1, operations: 1, workload: "c" };
  for (const size of [3, 32, 200]) {
    const driver = tableDriver();
    const read = async () => faults(await runPhase([driver], { ...options, valueSizes: [size] }));
    assert.deepEqual(await read(), [1, 0, 0]);
    await runPhase([driver], { ...options, valueSizes: [size], records: 2, workload: "load" });
    const [[key, value], [, other]] = driver.table;
    for (const at of new Set([0, 2, 4 % size, size - 1])) {
      driver.table.set(key, value.with(at, value[at] ^ 1));
      assert.deepEqual(await read(), [0, 1, 0]);
    }
    driver.table.set(key, other);
    assert.deepEqual(await read(), [0, 1, 0]);
    driver.get = () => Promise.reject(new Error("down"));
    assert.deepEqual(await read(), [0, 0, 1]);
  }
});

Deno.test("at a fixed rate, a stall counts against every operation that it delays", async () => {
  let calls = 0;
  const driver = { get: async () => (calls++ === 0 && await delay(200), [null]) };
  const options = { ...OPTIONS, workload: "c", clients: 1, operations: 100, rate: 1000 };
  const phase = await runPhase([driver], { ...options, timeline: true });
  assert.ok(phase.latencyUs.read.p50 >= 100_000);
  assert.equal(phase.timeline[0], 0);
});

Deno.test("at a fixed rate, so does a stall of the generator itself", async () => {
  const driver = { get: () => Promise.resolve([null]) };
  const options = { ...OPTIONS, workload: "c", clients: 20, operations: 20, rate: 1000 };
  const running = runPhase([driver], options);
  for (const endMs = performance.now() + 100; performance.now() < endMs;);
  assert.ok((await running).latencyUs.read.p95 >= 50_000);
});

Deno.test("weft bench reports in JSON, and exits 1 on a wrong value", async () => {
  await using cluster = await MockCluster.start();
  const line = "bench --records 200 --batch 10 --value-size 8,32 --workload c";
  const { phases } = JSON.parse((await weft(`${line},f --json`, cluster.servers[0])).stdout);
  assert.deepEqual(phases.map((phase) => [phase.workload, phase.operations, ...faults(phase)]), [
    ["load", 200, 0, 0, 0],
    ["c", 200, 0, 0, 0],
    ["f", 200, 0, 0, 0],
  ]);
  for (const { value } of cluster.table.values()) value[5] ^= 1;
  const { code, stdout } = await weft(`${line} --no-load`, cluster.servers[0]);
  assert.match(stdout, /0 misses, 200 wrong values, 0 errors/);
  assert.equal(code, 1);
});

Deno.test("a second run of workload D inserts new records", async () => {
  await using cluster = await MockCluster.start();
  const { stdout } = await weft("bench --records 1000 --workload d,d --json", cluster.servers[0]);
  const [, first, second] = JSON.parse(stdout).phases;
  const inserts = first.latencyUs.insert.calls + second.latencyUs.insert.calls;
  assert.deepEqual([cluster.table.size, second.records], [1000 + inserts, 1000 + inserts]);
  assert.deepEqual([second.operations, ...faults(second)], [1000, 0, 0, 0]);
});

const PEERS = [["redis-server", startRedis, connectResp], [
  "memcached",
  startMemcached,
  connectMemcached,
]];

for (const [program, start, connectDriver] of PEERS) {
  const ignore = lacks(program, "--version");
  Deno.test(`the driver for ${program} reads back what it writes`, { ignore }, async () => {
    await using peer = await start();
    const driver = await connectDriver(`127.0.0.1:${peer.port}`);
    try {
      const options = { ...OPTIONS, operations: 500, valueSizes: [0, 32, 70_000], batch: 7 };
      await runPhase([driver], { ...options, records: 250, workload: "load" });
      const half = await runPhase([driver], { ...options, distribution: "uniform", workload: "c" });
      assert.ok(half.misses > 200 && half.misses < 300);
      assert.deepEqual([half.wrongValues, half.errors], [0, 0]);
      for (const [workload, batch] of [["load", 7], ["a", 1], ["f", 7]]) {
        const phase = await runPhase([driver], { ...options, workload, batch });
        assert.deepEqual(faults(phase), [0, 0, 0]);
      }
    } finally {
      await driver.close();
    }
  });
}
