/** `deno task sim` runs many seeds, or replays one. */
import process from "node:process";
import { parseArgs } from "node:util";
import { Random } from "./random.ts";
import { addCoverage, ADDED_CLIENTS, runSeed } from "./random_run.ts";

const NAMES = Object.keys(ADDED_CLIENTS);
/** Under `--mixed`, the chance that a seed gets each. */
const MIXED_SHARE = 0.1;
const USAGE = [
  "usage: deno task sim [--seeds N] [--from S] | --seed S [--trace]",
  ...Object.entries(ADDED_CLIENTS).map(([name, what]) => `  --${name.padEnd(14)}adds ${what}`),
  `  --${"mixed".padEnd(14)}has each seed draw which of those it adds`,
].join("\n");

function refuse(cause: string): never {
  console.error(`${cause}\n${USAGE}`);
  process.exit(2);
}

function readFlags() {
  const options = Object.fromEntries([
    ...["seeds", "from", "seed"].map((name) => [name, { type: "string" }]),
    ...["trace", "mixed", "help", ...NAMES].map((name) => [name, { type: "boolean" }]),
  ]);
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    refuse((error as Error).message);
  }
}

function wholeNumber(text: string): number {
  return /^\d{1,9}$/.test(text) ? Number(text) : refuse(`not a whole number: ${text}`);
}

function addedTo(seed: number): string[] {
  const random = new Random(seed ^ 0x5eed);
  return NAMES.filter((name) => random.chance(flags.mixed ? MIXED_SHARE : 0) || flags[name]);
}

const flags = readFlags();
if (flags.help) {
  console.log(USAGE);
  process.exit();
}
const first = wholeNumber(flags.seed ?? flags.from ?? "1");
const count = flags.seed === undefined ? wholeNumber(flags.seeds ?? "1000") : 1;
const coverage: Record<string, number> = {};
const failed: number[] = [];
const startMs = performance.now();
for (let seed = first; seed < first + count; seed++) {
  const added = addedTo(seed);
  const result = runSeed(seed, {
    trace: flags.trace ? console.log : undefined,
    ...Object.fromEntries(added.map((name) => [name, true])),
  });
  addCoverage(coverage, result);
  if (result.failure === null) continue;
  failed.push(seed);
  const lines = result.failure.split("\n").slice(0, count === 1 ? Infinity : 3);
  const replay = [`--seed ${seed}`, ...added.map((name) => `--${name}`)].join(" ");
  console.log(`deno task sim ${replay} --trace\n  ${result.shape}\n  ${lines.join("\n  ")}`);
}
const seedMs = (performance.now() - startMs) / count;
console.log(Object.keys(coverage).sort().map((what) => `${what}: ${coverage[what]}`).join(", "));
console.log(`${count - failed.length} of ${count} seeds passed, ${seedMs.toFixed(0)} ms each`);
if (failed.length > 0) {
  console.log(`failed: ${failed.join(" ")}`);
  process.exitCode = 1;
}
