/** Weft as it was at a commit, built by that commit's own scripts and kept in .cache. */
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const CACHE = join(ROOT, ".cache");
const BUILD_TIMEOUT_MS = 600_000;

async function run(cwd: string, program: string, ...args: string[]): Promise<string> {
  const options = { cwd, timeout: BUILD_TIMEOUT_MS, killSignal: "SIGKILL" } as const;
  return (await promisify(execFile)(program, args, options)).stdout.trim();
}

/** The folder has the executable `weft`, the library `client.js`, and `src` and `protocol`. */
export async function buildOf(ref: string): Promise<{ commit: string; folder: string }> {
  const commit = await run(ROOT, "git", "rev-parse", "--verify", "--short=7", `${ref}^{commit}`);
  const folder = join(CACHE, `weft-${commit}`);
  if (!existsSync(folder)) await buildInto(folder, commit);
  return { commit, folder };
}

async function buildInto(folder: string, commit: string): Promise<void> {
  const source = mkdtempSync(join(tmpdir(), "weft-build-"));
  try {
    await run(ROOT, "git", "archive", "--output", join(source, "source.tar"), commit);
    await run(source, "tar", "-xf", "source.tar");
    await run(source, process.execPath, "install", "--frozen");
    await run(source, process.execPath, "run", "-A", "tools/build_binary.ts");
    await run(source, process.execPath, "run", "-A", "tools/build_package.ts");
    // The rename keeps a build that was cut short from being taken for a whole one.
    mkdirSync(CACHE, { recursive: true });
    const staging = mkdtempSync(`${folder}-`);
    cpSync(join(source, "dist", "weft"), join(staging, "weft"));
    cpSync(join(source, "dist", "npm", "client.js"), join(staging, "client.js"));
    for (const name of ["src", "protocol"]) {
      cpSync(join(source, name), join(staging, name), { recursive: true });
    }
    // Tests that run side by side may both have built it.
    if (existsSync(folder)) rmSync(staging, { recursive: true });
    else renameSync(staging, folder);
  } finally {
    rmSync(source, { recursive: true, force: true });
  }
}
