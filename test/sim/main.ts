/** `deno task sim [--seeds N] [--from S]` runs many seeds; `--seed S --trace` replays one. Both take `--collections`, `--scripts`, `--items`, `--databases` and `--blocking`. */
import process from "node:process";
import { parseArgs } from "node:util";
import { addCoverage, runSeed } from "./random_run.ts";

function refuse(cause: string): never {
  console.error(
    `${cause}\nusage: deno task sim [--seeds N] [--from S] [--seed S] [--trace] [--collections] [--scripts] [--items] [--blocking] [--databases]`,
  );
  process.exit(2);
}

function readFlags() {
  const text = { type: "string" } as const;
  try {
    const flag = { type: "boolean" } as const;
    const options = {
      seeds: text,
      from: text,
      seed: text,
      trace: flag,
      collections: flag,
      scripts: flag,
      items: flag,
      blocking: flag,
      databases: flag,
    };
    return parseArgs({ options }).values;
  } catch (error) {
    refuse((error as Error).message);
  }
}

function wholeNumber(text: string): number {
  return /^\d{1,9}$/.test(text) ? Number(text) : refuse(`not a whole number: ${text}`);
}

const flags = readFlags();
const first = wholeNumber(flags.seed ?? flags.from ?? "1");
const count = flags.seed === undefined ? wholeNumber(flags.seeds ?? "1000") : 1;
const coverage: Record<string, number> = {};
const failed: number[] = [];
const startMs = performance.now();
for (let seed = first; seed < first + count; seed++) {
  const result = runSeed(seed, {
    trace: flags.trace ? console.log : undefined,
    collections: flags.collections,
    scripts: flags.scripts,
    items: flags.items,
    blocking: flags.blocking,
    databases: flags.databases,
  });
  addCoverage(coverage, result);
  if (result.failure === null) continue;
  failed.push(seed);
  const lines = result.failure.split("\n").slice(0, count === 1 ? Infinity : 3);
  console.log(`seed ${seed} ${result.shape}\n  ${lines.join("\n  ")}`);
}
const seedMs = (performance.now() - startMs) / count;
console.log(Object.keys(coverage).sort().map((what) => `${what}: ${coverage[what]}`).join(", "));
console.log(`${count - failed.length} of ${count} seeds passed, ${seedMs.toFixed(0)} ms each`);
if (failed.length > 0) {
  const kept = Object.entries(flags).filter(([name, value]) => value === true && name !== "trace");
  const replay = `--seed ${failed[0]} --trace${kept.map(([name]) => ` --${name}`).join("")}`;
  console.log(`failed: ${failed.join(" ")}\nreplay: deno task sim ${replay}`);
  process.exitCode = 1;
}
