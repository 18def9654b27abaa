import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { gatherSettings } from "../../src/cli/settings/sources.ts";
import { lacks, runTool } from "../support/peers.ts";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

async function withFile(name, text, use) {
  const folder = mkdtempSync(join(tmpdir(), "weft-deployment-"));
  try {
    writeFileSync(join(folder, name), text);
    return await use(join(folder, name));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

Deno.test("systemd accepts the unit", { ignore: lacks("which", "systemd-analyze") }, async () => {
  // The check insists that the program exists.
  const unit = read("deploy/weft@.service").replace("/usr/local/bin/weft", process.execPath);
  const verify = (text) =>
    withFile("weft@serve.service", text, (path) => runTool("systemd-analyze", ["verify", path]));
  const { code, output } = await verify(unit);
  assert.deepEqual([code, output], [0, ""]);
  assert.match((await verify(unit.replace("RestartSec", "RestartSecs"))).output, /RestartSecs/);
});

Deno.test("the manual's files are valid for a node and for a coordinator", async () => {
  for (const page of ["docs/deployment.md", "docs/configuration.md"]) {
    await withFile("weft.toml", /```toml\n([^`]*)/.exec(read(page))[1], (config) => {
      assert.equal(gatherSettings("serve", { config }, {}).maxMemory, 8 * 2 ** 30);
      assert.match(gatherSettings("coordinator", { config }, {}).host, /^10\./);
    });
  }
});
