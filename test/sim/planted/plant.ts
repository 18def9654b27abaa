/** Removes one rule from a copy of the tree, and sees whether the test named for it then fails. */
import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export interface Bug {
  rule: string;
  /** Under `src/`. `text` must occur in it exactly once. */
  file: string;
  text: string;
  replacement: string;
  /** Part of the name of a test under `test/sim/`. */
  caughtBy: string;
}

export const RANDOM_RUN = "random seeds";

const ROOT = fileURLToPath(new URL("../../../", import.meta.url));
const COPIED = ["src", "protocol", "test", "bench", "package.json"];
const TESTS = ["test/sim/scenarios", "test/sim/random_test.ts"];
const LIMIT_MS = 10 * 60_000;

/** The source with the bug in it. Throws if the text has moved on. */
export function mutate({ rule, file, text, replacement }: Bug): string {
  const parts = fs.readFileSync(join(ROOT, "src", file), "utf8").split(text);
  if (parts.length === 2) return parts.join(replacement);
  throw new Error(`${rule}: src/${file} has "${text}" ${parts.length - 1} times, not once`);
}

/** Returns the name of the test that failed, or null if the bug went unnoticed. */
export function plant(bug: Bug): string | null {
  const source = mutate(bug);
  const folder = fs.mkdtempSync(join(tmpdir(), "weft-planted-"));
  try {
    for (const path of COPIED) fs.cpSync(join(ROOT, path), join(folder, path), { recursive: true });
    fs.symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
    fs.writeFileSync(join(folder, "src", bug.file), source);
    const flags = ["-A", "--no-check", "--no-lock", "--node-modules-dir=manual", "--fail-fast"];
    const { stdout, stderr } = spawnSync(
      process.execPath,
      ["test", ...flags, "--filter", bug.caughtBy, ...TESTS],
      { cwd: folder, encoding: "utf8", timeout: LIMIT_MS, env: { ...process.env, NO_COLOR: "1" } },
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
