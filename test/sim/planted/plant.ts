/** Removes one rule from a copy of one file, and sees whether the test named for it then fails. */
import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";

export interface Bug {
  rule: string;
  /** Under `src/`. `text` must occur in it exactly once. */
  file: string;
  text: string;
  replacement: string;
  /** Part of the name of a test. */
  caughtBy: string;
  /** The folder of that test, if it is not `test/sim`. */
  tests?: string;
}

export const RANDOM_RUN = "random seeds";

const ROOT = fileURLToPath(new URL("../../../", import.meta.url));
const CACHE = join(ROOT, ".cache");
const TESTS = "test/sim";
const RELATIVE_IMPORT = /(?<=\b(?:from |import |import\())"(\.[^"]+)"/g;
const LIMIT_MS = 10 * 60_000;

/** The source with the bug in it. Throws if the text has moved on. */
export function mutate({ rule, file, text, replacement }: Bug): string {
  const parts = fs.readFileSync(join(ROOT, "src", file), "utf8").split(text);
  if (parts.length === 2) return parts.join(replacement);
  throw new Error(`${rule}: src/${file} has "${text}" ${parts.length - 1} times, not once`);
}

/** Returns the name of the test that failed, or null if the bug went unnoticed. */
export function plant(bug: Bug): string | null {
  // Packages are looked for above the file that imports them.
  fs.mkdirSync(CACHE, { recursive: true });
  const folder = fs.mkdtempSync(join(CACHE, "planted-"));
  try {
    const original = pathToFileURL(join(ROOT, "src", bug.file));
    const [mutant, importMap] = [join(folder, "mutant.ts"), join(folder, "imports.json")];
    const absolute = (_: string, path: string) => JSON.stringify(new URL(path, original).href);
    fs.writeFileSync(mutant, mutate(bug).replace(RELATIVE_IMPORT, absolute));
    const imports = { [original.href]: pathToFileURL(mutant).href };
    fs.writeFileSync(importMap, JSON.stringify({ imports }));
    const flags = ["-A", "--no-check", "--no-lock", "--import-map", importMap, "--fail-fast"];
    // A test may pass the bug on to a process that it starts.
    const env = { ...process.env, NO_COLOR: "1", PLANTED_IMPORT_MAP: importMap };
    const { stdout, stderr } = spawnSync(
      process.execPath,
      ["test", ...flags, "--filter", bug.caughtBy, ...filesWith(bug.caughtBy, bug.tests ?? TESTS)],
      { cwd: ROOT, encoding: "utf8", timeout: LIMIT_MS, env },
    );
    const failed = /^(.*) \.\.\. FAILED/m.exec(stdout)?.[1];
    // A mutation that does not even run shows nothing about the rule.
    const isBroken = /(Syntax|Reference)Error/.test(stdout + stderr);
    if (failed?.includes(bug.caughtBy) && !isBroken) return failed;
    if (/^ok \| [1-9]/m.test(stdout)) return null;
    throw new Error(`${bug.rule}: "${bug.caughtBy}" did not run\n${stdout}${stderr}`);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** Loading a test file takes longer than most scenarios. A name that is put together may be in any. */
function filesWith(name: string, tests: string): string[] {
  const all = fs.readdirSync(join(ROOT, tests), { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith("_test.ts") && !file.startsWith("planted"))
    .map((file) => join(ROOT, tests, file));
  const found = all.filter((file) => fs.readFileSync(file, "utf8").includes(name));
  return found.length > 0 ? found : all;
}
