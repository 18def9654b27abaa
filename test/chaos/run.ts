/**
 * One run: safety under faults, then progress once healed. The seed fixes the order of the faults,
 * but real timing decides the rest, so a run does not replay.
 */
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { until } from "../../bench/cluster.ts";
import { Random } from "../sim/random.ts";
import { HistoryFault } from "./contended_keys.ts";
import { Nemesis } from "./nemesis.ts";
import { keepReshaping } from "./reshaper.ts";
import { Rig } from "./rig.ts";
import { Workload } from "./workload.ts";

/** A 3+2 group and two spares, so that repair goes on while nodes are away. */
const NODES = 7;
const CODED_TIERS = ["hybrid", "all-encoding"] as const;

export interface ChaosOptions {
  seconds: number;
  seed: number;
  say(line: string): void;
}

export interface ChaosResult {
  faults: Map<string, number>;
  /** Started or turned back. */
  reshapes: number;
  /** For each keyspace, the calls by kind and the keys checked. */
  calls: Map<string, Map<string, number>>;
  verifiedChunks: number;
}

export async function runChaos(options: ChaosOptions): Promise<ChaosResult> {
  await using rig = new Rig();
  try {
    await rig.start(NODES);
    for (const tier of CODED_TIERS) {
      await rig.admin.send("create-keyspace", { name: tier, options: { tier, partitions: 42 } });
    }
    await rig.whole();
    return await torment(rig, options);
  } catch (cause) {
    const folder = rig.saveLogs();
    const fault = (cause as Error).cause;
    if (fault instanceof HistoryFault) {
      writeFileSync(join(folder, "history.json"), JSON.stringify(fault.history, null, 1));
    }
    const where = `seed ${options.seed}; the logs are in ${folder}`;
    throw new Error(`${(cause as Error).message}\n(${where})`, { cause });
  }
}

async function torment(rig: Rig, { seconds, seed, say }: ChaosOptions): Promise<ChaosResult> {
  await using stack = new AsyncDisposableStack();
  const workloads = ["default", ...CODED_TIERS].map((keyspace, index) =>
    stack.use(new Workload(keyspace, new Random(seed * 4 + index + 1)))
  );
  const finding = () => workloads.flatMap(({ findings }) => findings)[0];
  for (const workload of workloads) {
    await workload.start(rig.nodes.map(({ address }) => address));
    await workload.startRedisClients(rig.respPorts);
  }

  const nemesis = new Nemesis(rig, new Random(seed * 4), say);
  const endMs = performance.now() + seconds * 1000;
  let isOver = false;
  const goesOn = () => !isOver && performance.now() < endMs && !finding();
  const [, reshapes] = await Promise.all([
    nemesis.run(goesOn).finally(() => isOver = true),
    keepReshaping(rig, new Random(-seed), goesOn, say).finally(() => isOver = true),
  ]);
  if (finding()) throw finding();

  say("waiting for the cluster to heal");
  await rig.whole();
  const verifiedChunks = await verify(rig);
  await Promise.all(workloads.map((workload) => workload.finish()));
  if (finding()) throw finding();
  rig.checkProcesses();
  const calls = new Map(workloads.map(({ keyspace, counts }) => [keyspace, counts]));
  return { faults: nemesis.counts, reshapes, calls, verifiedChunks };
}

/** A late suspicion may set off one more repair, whose groups are skipped meanwhile. */
async function verify(rig: Rig): Promise<number> {
  const { chunks } = await until("a verification of every group", async () => {
    const result = await rig.admin.send("verify", { repair: false }, { timeoutMs: 120_000 });
    assert.deepEqual(result.mismatches, []);
    return result.skippedGroups === 0 && result;
  });
  return chunks;
}
