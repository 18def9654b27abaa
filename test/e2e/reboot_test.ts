/** What a machine does to its servers: it stops them together, hangs up, and boots without a network. */
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import process from "node:process";
import { Cluster, freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { Admin } from "../../src/client/admin.ts";
import { bundle } from "../../tools/bundle.ts";
import { checkAll, entriesOf, putAll, Scratch } from "../disk/real_cluster.ts";
import { lacks } from "../support/peers.ts";
import { Traffic } from "../support/traffic.ts";

const KEYSPACES = {
  kept: { tier: "hybrid", data: 2, tolerate: 1, partitions: 6, persist: "sync" },
  single: { tier: "replicate", tolerate: 0, partitions: 6 },
};
const NAMES = ["default", ...Object.keys(KEYSPACES)];

Deno.test("a cluster serves on while its coordinator's server reboots, and then heals", async () => {
  using scratch = new Scratch();
  await using cluster = await Cluster.start({
    nodes: 3,
    nodeArgs: (
      index,
    ) => ["--data-dir", scratch.path(index), "--repair-rate", `${index ? 1 : 99}MiB`],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
    keyspaces: KEYSPACES,
  });
  // At that rate, handing these over takes longer than the coordinator would stay anyway.
  const entries = entriesOf("first", 400, 60_000);
  await putAll(cluster, "single", entries);
  await using traffic = await Traffic.start(cluster.servers, NAMES);
  await traffic.flows();

  const rebooted = [cluster.coordinator, cluster.nodes[0]];
  assert.deepEqual(await Promise.all(rebooted.map((one) => one.stop("SIGTERM"))), [0, 0]);
  await traffic.flows();
  await checkAll(cluster, "single", entries);
  for (const server of rebooted) server.start();
  await cluster.settled();
  await traffic.flows();
});

/** Closes the program's terminal at the end of standard input, and prints its pid and exit code. */
const IN_TERMINAL = `
import os, pty, sys
pid, terminal = pty.fork()
if pid == 0: os.execvp(sys.argv[1], sys.argv[1:])
print(pid, flush=True)
seen = b""
while b"is listening" not in seen and b"Ctrl-C" not in seen: seen += os.read(terminal, 4096)
os.close(terminal)
print("closed", flush=True)
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;

/** Returns once the terminal is closed. */
async function startAndHangUp(program, line) {
  const python = new Server(0, [
    "python3",
    "-c",
    IN_TERMINAL,
    ...program,
    ...line.split(" "),
  ]);
  python.start();
  await until(() => python.log, () => python.log.includes("closed"));
  const pid = parseInt(python.log);
  const exitCode = python.exited.then(() => Number(python.log.trim().split("\n").at(-1)));
  const stop = (signal) => (python.isRunning && process.kill(pid, signal), exitCode);
  return { exitCode, stop, [Symbol.asyncDispose]: () => stop("SIGKILL") };
}

Deno.test("closing the terminal", {
  ignore: lacks("python3", "--version") || lacks("node", "--version"),
}, async (t) => {
  using scratch = new Scratch();
  await bundle("main.ts", { outfile: scratch.path("weft.mjs"), kind: "command" });
  const onNode = ["node", scratch.path("weft.mjs")];

  await t.step("leaves a node and a coordinator running, to stop cleanly later", async () => {
    const port = await freePort(2);
    await using coordinator = await startAndHangUp(onNode, `coordinator --port ${port}`);
    await using node = await startAndHangUp(
      weftCommand(),
      `serve --port ${port + 1} --join 127.0.0.1:${port}`,
    );
    const admin = new Admin(`127.0.0.1:${port + 1}`);
    await admin.send("create-keyspace", { name: "logged", options: KEYSPACES.single });
    assert.deepEqual([await node.stop("SIGTERM"), await coordinator.stop("SIGINT")], [0, 0]);
  });

  await t.step("stops dev and its cluster", async () => {
    const port = await freePort(4) + 2;
    await using dev = await startAndHangUp(
      onNode,
      `dev --nodes 1 --port ${port} --resp-port ${port + 1}`,
    );
    assert.equal(await dev.exitCode, 0);
    for (const member of [port - 1, port]) {
      await assert.rejects(new Admin(`127.0.0.1:${member}`).send("status", {}));
    }
  });
});

const UNSHARE = ["unshare", "--map-root-user", "--mount", "--net"];

Deno.test("at boot, before the network is ready", {
  ignore: lacks(UNSHARE[0], ...UNSHARE.slice(1), "ip", "link"),
}, async (t) => {
  using scratch = new Scratch();
  writeFileSync(scratch.path("hosts"), "127.0.0.1 localhost\n");
  writeFileSync(scratch.path("nsswitch.conf"), "hosts: files\n");
  const setUp = 'ip link set lo up && mount --bind "$0/hosts" /etc/hosts && ' +
    'mount --bind "$0/nsswitch.conf" /etc/nsswitch.conf';
  const boot = (script) =>
    new Server(0, [...UNSHARE, "sh", "-c", `${setUp} && ${script}`, scratch.root, ...weftCommand()])
      .start();

  await t.step("a name or an address that is not there yet gives exit code 3", async () => {
    const cases = { "own.test": /cannot be looked up/, "10.0.0.1": /no such address now/ };
    for (const command of ["serve", "coordinator"]) {
      for (const [host, cause] of Object.entries(cases)) {
        await using server = boot(`exec "$@" ${command} --host ${host} --insecure`);
        assert.equal(await server.exited, 3, server.log);
        assert.match(server.log, cause);
      }
    }
  });

  await t.step("a node joins once its coordinator's name resolves", async () => {
    await using node = boot('exec "$@" serve --join first.test:1599 --log-level debug');
    await until(() => node.log, () => node.log.includes("no coordinator at first.test"));
    writeFileSync(scratch.path("hosts"), "127.0.0.1 first.test\n", { flag: "a" });
    const enter = `nsenter --target ${node.pid} --user --net --preserve-credentials`.split(" ");
    await using coordinator = new Server(0, [...enter, ...weftCommand(), "coordinator"]).start();
    await until(() => node.log + coordinator.log, () => coordinator.log.includes("has joined"));
  });
});
