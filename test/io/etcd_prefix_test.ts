/** A URL's path as the key prefix, and which keys a cluster from before prefixes keeps. */
import assert from "node:assert/strict";
import { freePort } from "../../bench/cluster.ts";
import { parseEtcdUrls } from "../../src/io/map_store/etcd_urls.ts";
import { encodeMap } from "../../src/io/map_store/stored_map.ts";
import { weft } from "../cli/weft.ts";
import { etcdTest, mapAt, until } from "./stores.ts";

const at = (etcd, ...paths) => ({ urls: paths.map((path) => etcd.url + path) });
const oldMap = (epoch, ...coordinators) =>
  mapAt(epoch, { clusterId: "old", coordinators, keyspaces: [{ name: "default" }] });

/** As 0.1.0 would. Returns the revision. */
async function storeUnprefixed(etcd, map) {
  const value = (await encodeMap(map)).toString("base64");
  return (await etcd.call("kv/put", { key: btoa("weft/map"), value })).header.revision;
}

async function unprefixedEntries(etcd) {
  return (await etcd.call("kv/range", { key: btoa("weft/"), range_end: btoa("weft0") })).kvs;
}

Deno.test("spellings of one path give one prefix", () => {
  const cases = {
    "": ["", "/", "//", "/?a=b", "/prod/.."],
    "/prod/": ["/prod", "/prod/", "//prod//", "/pr%6Fd", "/prod#x"],
    "/prod/eu/": ["/prod/eu", "/prod%2Feu"],
    "/é 1/": ["/é 1", "/%C3%A9%201"],
    "/100%/": ["/100%", "/100%25"],
    "/%FF/": ["/%FF"],
  };
  for (const [prefix, paths] of Object.entries(cases)) {
    const { prefixes, origins } = parseEtcdUrls(paths.map((path) => `http://etcd:1${path}`));
    assert.deepEqual([prefixes, origins[0]], [[prefix], "http://etcd:1"]);
  }
});

etcdTest("each path is a cluster of its own", async ({ etcd, lead }) => {
  const paths = ["/prod", "/prod2", "/prod/eu", "/prod/weft/election", "/weft/election", ""];
  const first = [];
  for (const path of paths) {
    first.push(await lead(`a${path}:1`, at(etcd, path)));
    assert.equal(first.at(-1).stored, null);
    assert.equal(await first.at(-1).save(mapAt(1, { clusterId: path })), true);
  }
  for (const [index, path] of paths.entries()) {
    await first[index].close();
    const next = await lead("b:1", at(etcd, `${path}/`));
    assert.deepEqual([next.stored.clusterId, next.coordinators], [path, ["b:1"]]);
    assert.ok((await etcd.keys()).includes(path ? `${path}/weft/map` : "weft/map"));
  }
});

etcdTest("an old cluster's prefix is found by its addresses", async ({ etcd, lead, join }) => {
  await storeUnprefixed(etcd, oldMap(1, "retired:1"));
  await storeUnprefixed(etcd, oldMap(2, "a:1", "b:1"));
  await storeUnprefixed(etcd, oldMap(3, "a:1", "merged:1"));
  const before = await unprefixedEntries(etcd);

  const staging = await lead("s:1", at(etcd, "/staging"));
  assert.equal(staging.stored, null);
  assert.match(staging.logs.join(), /warn: starting a new cluster under \/staging\//);
  assert.equal(await staging.save(mapAt(1, { keyspaces: [{}] })), true);
  assert.deepEqual(await unprefixedEntries(etcd), before);

  const b = await lead("b:1", at(etcd, "/prod"));
  assert.equal(b.stored.epoch, 3, "one that had left the map is found in its history");
  for (const [address, path] of [["added:1", "/prod"], ["merged:1", "/other"]]) {
    const follower = await join(address, at(etcd, path));
    await until(() => follower.leader === "b:1");
    await follower.close();
  }
  assert.equal(await b.save(oldMap(4, "b:1")), true);
  await b.close();

  for (const address of ["b:1", "retired:1"]) {
    const reused = await lead(address, at(etcd, `/${address}`));
    assert.equal(reused.stored, null, `${address} now serves another cluster`);
  }
  const a = await join("a:1", at(etcd, "/staging"));
  await until(() => a.leader === "s:1");
});

etcdTest(
  "an unknown coordinator never forks an old cluster's map",
  async ({ etcd, lead, join }) => {
    await storeUnprefixed(etcd, oldMap(1, "a:1", "b:1"));
    await etcd.call("kv/compaction", { revision: await storeUnprefixed(etcd, oldMap(2, "a:1")) });
    const b = await lead("b:1", at(etcd, "/prod"));
    assert.equal(b.stored, null);
    assert.equal(await b.save(oldMap(1002, "b:1")), false, "as relearnt from a node");
    await until(() => b.leading && b.stored?.epoch === 2);
    assert.ok(!(await etcd.keys()).includes("/prod/weft/map"));
    await b.close();

    const c = await lead("c:1", at(etcd, "/other"));
    assert.equal(await c.save(mapAt(1)), true, "as founded, with no node");
    const a = await join("a:1", at(etcd, "/other"));
    await until(() =>
      [a, c].some((one) => one.stored?.epoch === 2 && one.coordinators.length === 2)
    );

    await etcd.restart({ wipe: true });
    await until(async () => (await etcd.keys()).includes("/other/weft/election/redirect"));
  },
);

etcdTest("a new cluster that was rolled back follows its map", async ({ etcd, lead }) => {
  const a = await lead("a:1", at(etcd, "/prod"));
  await a.save(oldMap(1, "a:1"));
  await a.close();
  await storeUnprefixed(etcd, oldMap(1001, "a:1"));
  assert.equal((await lead("a:1", at(etcd, "/prod"))).stored.epoch, 1001);
});

etcdTest("a live coordinator with the same address is another machine's", async (context) => {
  const { etcd, lead } = context;
  await storeUnprefixed(etcd, oldMap(1, "127.0.0.1:1599"));
  const { ID } = await etcd.call("lease/grant", { TTL: 600 });
  const key = btoa(`weft/election/candidate/${ID}`);
  await etcd.call("kv/put", { key, value: btoa("127.0.0.1:1599"), lease: ID });
  assert.equal((await lead("127.0.0.1:1599", at(etcd, "/staging"))).stored, null);
});

etcdTest("paths that differ are refused, except to an old cluster", async ({ etcd, lead }) => {
  await storeUnprefixed(etcd, oldMap(1, "a:1"));
  for (const paths of [["/one", "/two"], ["", "/two"]]) {
    await assert.rejects(lead("new:1", at(etcd, ...paths)), /different paths .*\/two\//);
  }
  for (let starts = 0; starts < 2; starts++) {
    const a = await lead("a:1", at(etcd, "/one", "/two"));
    assert.equal(a.stored.clusterId, "old");
    await a.close();
  }
});

Deno.test("paths that differ are no usage error while etcd cannot be asked", async () => {
  const url = `http://127.0.0.1:${await freePort()}`;
  const { code, stderr } = await weft(
    `coordinator --port ${await freePort()} --etcd ${url}/a,${url}/b`,
  );
  assert.equal(code, 3);
  assert.match(stderr, /cannot use etcd .* different paths/);
});
