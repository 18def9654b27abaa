import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { equalNodes } from "../../bench/placement.ts";
import { openEmbeddedStore, openEtcdStore } from "../../src/io/map_store/mod.ts";
import { encodeMap } from "../../src/io/map_store/stored_map.ts";
import { MAP_FORMAT } from "../../src/placement/map.ts";
import { planSeats } from "../../src/placement/planner.ts";
import { etcdTest, leader, mapAt, test, until } from "./stores.ts";

const MAP_KEY = btoa("weft/map");
const LEADER_KEY = btoa("weft/election/leader");

function folderTest(name, body) {
  test(name, async (defer) => {
    const root = await fs.mkdtemp(join(tmpdir(), "weft-map-"));
    defer(() => fs.rm(root, { recursive: true }));
    const dataDir = join(root, "not", "yet");
    const open = () => leader(defer, openEmbeddedStore, { dataDir });
    await body({ open, dataDir, path: join(dataDir, "cluster.map"), defer });
  });
}

test("a store in memory leads, blank, until it is closed", async (defer) => {
  const a = await leader(defer, openEmbeddedStore, {});
  assert.deepEqual([a.stored, a.coordinators], [null, ["a:1"]]);
  assert.equal(await a.save(mapAt(1)), true);
  await a.close();
  assert.equal(await a.save(mapAt(2)), false);
});

folderTest("a file gives back the last map, whatever a torn write left", async ({ open, path }) => {
  const a = await open();
  const saves = Promise.all([a.save(mapAt(1)), a.save(mapAt(2))]);
  await a.close();
  assert.deepEqual(await saves, [true, true]);
  await fs.writeFile(`${path}.new`, "weft-m");
  assert.deepEqual((await open()).stored, mapAt(2));
});

folderTest("a damaged or newer file is refused and left alone", async ({ open, path }) => {
  await (await open()).close();
  const good = await encodeMap(mapAt(1));
  const flipped = (at) => good.map((byte, i) => i === at ? byte ^ 4 : byte);
  const cases = [
    ...[0, 30, good.length - 6].map((at) => [flipped(at), /damaged .*; remove it/]),
    ...[0, 11, 40, good.length - 1].map((end) => [good.subarray(0, end), /damaged .*; remove it/]),
    [Buffer.from("weft-map 99\n?"), /newer Weft; upgrade/],
    [await encodeMap(mapAt(1, { format: MAP_FORMAT + 1 })), /newer Weft; upgrade/],
  ];
  for (const [bytes, message] of cases) {
    await fs.writeFile(path, bytes);
    await assert.rejects(open(), message);
    assert.ok((await fs.readFile(path)).equals(bytes));
  }
  await assert.rejects(openEmbeddedStore({ dataDir: path }), /cannot keep the map .*--data-dir/);
});

folderTest("a folder is locked by a live coordinator only", async ({ open, dataDir, defer }) => {
  const module = import.meta.resolve("../../src/io/map_store/mod.ts");
  const script = `await (await import("${module}")).openEmbeddedStore({ dataDir: Deno.args[0] });
    console.log("locked"); await Deno.stdin.read(new Uint8Array(1));`;
  const child = spawn(Deno.execPath(), ["eval", script, dataDir]);
  const exited = once(child, "close");
  const kill = () => (child.kill("SIGKILL"), exited);
  defer(kill);
  await Promise.race([once(child.stdout, "data"), exited]);
  await assert.rejects(open(), new RegExp(`in use by another coordinator \\(pid ${child.pid}\\)`));
  await kill();
  if (process.platform === "linux") {
    await fs.writeFile(join(dataDir, `coordinator.${process.ppid}.earlier_1.lock`), "");
  }
  const a = await open();
  await assert.rejects(open(), /in use/);
  await a.close();
  assert.deepEqual(await fs.readdir(dataDir), []);
});

folderTest("a failed write is logged, answered false and retried", async ({ open, path }) => {
  const a = await open();
  await a.save(mapAt(1));
  await fs.mkdir(`${path}.new`);
  assert.deepEqual(await Promise.all([a.save(mapAt(2)), a.save(mapAt(3))]), [false, false]);
  assert.match(a.logs.join(), /^error: cannot save the map/);
  await fs.rmdir(`${path}.new`);
  await until(() => a.leads === 2);
  assert.deepEqual(a.stored, mapAt(1));
  assert.equal(await a.save(mapAt(2)), true);
});

test("a malformed etcd URL is refused", async () => {
  for (const urls of [[], ["127.0.0.1:2379"], ["localhost:2379"]]) {
    await assert.rejects(openEtcdStore({ urls }), /; give /);
  }
});

etcdTest("one candidate leads, and closing hands over", async ({ etcd, lead, join }) => {
  const a = await lead("a:1");
  assert.equal(a.stored, null);
  const rivals = [await join("b:1"), await join("c:1")];
  await until(() => a.coordinators.length === 3 && rivals.every((r) => r.leader === "a:1"));
  assert.deepEqual(await Promise.all([a.save(mapAt(1)), a.save(mapAt(2))]), [true, true]);
  assert.equal(await rivals[0].save(mapAt(9)), false);

  await a.close();
  assert.notEqual((await etcd.call("kv/range", { key: LEADER_KEY })).kvs?.[0].value, btoa("a:1"));
  await until(() => rivals.some((r) => r.leading) && rivals.some((r) => /[bc]/.test(r.leader)));
  const [next, ...others] = rivals.filter((r) => r.leading);
  assert.deepEqual([next.stored, next.coordinators, others], [mapAt(2), ["b:1", "c:1"], []]);
});

