/** Which test files run where, in the full run and in the quick one. Paths are under `test/`. */
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { groupBy } from "../src/base/group_by.ts";

/** One run of `deno test`. */
export interface Job {
  /**
   * The files of each run as one module. Deno gives every module a V8 of its own, and loading and
   * optimising a node's code again takes longer than most files' tests.
   */
  modules: string[][];
  niceness: number;
}

/** Each of its workers takes the next job when it has finished one. */
export interface Lane {
  workers: number;
  jobs: Job[];
}

/** Real servers that mostly sit out timeouts, of etcd's leases, a hung disk or a handshake. */
const WAITING = [
  "io",
  "containers",
  "e2e/bad_disk_test.ts",
  "e2e/coordinator_test.ts",
  "e2e/etcd_upgrade_test.ts",
  "e2e/import_redis_test.ts",
  "client/failures_test.ts",
];

/** These use real programs too, but allow for a slow machine. */
const PATIENT = ["resp", "lua", "e2e/package_test.ts"];

/** These only compute. The longest come first, so that both workers end at about the same time. */
const COMPUTING = [
  ["sim/scenarios"],
  ["sim"],
  ["upgrade/simulated_test.ts"],
  ["storage", "plan"],
  ["disk", "frontend", "commands", "repair"],
  ["check", "coding", "placement", "protocol", "transfer/read_file_test.ts"],
];

/** It leaves hundreds of rows in the command table, so it never shares a module. */
const APART = "resp/rows_test.ts";

/** The quick run leaves these out. The first three use the system's programs, and the rest take long. */
const NOT_QUICK = [
  "containers",
  "e2e",
  "io",
  "disk/async_loss_test.ts",
  "disk/fuzz_test.ts",
  "disk/restart_test.ts",
  "frontend/budget_test.ts",
  "frontend/refused_data_test.ts",
  "plan/measured_test.ts",
  "plan/real_keys_test.ts",
  "plan/sampling_test.ts",
  "rdb/fuzz_test.ts",
  "resp/large_sorted_sets_test.ts",
  "resp/stream_limits_test.ts",
  "sim/cube",
  "sim/scenarios/accounting_test.ts",
  "sim/scenarios/collection_memory_test.ts",
  "sim/scenarios/growth_test.ts",
  "sim/scenarios/key_loads_test.ts",
  "sim/scenarios/large_pops_test.ts",
  "sim/scenarios/malformed_test.ts",
  "sim/scenarios/memory_test.ts",
  "sim/scenarios/moving_slots_test.ts",
  "sim/scenarios/payloads_test.ts",
  "sim/scenarios/persistent_spools_test.ts",
  "sim/scenarios/redis_tools_test.ts",
  "sim/scenarios/reshape_pieces_test.ts",
  "sim/scenarios/reshape_room_test.ts",
  "sim/scenarios/reshape_strain_test.ts",
  "sim/scenarios/reshaped_views_test.ts",
  "sim/scenarios/skew_test.ts",
];

/** The quick run has these, though they import code that can start programs. */
const ALSO_QUICK = ["client", "sim/planted"];

const TEST_FILE = /[/_.]test\.[cm]?[jt]sx?$/;

function testFiles(): string[] {
  return readdirSync("test", { recursive: true, encoding: "utf8" })
    .filter((file) => TEST_FILE.test(file)).sort();
}

function isUnder(file: string, paths: string[]): boolean {
  return paths.some((path) => `${file}/`.startsWith(`${path}/`));
}

function joined(files: string[]): string[][] {
  return [...groupBy(files, (file) => file === APART).values()];
}

function joinedByFolder(files: string[]): string[][] {
  return [...groupBy(files, dirname).values()].flatMap(joined);
}

/**
 * The first lane has every file that is not listed above. Those are mostly tests of real processes,
 * which run one at a time. The other lanes take the processor time that is left.
 */
export function fullRun(): Lane[] {
  const left = new Set(testFiles());
  const take = (paths: string[]) =>
    [...left].filter((file) => isUnder(file, paths) && left.delete(file));
  const apart = (files: string[]) => files.map((file) => [file]);
  const waiting = { modules: apart(take(WAITING)), niceness: 0 };
  const patient = { modules: joinedByFolder(take(PATIENT)), niceness: 10 };
  const computing = COMPUTING.map((paths) => ({
    modules: joinedByFolder(take(paths)),
    niceness: 19,
  }));
  return [
    { workers: 1, jobs: [{ modules: apart([...left]), niceness: 0 }] },
    { workers: 1, jobs: [waiting, patient] },
    { workers: 2, jobs: computing },
  ];
}

/** The text of a test file and of every helper in `test/` and `bench/` that it leads to, by path. */
function withHelpers(file: string): Map<string, string> {
  const texts = new Map([[`test/${file}`, ""]]);
  for (const path of texts.keys()) {
    const text = readFileSync(path, "utf8");
    texts.set(path, text);
    for (const [, relative] of text.matchAll(/^(?:import (?!type)|\} from ).*?"(\..+\.ts)";$/gm)) {
      const helper = join(dirname(path), relative);
      // Its programs are for tests that ask `lacks` first, and in a quick run every tool is lacking.
      if (helper === "test/support/peers.ts" || texts.has(helper)) continue;
      if (/^(test|bench)\//.test(helper)) texts.set(helper, "");
    }
  }
  return texts;
}

function isQuick(file: string): boolean {
  if (isUnder(file, NOT_QUICK)) return false;
  return isUnder(file, ALSO_QUICK) ||
    ![...withHelpers(file).values()].some((text) => text.includes('from "node:child_process"'));
}

/**
 * Every file that starts no program, apart from those listed above. Within them,
 * `test/support/quick.ts` leaves out the slow tests.
 */
export function quickRun(): { lanes: Lane[]; leftOut: string[] } {
  const files = testFiles().filter(isQuick);
  // The simulator's clients add rows to the command table, and some other tests check every row.
  const addingRows = files.filter((file) => withHelpers(file).has("test/sim/rows.ts"));
  const others = files.filter((file) => !addingRows.includes(file));
  // One worker takes three quarters of those. The second has time for the rest after the others.
  const most = addingRows.filter((_, at) => at % 4 > 0);
  const rest = addingRows.filter((_, at) => at % 4 === 0);
  const jobs = [most, others, rest].map((some) => ({ modules: joined(some), niceness: 0 }));
  const leftOut = testFiles().filter((file) => !files.includes(file));
  return { lanes: [{ workers: 2, jobs }], leftOut };
}
