/** Hashes, lists and sets against a real redis-server, at sizes on both sides of the change to a tree. */
import { inAnyOrder, testAgainstRedis } from "./differential.ts";
import { ANY_INTEGERS, FLOATS, split } from "./scripts.ts";

const KEYS = {
  hash: ["{t}h", "{t}i", "h"],
  list: ["{t}l", "{t}m"],
  set: ["{t}s", "{t}t", "{t}u"],
};
const LONG_BYTES = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 70, 300, 1100, 9000];

function readBack(key: string) {
  return [["TYPE", key], ["HGETALL", key], ["LRANGE", key, "0", "-1"], ["SMEMBERS", key]];
}

function* edgeCases() {
  const reset = [
    "DEL {t}h {t}l {t}s {t}t {t}none",
    "HSET {t}h a 1 b x",
    "RPUSH {t}l a b c a b a",
    "SADD {t}s a",
    "SADD {t}t a b",
    "SET {t}text 1",
  ].map(split);
  const tryOn = (key, ...commands) => [...reset, ...commands, ...readBack(key)];
  for (const number of ANY_INTEGERS) {
    const withNumber = (text) => split(text).map((word) => word === "N" ? number : word);
    for (const key of ["{t}l", "{t}none", "{t}text"]) {
      for (
        const text of [
          ...["LINDEX K N", "LSET K N x", "LPOP K N", "RPOP K N", "LREM K N a", "LTRIM K N -2"],
          ...[
            "LTRIM K 1 N",
            "LRANGE K N 3",
            "LRANGE K -4 N",
            "LPOS K a RANK N",
            "LPOS K a COUNT N",
          ],
          ...["LPOS K a COUNT 0 MAXLEN N", "LMPOP N K LEFT", "LMPOP 1 K RIGHT COUNT N"],
        ]
      ) {
        // Redis overflows on the rank that has no negation.
        if (text.includes("RANK") && number === `${-(2n ** 63n)}`) continue;
        // The keys that this would name lie in two partitions.
        if (text.startsWith("LMPOP N") && number === "2") continue;
        yield tryOn(key, withNumber(text.replace(" K ", ` ${key} `)));
      }
    }
    // Redis would go on for ever with a large negative count.
    const samples = Number(number) < -100 && number.length < 20 ? [] : [
      ...["SRANDMEMBER {t}none N", "SRANDMEMBER {t}text N", "HRANDFIELD {t}none N WITHVALUES"],
      ...Number(number) < -100 ? [] : ["SRANDMEMBER {t}s N", "HRANDFIELD {t}h N WITHVALUES"],
    ];
    for (
      const text of [
        ...[
          "HINCRBY {t}h a N",
          "HINCRBY {t}h b N",
          "HINCRBY {t}h c N",
          "SPOP {t}s N",
          "SPOP {t}none N",
        ],
        ...["SINTERCARD N {t}s {t}t", "SINTERCARD 2 {t}t {t}t LIMIT N", "HSCAN {t}h 0 COUNT N"],
        ...samples,
      ]
    ) yield tryOn("{t}h", withNumber(text));
    yield tryOn("{t}h", ["HSET", "{t}h", "a", number], split("HINCRBY {t}h a 1"));
  }
  for (const a of FLOATS) {
    yield FLOATS.flatMap((b) => [["HSET", "{t}f", "a", a], ["HINCRBYFLOAT", "{t}f", "a", b]]);
  }
  for (
    const text of [
      ...["LINSERT {t}l SIDEWAYS a x", "LMOVE {t}l {t}l UP LEFT", "LMOVE {t}l {t}text LEFT LEFT"],
      ...[
        "LMOVE {t}none {t}text LEFT LEFT",
        "LMPOP 2 {t}none {t}text LEFT",
        "LMPOP 1 {t}l LEFT COUNT",
      ],
      ...["LMPOP 2 {t}l {t}text LEFT", "LMPOP 1 {t}l LEFT COUNT 1 COUNT 1", "LMPOP 3 {t}l LEFT"],
      ...[
        "LPOS {t}l a RANK",
        "LPOS {t}l a x 1",
        "LPOP {t}l 1 2",
        "SPOP {t}s 1 2",
        "SRANDMEMBER {t}s 1 2",
      ],
      ...[
        "SMOVE {t}none {t}text a",
        "SMOVE {t}s {t}text b",
        "SMOVE {t}s {t}s a",
        "SMOVE {t}s {t}s b",
      ],
      ...["SINTER {t}none {t}text", "SDIFF {t}none {t}text", "SINTERSTORE {t}l {t}s {t}none"],
      ...[
        "SINTERCARD 1 {t}s LIMIT",
        "SINTERCARD 1 {t}s x 1",
        "HSET {t}h a 1 b",
        "HMSET {t}text a 1 b",
      ],
      ...[
        "HSCAN {t}h x",
        "HSCAN {t}none 0 x",
        "HSCAN {t}h 0 x",
        "HSCAN {t}h 0 MATCH",
        "HSCAN {t}h 7",
      ],
      ...["HSCAN {t}h 0 TYPE hash", "HSCAN {t}text 0", "HRANDFIELD {t}h 1 x", "HRANDFIELD {t}none"],
      ...[
        "GET {t}l",
        "GETDEL {t}l",
        "GETEX {t}l EX 100",
        "GETSET {t}l x",
        "SET {t}l x GET",
        "INCR {t}l",
      ],
      ...[
        "SET {t}l x NX",
        "SET {t}l x XX",
        "SETNX {t}l x",
        "APPEND {t}l x",
        "STRLEN {t}l",
        "GETEX {t}l",
      ],
      ...["GETRANGE {t}l 0 1", "SETRANGE {t}l 0 x", "INCRBYFLOAT {t}l 1", "MGET {t}l {t}text"],
      ...["MSETNX {t}l 1", "RENAME {t}h {t}l", "RENAME {t}text {t}l", "RENAMENX {t}h {t}l"],
    ]
  ) yield tryOn("{t}l", split(text));
}

