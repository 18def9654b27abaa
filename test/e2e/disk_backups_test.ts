/** Keyspaces with their backups on disk, on real processes. */
import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Cluster, freePort, until } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { SPOOL_PREFIX } from "../../src/persistence/log/records.ts";
import { weft } from "../cli/weft.ts";

const ON_DISK = { tier: "replicate", backups: "disk", partitions: 10 };
const KEYS = Array.from({ length: 2000 }, (_, index) => `key${index}`);
const VALUE_BYTES = 1000;
const PAYLOAD_BYTES = KEYS.length * VALUE_BYTES;

function scratchFolder() {
  const path = mkdtempSync(join(tmpdir(), "weft-disk-backups-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true }) };
}

function spoolBytes(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => name.includes(SPOOL_PREFIX))
    .reduce(
      (sum, name) => sum + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0),
      0,
    );
}

async function assertRefused(line, server, reason) {
  const { code, stderr } = await weft(line, server);
  assert.match(stderr, reason);
  assert.equal(code, 2);
}

Deno.test("disk backups on five nodes", async (test) => {
  using folder = scratchFolder();
  await using cluster = await Cluster.start({
    nodes: 5,
    nodeArgs: (index) => ["--data-dir", join(folder.path, `${index}`)],
    keyspaces: { cheap: ON_DISK },
  });
  const coordinator = cluster.coordinator.address;
  await using db = await connect({ servers: [coordinator], keyspace: "cheap" });
  let round = 0;
  const valueOf = (key) => `${key} ${round}`.padEnd(VALUE_BYTES, ".");
  const writeRound = () => (round++, db.putMany(KEYS.map((key) => [key, valueOf(key)])));
  const checkAll = async (options) => {
    const values = await db.getMany(KEYS, options);
    assert.deepEqual(values.map((value) => new TextDecoder().decode(value)), KEYS.map(valueOf));
  };

  await test.step("one copy is in memory, and two are on disk", async () => {
    await writeRound();
    await until("the spools", () => spoolBytes(folder.path) > 2 * PAYLOAD_BYTES);
    const { keyspaces } = await cluster.status(({ keyspaces }) =>
      keyspaces[1].keys === KEYS.length
    );
    assert(keyspaces[1].storedBytes < 2 * PAYLOAD_BYTES, `${keyspaces[1].storedBytes} in memory`);
    await checkAll({ consistency: "eventual" });
  });

  await test.step("spools are cleaned", async () => {
    for (let left = 20; left > 0; left--) await writeRound();
    // Twenty rounds left alone would take 40 times the payload.
    await until("the cleaning", () => spoolBytes(folder.path) < 20 * PAYLOAD_BYTES);
  });

  await test.step("a node is killed during writes", async () => {
    await Promise.all([writeRound(), cluster.nodes[0].stop()]);
    await checkAll();
    await cluster.settled();
  });

  await test.step("it restarts, and two others are killed at once", async () => {
    cluster.nodes[0].start();
    await cluster.settled();
    await writeRound();
    await Promise.all([cluster.nodes[1].stop(), cluster.nodes[2].stop()]);
    await checkAll();
    await cluster.settled();
    assert.equal((await weft("verify", coordinator)).code, 0);
  });

  await test.step("what cannot work is refused with its reason", async () => {
    const create = "keyspace create other --backups disk";
    const serve = `serve --port ${await freePort()} --join ${coordinator}`;
    await assertRefused(`${create} --tier hybrid`, coordinator, /is for the replicate tier/);
    await assertRefused(serve, undefined, /start this node with --data-dir/);
    await assertRefused(`${serve} --cube 1,2`, undefined, /--cube-addresses/);
    const addresses = "--cube-addresses 127.0.0.1:1,127.0.0.1:2";
    await assertRefused(`${serve} --cube 1,2,3 ${addresses}`, undefined, /needs 3 addresses/);
  });
});

Deno.test("disk backups need a folder on every node", async () => {
  await using cluster = await Cluster.start({ nodes: 1, embedded: true });
  const create = "keyspace create cheap --tier replicate --backups disk";
  await assertRefused(create, cluster.servers[0], /needs --data-dir on every node/);
});

Deno.test("without headroom, status warns, and recovery waits for room", async () => {
  using folder = scratchFolder();
  await using cluster = await Cluster.start({
    nodes: 2,
    nodeArgs: (index) => ["--data-dir", join(folder.path, `${index}`), "--max-memory", "64MiB"],
    keyspaces: { cheap: { ...ON_DISK, tolerate: 1 } },
  });
  await using db = await connect({ servers: [cluster.coordinator.address], keyspace: "cheap" });
  const isWarning = ({ warnings }) => warnings.some((text) => /lack the memory/.test(text));
  assert(!isWarning(await cluster.status()));
  const keys = KEYS.slice(0, 700);
  const value = new Uint8Array(100_000).fill(7);
  for (const key of keys) await db.put(key, value);
  await cluster.status(isWarning);

  await cluster.nodes[0].stop();
  const { nodes, health } = await cluster.status(({ keyspaces: [, cheap], warnings }) =>
    /cheap: .* [1-4] partitions? (is|are) loading/.test(warnings.join()) &&
    cheap.keys > keys.length * 0.7
  );
  assert(nodes.every((node) => node.memoryBytes <= node.maxMemoryBytes));
  assert.equal(health, "unavailable");

  await cluster.addNode();
  await cluster.status(({ health }) => health !== "unavailable");
  for (const key of keys) assert.deepEqual(Uint8Array.from(await db.get(key)), value);
});
