/** Logging in to etcd, and what a coordinator says when etcd will not serve it. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { openMapStore } from "../../src/cli/server/map_store.ts";
import { gatherSettings } from "../../src/cli/settings/sources.ts";
import { openEtcdStore } from "../../src/io/map_store/mod.ts";
import { encodeMap } from "../../src/io/map_store/stored_map.ts";
import { etcdTest, leader, mapAt, until } from "./stores.ts";

const PASSWORD = "hunter2 p@ss/é,#%";

const says = (seen, message) => until(() => message.test(seen.logs.join("\n")));
const urlWith = (etcd, password, path) =>
  etcd.url.replace("//", `//weft:${encodeURIComponent(password)}@`) + path;

Deno.test("a login that cannot be used is refused, and not shown", async () => {
  const cases = [
    [{ urls: ["http://weft:hunter2/x@etcd"] }, /malformed/],
    [{ urls: ["http://weft:12/hunter2@etcd"] }, /percent-encoded/],
    [{ urls: ["http://weft:hunter2@a", "http://weft:hunter22@b"] }, /different logins/],
    [{ urls: ["http://weft@etcd"] }, /--etcd-password-file/],
    [{ urls: ["http://etcd"], login: { password: "hunter2" } }, /--etcd-user/],
  ];
  for (const [options, expected] of cases) {
    await assert.rejects(
      openEtcdStore(options),
      ({ message }) => expected.test(message) && !message.includes("hunter2"),
    );
  }
});

etcdTest("a login outlasts its tokens", async ({ etcd, lead }) => {
  await etcd.addUser("weft", PASSWORD, "/prod/");
  const a = await lead("a:1", { urls: [urlWith(etcd, PASSWORD, "/prod")] });
  await etcd.requireLogins();
  assert.equal(await a.save(mapAt(1)), true);
  // Setting a password voids the user's tokens.
  await etcd.call("auth/user/changepw", { name: "weft", password: PASSWORD });
  assert.equal(await a.save(mapAt(2)), true);
  assert.ok(!a.logs.some((line) => line.startsWith("error")), a.logs.join());
  await a.close();

  const login = { user: "weft", password: PASSWORD };
  const b = await lead("b:1", { urls: [urlWith(etcd, "outdated", "/prod")], login });
  assert.deepEqual(b.stored, mapAt(2));
});

etcdTest("each refusal of a login is named", async ({ etcd, join, lead }) => {
  await etcd.addUser("weft", PASSWORD, "/prod/");
  await etcd.requireLogins();
  const cases = [
    [`${etcd.url}/prod`, /^error: .*wants a login.*--etcd-user/],
    [urlWith(etcd, "hunter2", "/prod"), /^error: .*the user or the password is wrong/],
    [urlWith(etcd, PASSWORD, "/staging"), /^error: .*permission denied/],
  ];
  const refused = [];
  for (const [url, message] of cases) {
    refused.push(await join("a:1", { urls: [url] }));
    await says(refused.at(-1), message);
  }
  const b = await lead("b:1", { urls: [urlWith(etcd, PASSWORD, "/prod")] });
  assert.equal(await b.save(mapAt(1)), true);
  assert.ok(refused.every(({ leads, logs }) => leads === 0 && !logs.join().includes("hunter2")));

  await etcd.call("auth/user/changepw", { name: "weft", password: "hunter2" });
  await until(() => refused[1].leading && !b.leading);
});

etcdTest("a gateway that is off is named", async ({ etcd, join, defer }) => {
  await says(await join("a:1"), /gateway is off.*--enable-grpc-gateway/);

  const echo = createServer(async (request, response) => {
    response.writeHead(502).end(JSON.stringify({ code: 502, message: await text(request) }));
  }).listen(0, "127.0.0.1");
  await once(echo, "listening");
  defer(() => echo.close().closeAllConnections());
  const proxy = { url: `http://127.0.0.1:${echo.address().port}` };
  const b = await join("b:1", { urls: [urlWith(proxy, PASSWORD, ""), etcd.url] });
  await says(b, /HTTP 502.*gateway is off/);
  assert.doesNotMatch(b.logs.join(), /hunter2/);
}, ["--enable-grpc-gateway=false"]);

etcdTest("history is compacted only with --etcd-compact", async ({ etcd, defer }) => {
  const key = btoa("another application");
  const { revision } = (await etcd.call("kv/put", { key })).header;
  await etcd.call("kv/put", { key });
  // A map of this size is due for compaction at every 128th write of its key.
  const large = mapAt(1, { padding: randomBytes(1_200_000).toString("base64") });
  const put = { key: btoa("weft/map"), value: (await encodeMap(mapAt(1))).toString("base64") };
  for (const etcdCompact of [undefined, true]) {
    await Promise.all(Array.from({ length: 127 }, () => etcd.call("kv/put", put)));
    const settings = gatherSettings("coordinator", { etcd: etcd.url, etcdCompact }, {});
    const open = ({ address, log }) => openMapStore({ settings, address, host: { env: { log } } });
    const a = await leader(defer, open, {});
    assert.equal(await a.save(large), true);
    await a.close();
    const { kvs } = await etcd.call("kv/range", { key, revision });
    assert.equal(kvs === undefined, etcdCompact === true);
  }
});

etcdTest("a full etcd is named, and used again once it has room", async ({ etcd, lead }) => {
  const a = await lead("a:1");
  const large = mapAt(1, { padding: randomBytes(300_000).toString("base64") });
  await until(async () => !await a.save(large));
  await says(a, /error: cannot save .*over its quota/);

  const { header } = await etcd.call("kv/range", { key: btoa("weft/map") });
  await etcd.call("kv/compaction", { revision: header.revision, physical: true });
  await etcd.call("maintenance/defragment", {});
  await until(() => a.leading && a.leads > 1);
  assert.doesNotMatch(a.logs.join("\n").split("over its quota")[1], /working again/);
  const alarm = { action: "DEACTIVATE", memberID: header.member_id, alarm: "NOSPACE" };
  await etcd.call("maintenance/alarm", alarm);
  await until(() => a.save(mapAt(2)));
  await says(a, /working again$/);
}, [`--quota-backend-bytes=${2 * 2 ** 20}`]);
