/** Runs the map's stores under a coordinator that only takes notes. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { openEtcdStore } from "../../src/io/map_store/mod.ts";
import { MAP_FORMAT } from "../../src/placement/map.ts";
import { SKIP_ETCD, startEtcd } from "../support/etcd.ts";

export function mapAt(epoch, rest = {}) {
  return { format: MAP_FORMAT, clusterId: "c", epoch, nodes: [], keyspaces: [], ...rest };
}

export async function until(condition) {
  for (const deadlineMs = Date.now() + 20_000; !await condition(); await sleep(10)) {
    assert.ok(Date.now() < deadlineMs, `timed out: ${condition}`);
  }
}

/** Gives a test `defer`, whose actions run in reverse order when it ends. */
export function test(name, body, ignore = false) {
  Deno.test({ name, ignore }, async () => {
    const deferred = [];
    try {
      await body((action) => deferred.unshift(action));
    } finally {
      for (const action of deferred) await action();
    }
  });
}

/** Opens a store under a coordinator that only records what it is told. */
async function coordinator(defer, open, options) {
  const seen = { leading: false, leads: 0, logs: [] };
  const log = (level, message) => seen.logs.push(`${level}: ${message}`);
  const store = await open({ address: "a:1", log, ...options });
  defer(() => store.close());
  store.start({
    lead: (stored, coordinators) =>
      Object.assign(seen, { leading: true, leads: seen.leads + 1, stored, coordinators }),
    standBy: (leader) => Object.assign(seen, { leading: false, leader }),
    setCoordinators: (coordinators) => seen.coordinators = coordinators,
  });
  assert.equal(seen.leads, 0);
  seen.close = () => store.close();
  seen.save = (map) => {
    let returned = false;
    const saved = new Promise((resolve, reject) =>
      store.save(map, (saved) => returned ? resolve(saved) : reject(new Error("answered at once")))
    );
    returned = true;
    return saved;
  };
  return seen;
}

export async function leader(defer, open, options) {
  const seen = await coordinator(defer, open, options);
  await until(() => seen.leading);
  return seen;
}

export function etcdTest(name, body, flags = []) {
  test(`etcd: ${name}`, async (defer) => {
    const etcd = await startEtcd({ flags });
    defer(() => etcd.close());
    const options = (address, rest) => ({ urls: [etcd.url], address, ...rest });
    await body({
      etcd,
      defer,
      lead: (address, rest) => leader(defer, openEtcdStore, options(address, rest)),
      join: (address, rest) => coordinator(defer, openEtcdStore, options(address, rest)),
      proxy: () => startProxy(defer, etcd),
    });
  }, SKIP_ETCD);
}

/** A way to etcd that can lose requests, or only their replies, without a sign. */
async function startProxy(defer, etcd) {
  const proxy = { requests: true, replies: true };
  const sockets = [];
  const server = createServer((near) => {
    const far = connect(Number(new URL(etcd.url).port), "127.0.0.1");
    for (const [from, to, kind] of [[near, far, "requests"], [far, near, "replies"]]) {
      sockets.push(from);
      from.on("data", (bytes) => proxy[kind] && to.write(bytes));
      from.on("error", () => {}).on("close", () => to.destroy());
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  defer(() => {
    for (const socket of sockets) socket.destroy();
    return once(server.close(), "close");
  });
  return Object.assign(proxy, { url: `http://127.0.0.1:${server.address().port}` });
}
