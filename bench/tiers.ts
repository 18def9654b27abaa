/**
 * The YCSB workloads on each tier: five nodes, 3+2 or three copies, 200,000 keys of 24 B with values
 * of 1,000 B, and 256 clients of `weft bench` with one operation under way each. The CPU time is that
 * of all five nodes and the coordinator. Workload D comes last, since it adds records.
 */
import { TIERS } from "../protocol/admin.ts";
import { writeBarChart } from "./chart.ts";
import { Cluster } from "./cluster.ts";
import { atLeast, type Benchmark, type Figure, reported } from "./figure.ts";
import { warmBench, weftBench } from "./generators.ts";
import { type Contender, race, ratioByCpu, thousandsPerCpuSecond } from "./rounds.ts";

const TARGETS: Record<string, number | undefined> = { a: 0.9, c: 0.97 };
/** B and C run nothing that A has not had the nodes compile. */
const WARM_UPS: Record<string, number | undefined> = { a: 3, b: 0, c: 0 };

export const measure: Benchmark = async ({ quick }) => {
  const keyspaces = Object.fromEntries(TIERS.map((tier) => [tier, { tier }]));
  await using cluster = await Cluster.start({ nodes: 5, keyspaces });
  const [loaded, duration] = quick ? [2000, "100ms"] : [200_000, "2s"];
  const common = (tier: string, records: number) =>
    `--server ${cluster.servers[0]} --keyspace ${tier} --records ${records} --value-size 1000`;
  for (const tier of TIERS) {
    await weftBench(`${common(tier, loaded)} --workload load --batch 100 --clients 8`);
  }
  const contender = (name: string, workload: string): Contender => {
    let records = loaded;
    const run = async () => {
      const line = `${common(name, records)} --clients 256 --duration ${duration}`;
      const result = await warmBench(workload, line);
      records = result.records;
      return result;
    };
    return { name, servers: cluster.processes, run };
  };
  const figures: Figure[] = [];
  const groups = [];
  for (const workload of ["a", "b", "c", "f", "d"]) {
    const target = TARGETS[workload];
    const contenders = TIERS.map((tier) => contender(tier, workload));
    const warmUps = quick ? 0 : WARM_UPS[workload] ?? 1;
    const scores = await race(quick ? 1 : 5, contenders, { warmUps });
    const label = `YCSB ${workload.toUpperCase()}`;
    for (const coded of scores.slice(1)) {
      const figure = [label, ...ratioByCpu(coded, scores[0])] as const;
      figures.push(target === undefined ? reported(...figure) : atLeast(target, ...figure));
    }
    groups.push({ label, values: scores.map(thousandsPerCpuSecond) });
  }
  groups.sort((a, b) => a.label.localeCompare(b.label));
  const title = "Thousands of operations for each second of server CPU, five nodes";
  if (!quick) writeBarChart("tiers", { title, series: [...TIERS], groups });
  return figures;
};
