/** The released Weft, built from git history. */
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { buildOf } from "../../bench/builds.ts";
import { lacks } from "./peers.ts";

export const RELEASE = { commit: "87caec6", version: "0.1.0" };

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** For a test's `ignore`. A shallow clone or a source archive has no history to build from. */
export function lacksRelease(): boolean {
  return lacks("git", "-C", ROOT, "cat-file", "-e", `${RELEASE.commit}^{commit}`);
}

/** The path of its executable, and the URLs of its client library and of its `src` folder. */
export async function releasedBuild() {
  const { folder } = await buildOf(RELEASE.commit);
  const { href } = pathToFileURL(folder);
  return { binary: join(folder, "weft"), library: `${href}/client.js`, source: `${href}/src` };
}
