/**
 * A cache on five nodes of 128 MiB, asked for three times the keys that it can hold. The client reads
 * by Zipf 0.99 and writes each key that it misses. The same requests then go through an exact LRU
 * with room for as many keys as the cache came to hold. Last comes one value of an eighth of a node.
 */
import { setTimeout as delay } from "node:timers/promises";
import type { TierName } from "../protocol/admin.ts";
import { connect } from "../src/client/mod.ts";
import { Random, Zipf } from "../src/workload/random.ts";
import { Cluster } from "./cluster.ts";
import { atMost, type Benchmark, type Figure } from "./figure.ts";

const NODES = 5;
const VALUE = new Uint8Array(1000);
const BATCH = 200;
/** For eviction to end, and for the nodes to report. */
const SETTLE_MS = 2000;

export const measure: Benchmark = async ({ quick }) => {
  const limitBytes = (quick ? 16 : 128) * 2 ** 20;
  return [
    await measureOneNode(limitBytes),
    ...await measureTier("replicate", 3, limitBytes),
    ...await measureTier("hybrid", 5 / 3, limitBytes),
  ];
};

async function measureTier(tier: TierName, copies: number, limitBytes: number): Promise<Figure[]> {
  await using cluster = await Cluster.start({
    nodes: NODES,
    nodeArgs: () => ["--max-memory", `${limitBytes}`],
    keyspaces: { cache: { tier, evict: "lru" } },
  });
  await using db = await connect({ servers: cluster.servers, keyspace: "cache" });
  await delay(1000);
  const idleBytes = cluster.nodes.map((node) => node.rssBytes);
  const keyCount = Math.round(3 * NODES * limitBytes / copies / VALUE.length);
  const [zipf, random] = [new Zipf(keyCount), new Random(1)];
  const fill = Array.from({ length: keyCount }, (_, at) => keyCount - 1 - at);
  const draws = Array.from({ length: 3 * keyCount }, () => zipf.rank(random.fraction()));
  const requests = Int32Array.from([...fill, ...draws]);
  const countedFrom = 3 * keyCount;

  let [hits, worst, peakBytes] = [0, 0, 0];
  for (let at = 0; at < requests.length; at += BATCH) {
    const keys = Array.from(requests.subarray(at, at + BATCH), (rank) => `key:${rank}`);
    const values = await db.getMany(keys);
    const missed = keys.filter((_, index) => values[index] === null);
    hits += values.filter((value, index) => value !== null && at + index >= countedFrom).length;
    await db.putMany(missed.map((key) => [key, VALUE]));
    if (at % (20 * BATCH) !== 0) continue;
    for (const [index, { rssBytes }] of cluster.nodes.entries()) {
      worst = Math.max(worst, (rssBytes - idleBytes[index]) / limitBytes);
      peakBytes = Math.max(peakBytes, rssBytes);
    }
  }
  const held = (await cluster.status()).keyspaces.find(({ name }) => name === "cache")?.keys ?? 0;
  const [ours, exact] = [hits, exactHits(requests, countedFrom, held)].map((count) =>
    100 * count / keyCount
  );
  const sizes = `peak ${peakBytes >> 20} MiB, idle ${Math.max(...idleBytes) >> 20} MiB`;
  const rates = `${ours.toFixed(1)}% against ${exact.toFixed(1)}%, holding ${
    held.toLocaleString("en")
  } keys`;
  return [
    atMost(1.15, `Peak RSS above idle, over the limit, \`${tier}\``, worst, "x", sizes),
    atMost(2, `Hit rate below exact LRU, \`${tier}\``, exact - ours, "points", rates),
    await measureLargeValue(cluster, db, limitBytes, `\`${tier}\``),
  ];
}

async function measureOneNode(limitBytes: number): Promise<Figure> {
  await using cluster = await Cluster.start({
    nodes: 1,
    nodeArgs: () => ["--max-memory", `${limitBytes}`],
    keyspaces: { cache: { tier: "replicate", tolerate: 0, evict: "lru" } },
  });
  await using db = await connect({ servers: cluster.servers, keyspace: "cache" });
  for (let at = 0; at < 1.2 * limitBytes / VALUE.length; at += BATCH) {
    await db.putMany(Array.from({ length: BATCH }, (_, index) => [`key:${at + index}`, VALUE]));
  }
  return await measureLargeValue(cluster, db, limitBytes, "one node");
}

async function measureLargeValue(
  cluster: Cluster,
  db: Awaited<ReturnType<typeof connect>>,
  limitBytes: number,
  label: string,
): Promise<Figure> {
  async function settledPayloadBytes(): Promise<number> {
    await delay(SETTLE_MS);
    return (await cluster.status()).keyspaces.find(({ name }) => name === "cache")!.payloadBytes;
  }
  const value = new Uint8Array(limitBytes / 8);
  const before = await settledPayloadBytes();
  const startMs = performance.now();
  await db.put("large", value);
  const note = `${value.length >> 20} MiB in ${Math.round(performance.now() - startMs)} ms`;
  const evictedBytes = before + value.length - await settledPayloadBytes();
  if ((await db.get("large"))?.length !== value.length) throw new Error("the new value is gone");
  const name = `Bytes evicted for one large value, over its size, ${label}`;
  return atMost(2, name, evictedBytes / value.length, "x", note);
}

/** Like the client, it looks a whole batch up before it stores the misses. */
function exactHits(requests: Int32Array, countedFrom: number, capacity: number): number {
  const lastUse = new Map<number, number>();
  let [hits, oldest] = [0, 0];
  for (let start = 0; start < requests.length; start += BATCH) {
    const batch = requests.subarray(start, start + BATCH);
    hits += batch.filter((key, index) => start + index >= countedFrom && lastUse.has(key)).length;
    batch.forEach((key, index) => lastUse.set(key, start + index));
    for (; lastUse.size > capacity; oldest++) {
      if (lastUse.get(requests[oldest]) === oldest) lastUse.delete(requests[oldest]);
    }
  }
  return hits;
}