function command(random): string[] {
  const anyKey = () => random.pick(Object.values(KEYS).flat().filter((key) => key !== "h"));
  const keyOf = (type) => () => random.chance(0.03) ? anyKey() : random.pick(KEYS[type]);
  const [hash, list, set] = ["hash", "list", "set"].map(keyOf);
  const idsMax = random.pick([8, 200, 600]);
  const element = () => {
    const id = random.integer(0, idsMax);
    return id === 0
      ? ""
      : `${id}`.padEnd(id % 5 === 0 ? LONG_BYTES[id / 5 % LONG_BYTES.length] : 0, "\xff");
  };
  const countMax = random.pick([1, 3, 3, 60, 300]);
  const some = (make, most = countMax) =>
    Array.from({ length: random.integer(1, most) }, make).flat();
  const count = () => `${random.integer(0, countMax)}`;
  const index = () => `${random.integer(-2 * countMax, 2 * countMax)}`;
  const end = () => random.pick(["LEFT", "right"]);
  const among = (names) => random.pick(split(names));
  const counted = (keys) => [`${keys.length}`, ...keys];
  return random.pick([
    () => [among("HSET HSET HMSET"), hash(), ...some(() => [element(), element()])],
    () => [among("HSETNX HINCRBY HINCRBYFLOAT"), hash(), element(), index()],
    () => [among("HDEL HDEL HMGET"), hash(), ...some(element, 4 * countMax)],
    () => [among("HGET HEXISTS HSTRLEN"), hash(), element()],
    () => [among("HLEN HGETALL HKEYS HVALS"), hash()],
    () => ["HRANDFIELD", hash(), "1000", ...random.pick([[], ["WITHVALUES"]])],
    () => ["HSCAN", hash(), "0", "COUNT", "9999", "MATCH", among("* 1* *[05]")],
    () => [among("LPUSH RPUSH LPUSH RPUSH LPUSHX RPUSHX"), list(), ...some(element)],
    () => [among("LPOP RPOP"), list(), ...random.pick([[], [count()]])],
    () => ["LMPOP", ...counted(some(list, 3)), end(), "COUNT", count()],
    () => random.pick([["LMOVE", list(), list(), end(), end()], ["RPOPLPUSH", list(), list()]]),
    () =>
      random.pick([["LLEN", list()], ["LINDEX", list(), index()], ["LRANGE", list(), "0", "-1"]]),
    () => [among("LRANGE LRANGE LTRIM"), list(), index(), index()],
    () => [among("LSET LREM"), list(), index(), element()],
    () => ["LINSERT", list(), among("BEFORE after"), element(), element()],
    () => ["LPOS", list(), element(), ...some(() => [among("RANK COUNT MAXLEN"), index()], 2)],
    () => [among("SADD SADD SMISMEMBER"), set(), ...some(element)],
    () => ["SREM", set(), ...some(element, 4 * countMax)],
    () => random.pick([["SISMEMBER", set(), element()], ["SMOVE", set(), set(), element()]]),
    () =>
      random.pick([[among("SCARD SMEMBERS"), set()], [among("SRANDMEMBER SPOP"), set(), "1000"]]),
    () => ["SSCAN", set(), "0", "COUNT", "9999", "MATCH", among("* 1* *[05]")],
    () => [among("SINTER SUNION SDIFF"), ...some(set, 4)],
    () => [among("SINTERSTORE SUNIONSTORE SDIFFSTORE"), set(), ...some(set, 3)],
    () => ["SINTERCARD", ...counted(some(set, 3)), "LIMIT", count()],
    () => [among("TYPE EXISTS TTL PERSIST GET STRLEN MGET"), anyKey()],
    () =>
      random.pick([
        ["DEL", anyKey()],
        ["EXPIRE", anyKey(), among("0 9000 9000")],
        [
          among("RENAME RENAMENX"),
          ...random.shuffled(random.pick([KEYS.list, KEYS.set])).slice(0, 2),
        ],
        ["SCAN", "0", "COUNT", "1000", "TYPE", among("hash list set string")],
      ]),
  ])();
}

