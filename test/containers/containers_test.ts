/**
 * Runs what the container recipes rely on, without a container engine. It needs root, iproute2, dpkg
 * and the binary in `WEFT_BIN`. Each story has namespaces of its own, which leave nothing behind.
 */
import assert from "node:assert/strict";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { finish, launch } from "../cli/weft.ts";
import { SKIP_NAMESPACES } from "../e2e/cube/namespaces.ts";
import { lacks } from "../support/peers.ts";

const UNSHARE = "unshare --mount --net --pid --fork --kill-child --mount-proc".split(" ");
const SKIP = SKIP_NAMESPACES || lacks("dpkg", "-L", "libatomic1") ||
  lacks("test", "-x", process.env.WEFT_BIN ?? "");
const TIMEOUT_MS = 400_000;

for (const name of ["image", "compose", "kubernetes"]) {
  Deno.test(`containers: ${name}`, { ignore: SKIP }, async () => {
    const story = fileURLToPath(new URL(`./${name}_story.ts`, import.meta.url));
    const command = [...UNSHARE, process.execPath, "test", "-A", "--no-check", story];
    const { code, stdout, stderr } = await finish(launch(command, { timeout: TIMEOUT_MS }));
    // The runner would count the story's own summary.
    assert.equal(code, 0, (stdout + stderr).replace(/^/gm, "  "));
    assert.match(stdout, /1 passed/);
  });
}
