/** `deno task chaos [--seconds N] [--seed S]`: one run, of any length. Exits 1 on a finding. */
import process from "node:process";
import { Command } from "commander";
import { wholeNumber } from "../../src/cli/base/arguments.ts";
import { runChaos } from "./run.ts";

const { seconds, seed } = new Command("deno task chaos")
  .option("--seconds <n>", "how long faults are dealt", wholeNumber(1), 60)
  .option("--seed <n>", "fixes the order of the faults", wholeNumber(0), Date.now() % 1e6)
  .parse().opts();

const say = (line: string) => console.log(`${new Date().toISOString().slice(11, 23)} ${line}`);
const list = (counts: Map<string, number>) =>
  [...counts].sort().map(([name, count]) => `${name} ${count}`).join(", ");

for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

try {
  say(`seed ${seed}, ${seconds} s`);
  const { faults, reshapes, calls, verifiedChunks } = await runChaos({ seconds, seed, say });
  console.log(`\nfaults: ${list(faults)}\nreshapes: ${reshapes}`);
  for (const [keyspace, counts] of calls) console.log(`${keyspace}: ${list(counts)}`);
  console.log(`Every history is linearizable, and all ${verifiedChunks} chunks agree.`);
} catch (error) {
  console.error(`\nFAILED: ${(error as Error).message}`);
  process.exitCode = 1;
}
