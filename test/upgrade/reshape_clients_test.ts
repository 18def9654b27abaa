/** The released library, and today's, go on working through a reshape without connecting again. */
import assert from "node:assert/strict";
import { Cluster } from "../../bench/cluster.ts";
import * as current from "../../src/client/mod.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";

const KEYS = Array.from({ length: 500 }, (_, index) => `key${index}`).sort();
const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes);

/** One of each kind of call. `round` counts from 1. */
async function work(db: current.Client, other: current.Client, name: string, round: number) {
  assert.equal(await db.add(`${name}:count`), BigInt(round));
  await other.put(`${name}:cached`, `${round}`);
  assert.equal(await db.getText(`${name}:cached`, { cache: true }), `${round}`);
  await db.putMany(KEYS.slice(0, 20).map((key) => [key, "v".repeat(500)]), { ack: "fast" });
  await db.flush();
  assert.ok((await db.getMany(KEYS, { consistency: "eventual" })).every((value) => value !== null));
  const found = new Set(await Array.fromAsync(db.scan({ pageKeys: 40 }), text));
  assert.deepEqual([...found].filter((key) => key.startsWith("key")).sort(), KEYS);
}

Deno.test("libraries of both releases outlast reshapes", { ignore: lacksRelease() }, async () => {
  const released: typeof current = await import((await releasedBuild()).library);
  await using cluster = await Cluster.start({
    nodes: 3,
    embedded: true,
    keyspaces: { test: { tier: "replicate", tolerate: 1, partitions: 4 } },
  });
  const options = { servers: cluster.servers, keyspace: "test", timeoutMs: 30_000 };
  await using old = await released.connect(options);
  await using fresh = await current.connect(options);
  await old.putMany(KEYS.map((key) => [key, "v".repeat(500)]));
  const slowScan = old.scan({ pageKeys: 10 });
  const slowKeys = new Set<string>();
  let round = 0;
  for (const shape of [{ tier: "all-encoding", data: 2, partitions: 6 }, { partitions: 2 }]) {
    for (let left = 50; left > 0; left--) slowKeys.add(text((await slowScan.next()).value));
    await cluster.admin.send("reshape-keyspace", { name: "test", shape, settings: {} });
    for (let hasEnded = false; !hasEnded;) {
      hasEnded = (await cluster.status()).keyspaces.every(({ reshape }) => !reshape);
      round++;
      await Promise.all([work(old, fresh, "old", round), work(fresh, old, "fresh", round)]);
    }
  }
  for await (const key of slowScan) slowKeys.add(text(key));
  assert.deepEqual(KEYS.filter((key) => !slowKeys.has(key)), []);
  await using late = await released.connect(options);
  await work(late, fresh, "late", 1);
});
