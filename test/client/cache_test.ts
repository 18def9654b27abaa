/** The client's side of the leased cache, against nodes that race it on purpose. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setTimeout as delay } from "node:timers/promises";
import { cacheHash } from "../../protocol/cache.ts";
import { Kind } from "../../protocol/operation.ts";
import { DROPPED_ALL } from "../../protocol/x253.ts";
import { connect } from "../../src/client/mod.ts";
import { MockCluster, until } from "./mock_cluster.ts";

const CACHE = { cache: true };

async function start(options = {}) {
  const cluster = await MockCluster.start(1);
  const db = await connect({ servers: cluster.servers, ...options });
  const [node] = cluster.nodes;
  return {
    cluster,
    node,
    db,
    /** Changes a value without telling the client, so that a stale answer shows a kept copy. */
    store: (key, text) => cluster.table.set(key, { value: Buffer.from(text) }),
    /** Returns once the client has heard everything sent so far, a lease included. */
    read: async (key) => (await Promise.all([db.getText(key, CACHE), db.get("sync")]))[0],
    /** Runs the next frame, and returns a function that sends its results. */
    holdNext: () =>
      new Promise((resolve) => {
        node.intercept = (frame) => {
          node.intercept = (later) => later.answer();
          frame.run();
          resolve(frame.results);
        };
      }),
    async [Symbol.asyncDispose]() {
      await db.close();
      await node.kill();
    },
  };
}

async function keep({ db, read }, key) {
  await read(key);
  await db.get("sync");
}

Deno.test("a copy, even of an absent key, answers until it is invalidated", async () => {
  await using test = await start();
  const { db, node, store, read } = test;
  store("a", "1");
  await keep(test, "a");
  await keep(test, "b");
  store("a", "2");
  store("b", "2");
  (await db.get("a", CACHE))!.fill(0);
  assert.deepEqual([await read("a"), await read("b"), await db.getText("a")], ["1", null, "2"]);
  node.invalidate("a");
  await until(() => node.dropped.at(-1) === 1);
  assert.deepEqual(await db.getMany(["a", "b"], CACHE), [Uint8Array.of(50), null]);
  node.invalidate();
  await until(() => node.dropped.at(-1) === 2);
  assert.equal(await read("b"), "2");
  await db.close();
  await until(() => node.dropped.at(-1) === DROPPED_ALL);
});

const RACES = {
  "its invalidation": ({ node }) => (node.invalidate("k"), until(() => node.dropped.length > 0)),
  "that of all keys": ({ node }) => (node.invalidate(), until(() => node.dropped.length > 0)),
  "an own write": ({ db }) => db.put("k", "own"),
};

for (const [name, race] of Object.entries(RACES)) {
  Deno.test(`an answer that ${name} overtakes is not kept`, async () => {
    await using test = await start();
    test.store("k", "old");
    const reading = test.db.getText("k", CACHE);
    const sendResults = await test.holdNext();
    await race(test);
    sendResults();
    assert.equal(await reading, "old");
    test.store("k", "new");
    assert.equal(await test.read("k"), "new");
  });
}

Deno.test("nothing is kept while an own write is pending, even one that has timed out", async () => {
  await using test = await start();
  const { db, node, store, read } = test;
  store("k", "old");
  await keep(test, "k");
  let late;
  node.intercept = (frame) => frame.ops[0].kind === Kind.Put ? late = frame : frame.answer();
  await assert.rejects(db.put("k", "new", { timeoutMs: 1 }), { outcome: "unknown" });
  await keep(test, "k");
  late.run();
  assert.equal(await read("k"), "new");
});

const ENDS = {
  "the lease runs out": async ({ cluster }) => {
    cluster.leaseMs = 0;
    await delay(310);
  },
  "its own time runs out": () => delay(310),
  "its connection closes": async ({ node, db }) => {
    node.hangUp();
    await db.get("sync");
  },
};

for (const [name, end] of Object.entries(ENDS)) {
  Deno.test(`a copy is not used after ${name}`, async () => {
    await using test = await start();
    if (name.includes("lease")) test.cluster.leaseMs = 300;
    if (name.includes("own time")) test.cluster.copyMs = 300;
    await keep(test, "k");
    test.store("k", "new");
    await end(test);
    assert.equal(await test.read("k"), "new");
  });
}

Deno.test("a lease counts from its request, and one that has lapsed is taken up with its copies", async () => {
  await using test = await start();
  const { cluster, db, node, store, read } = test;
  cluster.leaseMs = 100;
  // The node shares this thread, so the client is held up between asking and hearing.
  node.intercept = (frame) => {
    node.intercept = (later) => later.answer();
    for (const endMs = performance.now() + 110; performance.now() < endMs;);
    frame.answer();
  };
  await db.getMany(["a", "b"], CACHE);
  await db.get("sync");
  store("a", "new");
  store("b", "unannounced");
  cluster.leaseMs = 60_000;
  assert.equal(await read("a"), "new");
  await db.get("sync");
  assert.equal(await read("b"), null);
});

Deno.test("a loop of cached reads still hears an invalidation", async () => {
  await using test = await start();
  await keep(test, "k");
  test.store("k", "new");
  test.node.invalidate("k");
  while (await test.db.get("k", CACHE) === null);
  assert.equal(test.node.renewals, 1);
});

Deno.test("keys with one hash do not answer for each other", async () => {
  const seen = new Map();
  let pair;
  for (let n = 0; !pair; n++) {
    const key = (n * 2654435761).toString(36);
    const hash = cacheHash(Buffer.from(key), 0, key.length);
    if (seen.has(hash)) pair = [seen.get(hash), key];
    seen.set(hash, key);
  }
  await using test = await start();
  for (const key of pair) test.store(key, key);
  await Promise.all(pair.map(test.read));
  for (const key of [...pair, ...pair]) assert.equal(await test.read(key), key);
});

for (const bound of [{ cacheKeysMax: 10 }, { cacheBytesMax: 1030 }]) {
  Deno.test(`${Object.keys(bound)} bounds the copies, and a key in use stays`, async () => {
    await using test = await start(bound);
    const keys = Array.from({ length: 40 }, (_, index) => `k${index + 10}`);
    for (const key of keys) test.store(key, "o".repeat(100));
    await keep(test, keys[0]);
    for (const key of keys) {
      await test.db.get(keys[0], CACHE);
      await test.db.get(key, CACHE);
    }
    test.cluster.table.clear();
    assert.notEqual(await test.read(keys[0]), null);
    const kept = (await test.db.getMany(keys.toReversed(), CACHE)).filter(Boolean);
    assert.ok(kept.length >= 5 && kept.length <= 10, `${kept.length} were kept`);
  });
}
