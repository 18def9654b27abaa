/** The released Weft, built from git history by its own build scripts and kept in .cache. */
import assert from "node:assert/strict";
import { cpSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { finish, launch } from "../cli/weft.ts";
import { lacks } from "./peers.ts";

export const RELEASE = { commit: "87caec6", version: "0.1.0" };

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const CACHE = join(ROOT, ".cache");
const BUILD_TIMEOUT_MS = 600_000;

/** For a test's `ignore`. A shallow clone or a source archive has no history to build from. */
export function lacksRelease(): boolean {
  return lacks("git", "-C", ROOT, "cat-file", "-e", `${RELEASE.commit}^{commit}`);
}

/** The path of its executable, and the URLs of its client library and of its `src` folder. */
export async function releasedBuild() {
  const folder = join(CACHE, `weft-${RELEASE.commit}`);
  if (!existsSync(folder)) await buildInto(folder);
  const { href } = pathToFileURL(folder);
  return { binary: join(folder, "weft"), library: `${href}/client.js`, source: `${href}/src` };
}

async function buildInto(folder: string): Promise<void> {
  const source = mkdtempSync(join(tmpdir(), "weft-release-"));
  const run = async (cwd: string, ...command: string[]) => {
    const { code, stderr } = await finish(launch(command, { cwd, timeout: BUILD_TIMEOUT_MS }));
    assert.equal(code, 0, `${command.join(" ")}: ${stderr}`);
  };
  try {
    await run(ROOT, "git", "archive", "--output", join(source, "source.tar"), RELEASE.commit);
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
