/** The system calls behind each claim that something is on disk, as `strace` sees them. */
import assert from "node:assert/strict";
import { readFileSync, realpathSync } from "node:fs";
import { Scratch } from "../disk/real_cluster.ts";
import { lacks, runTool } from "../support/peers.ts";

const ignore = lacks("strace", "true");
const source = (path) => JSON.stringify(import.meta.resolve(`../../src/io/${path}`));

/** Runs `script` on the folder `root/data`. It calls `claim()` when told that its bytes are safe. */
async function trace(script) {
  using scratch = new Scratch();
  const root = realpathSync(scratch.root);
  const prelude = `const folder = ${JSON.stringify(`${root}/data`)};
    const claim = () => Deno.writeTextFileSync(${JSON.stringify(`${root}/claim`)}, "x");`;
  const { code, output } = await runTool("strace", [
    ...["-f", "-y", "-o", `${root}/trace`, "-e", "trace=/^(openat|write|f.*sync|rename.*)$"],
    ...[Deno.execPath(), "eval", prelude + script],
  ]);
  assert.equal(code, 0, output);
  return readFileSync(`${root}/trace`, "utf8").split("\n").flatMap((line) => {
    const [, call, path] = new RegExp(`^\\d+ +(\\w+)\\(.*?${root}/?([^>"]*)`).exec(line) ?? [];
    if (call === undefined || path.endsWith(".lock")) return [];
    if (call === "openat") return line.includes("O_DSYNC") ? `O_DSYNC ${path}` : [];
    return path === "claim" ? "claim" : `${call.replace(/at2?$/, "")} ${path || "."}`;
  });
}

const appendOn = (platform) =>
  trace(`const { openFileDisk } = await import(${source("file_disk.ts")});
    const disk = await openFileDisk(folder, { platform: "${platform}" });
    for (const name of [...Array(3).fill("log-0000000001"), "group-1"]) {
      await new Promise((done) => disk.append(name, Uint8Array.of(1), done)).then(claim);
    }
    await disk.close();`);

const CREATED = ["fsync data", "fsync .", "fsync data/node"];
const LOG = "data/node/log-0000000001";
const CHECKPOINT = "data/node/group-1";

Deno.test("on macOS, each append is followed by a call that flushes the drive", {
  ignore,
}, async () => {
  assert.deepEqual(await appendOn("darwin"), [
    ...CREATED,
    ...[`write ${LOG}`, `fdatasync ${LOG}`, "fsync data/node", "claim"],
    ...[`write ${LOG}`, `fdatasync ${LOG}`, "claim"],
    ...[`write ${LOG}`, `fdatasync ${LOG}`, "claim"],
    ...[`write ${CHECKPOINT}`, `fdatasync ${CHECKPOINT}`, "fsync data/node", "claim"],
  ]);
});

Deno.test(
  "on Linux, an append is one write, and the log is padded ahead of it",
  { ignore },
  async () => {
    assert.deepEqual(await appendOn("linux"), [
      ...CREATED,
      ...[`O_DSYNC ${LOG}`, `write ${LOG}`, "fsync data/node", "claim"],
      ...[`O_DSYNC ${LOG}`, `write ${LOG}`, `write ${LOG}`, "claim"],
      ...[`write ${LOG}`, "claim"],
      ...[`O_DSYNC ${CHECKPOINT}`, `write ${CHECKPOINT}`, "fsync data/node", "claim"],
    ]);
  },
);

Deno.test("the map is synced when it is found, and around its rename", { ignore }, async () => {
  const calls = await trace(`
    const { openMapFile } = await import(${source("map_store/map_file.ts")});
    const file = await openMapFile(folder);
    claim();
    await file.write({ epoch: 1 }).then(claim);
    await file.close();`);
  const draft = "data/cluster.map.new";
  assert.deepEqual(calls, [
    ...["fsync .", "fsync data", "claim"],
    ...[`write ${draft}`, `fsync ${draft}`, `rename ${draft}`, "fsync data", "claim"],
  ]);
});
