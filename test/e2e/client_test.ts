/** The client library against real processes. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { Cluster, until } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { bundle } from "../../tools/bundle.ts";
import { launch, weft } from "../cli/weft.ts";
import { LIBRARY, PLAIN_EXAMPLES, runExamples, RUNTIMES } from "../client/examples.ts";

const CACHE = { cache: true };
const EVENTUAL = { consistency: "eventual" };
const KEYS = Array.from({ length: 40 }, (_, index) => `key${index}`);
const READER = fileURLToPath(new URL("../client/cached_reader.ts", import.meta.url));

/** Each runtime has its own way to write a socket, and this fills one from many turns. */
const FLOOD = `
import { randomBytes } from "node:crypto";
import { setImmediate } from "node:timers/promises";

await using db = await connect({ servers: ["127.0.0.1:1600"] });
const values = Array.from({ length: 100 }, (_, at) => randomBytes(at === 90 ? 5e6 : 1e5 + at));
const writes = [];
for (const [at, value] of values.entries()) {
  writes.push(db.put("{flood}" + at, value));
  await setImmediate();
}
await Promise.all(writes);
const stored = await db.getMany(values.map((_, at) => "{flood}" + at));
assert.ok(values.every((value, at) => value.equals(stored[at])));
`;

function scratchFolder() {
  const path = mkdtempSync(join(tmpdir(), "weft-client-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true }) };
}

/** Whether the read was answered within the call, which no node could do. */
async function isLocal(db, key) {
  const aborter = new AbortController();
  const reading = db.get(key, { cache: true, signal: aborter.signal });
  aborter.abort();
  return await reading.then(() => true, () => false);
}

async function keep(db, key) {
  await until("a copy", async () => (await db.get(key, CACHE), isLocal(db, key)));
}

/** Runs `round` for every key, again and again, from before `fault` until well after it. */
async function through(fault, round) {
  const rounds = KEYS.map(() => 0);
  let roundsMax = Infinity;
  const running = Promise.all(KEYS.map(async (key, index) => {
    for (; rounds[index] < roundsMax; rounds[index]++) await round(key, rounds[index]);
  }));
  try {
    await Promise.race([running, until("five rounds", () => Math.min(...rounds) >= 5)]);
    await fault();
  } finally {
    roundsMax = Math.max(...rounds) + 10;
  }
  await running;
}

Deno.test("the library imports no package and no server code", async () => {
  using folder = scratchFolder();
  const files = await bundle(LIBRARY, { outfile: join(folder.path, "out.js"), kind: "library" });
  const allowed =
    /^(src\/client\/|protocol\/|src\/(base\/(address|group_by)|placement\/(map|slots|layouts|public_map|cursors)|io\/net\/(authorities|direct|lookup|tls))\.ts$)/;
  assert.deepEqual(files.filter((file) => !allowed.test(file)), []);
});

Deno.test("the client on a healthy cluster", async (test) => {
  await using cluster = await Cluster.start({
    nodes: 3,
    nodeArgs: (index) => ["--zone", `zone${index}`],
    keyspaces: { coded: { tier: "all-encoding", data: 2, tolerate: 1, partitions: 8 } },
  });
  const { servers } = cluster;
  await using db = await connect({ servers });

  for (const runtime of RUNTIMES) {
    await test.step({
      name: `the manual's examples and a flood run on ${runtime.name}, and end by themselves`,
      ignore: runtime.ignore,
      async fn() {
        using folder = scratchFolder();
        await runExamples([...PLAIN_EXAMPLES, FLOOD], runtime, servers[0], folder.path);
        await db.deleteMany(await Array.fromAsync(db.scan()));
      },
    });
  }

  for (const keyspace of ["default", "coded"]) {
    await test.step(`every kind of write reaches a cached read in ${keyspace}`, async () => {
      await using reader = await connect({ servers: [cluster.coordinator!.address], keyspace });
      await using other = await connect({ servers, keyspace, transport: "udp" });
      const writes = [
        [(db) => db.put("k", "1"), "1"],
        [(db) => db.add("k"), "2"],
        [(db) => db.put("k", "3", { ack: "fast" }), "3"],
        [(db) => db.compareAndSet("k", "3", "4"), "4"],
        [(db) => db.call("INCR", "k"), "5"],
        [(db) => db.call("MSET", "other", "", "k", 6), "6"],
        [(db) => db.delete("k"), null],
      ];
      for (const writer of [other, reader]) {
        for (const [write, expected] of writes) {
          await keep(reader, "k");
          await write(writer);
          assert.equal(await reader.getText("k", CACHE), expected);
        }
        await writer.flush();
      }
      await other.put("k", "brief");
      await keep(reader, "k");
      await other.expire("k", 200);
      await until("the expiry", async () => {
        const isGone = await other.get("k") === null;
        const cached = await reader.get("k", CACHE);
        return isGone && (assert.equal(cached, null), true);
      });
    });
  }

  await test.step("commands keep their order with other calls, and with cached reads", async () => {
    await keep(db, "b");
    const replies = await Promise.all([
      db.put("b", "1"),
      db.call("MSET", "a", 2, "b", 2),
      db.getText("b", CACHE),
      db.add("b"),
      db.callText("MGET", "a", "b"),
    ]);
    assert.deepEqual(replies, [undefined, "OK", "2", 3n, ["2", "3"]]);
    await keep(db, "b");
    assert.deepEqual(await Promise.all([db.call("DEL", "a", "b"), db.get("b", CACHE)]), [2, null]);
  });

  await test.step("a collection is a type error to the calls for strings", async () => {
    await db.call("SADD", "set", "member");
    for (
      const refused of [
        () => db.get("set"),
        () => db.getText("set", CACHE),
        () => db.getMany(["a", "set"]),
        () => db.add("set"),
        () => db.compareAndSet("set", "old", "new"),
        () => db.compareAndSet("set", "old", null),
        () => db.call("LPUSH", "set", 1),
      ]
    ) await assert.rejects(refused, { code: "wrong-type", outcome: "not-applied" });
    assert.equal(await db.compareAndSet("set", null, "new"), false);
    assert.equal(await db.ttl("set"), Infinity);
    const { code, stderr } = await weft("get set", servers[0]);
    assert.equal(code, 2);
    assert.match(stderr, /key "set" holds a set, not a string/);
    assert.equal(await db.delete("set"), true);
  });

  await test.step("a paused client neither blocks a write nor reads its old copy", async () => {
    const child = launch([Deno.execPath(), "run", "-A", "-q", READER, servers[0]]);
    const closed = once(child, "close");
    const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    const ask = async () => (child.stdin.write("paused\n"), (await lines.next()).value);
    try {
      await db.put("paused", "old");
      for (let left = 5; left > 0; left--) assert.equal(await ask(), "old");
      process.kill(child.pid, "SIGSTOP");
      await db.put("paused", "new");
      const answer = ask();
      process.kill(child.pid, "SIGCONT");
      assert.equal(await answer, "new");
    } finally {
      process.kill(child.pid, "SIGKILL");
      await closed;
    }
  });

  await test.step("datagrams count each add once", async () => {
    await using udp = await connect({ servers, transport: "udp" });
    const sums = await Promise.all(Array.from({ length: 2000 }, () => udp.add("datagrams")));
    assert.equal(new Set(sums).size, 2000);
    assert.equal(await db.getText("datagrams"), "2000");
  });

  await test.step("eventual reads go on with one node left, and no coordinator", async () => {
    await using near = await connect({ servers, zone: "zone0" });
    await db.putMany(KEYS.map((key) => [key, key]));
    const readAll = () => Promise.all(KEYS.map((key) => near.getText(key, EVENTUAL)));
    const haveAll = async () => `${await readAll()}` === `${KEYS}`;
    await until("the near node's copies", haveAll);
    cluster.coordinator!.signal("SIGSTOP");
    cluster.nodes[0].signal("SIGSTOP");
    await cluster.nodes[1].stop();
    await until("the far node's copies", haveAll);
    await assert.rejects(near.getMany(KEYS, { timeoutMs: 200 }), { outcome: "not-applied" });
  });
});

Deno.test("the client through failovers", async (test) => {
  await using cluster = await Cluster.start({ nodes: 4 });
  const servers = [cluster.servers[3]];
  await using db = await connect({ servers });
  await using reader = await connect({ servers });
  const writeFast = async (round) => {
    const keys = KEYS.map((key) => `fast ${key}`);
    await db.putMany(keys.map((key) => [key, Uint8Array.of(round)]), { ack: "fast" });
    try {
      await db.flush();
    } catch (error) {
      return assert.equal(error.code, "unconfirmed");
    }
    assert.deepEqual(await db.getMany(keys), keys.map(() => Uint8Array.of(round)));
  };
  const faults = {
    "a drain": async () => {
      const drain = () => cluster.admin.send("drain", { address: cluster.servers[0] });
      await until("the drain", async () => (await drain()).roles === 0);
    },
    "a kill": () => cluster.nodes[1].stop(),
    "a pause": () => cluster.nodes[2].signal("SIGSTOP"),
  };

  for (const [name, fault] of Object.entries(faults)) {
    await test.step(`adds, cached reads and flushes keep their promises through ${name}`, async () => {
      await cluster.settled();
      await db.deleteMany(KEYS);
      await through(fault, async (key, round) => {
        if (key === KEYS[0]) return await writeFast(round);
        const sums = await Promise.all([
          db.add(key),
          db.call("INCR", key).then(BigInt),
          db.add(key),
        ]);
        const list = `list ${key}`;
        const ends = [db.call("RPUSH", list, round, round), db.callText("LPOP", list, 3)];
        // A pop that ran twice would find nothing, and a push that did would leave four.
        assert.deepEqual(await Promise.all(ends), [2, [`${round}`, `${round}`]]);
        assert.deepEqual(sums, [1, 2, 3].map((step) => BigInt(3 * round + step)));
        for (let left = 2; left > 0; left--) {
          assert.equal(await reader.getText(key, CACHE), `${sums[2]}`);
        }
      });
      if (name === "a drain") await cluster.admin.send("rejoin", { address: cluster.servers[0] });
    });
  }
});
