/** `weft serve --cores N`, as real processes. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { connect as connectTls } from "node:tls";
import { fileURLToPath } from "node:url";
import { freePort, until } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { weft } from "../cli/weft.ts";
import { openIoredis } from "../redis_clients/libraries.ts";
import { makeCertificates } from "../support/certificates.ts";
import { CoresServer, isRunning } from "../support/cores.ts";
import { lacks, runTool, Wire } from "../support/peers.ts";

const MiB = 2 ** 20;
const KEYS = Array.from({ length: 200 }, (_, index) => `key:${index}`);
const PYTHON = "/usr/bin/python3";
const REDIS_PY = fileURLToPath(new URL("../redis_clients/redis_py.py", import.meta.url));

function scratchFolder() {
  const path = mkdtempSync(join(tmpdir(), "weft-cores-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true }) };
}

/** A client's id tells which of the server's processes gave it. */
const processOf = (id) => Math.floor(Number(id.slice(1)) / 1e10);

/** One Redis connection to each node. A node that has just started may not take any yet. */
async function openEach(server, nodeCount) {
  const wires = new Map();
  await until("a connection to each node", async () => {
    const wire = await Wire.open(server.respPort);
    const serial = processOf(await wire.call("CLIENT", "ID"));
    wires.get(serial)?.close();
    return wires.set(serial, wire).size === nodeCount;
  });
  const all = [...wires.values()];
  return Object.assign(all, { [Symbol.dispose]: () => all.forEach((wire) => wire.close()) });
}

async function infoOf(wire, section) {
  const lines = (await wire.call("INFO", section)).split("\r\n");
  return Object.fromEntries(lines.map((line) => line.split(":")));
}

async function writeKeys(server, keyspace) {
  await using db = await connect({ servers: [server.address], keyspace });
  await Promise.all(KEYS.map((key) => db.put(key, key)));
}

async function assertKeys(server, keyspace) {
  await using db = await connect({ servers: [server.address], keyspace });
  assert.deepEqual(await Promise.all(KEYS.map((key) => db.getText(key))), KEYS);
}

