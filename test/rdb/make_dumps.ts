/**
 * Writes `dumps/`: each server saves keys in every encoding that it has, and then says what it holds.
 *
 *     deno run -A test/rdb/make_dumps.ts PATH/redis-server PATH/valkey-server ...
 *
 * Encodings that no release since Redis 5 writes are built here, and Redis 8 loads them and says what they hold.
 */
import assert from "node:assert/strict";
import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";
import { until } from "../../bench/cluster.ts";
import { startRespServer } from "../../bench/generators.ts";
import { runTool, Wire } from "../support/peers.ts";
import { YEAR_2100_MS } from "../transfer/entries.ts";
import { dump, length, listpack, little, string, ziplist } from "./build.ts";
import { contentsOfServer, DUMPS_FOLDER } from "./contents.ts";

const BINARY = "\xff\0\r\n";
const INTEGERS = [7n, 12n, 15n, 23n, 31n, 53n, 63n].flatMap((bits) => {
  const power = 2n ** bits;
  return [power - 1n, power, -power, -power - 1n].map(String);
}).concat("0", "12", "13", "-1", "007", "-0", "1e3");
const NOISE = Array.from({ length: 300 }, (_, at) => String.fromCharCode(at * at * 31 % 251)).join(
  "",
);
/** At the edges of each form of length, and of a listpack's back length. */
const TEXTS = [0, 63, 64, 125, 126, 253, 254, 4095, 4096, 16377, 16378, 16379, 16384]
  .map((length) => "ab".repeat(length).slice(0, length));
const SCORES = ["-inf", "inf", "0", "0.1", "-7", "1e300", "5e-324", "9007199254740993", "1.5e10"];

const scored = (count) =>
  Array.from({ length: count }, (_, at) => [SCORES[at % SCORES.length], INTEGERS[at]]).flat();
const limit = (name, value) => ["CONFIG", "SET", name, value];
const claim = (group, consumer, id, deliveries) =>
  `XCLAIM stream ${group} ${consumer} 0 ${id} TIME ${1.6e12 + deliveries} RETRYCOUNT ${deliveries}`
    .split(" ");

const COMMON = [
  ...INTEGERS.map((integer) => ["SET", integer, integer]),
  ["MSET", "", "", BINARY, BINARY, "noise", NOISE, "a key that repeats ".repeat(4), "v"],
  ["MSET", "run", "r".repeat(100_000), "far", NOISE + "x".repeat(7000) + NOISE],
  ["PEXPIREAT", "noise", YEAR_2100_MS],
  ["SADD", "intset 16", 1, -2],
  ["SADD", "intset 32", 1, -70_000],
  ["SADD", "intset 64", 1, "-9223372036854775808", "9007199254740993"],
  ["SADD", "packed set", 1, "a", BINARY],
  ["SADD", "set", ...INTEGERS, NOISE],
  ["ZADD", "packed zset", ...scored(20)],
  ["ZADD", "zset", ...scored(20), "-0", NOISE],
  ["HSET", "hash", "noise", NOISE, 1, 2, "", ""],
  limit("hash-max-ziplist-value", 20_000),
  ["HSET", "packed hash", ...[...INTEGERS, ...TEXTS].flatMap((text, at) => [at, text])],
  ["PEXPIREAT", "packed hash", YEAR_2100_MS + 60_000],
  limit("list-max-ziplist-size", 8),
  limit("list-compress-depth", 1),
  ["RPUSH", "list", ...TEXTS, ...INTEGERS],
  limit("stream-node-max-entries", 3),
  ["XGROUP", "CREATE", "empty stream", "", "$", "MKSTREAM"],
  ...[1, 2, 3, 4, 5, 6, 7].map((n) => ["XADD", "stream", `${n}-${9 - n}`, "n", n, BINARY, ""]),
  ["XADD", "stream", "8-0", "other", NOISE],
  ["XADD", "stream", "18446744073709551615-18446744073709551614", 1, 2],
  ["XGROUP", "CREATE", "stream", "g", 0],
  ["XGROUP", "CREATE", "stream", "late", "6-0"],
  ["XGROUP", "CREATECONSUMER", "stream", "late", BINARY],
  ["XREADGROUP", "GROUP", "g", "a", "COUNT", 5, "STREAMS", "stream", ">"],
  ["XREADGROUP", "GROUP", "late", "a", "COUNT", 1, "STREAMS", "stream", ">"],
  ...[1, 2, 3, 4, 5].map((n) => claim("g", "ab"[n % 2], `${n}-${9 - n}`, n * n * n)),
  claim("late", "a", "6-3", 1),
  ["XTRIM", "stream", "MAXLEN", 8],
  ["XDEL", "stream", "5-4", "7-2"],
  ["SELECT", 3],
  ["SET", "noise", "in database 3"],
  ["RPUSH", "jobs", "a", "b"],
  ["SELECT", 0],
];

