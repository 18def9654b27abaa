/** A dump loads in Redis, whatever was repeated or changed while its keys were read. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { contentsOf } from "../../src/transfer/collection_part.ts";
import { RdbExport, ScratchFileError } from "../../src/transfer/mod.ts";
import { SeenSet } from "../../src/transfer/rdb_export/seen_set.ts";
import { Random } from "../sim/random.ts";
import { lacks } from "../support/peers.ts";
import { YEAR_2100_MS } from "./entries.ts";
import { SERVERS, withDumpLoaded } from "./load_dump.ts";

const NEEDS_REDIS = { ignore: lacks("redis-server", "--version") };
const ID_HALF_MAX = 2n ** 64n - 1n;

const bytes = (text) => Buffer.from(`${text}`, "latin1");
const times = (length, make) => Array.from({ length }, (_, at) => make(at));
const string = (key, value, rest = {}) => (
  { key: bytes(key), value: bytes(value), expiresAtMs: 0, flags: 0, ...rest }
);
const part = (key, type, part, end, items, rest = {}) => (
  {
    ...contentsOf(items.map((item) => [item].flat().map(bytes))),
    ...{ key: bytes(key), type, part, end, expiresAtMs: 0, ...rest },
  }
);
const counters = (lastId, entriesAdded) => ({ lastId, entriesAdded, maxDeletedId: "0-0" });

/** `databases` has the entries of each, from 0 on. With so little memory, nearly all goes to the disk. */
async function exported(...databases) {
  const folder = mkdtempSync(join(tmpdir(), "weft-scratch-"));
  const chunks = [];
  const dump = new RdbExport((chunk) => Promise.resolve(void chunks.push(chunk)), {
    folder,
    memoryBytes: 100_000,
  });
  try {
    const taken = [];
    for (const [number, entries] of databases.entries()) {
      dump.beginDatabase(number);
      for (const entry of entries) taken.push(...await dump.add([entry], Date.now()));
    }
    await dump.end();
    assert.deepEqual(readdirSync(folder), []);
    return {
      file: Buffer.concat(chunks),
      chunks,
      taken,
      flagged: dump.flagged,
      disputed: dump.disputed,
    };
  } finally {
    dump.close();
    rmSync(folder, { recursive: true });
  }
}

Deno.test("a dump has each key, field and member once", NEEDS_REDIS, async () => {
  const many = times(20_000, (at) => `element ${at}`.padEnd(100, "."));
  const overlapping = (key, type, item) =>
    times(20, (at) => {
      const items = many.slice(Math.max(0, at * 1000 - 300), (at + 1) * 1000);
      return part(key, type, at + 1, at < 19 ? "more" : "whole", items.map((one) => item(one, at)));
    });
  const { file, chunks, taken, flagged } = await exported([
    ...times(12_000, (at) => string(`key${at % 10_000}`, at)),
    string("", "flagged", { flags: 7, expiresAtMs: YEAR_2100_MS }),
    part("", "set", 1, "whole", ["now a set"]),
    ...overlapping("hash", "hash", (field, at) => [field, at]),
    ...overlapping("hash", "hash", (field) => [field, "again"]),
    ...overlapping("set", "set", (member) => member),
    ...overlapping("zset", "zset", (member, at) => [member, at]),
    part("list", "list", 1, "more", ["a", "a"]),
    part("list", "list", 2, "whole", ["a"], { expiresAtMs: YEAR_2100_MS }),
    part("empty", "set", 1, "whole", []),
    part("replaced", "set", 1, "more", many),
    part("replaced", "set", 2, "cancelled", []),
    part("replaced", "set", 1, "whole", [many[0]]),
  ], [string("key1", "another database")]);
  assert.equal(taken.filter(({ end = "whole" }) => end === "whole").length, 10_007);
  assert.deepEqual(flagged, { count: 1, first: bytes("") });
  assert(chunks.every(({ length }) => length < 1_200_000), "a collection is held in memory");
  await withDumpLoaded(file, async (wire) => {
    const expected = [
      [["DBSIZE"], ":10006"],
      [["GET", "key1"], "$1"],
      [["GET", ""], "$flagged"],
      [["PEXPIRETIME", ""], `:${YEAR_2100_MS}`],
      [["HLEN", "hash"], ":20000"],
      [["HMGET", "hash", many[999], many[19_999]], ["*", "$0", "$19"]],
      [["SCARD", "set"], ":20000"],
      [["ZCARD", "zset"], ":20000"],
      [["ZSCORE", "zset", many[1999]], "$1"],
      [["LRANGE", "list", 0, -1], ["*", "$a", "$a", "$a"]],
      [["PEXPIRETIME", "list"], `:${YEAR_2100_MS}`],
      [["SMEMBERS", "replaced"], ["*", `$${many[0]}`]],
      [["SELECT", 1], "+OK"],
      [["GET", "key1"], "$another database"],
    ];
    const replies = await wire.pipeline(expected.map(([command]) => command));
    assert.deepEqual(replies, expected.map(([, reply]) => reply));
  });
});

