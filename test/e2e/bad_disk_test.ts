/** Real processes start and stop on a disk that is full, and on one that hangs. */
import assert from "node:assert/strict";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import {
  Cluster,
  freePort,
  Server,
  sourceCommand,
  until,
  weftCommand,
} from "../../bench/cluster.ts";
import { Admin } from "../../src/client/admin.ts";
import { connect } from "../../src/client/mod.ts";
import { bundle } from "../../tools/bundle.ts";
import { checkAll, entriesOf, putAll, Scratch } from "../disk/real_cluster.ts";
import { lacks, runTool } from "../support/peers.ts";

const STOP_MS = 40_000;
/** More than the padding of the log, which takes writes even when the disk is full. */
const OVER_PADDING_BYTES = 300_000;
const LAZY = { tier: "replicate", tolerate: 0, persist: "async", partitions: 1 };
const UNSHARE = ["unshare", "--map-root-user", "--mount"];
const lacksMounts = lacks(UNSHARE[0], ...UNSHARE.slice(1), "true");

/** Runs the rest of the command with a small file system of its own on `folder`. */
function withOwnDisk(folder, options = "size=8m") {
  mkdirSync(folder, { recursive: true });
  return [...UNSHARE, "sh", "-c", `mount -t tmpfs -o ${options} disk "$0" && exec "$@"`, folder];
}

/** Gives the function that frees the space again. */
function fill(server, folder) {
  const path = `/proc/${server.pid}/root${folder}/filler`;
  assert.throws(() => writeFileSync(path, new Uint8Array(9 * 2 ** 20)), /ENOSPC/);
  return () => rmSync(path);
}

/** Opening a FIFO that nobody reads blocks for good, as a call to a dead disk does. */
async function hangOn(path) {
  assert.equal((await runTool("mkfifo", [path])).code, 0);
}

async function start(program, command, folder, ...flags) {
  const port = await freePort();
  const line = [...program, command, "--port", `${port}`, "--data-dir", folder, ...flags];
  return new Server(port, line).start();
}

async function exitCodeAfter(server, signal) {
  server.signal(signal);
  await until(() => `an exit, in ${server.log}`, () => !server.isRunning, STOP_MS);
  return await server.exited;
}

async function writeLazily(node, byteCount) {
  await until(() => node.log, () => node.log.includes("is listening"));
  await new Admin(node.address).send("create-keyspace", { name: "lazy", options: LAZY });
  // The log is written in order, so once this write is synced, nothing else is waiting for the disk.
  const options = { ...LAZY, persist: "sync" };
  await new Admin(node.address).send("create-keyspace", { name: "synced", options });
  await putAll({ servers: [node.address] }, "synced", entriesOf("", 1, 1));
  return async () => {
    await using db = await connect({ servers: [node.address], keyspace: "lazy" });
    await db.put("k", new Uint8Array(byteCount));
  };
}

/** Lets each run to its end, so that none leaves a process behind. */
async function outcomesOf(runs) {
  return (await Promise.allSettled(runs)).map((one) => one.reason ?? one.value);
}

Deno.test("a signal ends a node whose disk is full, cleanly if it has room again", {
  ignore: lacksMounts,
}, async () => {
  using scratch = new Scratch();
  const stop = async (signal, isFreed) => {
    const folder = scratch.path(`${signal}-${isFreed}`);
    await using node = await start([...withOwnDisk(folder), ...weftCommand()], "serve", folder);
    const write = await writeLazily(node, OVER_PADDING_BYTES);
    const free = fill(node, folder);
    await write();
    await until(() => node.log, () => node.log.includes("ENOSPC"));
    if (isFreed) free();
    const code = await exitCodeAfter(node, signal);
    assert.match(node.log, isFreed ? /stopped\n$/ : /uncleanly: .*ENOSPC.* to lazy \(async\)\n$/);
    return code;
  };
  const stops = [stop("SIGTERM", false), stop("SIGINT", false), stop("SIGINT", true)];
  assert.deepEqual(await outcomesOf(stops), [3, 3, 0]);
});

