/** DUMP and RESTORE: replies as Redis's, and payloads that cross both ways between Weft and real servers. */
import assert from "node:assert/strict";
import { startRespServer } from "../../bench/generators.ts";
import { lacks, Wire } from "../support/peers.ts";
import { SERVERS, STRICT } from "../transfer/load_dump.ts";
import { describe, KEYS, SETUP } from "../transfer/redis_contents.ts";
import { inAnyOrder, testAgainstRedis } from "./differential.ts";
import { hashOf, listOf, sealed, setOf, sortedSetOf, streamOf, stringOf } from "./payloads.ts";
import { split } from "./scripts.ts";
import { SimClient, startCluster, TIERS } from "./sim_client.ts";

const times = (length, make) => Array.from({ length }, (_, at) => make(at));

const READING = [
  ...["TYPE K", "PEXPIRETIME K", "GET K", "LRANGE K 0 -1", "SMEMBERS K", "HGETALL K"],
  ...["ZRANGE K 0 -1 WITHSCORES", "ZSCORE K e7", "XRANGE K - +", "XINFO GROUPS K", "XPENDING K g"],
];
const readBack = (key) => READING.map((text) => split(text.replace(" K", ` ${key}`)));

/** By type: a payload with these elements, and a command that adds to it. */
const TYPES = [
  [(items) => stringOf(items.join("")), "APPEND K e7"],
  [listOf, "RPUSH K e7"],
  [setOf, "SADD K e7"],
  [(items) => hashOf(items.map((item) => [item, item + item])), "HSET K e7 v"],
  [(items) => sortedSetOf(items.map((item, at) => [item, at % 7 - 2.5])), "ZADD K 1 e7"],
  [(items) => {
    const entries = items.map((item, at) => [BigInt(1 + at), at % 9 ? "f" : item, item]);
    const pending = entries.slice(0, 100).map(([id]) => [id, id % 3n ? "c" : ""]);
    return streamOf(entries, { groups: [{ name: "g", lastId: 100n, pending }] });
  }, "XADD K 1-* f v"],
];

function* edgeCases() {
  const reset = ["DEL {t}none", "SET {t}a text EXAT 4000000000"].map(split);
  const restore = (key, ttl, payload, options = "") => [
    ...reset,
    ["RESTORE", key, ttl, payload, ...options === "" ? [] : split(options)],
    ...readBack(key),
  ];
  const good = listOf(["a"]);
  for (const key of ["{t}a", "{t}none"]) {
    for (
      const options of [
        ...["", "replace REPLACE", "x", "ABSTTL", "REPLACE absttl", "IDLETIME", "FREQ"],
        ...["IDLETIME 5 REPLACE", "IDLETIME -1", "IDLETIME x", "IDLETIME 1 IDLETIME 2"],
        ...["FREQ 255", "FREQ 256", "FREQ -1", "FREQ 1 IDLETIME 1", "IDLETIME 1 FREQ 1"],
      ]
    ) yield restore(key, "0", good, options);
    for (const payload of [good, stringOf("v"), "bad"]) {
      for (const ttl of ["-1", "x", "1.5", "", "1000000"]) {
        for (const options of ["", "REPLACE", "REPLACE ABSTTL"]) {
          yield restore(key, ttl, payload, options);
        }
      }
      yield restore(key, "4000000000000", payload, "ABSTTL REPLACE");
    }
    for (
      const payload of [
        ...["", "123456789", good.slice(1), good.slice(0, -1), good.replace("a", "b")],
        ...[sealed(""), sealed("\x63"), sealed("\x01\x02\x01a"), listOf([]), setOf([]), hashOf([])],
        ...[sortedSetOf([]), setOf(["a", "b", "a"])],
        ...[sortedSetOf([["a", 1], ["a", 2]]), sortedSetOf([["a", NaN]]), stringOf("")],
        ...[sortedSetOf([["a", Infinity], ["", -Infinity]]), streamOf([])],
        streamOf([], { groups: [{ name: "g" }, { name: "g" }] }),
      ]
    ) yield restore(key, "0", payload, "REPLACE");
  }
  yield [...reset, ...["DUMP {t}none", "DUMP {t}a", "DUMP", "DUMP a b", "RESTORE a 0"].map(split)];
}

function randomScript(random): string[][] {
  const key = random.pick(["{t}a", "{t}b"]);
  if (random.chance(0.9)) return [["RESTORE", key, "0", stringOf("v")]];
  const [payloadOf, adding] = random.pick(TYPES);
  const items = times(
    random.integer(1, random.pick([3, 400])),
    (at) => `e${at}`.padEnd(random.chance(0.02) ? 3000 : 0, "x"),
  );
  const restore = [key, random.pick(["0", "4000000000000"]), payloadOf(items), "REPLACE", "ABSTTL"];
  const steps = [
    random.chance(0.2)
      ? ["EVAL", "return redis.call('RESTORE', KEYS[1], unpack(ARGV))", "1", ...restore]
      : ["RESTORE", ...restore],
    ...random.chance(0.5) ? [split(adding.replace(" K", ` ${key}`))] : [],
  ];
  const inTransaction = [["WATCH", key], ["MULTI"], ...steps, ["DEL", "{t}c"], ["EXEC"]];
  return [...random.chance(0.3) ? inTransaction : steps, ...readBack(key)];
}

testAgainstRedis("DUMP and RESTORE", {
  edgeCases,
  randomScript,
  normalise: { SMEMBERS: (reply) => inAnyOrder(reply), HGETALL: (reply) => inAnyOrder(reply, 2) },
});

Deno.test("payloads cross between Weft and a real server", {
  ignore: lacks("redis-server", "--version"),
}, async (t) => {
  const cluster = startCluster({ coded: TIERS["all-encoding"] });
  for (const node of cluster.live) node.wallMs = Date.now;
  const weft = new SimClient(cluster, { keyspace: "coded" });
  const copy = async (from, to) => {
    for (const key of KEYS) {
      const payload = (await from.call("DUMP", key)).slice(1);
      const ttl = (await from.call("PTTL", key)).replace(":-1", ":0").slice(1);
      assert.equal(await to.call("RESTORE", key, ttl, payload, "REPLACE"), "+OK", key);
    }
  };
  assert.deepEqual(weft.pipeline(...SETUP).filter((reply) => reply[0] === "-"), []);
  const ours = await describe(weft);

  for (const program of SERVERS) {
    await using server = await startRespServer(program, STRICT);
    using wire = await Wire.open(server.port);
    await wire.pipeline(SETUP);
    const theirs = await describe(wire);
    await t.step(`to ${program}`, async () => {
      await copy(weft, wire);
      assert.deepEqual(await describe(wire), theirs);
    });
    await t.step(`from ${program}`, async () => {
      await wire.pipeline([["FLUSHDB"], ...SETUP]);
      await copy(wire, weft);
      assert.deepEqual(await describe(weft), ours);
    });
  }
});
