/**
 * Makes dist/weft: the bundled command inside a copy of Node, as a single executable application.
 * That Node comes from npm and is kept in .cache, so the machine's own version does not matter.
 */
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { bundle, ROOT } from "./bundle.ts";
import { nodePackageFor, thisPlatform } from "./platform.ts";

const NODE_VERSION = "26.10.0";

const RUNTIME_FLAGS = [
  // A node's data lives outside the JavaScript heap and its garbage dies young. Left alone, V8 grows
  // the young generation under load by tens of MiB that hold nothing.
  "--max-semi-space-size=4",
  // Collecting so little takes less time than waiting for a helper thread on a busy machine.
  "--no-parallel-scavenge",
  // One burst can have V8 put a busy site's objects in the old generation for good.
  "--no-allocation-site-pretenuring",
  // The old generation may otherwise grow fourfold between collections, and hold spent buffers meanwhile.
  "--heap-growing-percent=50",
  // Each helper thread keeps a C heap as large as the most that compiling ever took on it.
  "--v8-pool-size=1",
  // A request passes through many small functions, more than V8 would otherwise inline.
  "--max-inlined-bytecode-size=900",
  "--max-inlined-bytecode-size-cumulative=6000",
  // The smallest are inlined whatever the total, or a call in a prefetching loop stops its loads overlapping.
  "--max-inlined-bytecode-size-small=120",
  "--max-inlined-bytecode-size-absolute=20000",
  // Nothing uses `AsyncLocalStorage`, whose context Node would save and restore around every read.
  "--no-async-context-frame",
  // The folder's lock uses `node:ffi`, whose warning would be a stray line in the log.
  "--disable-warning=ExperimentalWarning",
];

function fetchNode(name: string): string {
  const prefix = join(ROOT, ".cache", `node-${NODE_VERSION}`);
  const node = join(prefix, "node_modules", name, "bin", "node");
  if (!existsSync(node)) {
    mkdirSync(prefix, { recursive: true });
    const flags = ["--prefix", prefix, "--no-save", "--ignore-scripts", "--no-audit", "--no-fund"];
    execFileSync("npm", ["install", ...flags, `${name}@${NODE_VERSION}`], { stdio: "inherit" });
  }
  return node;
}

const choice = nodePackageFor(thisPlatform());
if ("refusal" in choice) {
  console.error(choice.refusal);
  process.exit(1);
}
const node = fetchNode(choice.name);
mkdirSync(join(ROOT, "dist"), { recursive: true });
const cwd = mkdtempSync(join(ROOT, "dist", "build-"));
try {
  await bundle("main.ts", { outfile: join(cwd, "weft.mjs"), kind: "command" });
  const config = {
    main: "weft.mjs",
    mainFormat: "module",
    output: "weft",
    execArgv: RUNTIME_FLAGS,
    // It halves the time to start. V8 takes the cache only under the flags that it was made with.
    useCodeCache: true,
    disableExperimentalSEAWarning: true,
  };
  writeFileSync(join(cwd, "sea.json"), JSON.stringify(config));
  execFileSync(node, [...RUNTIME_FLAGS, "--build-sea", "sea.json"], { cwd });
  if (process.platform === "darwin") execFileSync("codesign", ["-f", "-s", "-", "weft"], { cwd });
  // A rename works even while the previous binary is running.
  renameSync(join(cwd, "weft"), join(ROOT, "dist", "weft"));
} finally {
  rmSync(cwd, { recursive: true });
}
console.log("Built dist/weft");
