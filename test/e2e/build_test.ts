/** What the binary needs of a system, and the systems on which the build is refused. */
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { thisPlatform } from "../../tools/platform.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { lacks, runTool } from "../support/peers.ts";

const BUILD = new URL("../../tools/build_binary.ts", import.meta.url);
const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);

Deno.test("the binary needs exactly what the manual says", {
  ignore: !process.env.WEFT_BIN || thisPlatform() !== "linux-x64" || lacks("readelf", "--version"),
}, async () => {
  const manual = readFileSync(
    new URL("../../docs/reference/processes.md", import.meta.url),
    "utf8",
  );
  const [stated] = /## What the binary needs[^#]*/.exec(manual);
  const { output } = await runTool("readelf", ["-dVW", process.env.WEFT_BIN]);
  const needs = output.slice(output.indexOf("Version needs section"));
  const newest = (prefix) =>
    captures(needs, new RegExp(`Name: ${prefix}_([\\d.]+)`, "g"))
      .sort(new Intl.Collator("en", { numeric: true }).compare).at(-1);
  assert.deepEqual(
    captures(stated, /`([^`]+\.so\.\d+)`/g).sort(),
    captures(output, /\(NEEDED\).*\[(.*)\]/g).sort(),
  );
  assert.deepEqual(captures(stated, /glibc ([\d.]+) or later/g), [newest("GLIBC")]);
  assert.deepEqual(captures(stated, /GLIBCXX_([\d.]+)/g), [newest("GLIBCXX")]);
});

function assertRefusal({ code, output }, cause) {
  assert.equal(code, 1, output);
  assert.match(output, /^No binary can be built on .* Install the npm package instead.*\n$/);
  assert.match(output, cause);
}

Deno.test("the build refuses an Intel Mac, and a system that it does not know", async () => {
  const cases = { darwin: /darwin-x64: Node supports no single/, freebsd: /only linux-x64, / };
  for (const [platform, cause] of Object.entries(cases)) {
    const script = `await import("${import.meta.resolve("../../tools/bundle.ts")}");
      Object.defineProperties(process, { platform: { value: "${platform}" }, arch: { value: "x64" } });
      await import("${BUILD}");`;
    assertRefusal(await runTool(process.execPath, ["eval", "-q", script]), cause);
  }
});

Deno.test("the build refuses musl", { ignore: process.platform !== "linux" }, async () => {
  using scratch = new Scratch();
  // As musl's own does, it prints its name on standard error and fails.
  const ldd = "#!/bin/sh\necho 'musl libc (x86_64)' >&2\nexit 1\n";
  writeFileSync(scratch.path("ldd"), ldd, { mode: 0o755 });
  const build = [process.execPath, "run", "-A", "-q", fileURLToPath(BUILD)];
  assertRefusal(await runTool("env", [`PATH=${scratch.root}`, ...build]), /-musl: it needs glibc/);
});
