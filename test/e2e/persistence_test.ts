/** Real processes on real files. SIGKILL spares the page cache; `test/disk` has the power cuts. */
import assert from "node:assert/strict";
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Cluster, freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import type { KeyspaceOptions } from "../../protocol/admin.ts";
import { connect } from "../../src/client/mod.ts";
import { ASYNC_LOSS_MS } from "../disk/scenario.ts";
import { checkAll, entriesOf, putAll, Scratch } from "../disk/real_cluster.ts";

const KEYSPACES: Record<string, KeyspaceOptions> = {
  copies: { tier: "replicate", tolerate: 1, partitions: 6, persist: "sync" },
  hybrid: { tier: "hybrid", data: 2, tolerate: 1, partitions: 6, persist: "sync" },
  coded: { tier: "all-encoding", data: 2, tolerate: 1, partitions: 6, persist: "sync" },
  spooled: { tier: "replicate", backups: "disk", tolerate: 1, partitions: 6, persist: "sync" },
  lazy: { tier: "hybrid", data: 2, tolerate: 1, partitions: 2, persist: "async", evict: "lru" },
};
const NAMES = Object.keys(KEYSPACES);
const WRITERS = 8;
const HOUR_MS = 3_600_000;

/** Each writer counts up on a key of its own. Gives the function that stops and then checks them. */
async function startWriters(cluster: Cluster, keyspace: string) {
  const db = await connect({ servers: cluster.servers, keyspace });
  const stop = new AbortController();
  const { signal } = stop;
  const valueOf = (count: number) => `${count}`.padEnd(count * 131 % 5000);
  const ackTimes: number[][] = Array.from({ length: WRITERS }, () => []);
  const loops = ackTimes.map(async (times, writer) => {
    while (true) {
      await db.put(`writer-${writer}`, valueOf(times.length + 1), { signal });
      times.push(Date.now());
    }
  }).map((loop) => loop.catch((error) => assert(signal.aborted, error)));
  await until("some writes", () => ackTimes.every((times) => times.length > 20));
  return async () => {
    stop.abort();
    await Promise.all([...loops, db.close()]);
    return async () => {
      await using db = await connect({ servers: cluster.servers, keyspace });
      for (const [writer, times] of ackTimes.entries()) {
        const mayBeLost = (atMs: number) =>
          KEYSPACES[keyspace].persist === "async" && times.at(-1)! - atMs < ASYNC_LOSS_MS;
        const value = await db.getText(`writer-${writer}`);
        const count = Number(value);
        const what = `${keyspace}: ${count} is stored, and ${times.length} was acknowledged`;
        assert(count <= times.length + 1 && times.slice(count).every(mayBeLost), what);
        if (value !== null) assert.equal(value, valueOf(count));
        await db.delete(`writer-${writer}`);
      }
    };
  };
}

async function refusal(...args: string[]): Promise<string> {
  const port = await freePort();
  await using node = new Server(port, [...weftCommand(), "serve", "--port", `${port}`, ...args]);
  node.start();
  await until(() => `a refusal, in ${node.log}`, () => !node.isRunning);
  assert.equal(await node.exited, 2, node.log);
  return node.log;
}

