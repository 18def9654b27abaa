/**
 * Two reshapes under YCSB A: `default` from three copies to `all-encoding` 3+2 on five nodes, and then to
 * 8+2 on eleven. It holds 500,000 keys of 24 B with values of 1,000 B, and 256 clients have one operation
 * under way each. "Normal" is the mean of the rates just before and just after.
 */
import { setTimeout as delay } from "node:timers/promises";
import type { KeyspaceShape, KeyspaceStatus } from "../protocol/admin.ts";
import { connectX253, type Driver, type PhaseResult, runPhase } from "../src/workload/mod.ts";
import { Cluster } from "./cluster.ts";
import { atLeast, atMost, type Benchmark, type Figure, internal, reported } from "./figure.ts";

/** The load runs in slices, so that it can end with the reshape. */
const SLICE_MS = 500;
/** Nodes report every 100 ms. */
const POLL_MS = 100;
const MIB = 2 ** 20;

interface Trial {
  cluster: Cluster;
  driver: Driver;
  records: number;
  windowMs: number;
}

interface LoadFigures {
  perSecond: number;
  longestSeconds: number;
}

export const measure: Benchmark = async ({ quick }) => {
  await using cluster = await Cluster.start({ nodes: 5 });
  const driver = await connectX253({ servers: cluster.servers });
  try {
    const [records, windowMs] = quick ? [5000, SLICE_MS] : [500_000, 8000];
    const trial = { cluster, driver, records, windowMs };
    await runSlice(trial, { workload: "load", clients: 8, batch: 100 });
    const coding = await reshape(trial, "Copies to 3+2", { tier: "all-encoding" });
    while (cluster.nodes.length < 11) await cluster.addNode();
    await cluster.settled();
    return [...coding, ...await reshape(trial, "3+2 to 8+2", { data: 8 })];
  } finally {
    await driver.close();
  }
};

async function reshape(
  trial: Trial,
  label: string,
  shape: Partial<KeyspaceShape>,
): Promise<Figure[]> {
  const { cluster } = trial;
  const before = await runNormally(trial);
  const first = await statusOf(cluster);

  const startMs = performance.now();
  await cluster.admin.send("reshape-keyspace", { name: "default", shape, settings: {} });
  let isReshaping = true;
  const [{ peakBytes, endMs }, during] = await Promise.all([
    watchReshape(cluster).finally(() => isReshaping = false),
    runWhile(trial, () => isReshaping),
  ]);

  const after = await runNormally(trial);
  const last = await statusOf(cluster);
  const seconds = (endMs - startMs) / 1000;
  const rate = ({ perSecond }: LoadFigures) => `${Math.round(perSecond / 1000)}k/s`;
  const size = (bytes: number) => `${Math.round(bytes / MIB).toLocaleString("en")} MiB`;
  return [
    atMost(
      0.25,
      `${label}: longest wait of a request`,
      during.longestSeconds,
      "s",
      `normally ${Math.max(before.longestSeconds, after.longestSeconds).toFixed(2)} s`,
    ),
    atLeast(
      0.6,
      `${label}: YCSB A over normal`,
      2 * during.perSecond / (before.perSecond + after.perSecond),
      "x",
      `${rate(during)}; ${rate(before)} before and ${rate(after)} after`,
    ),
    internal(atMost(
      1.15,
      `${label}: peak stored bytes over the larger of before and after`,
      peakBytes / Math.max(first.storedBytes, last.storedBytes),
      "x",
      `${size(peakBytes)}; ${size(first.storedBytes)} before and ${size(last.storedBytes)} after`,
    )),
    reported(
      `${label}: duration`,
      seconds,
      "s",
      `${size(first.payloadBytes)} of keys and values, at ${size(first.payloadBytes / seconds)}/s`,
    ),
  ];
}

async function statusOf(cluster: Cluster): Promise<KeyspaceStatus> {
  return (await cluster.admin.send("status", {})).keyspaces[0];
}

async function watchReshape(cluster: Cluster): Promise<{ peakBytes: number; endMs: number }> {
  for (let peakBytes = 0;; await delay(POLL_MS)) {
    const { storedBytes, reshape } = await statusOf(cluster);
    peakBytes = Math.max(peakBytes, storedBytes);
    if (reshape === undefined) return { peakBytes, endMs: performance.now() };
  }
}

/** A first window lets the nodes compile what this shape runs. */
async function runNormally(trial: Trial): Promise<LoadFigures> {
  const runWindow = (endMs = performance.now() + trial.windowMs) =>
    runWhile(trial, () => performance.now() < endMs);
  await runWindow();
  return await runWindow();
}

async function runWhile(trial: Trial, goesOn: () => boolean): Promise<LoadFigures> {
  let [operations, seconds, longestUs] = [0, 0, 0];
  do {
    const slice = await runSlice(trial, { workload: "a", clients: 256, batch: 1 });
    operations += slice.operations;
    seconds += slice.seconds;
    longestUs = Math.max(longestUs, ...Object.values(slice.latencyUs).map(({ max }) => max));
  } while (goesOn());
  return { perSecond: operations / seconds, longestSeconds: longestUs / 1e6 };
}

/** Any error, miss or wrong value is a failure. */
async function runSlice(
  { driver, records }: Trial,
  load: { workload: "load" | "a"; clients: number; batch: number },
): Promise<PhaseResult> {
  const result = await runPhase([driver], {
    ...load,
    records,
    durationMs: SLICE_MS,
    distribution: "zipf",
    keySizes: [24],
    valueSizes: [1000],
    seed: Math.floor(performance.now()),
  });
  const { errors, misses, wrongValues, firstError } = result;
  if (errors + misses + wrongValues === 0) return result;
  throw new Error(
    `${errors} errors (${firstError}), ${misses} misses, ${wrongValues} wrong values`,
  );
}
