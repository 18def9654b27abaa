/**
 * The YCSB workloads on each tier: five nodes, 3+2 or three copies, 200,000 keys of 24 B with values
 * of 100 B, Zipf 0.99, and 256 clients of `weft bench` with one operation under way each. All the
 * processes share the machine's cores, so a rate here shows what the whole cluster costs.
 */
import { TIERS } from "../protocol/admin.ts";
import { writeBarChart } from "./chart.ts";
import { Cluster } from "./cluster.ts";
import { atLeast, type Benchmark, type Figure, median, reported } from "./figure.ts";
import { warmBench, weftBench } from "./generators.ts";
import { race, ratio } from "./rounds.ts";

const TARGETS: Record<string, number | undefined> = { a: 0.9, c: 0.97 };

export const measure: Benchmark = async ({ quick }) => {
  const keyspaces = Object.fromEntries(TIERS.map((tier) => [tier, { tier }]));
  await using cluster = await Cluster.start({ nodes: 5, keyspaces });
  const size = quick ? "--records 2000 --duration 100ms" : "--records 200000 --duration 1500ms";
  const common = (tier: string) => `--server ${cluster.servers[0]} --keyspace ${tier} ${size}`;
  for (const tier of TIERS) await weftBench(`${common(tier)} --workload load --batch 100`);
  const figures: Figure[] = [];
  const groups = [];
  for (const workload of ["a", "b", "c", "f", "d"]) {
    const target = TARGETS[workload];
    const results = await race(
      quick ? 1 : 5,
      TIERS.map((name) => ({
        name,
        servers: cluster.nodes,
        run: () => warmBench(workload, `${common(name)} --clients 256`),
      })),
    );
    const label = `YCSB ${workload.toUpperCase()}`;
    for (const coded of results.slice(1)) {
      const figure = [
        `${label}, \`${coded.name}\` over \`replicate\``,
        ...ratio(coded, results[0]),
      ] as const;
      figures.push(target === undefined ? reported(...figure) : atLeast(target, ...figure));
    }
    groups.push({ label, values: results.map(({ rates }) => median(rates) / 1000) });
  }
  groups.sort((a, b) => a.label.localeCompare(b.label));
  const title = "Thousands of operations a second, five nodes";
  if (!quick) writeBarChart("tiers", { title, series: [...TIERS], groups });
  return figures;
};
