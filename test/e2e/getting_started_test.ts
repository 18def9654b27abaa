/** Runs the commands of docs/getting-started.md on free ports, and compares what they print. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { lacks, runTool } from "../support/peers.ts";

/** With 5,000 keys for the page's 100,000, to save time. */
const PAGE = readFileSync(new URL("../../docs/getting-started.md", import.meta.url), "utf8")
  .replaceAll(/\b100(?=,?00\d\b)/g, "5")
  .replaceAll("39.1 MiB", "1.9 MiB");

const STEPS = [...PAGE.matchAll(/^```console\n(.*?)^```/gms)]
  .flatMap(([, block]) => block.split(/^\$ /m).slice(1))
  .map((step) => {
    const [command, ...shown] = step.trimEnd().split("\n");
    return { command, shown };
  });

/** A line of `...` stands for any lines. An output that has one is a sample, so its numbers may differ. */
function patternOf(shown) {
  const lines = shown.map((line) => {
    if (line === "...") return "(?:.*\n)*";
    const pattern = line.replaceAll(/[$()*+.?[\\\]^{|}]/g, "\\$&").replaceAll(/ +/g, " +");
    return `${shown.includes("...") ? pattern.replaceAll(/\d+/g, "\\d+") : pattern}\n`;
  });
  return new RegExp(`^${lines.join("")}$`);
}

function pidsIn(text) {
  return [...text.matchAll(/pid (\d+)/g)].map(([, pid]) => pid);
}

Deno.test("the commands of Getting started print what it shows", {
  ignore: lacks("redis-cli", "--version"),
}, async () => {
  const port = await freePort(12) + 2;
  const respPort = port + 5;
  const [start, ...steps] = STEPS;
  assert.equal(start.command, "weft dev");
  const flags = ["--port", `${port}`, "--resp-port", `${respPort}`];
  await using dev = new Server(port, [...weftCommand(), "dev", ...flags]).start();
  await until(() => `dev to be ready: ${dev.log}`, () => dev.log.includes("Ctrl-C"));
  assert.match(dev.log, patternOf(start.shown));

  using scratch = new Scratch();
  const pids = pidsIn(dev.log);
  const shownPids = pidsIn(start.shown.join());
  // redis-cli takes the last port that it is given, and `--no-raw` prints as on a terminal.
  const prelude = `exec 2>&1; set -o pipefail; cd "$0"; program=("$@")
    weft() { "\${program[@]}" "$@" --server ${dev.address}; }
    redis-cli() { command redis-cli --no-raw -p ${respPort} "$@"; }`;
  for (const { command, shown } of steps) {
    const line = command
      .replace(/^kill -9 (.*)/, (_, list) => {
        return `kill -9 ${list.split(" ").map((pid) => pids[shownPids.indexOf(pid)]).join(" ")}`;
      })
      .replace(/-p (\d+)/, (_, usual) => `-p ${respPort + (usual - 6379)}`);
    const script = `${prelude}\n${line}`;
    const { code, output } = await runTool("bash", ["-c", script, scratch.root, ...weftCommand()]);
    assert.equal(code, 0, `${command}\n${output}`);
    // Only a slow machine prints progress.
    assert.match(
      output.replaceAll(/^.* keys\/s\n/gm, ""),
      patternOf(shown),
      `${command}\n${output}`,
    );
  }
  assert.equal(dev.log.match(/to restart it: weft serve/g).length, 2);
});
