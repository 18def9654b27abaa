/** Redis libraries from npm, given an address and nothing else, and what each is expected to do. */
import assert from "node:assert/strict";
import { once } from "node:events";
import KeyvRedis from "@keyv/redis";
import { RedisStore } from "connect-redis";
import { Cluster as IoCluster, Redis } from "ioredis";
import { Keyv } from "keyv";
import { createClient, createCluster } from "redis";

export type Mode = "plain" | "cluster";

const HOST = "127.0.0.1";
/** Without a listener, a lost connection would end the process. Failed calls still reject. */
const ignoreError = () => {};

export const keysOf = (prefix: string) => Array.from({ length: 40 }, (_, at) => `${prefix}:${at}`);

export function openIoredis(mode: Mode, port: number) {
  const client = mode === "plain" ? new Redis(port, HOST) : new IoCluster([{ host: HOST, port }]);
  client.on("error", ignoreError);
  return Object.assign(client, { [Symbol.dispose]: () => client.disconnect() });
}

function newNodeRedis(mode: Mode, port: number) {
  const url = `redis://${HOST}:${port}`;
  return mode === "plain" ? createClient({ url }) : createCluster({ rootNodes: [{ url }] });
}

export async function openNodeRedis(mode: Mode, port: number) {
  const client = newNodeRedis(mode, port);
  await client.on("error", ignoreError).connect();
  return Object.assign(client, { [Symbol.dispose]: () => client.destroy() });
}

export async function useIoredis(mode: Mode, port: number): Promise<void> {
  using client = openIoredis(mode, port);
  const keys = keysOf("io");
  await Promise.all(keys.map((key) => client.set(key, key, "EX", 100)));
  assert.deepEqual(await Promise.all(keys.map((key) => client.get(key))), keys);
  assert.deepEqual(
    await client.multi().incr("{io}a").incrby("{io}b", 2).mget("{io}a", "{io}c").exec(),
    [[null, 1], [null, 2], [null, ["1", null]]],
  );
  assert.deepEqual(await client.pipeline().del("{io}a").ttl("{io}b").exec(), [[null, 1], [
    null,
    -1,
  ]]);
  const servers = client instanceof IoCluster ? client.nodes("master") : [client];
  const pages = servers.map((server) => server.scanStream({ match: "io:*" }).toArray());
  assert.deepEqual((await Promise.all(pages)).flat(2).sort(), keys.toSorted());
  await assert.rejects(client.incr(keys[0]), /not an integer/);
  await client.hset("io:hash", "field", 1);
  assert.deepEqual(await client.hgetall("io:hash"), { field: "1" });
  await client.del("io:hash");
  await assert.rejects(client.move("io:list", 1), /not supported/);
  using listener = openIoredis(mode, port);
  await listener.psubscribe("io:*");
  const heard = once(listener, "pmessage");
  assert.equal(await client.publish("io:news", "hello"), 1);
  assert.deepEqual(await heard, ["io:*", "io:news", "hello"]);
  await listener.punsubscribe();
  assert.equal(await client.quit(), "OK");
}

export async function useNodeRedis(mode: Mode, port: number): Promise<void> {
  using client = await openNodeRedis(mode, port);
  const keys = keysOf("node");
  const expiration = { type: "PX", value: 100_000 } as const;
  await Promise.all(keys.map((key) => client.set(key, key, { expiration })));
  assert.deepEqual(await Promise.all(keys.map((key) => client.get(key))), keys);
  assert.equal(await client.set(keys[0], "other", { condition: "NX" }), null);
  assert.deepEqual(
    await client.multi().incr("{node}a").incrByFloat("{node}b", 0.5).get("{node}c").exec(),
    [1, "0.5", null],
  );
  assert.equal(await client.getDel(keys[1]), keys[1]);
  assert.equal(await client.exists(keys[1]), 0);
  const heard = Promise.withResolvers();
  await client.sSubscribe("node:news", heard.resolve);
  assert.equal(await client.sPublish("node:news", "hello"), 1);
  assert.equal(await heard.promise, "hello");
  await client.sUnsubscribe("node:news");
}

export async function useConnectRedis(mode: Mode, port: number): Promise<void> {
  using client = await openNodeRedis(mode, port);
  const store = new RedisStore({ client });
  const ids = keysOf("id");
  const sessionOf = (user: string, lifeMs = 100_000) => (
    { cookie: { expires: new Date(Date.now() + lifeMs).toISOString() }, user }
  );
  for (const id of ids) await store.set(id, sessionOf(id));
  assert.equal((await store.get(ids[0])).user, ids[0]);
  await store.touch(ids[0], sessionOf(ids[0], 900_000));
  assert(await client.ttl(`sess:${ids[0]}`) > 100);
  await store.destroy(ids[0]);
  assert.equal(await store.get(ids[0]), null);
  assert.deepEqual((await store.ids()).sort(), ids.slice(1).sort());
  // These two name keys of many slots in one command, which Redis Cluster refuses too.
  if (mode === "cluster") return;
  assert.deepEqual((await store.all()).map(({ user }) => user).sort(), ids.slice(1).sort());
  await store.clear();
  assert.equal(await store.length(), 0);
}

export async function useKeyv(mode: Mode, port: number): Promise<void> {
  const store = new KeyvRedis(newNodeRedis(mode, port));
  const keyv = new Keyv({ store, namespace: "keyv" });
  const errors: unknown[] = [];
  keyv.on("error", (error) => errors.push(error));
  try {
    const keys = keysOf("key");
    assert(await keyv.set("one", { answer: 42 }, 100_000));
    assert.deepEqual(await keyv.get("one"), { answer: 42 });
    await keyv.setMany(keys.map((key) => ({ key, value: key, ttl: 100_000 })));
    assert.deepEqual(await keyv.getMany(keys), keys);
    await keyv.deleteMany(keys.slice(2));
    assert.deepEqual(await keyv.hasMany(keys), keys.map((_, index) => index < 2));
    const left = await Array.fromAsync(keyv.iterator(), ([key]) => key);
    assert.deepEqual(left.sort(), [keys[0], keys[1], "one"]);
    await keyv.clear();
    assert.equal(await keyv.has("one"), false);
    assert.deepEqual(errors, []);
  } finally {
    await keyv.disconnect();
  }
}
