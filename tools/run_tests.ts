/**
 * `deno task test [ARGUMENTS]`. With arguments it is `deno test`. Without, the tests of real processes run
 * one at a time, and the others run beside them in side lanes, which take the processor time that is left.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { setPriority, tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { groupBy } from "../src/base/group_by.ts";

/** Files and folders under `test/`. A file belongs to the longest path that leads to it. */
interface Batch {
  paths: string[];
  niceness: number;
}

/** Each runs its batches in turn. `bench/cluster.ts` has ports for three. */
const SIDE_LANES: Batch[][] = [
  [
    // These sit out real timeouts, of etcd's leases, a hung disk or a handshake.
    { niceness: 0, paths: ["io", "e2e/bad_disk_test.ts", "e2e/import_redis_test.ts"] },
    // These compare a simulated cluster with a real Redis, and allow for a slow machine.
    { niceness: 10, paths: ["resp", "lua"] },
  ],
  // The rest only compute. There are two lanes of them, so that no core is idle at the end.
  [{ niceness: 19, paths: ["sim", "upgrade/simulated_test.ts", "plan", "storage"] }],
  [{
    niceness: 19,
    paths: [
      ...["sim/scenarios", "check", "coding", "disk", "frontend", "placement", "protocol"],
      "transfer/read_file_test.ts",
    ],
  }],
];

/**
 * The files of each of these folders run as one module. Deno gives every module a V8 of its own, and
 * optimising a node's code again takes longer than most files' tests.
 */
const JOINED = ["test/sim/scenarios", "test/resp", "test/frontend", "test/disk"];
/** It leaves hundreds of rows in the command table. */
const APART = ["test/resp/rows_test.ts"];

const TEST = ["test", "-A", "--no-check"];
const TEST_FILE = /[/_.]test\.[cm]?[jt]sx?$/;
const SUMMARY = /^(?:ok|FAILED) \| (\d+) passed[^|]*\| (\d+) failed/gm;

const SIDE_PATHS = SIDE_LANES.flat().flatMap(({ paths }) => paths.map((path) => `test/${path}`));

function filesOf({ paths }: Batch): string[] {
  return paths.map((path) => `test/${path}`).flatMap((path) => {
    if (statSync(path).isFile()) return path;
    const others = SIDE_PATHS.filter((other) => other.startsWith(`${path}/`));
    return readdirSync(path, { recursive: true, encoding: "utf8" }).sort()
      .map((name) => `${path}/${name}`)
      .filter((file) => TEST_FILE.test(file))
      .filter((file) => !others.some((other) => `${file}/`.startsWith(`${other}/`)));
  });
}

/** Those that join several files are written into `scratch`. */
function modulesOf(batch: Batch, scratch: string): string[] {
  const moduleOf = (file: string) =>
    JOINED.includes(dirname(file)) && !APART.includes(file) ? dirname(file) : file;
  return [...groupBy(filesOf(batch), moduleOf)].map(([name, files]) => {
    if (!JOINED.includes(name)) return name;
    const joined = join(scratch, `${name.replaceAll("/", "_")}_test.ts`);
    const urls = files.map((file) => JSON.stringify(pathToFileURL(resolve(file)).href));
    writeFileSync(joined, urls.map((url) => `import ${url};\n`).join(""));
    return joined;
  });
}

/** Only the output of the main lane, which is 0, is shown as it comes. */
async function runTests(args: string[], lane: number, niceness = 0) {
  const child = spawn(process.execPath, [...TEST, ...args], {
    stdio: ["ignore", "pipe", "inherit"],
    env: { ...process.env, TEST_SIDE_LANE: `${lane}` },
  });
  if (niceness > 0 && child.pid) setPriority(child.pid, niceness);
  if (lane === 0) child.stdout.pipe(process.stdout, { end: false });
  let output = "";
  child.stdout.setEncoding("utf8").on("data", (text) => output += text);
  const [code] = await once(child, "close");
  const [, passed = 0, failed = 0] =
    [...stripVTControlCharacters(output).matchAll(SUMMARY)].at(-1) ?? [];
  // A runner that crashed has failed, whatever it printed.
  return { output, passed: Number(passed), failed: Math.max(Number(failed), code === 0 ? 0 : 1) };
}

async function runAll(scratch: string): Promise<boolean> {
  const runSideLane = async (batches: Batch[], index: number) => {
    const results = [];
    for (const batch of batches) {
      results.push(await runTests(modulesOf(batch, scratch), 1 + index, batch.niceness));
    }
    return results;
  };
  const results = (await Promise.all([
    runTests([`--ignore=${[...SIDE_PATHS, "dist", ".cache"]}`], 0),
    ...SIDE_LANES.map(runSideLane),
  ])).flat();
  const passed = results.reduce((sum, result) => sum + result.passed, 0);
  const failed = results.reduce((sum, result) => sum + result.failed, 0);
  for (const { output } of results.slice(1)) console.log(output);
  console.log(`${failed === 0 ? "ok" : "FAILED"} | ${passed} passed | ${failed} failed`);
  return failed === 0;
}

const args = process.argv.slice(2);
if (args.length > 0) {
  const child = spawn(process.execPath, [...TEST, ...args], { stdio: "inherit" });
  process.exitCode = (await once(child, "close"))[0] ?? 1;
} else {
  const scratch = mkdtempSync(join(tmpdir(), "weft-tests-"));
  try {
    process.exitCode = await runAll(scratch) ? 0 : 1;
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
