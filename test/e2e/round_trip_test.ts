/**
 * Whatever any protocol can store comes back the same: through any node, an export, each format of
 * import, and a restart.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Readable } from "node:stream";
import fc from "fast-check";
import { Cluster, freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { Flag, Kind, Request } from "../../protocol/operation.ts";
import { writeRequest } from "../../protocol/operation_codec.ts";
import { beginBatch, ErrorCode, Opcode } from "../../protocol/x253.ts";
import { connect } from "../../src/client/mod.ts";
import { KeyspaceClient, readFile } from "../../src/transfer/mod.ts";
import { finish, launch, weft } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { Wire } from "../support/peers.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { story } from "../support/story.ts";
import * as x253 from "../support/x253.ts";
import {
  anyFlags,
  bytesUpTo,
  FORMATS,
  LATEST_MS,
  plain,
  YEAR_2100_MS,
} from "../transfer/entries.ts";

/** Over the size from which a value is replicated in slices. */
const VALUE_BYTES_MAX = 320 * 1024;
const LATEST = BigInt(LATEST_MS);
/** Redis refuses a time that overflows 64 bits once the present is added. */
const REDIS_MS_MAX = 2n ** 63n - BigInt(YEAR_2100_MS);

const anyWrite = fc.record({
  way: fc.constantFrom("set", "expire", "memcached", "x253", "library", "import"),
  node: fc.nat(2),
  key: bytesUpTo(255, 256, 65_535),
  value: bytesUpTo(255, 256, 4096, VALUE_BYTES_MAX),
  flags: anyFlags,
  /** 0 means never. */
  ms: fc.oneof(
    fc.constantFrom(0n, LATEST - 1n, LATEST, LATEST + 1n),
    fc.bigInt(BigInt(YEAR_2100_MS), LATEST),
    fc.bigInt(LATEST, REDIS_MS_MAX),
  ),
  isRelative: fc.boolean(),
  inSeconds: fc.boolean(),
});

const cut = (ms) => Math.min(Number(ms), LATEST_MS);

/** Each narrows a write to what its protocol can say, stores it, and returns it as narrowed. */
const WAYS = {
  async set(write, node) {
    const { key, value, ms, isRelative, inSeconds } = write;
    const option = `${inSeconds ? "EX" : "PX"}${isRelative ? "" : "AT"}`;
    const expiry = ms === 0n ? [] : [option, inSeconds ? ms / 1000n : ms];
    assert.equal(await redis(node, "SET", key, value, ...expiry), "+OK");
    return { ...write, flags: 0, ms: inSeconds ? ms - ms % 1000n : ms };
  },
  async expire(write, node) {
    const { key, ms, isRelative } = write;
    const stored = await WAYS.set({ ...write, ms: 0n }, node);
    if (ms === 0n) return stored;
    assert.equal(await redis(node, isRelative ? "PEXPIRE" : "PEXPIREAT", key, ms), ":1");
    return { ...stored, ms };
  },
  async memcached(write, node) {
    const { value, flags, ms } = write;
    const key = write.key.toString("latin1", 0, 250).replace(/[\0- ]/g, "_") || "_";
    using wire = await Wire.open(node.portOf("--memcached-port"));
    wire.send(
      `set ${key} ${flags} ${ms / 1000n} ${value.length}\r\n${value.toString("latin1")}\r\n`,
    );
    assert.equal(await wire.readUntil("\r\n"), "STORED");
    return { ...write, key: Buffer.from(key, "latin1"), ms: ms - ms % 1000n, isRelative: false };
  },
  async x253(write, node) {
    const frames = [x253.use(1, "source"), operate({ ...write, ms: cut(write.ms) })];
    const [, { opcode, body }] = x253.parse(await x253.exchange(node.port, ...frames));
    body.skip(6);
    assert.deepEqual([opcode, body.u8()], [Opcode.Results, 0]);
    return write;
  },
  async library(write, node) {
    await using db = await connect({ servers: [node.address], keyspace: "source" });
    await db.put(write.key, write.value, { ttlMs: cut(write.ms) || undefined });
    return { ...write, flags: 0, isRelative: true };
  },
  async import(write, node) {
    const { key, value, flags, ms, isRelative } = write;
    const line = JSON.stringify({
      keyBase64: key.toString("base64"),
      valueBase64: value.toString("base64"),
      [isRelative ? "ttlMs" : "expiresAtMs"]: cut(ms) || null,
      flags,
    });
    await importText(node, "source", line);
    return write;
  },
};