Deno.test("a dump's streams read the same in both directions", NEEDS_REDIS, async () => {
  // Each side of every length at which a listpack's element, or the length behind it, grows.
  const lengths = [63, 64, 125, 126, 4095, 4096, 16_377, 16_379, 2_097_145, 2_097_147];
  const items = [
    ["0-1", "f", "1"],
    [`0-${ID_HALF_MAX}`, "f", "007", "f", ""],
    ["1-0", "", "-5"],
    ...times(250, (at) => [`${2 + at ** 5}-${at % 3 * 5000}`, at % 50 ? "f" : "g", `${at}`]),
    ...lengths.map((length, at) => [`${2 ** 50}-${at}`, "f", "x".repeat(length)]),
    [`${2 ** 51}-0`, ...times(70_000, (at) => `${at}`)],
    [`${2 ** 52}-0`, "f", "v"],
    [`${ID_HALF_MAX}-${ID_HALF_MAX}`, "f", "v"],
  ];
  await checkStream(items, null, SERVERS);
  const disputed = [16_378, 2_097_146].map((length) => [`1-${length}`, "f", "x".repeat(length)]);
  await checkStream(disputed, { count: 1, first: bytes("s") }, ["redis-server"]);
});

async function checkStream(items, expectedDispute, servers) {
  const { file, disputed } = await exported([
    part("s", "stream", 1, "whole", items, { counters: counters(items.at(-1)[0], "9999") }),
  ]);
  assert.deepEqual(disputed, expectedDispute);
  const entries = items.map((
    [id, ...words],
  ) => ["*", `$${id}`, ["*", ...words.map((w) => `$${w}`)]]);
  await withDumpLoaded(file, async (wire) => {
    const same = async (expected, ...command) =>
      assert(JSON.stringify(await wire.call(...command)) === JSON.stringify(["*", ...expected]));
    await same(entries, "XRANGE", "s", "-", "+");
    await same(entries.toReversed(), "XREVRANGE", "s", "+", "-");
  }, servers);
}

Deno.test("a dump's streams may have changed while they were read", NEEDS_REDIS, async () => {
  const ids = times(12_000, (at) => `${at + 1}-0`);
  const group = { name: bytes("g"), lastId: "5-0", entriesRead: "5", consumers: [bytes("idle")] };
  const pending = ids.map((id, at) => (
    { id, group: group.name, consumer: bytes(`new${at % 2}`), deliveredAtMs: 1, deliveries: "3" }
  ));
  const { file } = await exported([
    part("s", "stream", 1, "more", ids.slice(5000).map((id) => [id, "f", id]), {
      groups: [group, {
        name: bytes("of another"),
        lastId: "99999-0",
        entriesRead: "99999",
        consumers: [],
      }],
      pending,
    }),
    part("s", "stream", 2, "whole", [], { counters: counters(ids.at(-1), "10") }),
  ]);
  await withDumpLoaded(file, async (wire) => {
    assert.deepEqual(await wire.call("XPENDING", "s", "g"), [
      ...["*", ":12000", "$1-0", "$12000-0"],
      ["*", ["*", "$new0", "$6000"], ["*", "$new1", "$6000"]],
    ]);
    assert.equal((await wire.call("XINFO", "CONSUMERS", "s", "g")).length, 1 + 3);
    const info = await wire.call("XINFO", "STREAM", "s");
    const field = (name) => info[info.indexOf(`$${name}`) + 1];
    assert.deepEqual(
      ["length", "entries-added", "recorded-first-entry-id"].map(field),
      [":7000", ":7000", "$5001-0"],
    );
  });
});

Deno.test("the set of what was seen is exact, in memory and on the disk", () => {
  const random = new Random(1);
  for (const memoryBytes of [undefined, 0, 5000]) {
    const seen = new SeenSet({ folder: tmpdir(), memoryBytes });
    for (const count of [20_000, 500]) {
      const model = new Set();
      for (let left = count; left > 0; left--) {
        const key = "\0".repeat(random.integer(0, 2)) + random.integer(0, count / 4).toString(36);
        assert.equal(seen.add(bytes(`(${key})`), 1, 1 + key.length), !model.has(key));
        model.add(key);
      }
      seen.clear();
    }
  }
});

Deno.test("an export names the folder in which it cannot make its temporary file", async () => {
  const dump = new RdbExport(() => Promise.resolve(), { folder: "/no/folder", memoryBytes: 2000 });
  await assert.rejects(
    dump.add(times(1000, (at) => string(at, "")), 0),
    (error) => error instanceof ScratchFileError && /in \/no\/folder \(ENOENT/.test(error.message),
  );
});
