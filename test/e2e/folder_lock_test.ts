/** Real processes that want one folder: in containers, on every runtime, and of two releases. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { freePort, Server, sourceCommand, until, weftCommand } from "../../bench/cluster.ts";
import { bundle } from "../../tools/bundle.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { lacks } from "../support/peers.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";

/** The process is pid 1 there, and its network has nothing but loopback. */
const CONTAINER = [
  ..."unshare --map-root-user --pid --net --uts --mount-proc --kill-child sh -c".split(" "),
  'ip link set lo up && hostname box && exec "$@"',
  "sh",
];
const lacksContainers = lacks(CONTAINER[0], ...CONTAINER.slice(1), "true");
const ROLES = { serve: "node", coordinator: "coordinator" };

/** Returns once it listens or has ended. */
async function start(program, command, folder) {
  const port = await freePort();
  const line = [...program, command, "--port", `${port}`, "--data-dir", folder];
  const server = new Server(port, line).start();
  await until(() => server.log, () => server.log.includes("is listening") || !server.isRunning);
  return server;
}

async function assertRefused(starting, holder) {
  await using server = await starting;
  assert(!server.isRunning, server.log);
  assert.equal(await server.exited, 2, server.log);
  assert(server.log.includes(`is in use by another ${holder}`), server.log);
}

async function assertOpens(starting, signal = "SIGKILL") {
  await using server = await starting;
  assert(server.isRunning, server.log);
  await server.stop(signal);
  assert.doesNotMatch(server.log, /warn|error/i);
}

function pidInContainer({ pid }) {
  return parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8"));
}

for (const [command, role] of Object.entries(ROLES)) {
  Deno.test(`a ${role} in a container keeps others out until it is killed`, {
    ignore: lacksContainers,
  }, async () => {
    using scratch = new Scratch();
    const folder = scratch.path(`${"a long name ".repeat(20)}/`.repeat(4));
    const contained = [...CONTAINER, ...weftCommand()];
    await using first = await start(contained, command, folder);
    assert(first.isRunning, first.log);
    await assertRefused(start(contained, command, folder), `${role} (pid 1)`);
    process.kill(pidInContainer(first), "SIGSTOP");
    await assertRefused(start(weftCommand(), command, folder), `${role} (pid 1 on box)`);
    process.kill(pidInContainer(first), "SIGKILL");
    await first.exited;
    await assertOpens(start(contained, command, folder));
  });

  Deno.test(`a ${role} and one of the last release keep each other out`, {
    ignore: lacksRelease(),
  }, async () => {
    using scratch = new Scratch();
    const releases = [[(await releasedBuild()).binary], weftCommand()];
    for (const turn of [0, 1, 0]) {
      await using holder = await start(releases[turn], command, scratch.root);
      assert(holder.isRunning, holder.log);
      const rival = start(releases[1 - turn], command, scratch.root);
      await assertRefused(rival, `${role} (pid ${holder.pid})`);
    }
  });
}

Deno.test("of the binary, Node and Deno, racing from containers, exactly one gets the folder", {
  ignore: lacksContainers || lacks("node", "--version"),
}, async () => {
  using scratch = new Scratch();
  await bundle("main.ts", { outfile: scratch.path("weft.mjs"), kind: "command" });
  const programs = [weftCommand(), ["node", scratch.path("weft.mjs")], sourceCommand()];
  const startIn = (program) => start([...CONTAINER, ...program], "serve", scratch.path("data"));
  const racers = await Promise.all(programs.map(startIn));
  try {
    const losers = racers.filter(({ isRunning }) => !isRunning);
    assert.equal(losers.length, 2, racers.map(({ log }) => log).join(""));
    for (const loser of losers) await assertRefused(loser, "node");
  } finally {
    await Promise.all(racers.map((racer) => racer.stop()));
  }
});

Deno.test("the binary locks with no other program, and leaves no lock behind", {
  ignore: !process.env.WEFT_BIN,
}, async () => {
  using scratch = new Scratch();
  const program = ["env", "PATH=/absent", ...weftCommand()];
  await assertOpens(start(program, "coordinator", scratch.root), "SIGINT");
  assert.deepEqual(readdirSync(scratch.root).filter((name) => name.endsWith(".lock")), []);
});

Deno.test("where files cannot be locked, a node warns and still keeps out those that it sees", {
  ignore: process.platform !== "linux",
}, async () => {
  using scratch = new Scratch();
  const program = ["env", "PATH=/absent", ...sourceCommand()];
  await using node = await start(program, "serve", scratch.root);
  assert.match(node.log, /warn +cannot lock .* \(the flock program is not on PATH\)/);
  await assertRefused(start(weftCommand(), "serve", scratch.root), `node (pid ${node.pid})`);
});
