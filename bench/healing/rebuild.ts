/**
 * A million values of 1 KiB on six nodes with two backups: `replicate`, the same with its backups on
 * disk, and `hybrid` 3+2.
 *
 * The idle rate is the killed node's share of the bytes in memory, over the time from the map that
 * declares it down to `healthy`. That covers the lease, decoding, handing over and making new
 * backups; the further bytes that move for it are not counted. With backups on disk, those bytes are
 * back once every partition serves, so the time ends there. The folders go in TMPDIR, and the spools
 * are likely to be in the page cache. Each rate stands against Valkey's full sync of the same values.
 *
 * Then a seventh node joins the `hybrid` cluster, and YCSB B runs while two nodes are killed, one after
 * the other. "During a repair" runs from the end of each failover, when requests complete again, to
 * `healthy`. "Normal" is the best of the calm times before, between and after the repairs, since fewer
 * nodes on the same cores run faster.
 */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { KeyspaceOptions } from "../../protocol/admin.ts";
import { connectX253, type Driver, type PhaseOptions, runPhase } from "../../src/workload/mod.ts";
import { Cluster, type Server, until } from "../cluster.ts";
import {
  atLeast,
  type Benchmark,
  type BenchOptions,
  type Figure,
  median,
  perSecond,
  reported,
} from "../figure.ts";
import {
  fullSyncBytesPerSecond,
  SYNC_KEY_BYTES,
  SYNC_VALUE_BYTES,
  syncRecords,
} from "../full_sync.ts";
import { valkeyName } from "../valkey.ts";
import { INTERVAL_MS, type Outage, writeChart } from "./chart.ts";

const KEYSPACE = "values";
const CASES: { name: string; keyspace: KeyspaceOptions; target: number }[] = [
  { name: "`replicate`", keyspace: { tier: "replicate" }, target: 1.5 },
  { name: "Backups on disk", keyspace: { tier: "replicate", backups: "disk" }, target: 1.5 },
  { name: "`hybrid`", keyspace: { tier: "hybrid" }, target: 1 },
];
/** Under a load that saturates the machine, a repair keeps to its floor. */
const REPAIR_MS_MAX = 300_000;
/** Random values do not compress, and a replica need not save what it loads. */
const TUNED_SYNC = ["--rdbcompression", "no", "--repl-diskless-load", "swapdb"];

export const measure: Benchmark = async (options) => {
  const peer = valkeyName();
  const syncRate = await fullSyncBytesPerSecond(options);
  const tunedRate = await fullSyncBytesPerSecond(options, TUNED_SYNC);
  const phase: PhaseOptions = {
    workload: "b",
    records: syncRecords(options),
    distribution: "zipf",
    keySizes: [SYNC_KEY_BYTES],
    valueSizes: [SYNC_VALUE_BYTES],
    clients: 64,
    batch: 1,
  };
  const figures: Figure[] = [];
  for (const { name, keyspace, target } of CASES) {
    await using stack = new AsyncDisposableStack();
    const isOnDisk = keyspace.backups === "disk";
    const folder = mkdtempSync(join(tmpdir(), "weft-repair-"));
    stack.defer(() => rmSync(folder, { recursive: true }));
    const cluster = stack.use(
      await Cluster.start({
        nodes: 6,
        nodeArgs: (index) => isOnDisk ? ["--data-dir", join(folder, `${index}`)] : [],
        keyspaces: { [KEYSPACE]: keyspace },
      }),
    );
    const driver = await connectX253({ servers: cluster.servers, keyspace: KEYSPACE });
    stack.defer(() => driver.close());
    const load = await runPhase([driver], { ...phase, workload: "load", clients: 8, batch: 100 });
    assert.equal(load.firstError, null);
    const rates: number[] = [];
    for (const node of cluster.nodes.slice(0, options.quick ? 1 : 3)) {
      rates.push(await idleBytesPerSecond(cluster, node, isOnDisk));
    }
    const rate = median(rates);
    const beside = (settings: string, theirs: number, detail?: string) => {
      const columns = { Weft: `${megabytes(rate)} MB/s`, [peer]: `${megabytes(theirs)} MB/s` };
      return [`${name}, against ${settings}`, rate / theirs, "x", detail, columns] as const;
    };
    const runs = `median of ${rates.map(megabytes).join(", ")} MB/s`;
    figures.push(
      atLeast(target, ...beside("a default sync", syncRate, runs)),
      reported(...beside("a tuned sync", tunedRate)),
    );
    if (keyspace.tier !== "hybrid") continue;
    await cluster.addNode();
    await cluster.settled();
    figures.push(await underLoad(cluster, driver, phase, options));
  }
  return figures;
};

