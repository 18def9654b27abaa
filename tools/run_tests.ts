/**
 * `deno task test [ARGUMENTS]`. With arguments it is `deno test`. Without, two sets of tests run
 * beside the main ones: those that only compute, at the lowest priority, and those that mostly wait.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants, setPriority } from "node:os";
import process from "node:process";
import { stripVTControlCharacters } from "node:util";

const SIMULATED = ["test/sim", "test/plan", "test/storage", "test/upgrade/simulated_test.ts"];
/** They sit out real timeouts, of etcd's leases, a hung disk or a handshake. */
const WAITING = ["test/io", "test/e2e/bad_disk_test.ts", "test/e2e/import_redis_test.ts"];
const TEST = ["test", "-A", "--no-check"];
const SUMMARY = /^(?:ok|FAILED) \| (\d+) passed[^|]*\| (\d+) failed/gm;

/** Only the main tests' output is shown as it comes. */
async function runTests(args: string[], { isMain = false, isBackground = false, env = {} }) {
  const child = spawn(process.execPath, [...TEST, ...args], {
    stdio: ["ignore", "pipe", "inherit"],
    env: { ...process.env, ...env },
  });
  if (isBackground && child.pid) setPriority(child.pid, constants.priority.PRIORITY_LOW);
  if (isMain) child.stdout.pipe(process.stdout, { end: false });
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
  const lanes = await Promise.all([
    runTests([`--ignore=${[...SIMULATED, ...WAITING, "dist", ".cache"]}`], { isMain: true }),
    runTests(WAITING, { env: { SIDE_PORTS: "true" } }),
    runTests(SIMULATED, { isBackground: true }),
  ]);
  const passed = lanes.reduce((sum, lane) => sum + lane.passed, 0);
  const failed = lanes.reduce((sum, lane) => sum + lane.failed, 0);
  for (const { output } of lanes.slice(1)) console.log(output);
  console.log(`${failed === 0 ? "ok" : "FAILED"} | ${passed} passed | ${failed} failed`);
  process.exitCode = failed === 0 ? 0 : 1;
}