Deno.test("cores: clients see one server", async (t) => {
  await using server = await CoresServer.create(3, "--max-memory 300MiB --max-connections 90");
  const nodes = await server.start().settled(3);
  using wires = await openEach(server, 3);
  const [a, b, c] = wires;

  await t.step("the nodes are one machine, and share its memory", () => {
    assert.deepEqual(
      nodes.map(({ address, machine, maxMemoryBytes }) => [address, machine, maxMemoryBytes]),
      [0, 1, 2].map((at) => [`127.0.0.1:${server.port + at}`, server.address, 100 * MiB]),
    );
    for (const { address } of nodes) assert.ok(server.log.includes(`[${address}] node ${address}`));
  });

  await t.step("connections are spread, up to the server's limit", async () => {
    const more = await Promise.all(Array.from({ length: 90 }, () => Wire.open(server.respPort)));
    const replies = await Promise.all(more.map((wire) => wire.call("CLIENT", "ID")));
    for (const wire of more) wire.close();
    const ids = replies.filter((reply) => !reply.includes("max number of clients"));
    assert.ok(ids.length >= 75 && ids.length <= 87, `${ids.length}`);
    assert.equal(new Set(ids).size, ids.length);
    await until(
      "them to close",
      async () => (await infoOf(a, "clients")).connected_clients === "3",
    );
  });

  await t.step("a client that has half closed gets its replies", async () => {
    using wire = await Wire.open(server.respPort);
    wire.socket.end(KEYS.map((key) => `SET ${key} 1\r\n`).join(""));
    assert.equal(await wire.readToEnd(), "+OK\r\n".repeat(KEYS.length));
    assert.equal(await b.call("DBSIZE"), `:${KEYS.length}`);
  });

  await t.step("messages, scripts and blocking cross nodes", async () => {
    await a.call("SUBSCRIBE", "news");
    assert.equal(await b.call("PUBLISH", "news", "hello"), ":1");
    assert.equal((await a.readReply()).at(-1), "$hello");
    await a.call("UNSUBSCRIBE");
    const sha = await a.call("SCRIPT", "LOAD", "return 7");
    assert.equal(await c.call("EVALSHA", sha.slice(1), 0), ":7");
    const popping = a.call("BLPOP", "jobs", 0);
    await b.call("RPUSH", "jobs", "first");
    assert.equal((await popping).at(-1), "$first");
  });

  await t.step("INFO and CONFIG cover all nodes", async () => {
    await a.call("CONFIG", "RESETSTAT");
    await b.call("CONFIG", "SET", "slowlog-log-slower-than", 0, "maxclients", 60);
    for (const wire of wires) await wire.call("GET", "key:1");
    const info = await infoOf(c, "all");
    assert.deepEqual(
      [info.maxmemory, info.maxclients, info.process_id, info.keyspace_hits],
      [300 * MiB, 60, server.pid, 3].map(String),
    );
    assert.match(info.cmdstat_get, /^calls=3,/);
    assert.equal((await a.call("CONFIG", "GET", "maxmemory")).at(-1), `$${300 * MiB}`);
    const slow = (await a.call("SLOWLOG", "GET", -1)).slice(1);
    assert.equal(slow.filter((entry) => entry[4][1] === "$GET").length, 3);
    const [, , queued] = await a.pipeline([["MULTI"], ["SLOWLOG", "RESET"], ["EXEC"]]);
    assert.deepEqual(queued, ["*", "+OK"]);
  });

  await t.step("MONITOR shows every node's commands", async () => {
    assert.equal(await a.call("MONITOR"), "+OK");
    for (const wire of [b, c]) {
      await wire.call("ECHO", "seen");
      assert.match(await a.readReply(), /"ECHO" "seen"$/);
    }
    a.send("RESET\r\n");
    await a.readUntil("+RESET\r\n");
  });

  await t.step("CLIENT reaches connections on other nodes", async () => {
    const [, id] = await b.pipeline([["CLIENT", "SETNAME", "worker"], ["CLIENT", "ID"]]);
    assert.match(await a.call("CLIENT", "LIST"), new RegExp(`id=${id.slice(1)} .*name=worker`));
    const popping = b.call("BLPOP", "jobs", 0);
    const unblock = () => a.call("CLIENT", "UNBLOCK", id.slice(1), "ERROR");
    await until("it to block", async () => await unblock() === ":1");
    assert.match(await popping, /^-UNBLOCKED/);

    await a.call("CLIENT", "PAUSE", 60_000, "WRITE");
    const writing = b.call("SET", "held", 1);
    await until("it to wait", async () => /cmd=set/.test(await c.call("CLIENT", "LIST")));
    assert.equal(await c.call("GET", "held"), "$-1");
    await c.call("CLIENT", "UNPAUSE");
    assert.equal(await writing, "+OK");

    assert.equal(await a.call("CLIENT", "KILL", "TYPE", "normal", "SKIPME", "no"), ":3");
    for (const wire of wires) assert.equal(await wire.readToEnd(), "");
  });

  await t.step("memcached's stats add up", async () => {
    const open = () => Wire.open(server.portOf("--memcached-port"));
    const all = await Promise.all([open(), open(), open()]);
    const ask = (wire, lines) => (wire.send(`${lines}\r\n`), wire.readUntil("END\r\n"));
    for (const wire of all) await ask(wire, "get absent");
    const stats = await ask(all[0], "stats");
    for (const line of ["get_misses 3", "threads 3", `limit_maxbytes ${300 * MiB}`]) {
      assert.ok(stats.includes(`STAT ${line}\r\n`), stats);
    }
    assert.match(await ask(all[1], "stats reset\r\nstats"), /get_misses 0/);
    for (const wire of all) wire.close();
  });

  await t.step("the metrics have each node's series, and the cluster's once", async () => {
    const text = await (await fetch(`http://127.0.0.1:${server.portOf("--http-port")}/metrics`))
      .text();
    for (const { address } of nodes) {
      assert.ok(text.includes(`\nweft_memory_limit_bytes{node="${address}"} ${100 * MiB}\n`));
      assert.match(
        text,
        new RegExp(`^weft_operations_total{node="${address}",kind="read"} [1-9]`, "m"),
      );
    }
    const names = text.trim().split("\n").map((line) => line.slice(0, line.lastIndexOf(" ")));
    assert.equal(new Set(names).size, names.length);
    assert.match(text, /^weft_cluster_epoch \d+$/m);
  });

  await t.step("another server is refused its ports", async () => {
    const port = await freePort(2);
    const { code, stderr } = await weft(
      `serve --cores 2 --port ${port} --resp-port ${server.respPort}`,
    );
    assert.equal(code, 2);
    assert.match(stderr, /^weft: cannot listen .* in use.*--resp-port\n$/);
  });

  await t.step("a second signal ends a stop that waits for a node", async () => {
    process.kill(nodes[2].pid, "SIGSTOP");
    server.signal("SIGINT");
    assert.equal(await server.stop("SIGTERM"), 3);
    assert.match(server.log, /a second signal came/);
    assert.deepEqual(nodes.filter(({ pid }) => isRunning(pid)), []);
  });
});

