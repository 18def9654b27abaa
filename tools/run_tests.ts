/**
 * Runs the lanes of `test_plan.ts` side by side: the full run, or with `--quick` the quick one.
 * With any other arguments it is `deno test`.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { setPriority, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { fullRun, type Job, type Lane, quickRun } from "./test_plan.ts";

const TEST = ["test", "-A", "--no-check"];
/** Most code in a test runs too briefly to repay the optimising compiler, so V8 waits ten times as long. */
const LATE_OPTIMISING = "--v8-flags=--invocation-count-for-turbofan=30000";
const SUMMARY = /^(?:ok|FAILED) \| (\d+) passed[^|]*\| (\d+) failed[^|\n]*(?:\| (\d+) ignored)?/gm;
const PASSED = /^.* \.\.\. (?:ok|ignored) \(.*\)\n/gm;

interface Tally {
  passed: number;
  failed: number;
  ignored: number;
}

interface JobResult extends Tally {
  output: string;
}

/** The path of a module that runs these files. If there are several, it is written into `folder`. */
function moduleOf(files: string[], folder: string): string {
  if (files.length === 1) return join("test", files[0]);
  const module = join(folder, `from_${files[0].replaceAll("/", "_")}`);
  const urls = files.map((file) => JSON.stringify(pathToFileURL(resolve("test", file)).href));
  writeFileSync(module, urls.map((url) => `import ${url};\n`).join(""));
  return module;
}

/** `bench/cluster.ts` has ports for the workers 0 to 3. */
async function runJob(job: Job, worker: number, isShown: boolean): Promise<JobResult> {
  const folder = mkdtempSync(join(tmpdir(), "weft-tests-"));
  try {
    const modules = job.modules.map((files) => moduleOf(files, folder));
    const child = spawn(process.execPath, [...TEST, LATE_OPTIMISING, ...modules], {
      stdio: ["ignore", "pipe", "inherit"],
      env: { ...process.env, TEST_SIDE_LANE: `${worker}` },
    });
    if (job.niceness > 0 && child.pid) setPriority(child.pid, job.niceness);
    if (isShown) child.stdout.pipe(process.stdout, { end: false });
    let output = "";
    child.stdout.setEncoding("utf8").on("data", (text) => output += text);
    const [code] = await once(child, "close");
    return { output, ...tallyOf(output, code) };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function tallyOf(output: string, exitCode: number | null): Tally {
  const summary = [...stripVTControlCharacters(output).matchAll(SUMMARY)].at(-1);
  const [passed, failed, ignored] = [1, 2, 3].map((group) => Number(summary?.[group] ?? 0));
  // A runner that crashed has failed, whatever it printed.
  return { passed, failed: Math.max(failed, exitCode === 0 ? 0 : 1), ignored };
}

async function runLanes(
  lanes: Lane[],
  run: (job: Job, worker: number) => Promise<Tally>,
): Promise<Tally> {
  const queues = lanes.flatMap(({ workers, jobs }) => Array<Job[]>(workers).fill([...jobs]));
  const total = { passed: 0, failed: 0, ignored: 0 };
  await Promise.all(queues.map(async (queue, worker) => {
    for (let job; (job = queue.shift()) !== undefined;) {
      const tally = await run(job, worker);
      for (const count of ["passed", "failed", "ignored"] as const) total[count] += tally[count];
    }
  }));
  return total;
}

/** The first worker's output is shown as it comes, and the others' at the end. */
async function runFull(): Promise<Tally> {
  let heldOutput = "";
  const total = await runLanes(fullRun(), async (job, worker) => {
    const result = await runJob(job, worker, worker === 0);
    if (worker > 0) heldOutput += result.output;
    return result;
  });
  console.log(heldOutput);
  return total;
}

/** It shows a job's output only if that has failed, and then without the tests that passed. */
async function runQuick(): Promise<Tally> {
  const { lanes, leftOut } = quickRun();
  process.env.TEST_QUICK = "1";
  const total = await runLanes(lanes, async (job, worker) => {
    const result = await runJob(job, worker, false);
    if (result.failed > 0) console.log(stripVTControlCharacters(result.output).replace(PASSED, ""));
    console.log(`${job.modules.flat().length} files: ${result.passed} passed`);
    return result;
  });
  console.log(
    `Left to \`deno task test\` (see tools/test_plan.ts): ${leftOut.length} files that start programs ` +
      `or take long,\n${total.ignored} tests that are slow or need a tool, and each scenario's other tiers.`,
  );
  return total;
}

const args = process.argv.slice(2);
const isQuick = args.length === 1 && args[0] === "--quick";
if (args.length > 0 && !isQuick) {
  const child = spawn(process.execPath, [...TEST, ...args], { stdio: "inherit" });
  process.exitCode = (await once(child, "close"))[0] ?? 1;
} else {
  const { passed, failed } = await (isQuick ? runQuick() : runFull());
  const seconds = Math.round(performance.now() / 1000);
  console.log(`${failed ? "FAILED" : "ok"} | ${passed} passed | ${failed} failed (${seconds}s)`);
  process.exitCode = failed ? 1 : 0;
}