Deno.test("a persistent cluster", async (t) => {
  using scratch = new Scratch();
  await using cluster = await Cluster.start({
    nodes: 3,
    nodeArgs: (index) => ["--data-dir", scratch.path(index)],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
    keyspaces: KEYSPACES,
  });
  const { nodes } = cluster;
  const everything = [...nodes, cluster.coordinator!];
  const entries = entriesOf("first", 600, 6000);
  const check = async () => {
    await cluster.settled();
    for (const name of NAMES) await checkAll(cluster, name, entries);
    assert.deepEqual((await cluster.admin.send("verify", { repair: false })).mismatches, []);
  };
  const definitions = async () =>
    (await cluster.status()).keyspaces.map((one) => [
      ...[one.name, one.number, one.tier, one.data, one.tolerate],
      ...[one.partitions, one.persist, one.evict],
    ]);
  const defined = await definitions();
  const killMidWrite = async (meanwhile: () => void) => {
    const stops = await Promise.all(NAMES.map((name) => startWriters(cluster, name)));
    await cluster.stop();
    const checks = await Promise.all(stops.map((stop) => stop()));
    meanwhile();
    for (const server of everything) server.start();
    await check();
    for (const checkWriters of checks) await checkWriters();
    assert.deepEqual(await definitions(), defined);
  };
  for (const name of [...NAMES, "default"]) await putAll(cluster, name, entries);

  await t.step("keeps every tier, its definitions and expiry through SIGKILL of all", async () => {
    await using db = await connect({ servers: cluster.servers, keyspace: "coded" });
    await db.put("lasting", "1", { ttlMs: HOUR_MS });
    await db.put("brief", "1", { ttlMs: 500 });
    await delay(ASYNC_LOSS_MS);
    await killMidWrite(() => {});
    const ttlMs = (await db.ttl("lasting"))!;
    assert(ttlMs > HOUR_MS / 2 && ttlMs < HOUR_MS - 500, `${ttlMs}`);
    assert.equal(await db.get("brief"), null);
    assert.equal((await cluster.status()).keyspaces[0].keys, 0, "default is not persistent");
  });

  await t.step("does so without one node's folder and the coordinator's", () =>
    killMidWrite(() => {
      for (const name of [1, "coordinator"]) rmSync(scratch.path(name), { recursive: true });
    }));

  await t.step("takes back a restarted node while writers go on", async () => {
    const stop = await startWriters(cluster, "hybrid");
    await nodes[2].stop();
    await cluster.settled();
    entries.set("key-1", "changed meanwhile");
    for (const name of NAMES) await putAll(cluster, name, new Map([...entries].slice(1, 2)));
    nodes[2].start();
    await cluster.settled();
    await (await stop())();
    await check();
  });

  await t.step("names a damaged checkpoint, and mends it from the peers", async () => {
    await until("a checkpoint", () => scratch.files(0, "log-").length === 1);
    await cluster.stop();
    const [{ path }] = scratch.files(0, "group-").sort((a, b) => b.byteCount - a.byteCount);
    const bytes = readFileSync(path);
    bytes[1000] ^= 1;
    writeFileSync(path, bytes);
    for (const server of everything) server.start();
    await check();
    assert(nodes[0].log.includes(`${basename(path)} fails its checksum`), nodes[0].log);
    assert(existsSync(`${path}.damaged`));
  });

  await t.step("survives SIGTERM of every process at once", async () => {
    cluster.coordinator!.log = "";
    const codes = await Promise.all(everything.map((server) => server.stop("SIGTERM")));
    assert.deepEqual(codes, [0, 0, 0, 0], cluster.log);
    assert.doesNotMatch(cluster.coordinator!.log, /waiting for nodes to hand roles over/);
    for (const server of everything) server.start();
    await check();
  });

  await t.step("refuses a folder in use", async () => {
    const log = await refusal("--data-dir", scratch.path(0), "--join", nodes[1].address);
    assert(log.includes(`in use by another node (pid ${nodes[0].pid})`), log);
  });

  await t.step("refuses a folder of another cluster, and leaves its data", async () => {
    await using other = await startOne(scratch, "other");
    await putAll(other, "kept", entries);
    await other.stop();
    const log = await refusal("--data-dir", scratch.path("other"), "--join", nodes[1].address);
    assert.match(log, /belongs to cluster \w+, and this coordinator to \w+/);
    other.nodes[0].start();
    await other.settled();
    await checkAll(other, "kept", entries);
  });

  await t.step("refuses a folder of a newer format", async () => {
    cpSync(scratch.path("other"), scratch.path("newer"), { recursive: true });
    const [{ path }] = scratch.files("newer", "log-");
    writeFileSync(path, Uint8Array.of(...new TextEncoder().encode("weft"), 0, 99, 0xff, ~99));
    const log = await refusal("--data-dir", scratch.path("newer"));
    assert.match(log, /has format 99, and this release reads up to \d+/);
  });
});

function startOne(scratch: Scratch, name: string): Promise<Cluster> {
  return Cluster.start({
    nodes: 1,
    embedded: true,
    nodeArgs: () => ["--data-dir", scratch.path(name)],
    keyspaces: {
      kept: { tier: "replicate", tolerate: 0, persist: "sync" },
      lazy: { tier: "replicate", tolerate: 0, persist: "async", partitions: 4 },
    },
  });
}

Deno.test("a cluster of one", async (t) => {
  using scratch = new Scratch();
  await using cluster = await startOne(scratch, "one");
  const [node] = cluster.nodes;

  for (const signal of ["SIGTERM", "SIGINT", "SIGKILL"] as const) {
    await t.step(`has its data after ${signal}`, async () => {
      const entries = entriesOf(signal, 1000, 300);
      const names = signal === "SIGKILL" ? ["kept"] : ["kept", "lazy"];
      for (const name of names) await putAll(cluster, name, entries);
      assert.equal(await node.stop(signal), signal === "SIGKILL" ? null : 0, node.log);
      node.start();
      await cluster.settled();
      for (const name of names) await checkAll(cluster, name, entries);
      assert.doesNotMatch(node.log, /error|torn/i);
    });
  }

  await t.step("uses disk in proportion to its data, however much is written", async () => {
    const diskBytes = () => scratch.files("one").reduce((sum, file) => sum + file.byteCount, 0);
    const dataBytes = 4 * 2 ** 20;
    let entries = new Map<string, string>();
    // How far the log gets during a round of checkpoints depends on the disk's speed.
    const segment = scratch.files("one", "log-").at(-1)!.path;
    for (let round = 0; round < 20 || existsSync(segment); round++) {
      assert(round < 250, "the log is never trimmed under writes");
      entries = entriesOf(`${round}`, 128, 2 * dataBytes / 128);
      await putAll(cluster, "lazy", entries);
    }
    await until(() => `less than ${diskBytes()} bytes`, () => diskBytes() < 4 * dataBytes);
    await node.stop("SIGINT");
    node.start();
    await cluster.settled();
    await checkAll(cluster, "lazy", entries);
  });
});
