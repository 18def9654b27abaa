import assert from "node:assert/strict";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { gatherSettings } from "../../src/cli/settings/sources.ts";
import { Scratch } from "../disk/real_cluster.ts";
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

Deno.test("systemd", { ignore: lacks("which", "systemd-analyze") }, async (t) => {
  using scratch = new Scratch();
  cpSync(new URL("../../deploy", import.meta.url), scratch.root, { recursive: true });
  // The check insists that the program exists.
  const unit = read("deploy/weft@.service").replace("/usr/local/bin/weft", process.execPath);
  const verify = (text, level = "info") => {
    writeFileSync(scratch.path("weft@.service"), text);
    const units = ["serve", "coordinator"].map((name) => scratch.path(`weft@${name}.service`));
    return runTool("env", [`SYSTEMD_LOG_LEVEL=${level}`, "systemd-analyze", "verify", ...units]);
  };

  await t.step("accepts the units", async () => {
    assert.deepEqual(await verify(unit), { code: 0, output: "" });
    assert.match((await verify(unit.replace("RestartSec", "RestartSecs"))).output, /RestartSecs/);
  });

  await t.step("stops a node before its coordinator, and never starts one for it", async () => {
    const { output } = await verify(unit, "debug");
    const relations = [...output.matchAll(/^\s+(\w+): weft@coordinator\.service /gm)];
    assert.deepEqual(new Set(relations.map(([, kind]) => kind)), new Set(["After", "References"]));
  });
});

Deno.test("the manual's files are valid for a node and for a coordinator", async () => {
  for (const page of ["docs/operating/deployment.md", "docs/reference/configuration.md"]) {
    await withFile("weft.toml", /```toml\n([^`]*)/.exec(read(page))[1], (config) => {
      assert.equal(gatherSettings("serve", { config }, {}).maxMemory, 8 * 2 ** 30);
      assert.match(gatherSettings("coordinator", { config }, {}).host, /^10\./);
    });
  }
});
