/**
 * `weft plan --from` against the truth. A Redis is filled with one kind of data, and is planned for both
 * live and from its dump. For each tier, five nodes get the live plan's `--max-memory` and the data is
 * imported. The figures are the plans' stored bytes over those that `weft status` reports.
 */
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import type { DataPlan } from "../src/cli/plan/report.ts";
import type { Estimate } from "../src/plan/mod.ts";
import { Cluster, weftCommand } from "./cluster.ts";
import type { Benchmark, Figure } from "./figure.ts";
import { redisCli, startRedis } from "./generators.ts";
import { DATA_KINDS, fillRedis } from "./plan_data.ts";

/** The least that a quick run gives a node. */
const LIMIT_BYTES_MIN = 16 * 2 ** 20;

async function weft(...args: string[]): Promise<string> {
  const [program, ...first] = weftCommand();
  return (await promisify(execFile)(program, [...first, ...args])).stdout;
}

async function importInto({ tier, data, maxMemoryBytes }: Estimate, url: string, keys: number) {
  const limitBytes = Math.max(LIMIT_BYTES_MIN, maxMemoryBytes);
  await using cluster = await Cluster.start({
    nodes: 5,
    nodeArgs: () => ["--max-memory", `${limitBytes}`],
    keyspaces: { planned: { tier, data } },
  });
  await weft("import", "--from", url, "--keyspace", "planned", "--server", cluster.servers[0]);
  const { keyspaces, nodes } = await cluster.status(({ keyspaces }) => keyspaces[1].keys === keys);
  return {
    storedBytes: keyspaces[1].storedBytes,
    fullestShare: Math.max(...nodes.map(({ memoryBytes }) => memoryBytes)) / limitBytes,
    extraBytes: Math.max(...cluster.nodes.map((node) => node.rssBytes)) - limitBytes,
  };
}

async function compare(name: string, script: string, scale: number): Promise<Figure> {
  const folder = mkdtempSync(join(tmpdir(), "weft-plan-"));
  try {
    await using redis = await startRedis("--dir", folder);
    await fillRedis(redis.port, script, scale);
    await redisCli(redis.port, "save");
    const url = `redis://${redis.address}`;
    const live: DataPlan = JSON.parse(await weft("plan", "--json", "--from", url));
    const dump: DataPlan = JSON.parse(
      await weft("plan", "--json", "--from", join(folder, "dump.rdb")),
    );
    const truths: Awaited<ReturnType<typeof importInto>>[] = [];
    for (const estimate of live.estimates) truths.push(await importInto(estimate, url, dump.keys));
    const ratios = ({ estimates }: DataPlan) =>
      estimates.map((one, at) => (one.storedBytes / truths[at].storedBytes).toFixed(2)).join(", ");
    const percents = (shares: number[]) =>
      shares.map((share) => `${Math.round(100 * share)}%`).join(", ");
    const extraMiB = Math.round(Math.max(...truths.map(({ extraBytes }) => extraBytes)) / 2 ** 20);
    return {
      measure: name,
      value: ratios(live),
      detail: `From the dump ${ratios(dump)}. ` +
        `The fullest node is at ${
          percents(truths.map(({ fullestShare }) => fullestShare))
        } of its limit, ` +
        `and RSS at most ${extraMiB} MiB above that limit`,
    };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export const measure: Benchmark = async ({ quick }) => {
  const figures: Figure[] = [];
  for (const [name, script] of Object.entries(DATA_KINDS)) {
    figures.push(await compare(name, script, quick ? 2 : 30));
  }
  return figures;
};