Deno.test("a node whose disk is full hands over what it can, and leaves the rest to a failover", {
  ignore: lacksMounts,
}, async () => {
  using scratch = new Scratch();
  await using cluster = await Cluster.start({
    nodes: 2,
    nodeArgs: (index) => ["--data-dir", scratch.path(index)],
    keyspaces: {
      lazy: { ...LAZY, tolerate: 1, partitions: 6 },
      single: { tier: "replicate", tolerate: 0, partitions: 6 },
    },
  });
  const folder = scratch.path("small");
  const program = [...withOwnDisk(folder), ...weftCommand()];
  const node = await start(program, "serve", folder, "--join", cluster.servers[0]);
  cluster.nodes.push(node);
  await cluster.settled();
  const entries = entriesOf("first", 60, 6000);
  for (const name of ["lazy", "single"]) await putAll(cluster, name, entries);
  fill(node, folder);
  await until(() => node.log, async () => {
    // Some of these are refused, once the log's padding is used up and the node finds out.
    await putAll(cluster, "lazy", entries).catch(() => {});
    return node.log.includes("ENOSPC");
  });

  assert.equal(await exitCodeAfter(node, "SIGTERM"), 3, node.log);
  await cluster.settled();
  for (const name of ["lazy", "single"]) await checkAll(cluster, name, entries);
});

Deno.test("a start on a disk with no room exits 3", { ignore: lacksMounts }, async () => {
  using scratch = new Scratch();
  for (const command of ["serve", "coordinator"]) {
    const program = [...withOwnDisk(scratch.root, "nr_inodes=1"), ...weftCommand()];
    await using server = await start(program, command, scratch.root);
    assert.equal(await server.exited, 3, server.log);
    assert.match(server.log, /^weft: cannot keep .*ENOSPC.*start again/);
  }
});

Deno.test("a node whose log goes to a full disk serves and stops", {
  ignore: !existsSync("/dev/full"),
}, async () => {
  using scratch = new Scratch();
  const program = ["sh", "-c", 'exec "$@" 2>/dev/full', "sh", ...sourceCommand()];
  await using node = await start(program, "serve", scratch.root);
  await until(
    "an answer",
    () => new Admin(node.address).send("status", {}).catch(() => null),
    STOP_MS,
  );
  assert.equal(await exitCodeAfter(node, "SIGTERM"), 0);
});

Deno.test("a hung disk holds up neither other keyspaces nor an exit", {
  ignore: lacks("node", "--version"),
}, async () => {
  using scratch = new Scratch();
  const stopNode = async (program, name) => {
    await using node = await start(program, "serve", scratch.path(name));
    const write = await writeLazily(node, 2 * 2 ** 20);
    await hangOn(scratch.path(`${name}/node/log-0000000002`));
    await write();
    // A checkpoint begins with a new segment of the log.
    await until("a checkpoint", () => scratch.files(name, "group-").length > 0);
    await write();
    const entries = entriesOf("in memory", 20, 100);
    await putAll({ servers: [node.address] }, "default", entries);
    await checkAll({ servers: [node.address] }, "default", entries);
    const code = await exitCodeAfter(node, "SIGINT");
    assert.match(node.log, /not finished in 8 s; .* writes to lazy \(async\)\n$/);
    return code;
  };
  const stopCoordinator = async (name, isImpatient) => {
    await using server = await start(weftCommand(), "coordinator", scratch.path(name));
    await until("a map", () => existsSync(scratch.path(`${name}/cluster.map`)));
    await hangOn(scratch.path(`${name}/cluster.map.new`));
    const port = await freePort();
    const line = ["serve", "--port", `${port}`, "--join", server.address];
    await using node = new Server(port, [...weftCommand(), ...line]).start();
    await until("its admission to hang", () => node.log.includes("still trying"));
    if (isImpatient) server.signal("SIGINT");
    const code = await exitCodeAfter(server, "SIGTERM");
    assert.match(server.log, isImpatient ? /a second signal came/ : /not finished in 8 s/);
    return code;
  };
  await bundle("main.ts", { outfile: scratch.path("weft.mjs"), kind: "command" });
  const hasExecve =
    (await runTool("node", ["-p", "typeof process.execve"])).output === "function\n";
  const outcomes = await outcomesOf([
    stopNode(weftCommand(), "a"),
    stopNode(["node", scratch.path("weft.mjs")], "b"),
    stopCoordinator("c", false),
    stopCoordinator("d", true),
  ]);
  assert.deepEqual(outcomes, [3, hasExecve ? 3 : null, 3, 3]);
});