async function redis(node, ...words) {
  using wire = await Wire.open(node.portOf("--resp-port"));
  const command = words.map((word) => Buffer.isBuffer(word) ? word.toString("latin1") : word);
  return (await wire.pipeline([["SELECT", "source"], command]))[1];
}

function operate({ key, value, flags, ms, isRelative }) {
  const request = Object.assign(new Request().setKey(key).setValue(value), {
    kind: Kind.Put,
    flags: isRelative ? Flag.RelativeExpiry : 0,
    expiresAtMs: ms,
    clientFlags: flags,
  });
  return x253.compose((out) => {
    const lengthAt = beginBatch(out, Opcode.Operate, 2, 0, 1);
    writeRequest(out, request);
    out.endLength(lengthAt);
  });
}

async function inKeyspace(node, name, use) {
  const keyspace = await KeyspaceClient.open(node.address, name, {});
  return await use(keyspace).finally(() => keyspace.close());
}

function importText(node, name, text) {
  return inKeyspace(node, name, async (keyspace) => {
    const context = { nowMs: () => keyspace.nowMs, note: assert.fail };
    for await (const items of readFile(Readable.from([Buffer.from(text)]), {}, context)) {
      assert.deepEqual(items.filter((item) => item instanceof Error), []);
      assert.deepEqual(await keyspace.write(items), []);
    }
  });
}

async function entriesIn(node, name) {
  const batches = await inKeyspace(
    node,
    name,
    (keyspace) => Array.fromAsync(keyspace.read(assert.fail)),
  );
  return batches.flat().sort((a, b) => Buffer.compare(a.key, b.key));
}