Deno.test("cores: a persistent keyspace outlasts every way to end", async (t) => {
  using folder = scratchFolder();
  await using server = await CoresServer.create(1, `--data-dir ${folder.path}`);
  await server.start().settled(1);
  const options = { tier: "replicate", tolerate: 0, persist: "sync", partitions: 6 };
  await server.admin.send("set-keyspace", { name: "default", settings: { evict: "lru" } });
  await server.admin.send("create-keyspace", { name: "kept", options });
  await writeKeys(server, "kept");
  assert.equal(await server.stop("SIGTERM"), 0);
  let nodes;

  await t.step("more cores open the folder of one", async () => {
    nodes = await server.withCores(2).start().settled(2);
    await assertKeys(server, "kept");
  });

  await t.step("SIGKILL ends every node, even one that is stopped", async () => {
    process.kill(nodes[1].pid, "SIGSTOP");
    await server.stop("SIGKILL");
    await until("the nodes to end", () => !nodes.some(({ pid }) => isRunning(pid)));
  });

  await t.step("fewer cores are refused", async () => {
    assert.equal(await server.withCores(1).start().exited, 2);
    assert.match(server.log, /holds the data of 2 nodes; start with --cores 2.* core-1 /);
    nodes = await server.withCores(2).start().settled(2);
    await assertKeys(server, "kept");
  });

  await t.step("a node that dies is restarted, with the server's settings", async () => {
    using before = await openEach(server, 2);
    await before[0].call("CONFIG", "SET", "slowlog-max-len", 7);
    process.kill(nodes[0].pid, "SIGKILL");
    await until("its end", () => server.log.includes("has ended (SIGKILL); restarting it"));
    nodes = await server.settled(2);
    await assertKeys(server, "kept");
    using after = await openEach(server, 2);
    for (const wire of after) {
      assert.equal((await wire.call("CONFIG", "GET", "slowlog-max-len")).at(-1), "$7");
    }
  });

  await t.step("a signal to every process is one signal", async () => {
    for (const { pid } of [...nodes, server]) process.kill(pid, "SIGINT");
    assert.equal(await server.exited, 0, server.log);
  });

  await t.step("one node's wrong folder ends the server, with one line", async () => {
    rmSync(join(folder.path, "core-1"), { recursive: true });
    writeFileSync(join(folder.path, "core-1"), "");
    server.log = "";
    assert.equal(await server.start().exited, 2);
    assert.equal(server.log.match(/cannot keep data in/g).length, 1, server.log);
    assert.match(server.log, /^weft: cannot keep data in .*core-1.*\n$/m);
  });
});

