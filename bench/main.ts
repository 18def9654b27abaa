/** Runs benchmarks on the built binary, prints their figures, and writes them into the docs. */
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { BENCHMARKS, benchmarksNamed } from "./benchmarks.ts";
import type { BenchOptions, Figure } from "./figure.ts";
import { PAGES, printed, recorded } from "./tables.ts";
import { MissingPeer } from "./valkey.ts";

const inRoot = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url));

function record(name: string, figures: Figure[]): void {
  const paths = [PAGES.users, PAGES.internals].map(inRoot);
  const [users, internals] = paths.map((path) => readFileSync(path, "utf8"));
  const pages = recorded({ users, internals }, name, figures);
  writeFileSync(paths[0], pages.users);
  writeFileSync(paths[1], pages.internals);
  execFileSync(process.execPath, ["fmt", "-q", ...paths, inRoot("docs/charts")]);
}

function explain(error: unknown): never {
  if (!(error instanceof MissingPeer)) throw error;
  console.error(error.message);
  process.exit(1);
}

async function run(name: string, options: BenchOptions): Promise<void> {
  const startMs = Date.now();
  const { measure } = await BENCHMARKS[name]();
  const figures = await measure(options).catch(explain);
  console.log(`\n${name}, in ${Math.round((Date.now() - startMs) / 1000)} s\n${printed(figures)}`);
  if (!options.quick && options.before === undefined) record(name, figures);
}

/** Each has a process of its own, so that nothing it throws or leaves behind reaches the next. */
function runEach(names: string[], { quick, before }: BenchOptions): void {
  const flags = [...quick ? ["--quick"] : [], ...before === undefined ? [] : ["--before", before]];
  const failed = names.filter((name) => {
    const args = ["run", "-A", inRoot("bench/main.ts"), ...flags, name];
    const { status } = spawnSync(process.execPath, args, { stdio: "inherit" });
    if (status !== 0) console.error(`\n${name} failed`);
    return status !== 0;
  });
  if (failed.length === 0) return;
  console.error(`\n${failed.length} of ${names.length} benchmarks failed: ${failed.join(" ")}`);
  process.exitCode = 1;
}

const { values: { quick = false, before }, positionals } = parseArgs({
  options: { quick: { type: "boolean" }, before: { type: "string" } },
  allowPositionals: true,
});
const all = Object.keys(BENCHMARKS);
if (positionals.some((word) => benchmarksNamed(word).length === 0)) {
  console.error(`usage: deno task bench [--quick] [--before COMMIT] [${all.join("|")}]...`);
  process.exit(2);
}
if (process.env.WEFT_BIN === undefined) {
  await import("../tools/build_binary.ts");
  process.env.WEFT_BIN = inRoot("dist/weft");
}
const names = positionals.length > 0 ? positionals.flatMap(benchmarksNamed) : all;
if (names.length === 1) await run(names[0], { quick, before });
else runEach(names, { quick, before });