Deno.test("whatever can be stored", async (t) => {
  using scratch = new Scratch();
  await using cluster = await Cluster.start({
    nodes: 3,
    ports: ["--resp-port", "--memcached-port"],
    nodeArgs: (index) => [
      ...["--data-dir", scratch.path(index), "--memcached-keyspace", "source"],
      ...["--max-value-size", `${VALUE_BYTES_MAX}`],
    ],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
    keyspaces: {
      source: { tier: "hybrid", data: 2, tolerate: 1, partitions: 6, persist: "sync" },
      jsonl: { tier: "all-encoding", data: 2, tolerate: 1, partitions: 2 },
      csv: { tier: "replicate", tolerate: 1, partitions: 3 },
      tsv: { tier: "hybrid", data: 2, tolerate: 1, partitions: 2 },
    },
  });
  const { nodes } = cluster;
  const step = story(t, () => cluster.log);
  const stored = async (name) => (await entriesIn(nodes[0], name)).map(plain);

  await step("is read back as written, whichever protocol and node took it", async () => {
    const property = fc.asyncProperty(anyWrite, async (given) => {
      const startMs = Date.now();
      const write = await WAYS[given.way](given, nodes[given.node]);
      const entries = await entriesIn(nodes[0], "source");
      const entry = entries.find(({ key }) => write.key.equals(key));
      const { expiresAtMs } = entry;
      assert.deepEqual(plain(entry), plain({ ...write, expiresAtMs }));
      // An import counts from its estimate of the cluster's clock, which may lag by its own length.
      const [earliest, latest] = [2 * startMs - Date.now() - 1, Date.now() + 1].map((nowMs) =>
        cut(write.isRelative && write.ms > 0n ? write.ms + BigInt(nowMs) : write.ms)
      );
      assert(expiresAtMs >= earliest && expiresAtMs <= latest, `it expires at ${expiresAtMs}`);
      for (const node of nodes) {
        assert.equal(await redis(node, "PEXPIRETIME", write.key), `:${expiresAtMs || -1}`);
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 150, endOnFailure: true });
  });

  await step("is never an expiry that a link cannot carry: any node refuses those", async () => {
    const bytes = Buffer.from("refused");
    for (const node of nodes) {
      for (const ms of [2 ** 53, -(2 ** 53), 1e300, Infinity, NaN, YEAR_2100_MS + 0.5]) {
        const put = operate({ key: bytes, value: bytes, flags: 0, ms });
        assert.deepEqual(
          await x253.ask(node.port, x253.use(1, "source"), put, x253.get(3, "refused")),
          ["1 ack", `2 error ${ErrorCode.Malformed}`, "3 null"],
        );
      }
    }
  });

  await step("goes through an export, and an import of each format", async () => {
    const entries = await entriesIn(nodes[1], "source");
    const exported = await weft("export --keyspace source", nodes[1].address);
    for (const [name, { write, holds }] of Object.entries(FORMATS)) {
      const file = name === "jsonl" ? exported.bytes : write(entries.filter(holds));
      const { code, stderr } = await weft(`import --keyspace ${name}`, nodes[2].address, file);
      assert.equal(code, 0, stderr);
      assert.deepEqual(await stored(name), entries.filter(holds).map(plain), name);
    }
  });

  await step("has a time to live that `weft expire` takes back", async () => {
    await redis(nodes[0], "SET", "far", "x", "PX", LATEST_MS);
    const left = (await weft("ttl far --keyspace source", nodes[0].address)).stdout.trim();
    const { code, stderr } = await weft(`expire far ${left} --keyspace source`, nodes[0].address);
    assert.equal(code, 0, stderr);
  });

  await step("comes back from checkpoints, and from the log", async () => {
    // Enough for the idle log to be checkpointed and trimmed.
    const firstLogs = nodes.map((_, index) => scratch.files(index, "log-")[0].path);
    for (let index = 0; index < 24; index++) {
      await redis(nodes[0], "SET", "filler", Buffer.alloc(VALUE_BYTES_MAX, index));
      await redis(nodes[0], "SET", `filler-${index}`, Buffer.alloc(VALUE_BYTES_MAX / 2, index));
    }
    await until(
      "the logs to be trimmed",
      () => nodes.every((_, index) => scratch.files(index, "log-")[0].path !== firstLogs[index]),
    );
    for (const write of fc.sample(anyWrite, { seed: 2, numRuns: 30 })) {
      await WAYS[write.way]({ ...write, value: write.value.subarray(0, 4096) }, nodes[write.node]);
    }
    const before = await stored("source");
    await cluster.stop();
    for (const server of [cluster.coordinator, ...nodes]) server.start();
    await cluster.settled();
    assert.deepEqual(await stored("source"), before);
  });
});

Deno.test({
  name: "far expiries in the release's folders and exports open and import",
  ignore: lacksRelease(),
  async fn() {
    const { binary } = await releasedBuild();
    using scratch = new Scratch();
    const port = await freePort(2);
    const args = `serve --port ${port} --resp-port ${port + 1} --data-dir ${scratch.root}`;
    await using old = new Server(port, [binary, ...args.split(" ")]).start();
    const runOld = (line) => finish(launch([binary, ...line.split(" "), "--server", old.address]));
    const create = "keyspace create source --tier replicate --tolerate 0 --persist sync";
    await until(() => old.log, async () => (await runOld(create)).code === 0);
    await redis(old, "SET", "px", "x", "PX", LATEST_MS);
    await redis(old, "SET", "pxat", "x", "PXAT", LATEST_MS - 1);
    await redis(old, "SET", "exat", "x", "EXAT", 9_000_000_000_000_000);
    const { stdout } = await runOld("export --keyspace source");
    await old.stop();

    await using node = new Server(port, [...weftCommand(), ...args.split(" ")]).start();
    await until(
      () => node.log,
      async () => (await weft("ttl px --keyspace source", node.address)).code === 0,
    );
    const { code, stderr } = await weft("import", node.address, stdout);
    assert.equal(code, 0, stderr);
    for (const name of ["source", "default"]) {
      const expiries = (await entriesIn(node, name)).map(({ expiresAtMs }) => expiresAtMs);
      assert.deepEqual(expiries, [LATEST_MS, LATEST_MS, LATEST_MS - 1], name);
    }
  },
});