function randomScript(random): string[][] {
  if (random.chance(0.01)) {
    return [["SET", random.pick(KEYS.set), "text"], command(random), ["DEL", ...KEYS.set]];
  }
  if (random.chance(0.9)) return [command(random)];
  const keyed = (count) =>
    Array.from({ length: count }, () => command(random)).filter((words) =>
      words[0] !== "SCAN" && words[1] !== "h"
    );
  const list = random.pick(KEYS.list);
  // Redis counts some writes that change nothing, so the watched key gets a real change or none.
  const watch = [
    ["WATCH", list],
    random.pick([["RPUSH", list, "w"], ["LSET", list, "-1", "v"], ["LLEN", list]]),
  ];
  return [...random.chance(0.5) ? watch : [], ["MULTI"], ...keyed(random.integer(1, 6)), ["EXEC"]];
}

const scanned = (size) => ([type, cursor, items]) => [type, cursor, inAnyOrder(items, size)];

testAgainstRedis("hashes, lists and sets", {
  edgeCases,
  randomScript,
  normalise: {
    ...Object.fromEntries(
      split("HKEYS HVALS SMEMBERS SINTER SUNION SDIFF SPOP SRANDMEMBER").map((
        name,
      ) => [name, (reply) => inAnyOrder(reply)]),
    ),
    HGETALL: (reply) => inAnyOrder(reply, 2),
    HRANDFIELD: (reply, [, , count]) => count >= 2 ? inAnyOrder([reply].flat(2)) : reply.length,
    HSCAN: scanned(2),
    SSCAN: scanned(1),
  },
});