Deno.test("cores: two servers make a cluster", async (t) => {
  await using first = (await CoresServer.create(2, "--resp-redirect")).start();
  await using second = await CoresServer.create(2, `--resp-redirect --join ${first.address}`);
  await second.start().settled(4);

  await t.step("Redis Cluster clients see a node for each server", async () => {
    using wires = await openEach(second, 2);
    const views = await Promise.all(wires.map((wire) => wire.call("CLUSTER", "NODES")));
    for (const view of views) {
      assert.equal(view.trim().split("\n").length, 2);
      assert.match(view, new RegExp(`:${second.respPort}@\\d+ myself`));
    }
    using cluster = openIoredis("cluster", first.respPort);
    await Promise.all(KEYS.map((key) => cluster.set(key, key)));
    const listed = await Promise.all(cluster.nodes("master").map((node) => node.keys("*")));
    assert.deepEqual(listed.flat().sort(), KEYS.toSorted());
    for (const wire of wires) {
      const replies = await wire.pipeline(KEYS.map((key) => ["GET", key]));
      const served = replies.filter((reply) => !reply.endsWith(`:${first.respPort}`));
      assert.deepEqual(served.filter((reply) => reply[0] !== "$"), []);
      assert.equal(await wire.call("DBSIZE"), `:${served.length}`);
    }
  });

  await t.step({
    name: "redis-py's too",
    ignore: lacks(PYTHON, "-c", "import redis"),
    async fn() {
      const ran = await runTool(PYTHON, [REDIS_PY, "cluster", first.respPort, "commands"]);
      assert.deepEqual(ran, { code: 0, output: "" });
    },
  });

  const options = { tier: "replicate", tolerate: 0, partitions: 8 };
  await first.admin.send("create-keyspace", { name: "single", options });
  await writeKeys(first, "single");

  await t.step("one command drains a machine, and one brings it back", async () => {
    const drained = await weft(`drain --machine ${second.address}`, first.address);
    assert.match(drained.stdout, /holds no role now/, drained.stderr);
    assert.equal((await weft(`drain --machine ${first.address}`, first.address)).code, 3);
    await weft(`rejoin --machine ${second.address}`, first.address);
    await first.settled(4);
  });

  await t.step("SIGTERM hands over every node's roles, by the coordinator inside", async () => {
    assert.equal(await first.stop("SIGTERM"), 0, first.log);
    await assertKeys(second, "single");
  });

  await t.step("a node that keeps dying ends its server", async () => {
    await until("the server to end", () => {
      second.killNode(1);
      return second.log.includes("so the server stops");
    });
    assert.equal(await second.exited, 3);
    assert.equal(second.log.match(/restarting it/g).length, 5);
  });
});

Deno.test("cores: secrets and TLS reach every node", async () => {
  using folder = scratchFolder();
  const files = makeCertificates(folder.path, "ours");
  const secret = "admin-0123456789";
  const flags = `--tls-cert ${files.cert} --tls-key ${files.key} --tls-ca ${files.ca}`;
  await using server = await CoresServer.create(2, flags, ["env", `WEFT_ADMIN_SECRET=${secret}`]);
  const ca = readFileSync(files.ca, "utf8");
  server.security = { secret, tls: { ca } };
  for (const { pid } of await server.start().settled(2)) {
    assert.ok(!readFileSync(`/proc/${pid}/cmdline`, "utf8").includes(secret));
  }
  const served = new Set();
  await until("both nodes to serve", async () => {
    const socket = connectTls({ host: "127.0.0.1", port: server.respPort, ca });
    await once(socket, "secureConnect");
    socket.write(`GET a\r\nAUTH ${secret}\r\nCLIENT ID\r\nQUIT\r\n`);
    const [refusal, login, id] = (await socket.toArray()).join("").split("\r\n");
    assert.deepEqual([refusal.split(" ")[0], login], ["-NOAUTH", "+OK"]);
    return served.add(processOf(id)).size === 2;
  });
  assert.equal(await server.stop("SIGTERM"), 0, server.log);
});