etcdTest("a deposed leader changes nothing", async ({ etcd, lead }) => {
  const a = await lead("a:1");
  await a.save(mapAt(1));
  const before = (await etcd.call("kv/range", { key: MAP_KEY })).kvs;
  const { ID } = await etcd.call("lease/grant", { TTL: 60 });
  // Blocking keeps the leader from noticing, so that only the transaction can stop its save.
  const body = JSON.stringify({ key: LEADER_KEY, value: btoa("b:1"), lease: ID });
  const usurp = `await fetch(Deno.args[0], { method: "POST", body: Deno.args[1] })`;
  execFileSync(Deno.execPath(), ["eval", usurp, `${etcd.url}/v3/kv/put`, body]);
  assert.equal(await a.save(mapAt(2)), false);
  await until(() => !a.leading && a.leader === "b:1");
  assert.deepEqual((await etcd.call("kv/range", { key: MAP_KEY })).kvs, before);
});

etcdTest("a leader that is cut off stands by and is replaced", async ({ lead, proxy }) => {
  const way = await proxy();
  const a = await lead("a:1", { urls: [way.url] });
  await a.save(mapAt(1));
  way.requests = false;
  const b = await lead("b:1");
  assert.deepEqual(b.stored, mapAt(1));
  await until(() => !a.leading);
  way.requests = true;
  await until(() => a.leader === "b:1" && b.coordinators.length === 2);
});

etcdTest("a map that the leader has not read is not overwritten", async ({ etcd, lead }) => {
  const a = await lead("a:1");
  await etcd.call("kv/put", {
    key: MAP_KEY,
    value: (await encodeMap(mapAt(7))).toString("base64"),
  });
  assert.equal(await a.save(mapAt(1)), false);
  await until(() => a.leads === 2);
  assert.deepEqual(a.stored, mapAt(7));
  assert.equal(await a.save(mapAt(8)), true);
});

etcdTest("a save whose reply is lost is found by the reload", async ({ lead, proxy }) => {
  const way = await proxy();
  const a = await lead("a:1", { urls: [way.url] });
  way.replies = false;
  assert.equal(await a.save(mapAt(1)), false);
  way.replies = true;
  await until(() => a.leads === 2);
  assert.deepEqual(a.stored, mapAt(1));
});

etcdTest("a silent URL is passed over", async ({ etcd, lead, proxy }) => {
  const way = await proxy();
  const a = await lead("a:1", { urls: [way.url, etcd.url] });
  way.requests = false;
  assert.equal(await a.save(mapAt(1)), true);
  assert.deepEqual([a.leading, a.leads], [true, 1]);
});

etcdTest("coordinators stand by while it is down, then recover", async ({ etcd, lead, join }) => {
  const a = await lead("a:1");
  await a.save(mapAt(1));
  await etcd.kill();
  const b = await join("b:1");
  await until(() => !a.leading && b.leader === null);
  assert.equal(await a.save(mapAt(2)), false);
  assert.match(b.logs.join(), /^warn: cannot use etcd .*ECONNREFUSED/);

  const current = () => [a, b].find((one) => one.leading && one.coordinators.length === 2);
  await etcd.restart();
  await until(current);
  assert.deepEqual(current().stored, mapAt(1));
  assert.equal(await current().save(mapAt(2)), true);

  await etcd.restart({ wipe: true });
  await until(() => current()?.stored === null);
  assert.equal(await current().save(mapAt(3)), true);
});

etcdTest("a damaged map is never led on", async ({ etcd, join }) => {
  await etcd.call("kv/put", { key: MAP_KEY, value: btoa("junk") });
  const a = await join("a:1");
  await until(() => /error: the etcd key weft\/map is damaged/.test(a.logs.join()));
  assert.equal(a.leads, 0);
  await etcd.call("kv/deleterange", { key: MAP_KEY });
  await until(() => a.leading);
});

function largeMap() {
  const nodes = equalNodes(200);
  const keyspaces = [1, 1, 1, 1, 3, 3, 3, 3].map((data, id) => {
    const shape = { name: `k${id}`, data, tolerate: 2, groupCount: Math.ceil(2048 / data) };
    // After a long life, epochs differ from role to role.
    let epoch = id + 1;
    const someEpoch = () => epoch = epoch * 7919 % 99_991;
    const groups = planSeats(shape, nodes, null).map((seats) => ({
      epoch: someEpoch(),
      primaries: seats.primaries
        .map((node) => ({ node, term: someEpoch(), bornAtMs: 1.8e12 + id, decoding: false })),
      backups: seats.backups.map((node, row) => ({ node, row, since: someEpoch(), ready: true })),
      heirs: [],
      departed: [],
      target: seats,
      home: seats,
    }));
    return { id, name: shape.name, data, groups };
  });
  return mapAt(1, { nodes, keyspaces });
}

etcdTest("200 nodes and eight large keyspaces fit, and history is trimmed", async (context) => {
  const { etcd, lead } = context;
  const map = largeMap();
  assert.ok((await encodeMap(map)).length < 1.5 * 2 ** 20 / 2);
  const a = await lead("a:1", { historyBytes: 2 ** 20 });
  assert.equal(await a.save(map), true);
  const revision = (await etcd.call("kv/range", { key: MAP_KEY })).kvs[0].mod_revision;
  for (let epoch = 2; epoch <= 4; epoch++) assert.equal(await a.save({ ...map, epoch }), true);
  await a.close();
  assert.match((await etcd.call("kv/range", { key: MAP_KEY, revision })).error, /compacted/);
  assert.deepEqual((await lead("b:1")).stored, { ...map, epoch: 4 });
});
