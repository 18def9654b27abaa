/**
 * False failovers on an overloaded machine. For ten minutes, five nodes serve YCSB A in each tier as
 * fast as they can, beside one busy loop for each processor at the nodes' own priority. Nothing is
 * killed, so every node that the coordinator declares down counts.
 */
import assert from "node:assert/strict";
import { availableParallelism, cpus } from "node:os";
import process from "node:process";
import { connectX253, type PhaseOptions, runPhase } from "../src/workload/mod.ts";
import { Cluster, Server } from "./cluster.ts";
import { atMost, type Benchmark } from "./figure.ts";

const VERDICT = / is down: /g;

export const measure: Benchmark = async ({ quick }) => {
  const durationMs = quick ? 3000 : 600_000;
  const keyspaces = {
    "hybrid": { tier: "hybrid" },
    "all-encoding": { tier: "all-encoding" },
  } as const;
  await using cluster = await Cluster.start({ nodes: 5, keyspaces });
  await using stack = new AsyncDisposableStack();
  const drivers = await Promise.all(["default", ...Object.keys(keyspaces)].map(async (keyspace) => {
    const driver = await connectX253({ servers: cluster.servers, keyspace });
    return stack.adopt(driver, () => driver.close());
  }));
  const phase: PhaseOptions = {
    workload: "a",
    records: quick ? 2000 : 50_000,
    distribution: "zipf",
    keySizes: [24],
    valueSizes: [100, 1000],
    clients: 16,
    batch: 32,
  };
  const inEachTier = (options: PhaseOptions) =>
    Promise.all(drivers.map((driver) => runPhase([driver], options)));
  await inEachTier({ ...phase, workload: "load" });

  // The loops end by themselves, should this process be killed.
  const spin = `for (const end = Date.now() + ${durationMs + 5000}; Date.now() < end;);`;
  for (let loop = 0; loop < availableParallelism(); loop++) {
    stack.use(new Server(0, [process.execPath, "eval", spin]).start());
  }
  const coordinator = cluster.coordinator!;
  const { epoch } = await cluster.settled();
  coordinator.log = "";
  const idleBeforeMs = idleMs();
  const results = await inEachTier({ ...phase, durationMs });
  const idleShare = (idleMs() - idleBeforeMs) / cpus().length / durationMs;

  const verdicts = coordinator.log.match(VERDICT)?.length ?? 0;
  const hasNewMap = (await cluster.status()).epoch !== epoch;
  assert.equal(verdicts > 0, hasNewMap, `the log and the map disagree:\n${coordinator.log}`);
  const total = (field: "operationsPerSecond" | "errors") =>
    results.reduce((sum, result) => sum + result[field], 0);
  return [atMost(
    0,
    `False failovers in ${quick ? "3 seconds" : "10 minutes"} with every core saturated`,
    verdicts,
    "",
    `${(100 * idleShare).toFixed(1)}% idle, ${total("operationsPerSecond")} operations a second, ` +
      `${total("errors")} errors`,
  )];
};

function idleMs(): number {
  return cpus().reduce((sum, { times }) => sum + times.idle, 0);
}
