/**
 * Runs benchmarks on the built binary, prints their figures, and writes them into
 * docs/performance.md between the markers that bear their names.
 */
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import type { Benchmark, Figure } from "./figure.ts";
import { MissingPeer } from "./valkey.ts";

interface BenchmarkModule {
  measure: Benchmark;
  /** Each can be run alone, as `NAME:PART`. */
  parts?: Record<string, Benchmark>;
}

const BENCHMARKS: Record<string, () => Promise<BenchmarkModule>> = {
  redis: () => import("./redis.ts"),
  collections: () => import("./collections.ts"),
  applications: () => import("./applications.ts"),
  forwarding: () => import("./forwarding.ts"),
  peers: () => import("./peers.ts"),
  tiers: () => import("./tiers.ts"),
  client: () => import("./client.ts"),
  memory: () => import("./memory.ts"),
  headroom: () => import("./headroom.ts"),
  plan: () => import("./plan.ts"),
  eviction: () => import("./eviction.ts"),
  scale: () => import("./scale.ts"),
  healing: () => import("./healing.ts"),
  many_groups: () => import("./many_groups.ts"),
  saturation: () => import("./saturation.ts"),
  slow_node: () => import("./slow_node.ts"),
  degraded: () => import("./degraded.ts"),
  reshape: () => import("./reshape.ts"),
  persistence: () => import("./persistence.ts"),
  import: () => import("./import.ts"),
  disk_backups: () => import("./disk_backups.ts"),
  follow: () => import("./follow.ts"),
  cube: () => import("./cube.ts"),
  placement: () => import("./placement.ts"),
  coding: () => import("./coding.ts"),
};

const inRoot = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const PAGE = inRoot("docs/performance.md");

function tableOf(figures: Figure[]): string {
  const rows = figures.map(({ measure, value, target, detail = "" }) => {
    const goal = target === undefined
      ? ""
      : target.isMet
      ? target.text
      : `**missed** ${target.text}`;
    return `| ${measure} | ${value} | ${goal} | ${detail} |`;
  });
  return ["| Measure | Result | Target | Detail |", "| --- | --- | --- | --- |", ...rows].join(
    "\n",
  );
}

function record(name: string, table: string): void {
  const page = readFileSync(PAGE, "utf8");
  const section = new RegExp(`(<!-- ${name} -->)[^]*?(<!-- end -->)`);
  if (!section.test(page)) throw new Error(`docs/performance.md has no marker for ${name}`);
  writeFileSync(PAGE, page.replace(section, (_, open, close) => `${open}\n\n${table}\n\n${close}`));
  execFileSync(process.execPath, ["fmt", "-q", PAGE, inRoot("docs/charts")]);
}

function explain(error: unknown): never {
  if (!(error instanceof MissingPeer)) throw error;
  console.error(error.message);
  process.exit(1);
}

function refuse(usage: string): never {
  console.error(`usage: deno task bench [--quick] [--before COMMIT] ${usage}`);
  process.exit(2);
}

async function find(word: string): Promise<Benchmark> {
  const [name, part] = word.split(":");
  if (!Object.hasOwn(BENCHMARKS, name)) refuse(`[${Object.keys(BENCHMARKS).join("|")}]...`);
  const { measure, parts = {} } = await BENCHMARKS[name]();
  if (part === undefined) return measure;
  if (Object.hasOwn(parts, part)) return parts[part];
  refuse([name, ...Object.keys(parts).map((known) => `${name}:${known}`)].join("|"));
}

const { values: { quick = false, before }, positionals } = parseArgs({
  options: { quick: { type: "boolean" }, before: { type: "string" } },
  allowPositionals: true,
});
// A wrong name is refused before the build.
for (const name of positionals) await find(name);
if (process.env.WEFT_BIN === undefined) {
  await import("../tools/build_binary.ts");
  process.env.WEFT_BIN = inRoot("dist/weft");
}
for (const name of positionals.length > 0 ? positionals : Object.keys(BENCHMARKS)) {
  const startMs = Date.now();
  const table = tableOf(await (await find(name))({ quick, before }).catch(explain));
  console.log(`\n${name}, in ${Math.round((Date.now() - startMs) / 1000)} s\n${table}`);
  if (!quick && before === undefined && Object.hasOwn(BENCHMARKS, name)) record(name, table);
}