function megabytes(bytes: number): string {
  return (bytes / 1e6).toFixed(0);
}

/** Kills the node. Gives the times at which it was declared down, all served, and all was healthy. */
async function lose(cluster: Cluster, node: Server): Promise<number[]> {
  await node.stop();
  await cluster.status(({ nodes }) =>
    nodes.some((one) => one.pid === node.pid && one.state === "down")
  );
  const downAtMs = performance.now();
  let servingAtMs = Infinity;
  // Asking often would take a share of the processors from what is being measured.
  await until("the repair", async () => {
    await delay(50);
    const { health } = await cluster.admin.send("status", {});
    if (health !== "unavailable") servingAtMs = Math.min(servingAtMs, performance.now());
    return health === "healthy";
  }, REPAIR_MS_MAX);
  return [downAtMs, servingAtMs, performance.now()];
}

async function idleBytesPerSecond(
  cluster: Cluster,
  node: Server,
  isOnDisk: boolean,
): Promise<number> {
  const { nodes, keyspaces } = await cluster.settled();
  // The other keyspace is empty, so the nodes' memory says how this one is shared.
  const share = nodes.find(({ pid }) => pid === node.pid)!.memoryBytes /
    nodes.reduce((sum, { memoryBytes }) => sum + memoryBytes, 0);
  const lostBytes = share * keyspaces.find(({ name }) => name === KEYSPACE)!.storedBytes;
  const [downAtMs, servingAtMs, healthyAtMs] = await lose(cluster, node);
  node.start();
  await cluster.settled();
  return lostBytes * 1000 / ((isOnDisk ? servingAtMs : healthyAtMs) - downAtMs);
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
      const [down, , healthy] = (await lose(cluster, node)).map(intervalAt);
      outages.push({ killed, down, healthy });
    }
    await delay(calmMs);
  }
  /** Short phases follow each other, since nobody knows how long the repairs will take. */
  async function work(): Promise<void> {
    for (let seed = 2; !isOver; seed++) {
      const result = await runPhase([counting], { ...phase, durationMs: 2000, seed });
      assert.deepEqual([result.firstError, result.misses, result.wrongValues], [null, 0, 0]);
    }
  }
  await Promise.all([fail().finally(() => isOver = true), work()]);

  const rates = counts.slice(0, -1).map((count) => count * 1000 / INTERVAL_MS);
  if (!quick) writeChart(rates, outages);
  const calmStarts = [0, ...outages.map(({ healthy }) => healthy)];
  const normal = Math.max(
    ...calmStarts.map((start, at) => mean(rates.slice(start, outages[at]?.killed))),
  );
  const during = outages.map(({ down, healthy }) => {
    const resumed = rates.findIndex((rate, at) => at > down && rate > 0);
    return rates.slice(resumed, Math.max(healthy, resumed + 1));
  });
  const rebuilding = mean(during.flat());
  const seconds = during.map(({ length }) => (length * INTERVAL_MS / 1000).toFixed(1));
  return atLeast(
    0.6,
    "YCSB B on `hybrid`",
    rebuilding / normal,
    "x",
    `the repairs took ${seconds.join(" and ")} s`,
    { "During a repair": perSecond(rebuilding), Normal: perSecond(normal) },
  );
}

function mean(values: number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
