/** Commands that take a key of any type: COPY, OBJECT, MEMORY USAGE, RANDOMKEY and SCAN by type. */
import assert from "node:assert/strict";
import { inAnyOrder, testAgainstRedis } from "./differential.ts";
import { NOT_INTEGERS, split } from "./scripts.ts";
import { SimClient, startCluster, TIERS } from "./sim_client.ts";

const KEYS = ["{t}a", "{t}b", "{t}c"];
const times = (length, make) => Array.from({ length }, (_, at) => make(at));

/** By type: the commands that add these elements. */
const ADDING = {
  string: (key, items) => [["APPEND", key, items.join("")]],
  list: (key, items) => [["RPUSH", key, ...items]],
  set: (key, items) => [["SADD", key, ...items]],
  hash: (key, items) => [["HSET", key, ...items.flatMap((item) => [item, item])]],
  zset: (key, items) => [["ZADD", key, ...items.flatMap((item, at) => [`${at}`, item])]],
  stream: (key, items) => [
    ["XGROUP", "CREATE", key, "g", "0", "MKSTREAM"],
    ...items.map((item) => ["XADD", key, "1-*", "f", item]),
    ["XREADGROUP", "GROUP", "g", "reader", "STREAMS", key, ">"],
  ],
};
const READING = [
  ...["TYPE K", "EXPIRETIME K", "GET K", "LRANGE K 0 -1", "SMEMBERS K", "HGETALL K"],
  ...["ZRANGE K 0 -1 WITHSCORES", "ZSCORE K e7", "XRANGE K - +", "XPENDING K g"],
];
const readBack = (key) => READING.map((text) => split(text.replace(" K", ` ${key}`)));

function* edgeCases() {
  const reset = ["DEL {t}none {t}b", "SET {t}a text EXAT 4000000000", "RPUSH {t}b x"].map(split);
  for (
    const text of [
      ...["COPY {t}a {t}a", "COPY {t}none {t}none", "COPY {t}none {t}b REPLACE", "COPY {t}a {t}b"],
      ...["COPY {t}a {t}b replace REPLACE", "COPY {t}a {t}b x", "COPY {t}a {t}b DB"],
      ...["COPY {t}a {t}b REPLACE DB 999", "COPY {t}a {t}b DB -1", "COPY {t}b {t}a REPLACE"],
      ...["OBJECT", "OBJECT x", "OBJECT x {t}a", "OBJECT ENCODING", "OBJECT ENCODING {t}a x"],
      ...["OBJECT REFCOUNT {t}a", "OBJECT HELP x", "MEMORY x", "MEMORY USAGE"],
      ...split("ENCODING REFCOUNT IDLETIME FREQ").map((name) => `OBJECT ${name} {t}none`),
      ...["", "SAMPLES 0", "SAMPLES", "SAMPLES -1", "SAMPLES x", "x 1"].map((options) =>
        `MEMORY USAGE {t}none ${options}`
      ),
    ]
  ) yield [...reset, split(text), ...readBack("{t}a"), ...readBack("{t}b")];
  const encoding = split("OBJECT ENCODING {t}a");
  for (const value of [...NOT_INTEGERS, "-12", `${2n ** 63n}`, "x".repeat(44), "x".repeat(45)]) {
    yield [["SET", "{t}a", value], encoding];
  }
  for (const type of split("list set hash zset stream")) {
    for (const items of [["1", "2"], ["1", "x"], times(600, (at) => `e${at}`)]) {
      yield [["DEL", "{t}a"], ...ADDING[type]("{t}a", items), encoding];
    }
  }
}

/** Both keys are changed after a copy, and neither change may show in the other. */
function randomScript(random): string[][] {
  if (random.chance(0.93)) return [["COPY", ...random.shuffled(KEYS).slice(1)]];
  const [from, to] = random.shuffled(KEYS);
  const type = random.pick(Object.keys(ADDING));
  const item = () => `e${random.integer(0, 999)}`.padEnd(random.chance(0.02) ? 3000 : 0, "x");
  const add = (key, most) => ADDING[type](key, times(random.integer(1, most), item));
  const steps = [
    ...add(from, random.pick([3, 400])),
    ...random.chance(0.5) ? [["EXPIREAT", from, "4000000000"]] : [],
    ["COPY", from, to, ...random.chance(0.9) ? ["REPLACE"] : []],
    ...add(from, 3),
    ...add(to, 3),
  ];
  return [
    ["DEL", from],
    ...random.chance(0.3) ? [["WATCH", random.pick(KEYS)], ["MULTI"], ...steps, ["EXEC"]] : steps,
    ...readBack(from),
    ...random.chance(0.5) ? [["DEL", from]] : [],
    ...readBack(to),
  ];
}

testAgainstRedis("COPY and OBJECT", {
  edgeCases,
  randomScript,
  normalise: { SMEMBERS: (reply) => inAnyOrder(reply), HGETALL: (reply) => inAnyOrder(reply, 2) },
});