/** A server that lacks one refuses it. */
const OPTIONAL = [
  ["DEBUG", "QUICKLIST-PACKED-THRESHOLD", 100],
  ["RPUSH", "list with plain nodes", "a", NOISE, "b"],
  ["FUNCTION", "LOAD", "#!lua name=greetings\nredis.register_function('hi', function() end)"],
  ...["packed hash", "hash"].map((key) => ["COPY", key, `expiring ${key}`]),
  ["HPEXPIREAT", "expiring packed hash", YEAR_2100_MS + 1, "FIELDS", 2, 0, 5],
  ["HPEXPIREAT", "expiring hash", YEAR_2100_MS + 2, "FIELDS", 1, "noise"],
  ["HPEXPIREAT", "expiring hash", YEAR_2100_MS + 70_000, "FIELDS", 1, 1],
  ["XNACK", "stream", "g", "FAIL", "IDS", 1, "3-6"],
  ["XADD", "idempotent", "IDMP", "producer", "first", "*", "f", "v"],
  ["ARSET", "array", 5, "short", 1, 2.5, NOISE],
  ["ARINSERT", "array", "next"],
  ["VADD", "vectors", "VALUES", 2, 1, 2, "element"],
];

const OLD_ENCODINGS = dump(
  "REDIS0003",
  [0xfe, 0, 0xfd, little(4, 2_100_000_000), 0, string("seconds"), string("v")],
  [1, string("linked list"), 2, string("a"), 0xc0, 0xfb],
  [10, string("ziplist"), ziplist("a", "", BINARY)],
  [3, string("text scores"), 4, string("a"), string("-2.5e-3"), string("b"), 254],
  [string("c"), 255, string("d"), string("17")],
  [
    9,
    string("zipmap"),
    string(2, 1, "a", 1, 2, "1??", 1, "b", 254, little(4, 300), 0, NOISE, 0xff),
  ],
);
const CANDIDATE_ENCODINGS = dump(
  "REDIS0012",
  [22, string("hash"), 2, length(YEAR_2100_MS), string("a"), string("1")],
  [0, string("b"), string("2")],
  [23, string("packed hash"), listpack("a", "1", BigInt(YEAR_2100_MS), "b", "2", 0n)],
);

/** `fill` is a dump to load, or gives the server its keys. */
async function write(name, program, args, fill) {
  const folder = mkdtempSync(`${tmpdir()}/weft-dumps-`);
  using _folder = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  if (fill instanceof Uint8Array) writeFileSync(`${folder}/dump.rdb`, fill);
  await using server = await startRespServer(program, ["--dir", folder, ...args]);
  using wire = await Wire.open(server.port);
  await until("the server to load", async () => await wire.call("PING") === "+PONG");
  if (typeof fill === "function") {
    await fill(wire);
    assert.equal(await wire.call("SAVE"), "+OK");
  }
  const keys = await contentsOfServer(wire, args.includes("--cluster-enabled") ? [0] : [0, 3]);
  const lines = keys.map((key) => `${JSON.stringify(key)}\n`);
  writeFileSync(`${DUMPS_FOLDER}/${name}.jsonl`, lines.join(""));
  copyFileSync(`${folder}/dump.rdb`, `${DUMPS_FOLDER}/${name}.rdb`);
}

async function addKeys(wire) {
  assert.deepEqual((await wire.pipeline(COMMON)).filter((reply) => reply[0] === "-"), []);
  await wire.pipeline(OPTIONAL);
}

async function addKeysOfSlots(wire) {
  await wire.call("CLUSTER", "ADDSLOTSRANGE", 0, 16383);
  await until("a cluster", async () => await wire.call("SET", "a", "1") === "+OK");
  await wire.call("HSET", "b", "f", "v");
}

for (const program of process.argv.slice(2)) {
  const { output } = await runTool(program, ["--version"]);
  const [, product, major, minor] = /^(\w+) server v=(\d+)\.(\d+)/.exec(output);
  const name = `${product.toLowerCase()}-${major}.${minor}`;
  // A policy makes it save each key's idle time or frequency.
  const args = ["--maxmemory-policy", minor === "2" ? "allkeys-lru" : "allkeys-lfu"];
  if (major >= 7) args.push("--enable-debug-command", "yes");
  await write(name, program, args, addKeys);
  if (!["redis-8.8", "valkey-9.1"].includes(name)) continue;
  const clustered = ["--cluster-enabled", "yes", "--rdbchecksum", "no"];
  await write(`${name}-cluster-unsummed`, program, clustered, addKeysOfSlots);
  if (product !== "Redis") continue;
  await write("old-encodings", program, [], OLD_ENCODINGS);
  await write("release-candidates", program, [], CANDIDATE_ENCODINGS);
}
