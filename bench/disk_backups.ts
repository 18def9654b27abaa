/**
 * What `--backups disk` costs on five nodes with two backups, for values of 1 KiB.
 *
 * - Memory: the growth of the nodes' summed RSS, from an empty keyspace until a few seconds after it
 *   is loaded, over the bytes of keys and values.
 * - Writes: keyspaces with backups on disk and in memory take turns at the same load, each round in
 *   new keyspaces of one warm cluster. The figure is the median of the rounds' ratios.
 *
 * The folders go in TMPDIR, which must be a real disk. `healing/rebuild.ts` measures recovery.
 */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { connectX253, runPhase } from "../src/workload/mod.ts";
import { Cluster } from "./cluster.ts";
import { atLeast, atMost, type Benchmark, type Figure, perSecond, ratioOf } from "./figure.ts";

const NODES = 5;
/** A multiple of the nodes, so that each leads exactly its fifth. */
const PARTITIONS = 255;
const KEY_BYTES = 16;
const VALUE_BYTES = 1024;

const FULL = { records: 2_000_000, restMs: 10_000, roundRecords: 150_000, rounds: 3 };
const QUICK = { records: 10_000, restMs: 0, roundRecords: 3000, rounds: 1 };
type Scale = typeof FULL;

export const measure: Benchmark = async (options) => {
  const scale = options.quick ? QUICK : FULL;
  return [
    await withCluster((cluster) => measureMemory(cluster, scale)),
    await withCluster((cluster) => measureWrites(cluster, scale)),
  ];
};

async function withCluster<T>(use: (cluster: Cluster) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), "weft-disk-backups-"));
  try {
    const nodeArgs = (index: number) => ["--data-dir", join(folder, `${index}`)];
    await using cluster = await Cluster.start({ nodes: NODES, nodeArgs });
    return await use(cluster);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** The keyspace is named after where its backups are. */
async function create(cluster: Cluster, backups: "disk" | "memory"): Promise<void> {
  const options = { tier: "replicate", backups, partitions: PARTITIONS } as const;
  await cluster.admin.send("create-keyspace", { name: backups, options });
}

/** Returns the writes a second. */
async function load({ servers }: Cluster, keyspace: string, records: number): Promise<number> {
  const driver = await connectX253({ servers, keyspace });
  try {
    const result = await runPhase([driver], {
      workload: "load",
      records,
      distribution: "uniform",
      keySizes: [KEY_BYTES],
      valueSizes: [VALUE_BYTES],
      clients: 16,
      batch: 64,
    });
    if (result.errors > 0) {
      throw new Error(`${result.errors} writes to ${keyspace} failed: ${result.firstError}`);
    }
    return result.operationsPerSecond;
  } finally {
    await driver.close();
  }
}

function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(0)} MB`;
}

async function measureMemory(cluster: Cluster, { records, restMs }: Scale): Promise<Figure> {
  const rssBytes = () => cluster.nodes.reduce((sum, node) => sum + node.rssBytes, 0);
  await create(cluster, "disk");
  const emptyBytes = rssBytes();
  await load(cluster, "disk", records);
  const loadedBytes = rssBytes() - emptyBytes;
  await delay(restMs);
  const grownBytes = rssBytes() - emptyBytes;
  const payloadBytes = records * (KEY_BYTES + VALUE_BYTES);
  const detail = `${megabytes(grownBytes)} for ${megabytes(payloadBytes)}; ` +
    `${megabytes(loadedBytes)} as the load ended`;
  return atMost(
    1.15,
    "RSS over the payload, with two backups on disk",
    grownBytes / payloadBytes,
    "x",
    detail,
  );
}

async function measureWrites(cluster: Cluster, { roundRecords, rounds }: Scale): Promise<Figure> {
  const rates = { disk: [] as number[], memory: [] as number[] };
  // Round 0 warms up.
  for (let round = 0; round <= rounds; round++) {
    for (const backups of round % 2 ? ["disk", "memory"] as const : ["memory", "disk"] as const) {
      await create(cluster, backups);
      const rate = await load(cluster, backups, roundRecords);
      if (round > 0) rates[backups].push(rate);
      await cluster.admin.send("drop-keyspace", { name: backups });
    }
  }
  const pairs = rates.disk.map((rate, round) => [rate, rates.memory[round]]);
  const ratio = ratioOf(["Backups on disk", "In memory"], pairs, perSecond);
  return atLeast(0.85, "Writes of 1 KiB", ...ratio);
}
