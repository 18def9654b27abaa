/**
 * One node beside one Valkey, under BullMQ in a Node process. Fifty producers add jobs one by one,
 * while a worker with a concurrency of 50 completes them and the last 1,000 are kept. The rate
 * depends on the library too, which takes most of a core, so the servers' CPU time is compared as well.
 */
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import type { Server } from "../cluster.ts";
import { atLeast, type Benchmark, reported } from "../figure.ts";
import { startRespNode } from "../generators.ts";
import { type Contender, race, ratioByCpu, ratioByRate } from "../rounds.ts";
import { startValkey, valkeyName } from "../valkey.ts";

const LOAD = fileURLToPath(new URL("bullmq_load.mjs", import.meta.url));

function contender(name: string, server: Server, jobs: number): Contender {
  const run = async () => {
    const { stdout } = await promisify(execFile)("node", [LOAD, `${server.port}`, `${jobs}`]);
    return { operations: 2 * jobs, perSecond: Number(stdout) };
  };
  return { name, servers: [server], run };
}

export const measure: Benchmark = async ({ quick }) => {
  const peer = valkeyName();
  const [jobs, rounds] = quick ? [200, 1] : [5000, 5];
  await using weft = await startRespNode();
  await using valkey = await startValkey();
  const contenders = [contender("Weft", weft, jobs), contender(peer, valkey, jobs)];
  const [ours, theirs] = await race(rounds, contenders);
  return [
    atLeast(0.7, "BullMQ jobs, by rate", ...ratioByRate(ours, theirs)),
    reported("BullMQ jobs, by CPU", ...ratioByCpu(ours, theirs)),
  ];
};
