/**
 * `deno task test [ARGUMENTS]`. With arguments it is `deno test`. Without, the simulator's tests run
 * beside the others at the lowest priority: they only compute, and the others mostly wait.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants, setPriority } from "node:os";
import process from "node:process";
import { stripVTControlCharacters } from "node:util";

const SIMULATED = ["test/sim", "test/plan", "test/storage", "test/upgrade/simulated_test.ts"];
const TEST = ["test", "-A", "--no-check"];
const SUMMARY = /^(?:ok|FAILED) \| (\d+) passed[^|]*\| (\d+) failed/gm;

/** The output of one that runs in the background is left to the caller. */
async function runTests(args: string[], { isBackground = false } = {}) {
  const child = spawn(process.execPath, [...TEST, ...args], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  if (isBackground && child.pid) setPriority(child.pid, constants.priority.PRIORITY_LOW);
  if (!isBackground) child.stdout.pipe(process.stdout, { end: false });
  let output = "";
  child.stdout.setEncoding("utf8").on("data", (text) => output += text);
  const [code] = await once(child, "close");
  const [, passed = 0, failed = 0] =
    [...stripVTControlCharacters(output).matchAll(SUMMARY)].at(-1) ?? [];
  // A runner that crashed has failed, whatever it printed.
  return { output, passed: Number(passed), failed: Math.max(Number(failed), code === 0 ? 0 : 1) };
}

const args = process.argv.slice(2);
if (args.length > 0) {
  const child = spawn(process.execPath, [...TEST, ...args], { stdio: "inherit" });
  process.exitCode = (await once(child, "close"))[0] ?? 1;
} else {
  const [simulated, others] = await Promise.all([
    runTests(SIMULATED, { isBackground: true }),
    runTests([`--ignore=${[...SIMULATED, "dist", ".cache"]}`]),
  ]);
  const failed = simulated.failed + others.failed;
  console.log(simulated.output);
  console.log(
    `${failed === 0 ? "ok" : "FAILED"} | ${
      simulated.passed + others.passed
    } passed | ${failed} failed`,
  );
  process.exitCode = failed === 0 ? 0 : 1;
}
