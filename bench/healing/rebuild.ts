/**
 * A `hybrid` 3+2 keyspace on seven nodes, with 600 MB of 4 kB values.
 *
 * The idle rate is the killed node's share of the stored bytes, over the time from the map that
 * declares it down to `healthy`. That covers decoding, handing over and making new parity; the
 * several times as many bytes that move for it are not counted.
 *
 * Then YCSB B runs while two nodes are killed, one after the other. "During a rebuild" runs from the
 * end of each failover, when requests complete again, to `healthy`.
 */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { connectX253, type Driver, type PhaseOptions, runPhase } from "../../src/workload/mod.ts";
import { Cluster, type Server, until } from "../cluster.ts";
import { atLeast, type Benchmark, type BenchOptions, type Figure, median } from "../figure.ts";
import { loopbackBytesPerSecond } from "../loopback.ts";
import { INTERVAL_MS, type Outage, writeChart } from "./chart.ts";
import { VALUE_BYTES } from "./fill.ts";

const KEYSPACE = "hybrid";

export const measureRebuild: Benchmark = async (options) => {
  const loopback = await loopbackBytesPerSecond(options);
  await using cluster = await Cluster.start({
    nodes: 7,
    keyspaces: { [KEYSPACE]: { tier: "hybrid" } },
  });
  const phase: PhaseOptions = {
    workload: "b",
    records: options.quick ? 5000 : 150_000,
    distribution: "zipf",
    keySizes: [24],
    valueSizes: [VALUE_BYTES],
    clients: 64,
    batch: 1,
  };
  const driver = await connectX253({ servers: cluster.servers, keyspace: KEYSPACE });
  try {
    const load = await runPhase([driver], { ...phase, workload: "load", clients: 4, batch: 100 });
    assert.equal(load.firstError, null);
    const rates: number[] = [];
    for (const node of cluster.nodes.slice(0, options.quick ? 1 : 3)) {
      rates.push(await idleBytesPerSecond(cluster, node));
    }
    const megabytes = (rate: number) => (rate / 1e6).toFixed(0);
    return [
      atLeast(
        0.1,
        "Rebuild rate of 3+2 over a plain loopback copy",
        median(rates) / loopback,
        "x",
        `median of ${rates.map(megabytes).join(", ")} MB/s; the copy runs at ${
          megabytes(loopback)
        } MB/s`,
      ),
      await underLoad(cluster, driver, phase, options),
    ];
  } finally {
    await driver.close();
  }
};

/** Kills the node, and gives the times at which it was declared down and was made up for. */
async function lose(cluster: Cluster, node: Server): Promise<[number, number]> {
  await node.stop();
  await cluster.status(({ nodes }) =>
    nodes.some((one) => one.pid === node.pid && one.state === "down")
  );
  const downAtMs = performance.now();
  // Asking often would take a share of the processors from what is being measured.
  await until("the rebuild", async () => {
    await delay(50);
    return (await cluster.admin.send("status", {})).health === "healthy";
  });
  return [downAtMs, performance.now()];
}

async function idleBytesPerSecond(cluster: Cluster, node: Server): Promise<number> {
  const { nodes, keyspaces } = await cluster.settled();
  // The other keyspace is empty, so the nodes' memory says how this one is shared.
  const share = nodes.find(({ pid }) => pid === node.pid)!.memoryBytes /
    nodes.reduce((sum, { memoryBytes }) => sum + memoryBytes, 0);
  const lostBytes = share * keyspaces.find(({ name }) => name === KEYSPACE)!.storedBytes;
  const [downAtMs, healthyAtMs] = await lose(cluster, node);
  node.start();
  await cluster.settled();
  return lostBytes * 1000 / (healthyAtMs - downAtMs);
}

async function underLoad(
  cluster: Cluster,
  driver: Driver,
  phase: PhaseOptions,
  { quick }: BenchOptions,
): Promise<Figure> {
  const calmMs = quick ? 1000 : 5000;
  await runPhase([driver], { ...phase, durationMs: calmMs });

  const counts: number[] = [];
  const startMs = performance.now();
  const intervalAt = (atMs: number) => Math.floor((atMs - startMs) / INTERVAL_MS);
  const counted = <T>(result: T) => {
    for (const at = intervalAt(performance.now()); counts.length <= at;) counts.push(0);
    counts[counts.length - 1]++;
    return result;
  };
  const counting: Driver = {
    ...driver,
    get: (keys) => driver.get(keys).then(counted),
    put: (keys, values) => driver.put(keys, values).then(counted),
  };

  const outages: Outage[] = [];
  let isOver = false;
  async function fail(): Promise<void> {
    for (const node of cluster.nodes.slice(-2)) {
      await delay(calmMs);
      const killed = intervalAt(performance.now());
      const [down, healthy] = (await lose(cluster, node)).map(intervalAt);
      outages.push({ killed, down, healthy });
    }
    await delay(calmMs);
  }
  /** Short phases follow each other, since nobody knows how long the rebuilds will take. */
  async function work(): Promise<void> {
    for (let seed = 2; !isOver; seed++) {
      const result = await runPhase([counting], { ...phase, durationMs: 2000, seed });
      assert.deepEqual([result.firstError, result.misses, result.wrongValues], [null, 0, 0]);
    }
  }
  await Promise.all([fail().finally(() => isOver = true), work()]);

  const rates = counts.slice(0, -1).map((count) => count * 1000 / INTERVAL_MS);
  if (!quick) writeChart(rates, outages);
  const normal = mean(rates.slice(0, outages[0].killed));
  const during = outages.map(({ down, healthy }) => {
    const resumed = rates.findIndex((rate, at) => at > down && rate > 0);
    return rates.slice(resumed, Math.max(healthy, resumed + 1));
  });
  const rebuilding = mean(during.flat());
  const seconds = during.map(({ length }) => (length * INTERVAL_MS / 1000).toFixed(1));
  return atLeast(
    0.6,
    "YCSB B throughput during a rebuild, over normal",
    rebuilding / normal,
    "x",
    `${rebuilding.toFixed(0)} and ${normal.toFixed(0)} operations a second; ` +
      `the rebuilds took ${seconds.join(" and ")} s`,
  );
}

function mean(values: number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