Deno.test("commands on any key", async (t) => {
  const cluster = startCluster({
    wide: { ...TIERS.replicate, partitions: 256 },
    one: { ...TIERS.replicate, partitions: 1 },
  });
  const wide = new SimClient(cluster, { keyspace: "wide" });
  const one = new SimClient(cluster, { keyspace: "one" });
  const fill = (client, keys, options = "") =>
    client.pipeline("FLUSHDB", ...keys.map((key) => `SET ${key} v${options}`));
  const draw = (client, count) => client.pipeline(...times(count, () => "RANDOMKEY"));

  await t.step("RANDOMKEY finds no key, or the only one among 256 partitions", () => {
    assert.equal(wide.call("RANDOMKEY"), "$-1");
    fill(wide, ["only"]);
    assert.deepEqual(new Set(draw(wide, 10)), new Set(["$only"]));
  });

  await t.step("RANDOMKEY passes over keys that have expired", () => {
    fill(one, times(3000, (at) => `key${at}`), " PX 500");
    one.call("SET lasting v");
    // The primary's clock jumps, so that it has deleted none of them yet.
    const primary = cluster.nodes.get(cluster.primaryOf("lasting", "one"));
    const wallMs = primary.wallMs.bind(primary);
    primary.wallMs = () => wallMs() + 1000;
    assert.deepEqual(new Set(draw(one, 10)), new Set(["$lasting"]));
  });

  await t.step("RANDOMKEY spreads evenly over partitions, and within one", () => {
    const spread = new SimClient(cluster);
    for (const [client, count] of [[one, 5], [one, 60], [spread, 60]]) {
      fill(client, times(count, (at) => `key${at}`));
      const counts = [...Map.groupBy(draw(client, 50 * count), (key) => key).values()]
        .map(({ length }) => length);
      assert.equal(counts.length, count);
      assert.ok(Math.min(...counts) > 15 && Math.max(...counts) < 125, `${counts}`);
    }
  });

  await t.step("SCAN gives all the keys of a type, and no others", () => {
    const scanAll = (type) => {
      const keys = [];
      let cursor = "0";
      do {
        const [, next, [, ...found]] = wide.call("SCAN", cursor, "TYPE", type, "COUNT", "7");
        keys.push(...found.map((key) => key.slice(1)));
        cursor = next.slice(1);
      } while (cursor !== "0");
      return keys.sort();
    };
    wide.call("FLUSHDB");
    assert.deepEqual(scanAll("hash"), []);
    const keysOf = (type) => times(type === "zset" ? 1 : 40, (at) => `${type}${at}`).sort();
    for (const [type, add] of Object.entries(ADDING)) {
      wide.pipeline(...keysOf(type).flatMap((key) => add(key, ["x"])));
    }
    for (const type of Object.keys(ADDING)) {
      assert.deepEqual(scanAll(type.toUpperCase()), keysOf(type));
    }
    assert.deepEqual(scanAll("nothing"), []);
  });

  await t.step("COPY takes only its own keyspace's number", () => {
    const { number } = cluster.keyspace("wide");
    wide.call("SET {t}a v");
    assert.equal(wide.call(`COPY {t}a {t}b DB ${number}`), ":1");
    assert.match(wide.call("COPY {t}a {t}c DB 0"), /^-ERR .* COPY stays within its keyspace/);
    assert.equal(wide.call(`COPY {t}a elsewhere DB ${number}`), ":1");
  });

  await t.step("OBJECT and MEMORY say what they lack", () => {
    assert.match(wide.call("OBJECT IDLETIME {t}a"), /^-ERR idle time is not tracked/);
    assert.match(wide.call("OBJECT FREQ {t}a"), /^:[1-9]/);
    assert.match(wide.call("MEMORY DOCTOR"), /^-ERR 'memory doctor' is not supported/);
    assert.ok(wide.call("OBJECT HELP").includes("+ENCODING"));
  });

  await t.step("MEMORY USAGE adds up to what the store holds", () => {
    const { id } = cluster.keyspace("one");
    const { store } = cluster.node(cluster.primaryOf("k", "one")).held(id, 0).replicas[0];
    const check = (keys, options) => {
      const usage = one.pipeline(...keys.map((key) => `MEMORY USAGE ${key}${options}`))
        .reduce((sum, reply) => sum + Number(reply.slice(1)), 0);
      const share = usage / (store.memoryBytes - store.freeBytes);
      // A single sample may be a branch that has just split, and is far from typical.
      const [least, most] = options === " SAMPLES 1" ? [0.5, 2] : [0.9, 1.05];
      assert.ok(
        share > least && share < most,
        `${keys[0]}${options}: ${usage} bytes are ${share} of the store`,
      );
    };
    for (
      const [type, keyCount, itemCount] of [["string", 9000, 3], ["hash", 600, 40], [
        "zset",
        1,
        30_000,
      ]]
    ) {
      one.call("FLUSHDB");
      cluster.run(3000);
      const keys = times(keyCount, (at) => `${type}${at}`);
      const items = times(itemCount, (at) => `element${at}`);
      one.pipeline(...keys.flatMap((key) => ADDING[type](key, items)));
      for (const options of keyCount > 1 ? [""] : ["", " SAMPLES 1", " SAMPLES 0"]) {
        check(keys, options);
      }
    }
  });
});
