/** Real processes on a BCube(3,1) of network namespaces. It needs iproute2 and root. */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { finish, launch } from "../cli/weft.ts";
import { Namespaces, SKIP_NAMESPACES } from "./cube/namespaces.ts";

const STORY = fileURLToPath(new URL("./cube/story.ts", import.meta.url));

Deno.test({
  name: "a cube of real processes survives downed switches and a killed node",
  ignore: SKIP_NAMESPACES,
  async fn() {
    const folder = mkdtempSync(join(tmpdir(), "weft-cube-"));
    using _ = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
    using network = new Namespaces();
    network.create();
    const story = [Deno.execPath(), "run", "-A", "-q", STORY, network.prefix, folder];
    const { code, stdout, stderr } = await finish(launch(network.inside("hub", story)));
    assert.equal(code, 0, stdout + stderr);
    assert.match(stdout, /keys are whole/);
  },
});
