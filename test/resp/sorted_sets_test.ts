/** Sorted sets against a real redis-server, at sizes on both sides of the change to a tree and to a table. */
import { inAnyOrder, testAgainstRedis } from "./differential.ts";
import { ANY_INTEGERS, FLOATS, split } from "./scripts.ts";

const SCORED = ["{t}a", "{t}b", "{t}c"];
/** All its scores are equal, which ranges by member need. */
const EVEN = "{t}even";
const PLAIN = "{t}set";
const LONG_BYTES = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 70, 300, 1100, 20_000];

const SCORES = [
  ...FLOATS,
  ...split("0 -0 +1 007 1. -.5 - + -. 1.2.3 1e+ 0x 0x.8 -0x1.8p1 0x1p-1074 0x1p-1080 0x1p1024"),
  ...split("+inf -INFINITY infinit -nan 1e308 1.8e308 5e-324 2e-324 0e999 2.2250738585072014e-308"),
  ...split("9007199254740991 9007199254740993 99999999999999999 0.0001 0.00001 1e16 1e21 1e22"),
  ...split("0.1234567890123456789012 4503599627370497.5 1125899906842624.25 1125899906842624.75"),
  ...["", " ", " 1", "1 ", "\t1", "1\0", "1\0x", "1_0", "0b1", "\xa01"],
];

function* edgeCases() {
  const reset = [
    "DEL {t}a {t}b {t}even {t}set {t}none {t}out",
    "ZADD {t}a -inf low -1 a 0 b 0 c 1.5 d 16 e inf high",
    "ZADD {t}b 2 b -inf high 0 low 7 z",
    "ZADD {t}even 0 a 0 aa 0 b 0 c",
    "SADD {t}set b d y",
    "SET {t}text 1",
  ].map(split);
  const readBack = ["ZRANGE {t}a 0 -1 WITHSCORES", "ZRANGE {t}out 0 -1 WITHSCORES", "EXISTS {t}a"];
  const tryAll = (texts, values = {}) => [
    ...reset,
    ...texts.map((text) => split(text).map((word) => values[word] ?? word)),
    ...readBack.map(split),
  ];
  for (const S of SCORES) {
    yield tryAll([
      ...["ZCOUNT {t}a S inf", "ZCOUNT {t}a -inf S", "ZCOUNT {t}a (S inf", "ZCOUNT {t}a -inf (S"],
      ...["ZCOUNT {t}text S 1", "ZADD {t}text S a", "ZADD {t}out 1 x S y", "ZSCORE {t}out y"],
      ...["ZUNION 2 {t}a {t}b WEIGHTS S 1 WITHSCORES", "ZINTER 2 {t}a {t}b WEIGHTS S S WITHSCORES"],
      "ZINTER 2 {t}a {t}b WEIGHTS S 1 AGGREGATE MIN WITHSCORES",
      ...["ZINCRBY {t}a S high", "ZINCRBY {t}a S new", "ZADD {t}a GT INCR S d", "ZADD {t}a CH S b"],
    ], { S, "(S": `(${S}` });
  }
  for (const N of ANY_INTEGERS) {
    for (const K of ["{t}a", "{t}none", "{t}text"]) {
      // Redis would go on for ever with a large negative count.
      const hasSample = K !== "{t}a" || !(Number(N) < -100);
      yield tryAll([
        ...[
          "ZRANGE K N 3",
          "ZREVRANGE K -4 N",
          "ZRANGE K 0 -1 LIMIT 1 N",
          "ZINTERCARD 1 K LIMIT N",
        ],
        ...["ZRANGEBYSCORE K -1 inf LIMIT N 2", "ZRANGE K 9 -9 BYSCORE REV LIMIT 1 N"],
        ...[
          "ZUNION N K",
          "ZDIFFSTORE {t}out N K",
          "ZSCAN K 0 COUNT N",
          "ZRANGESTORE {t}out K N -2",
        ],
        ...hasSample ? ["ZRANDMEMBER K N WITHSCORES"] : [],
      ], { N, K });
      for (const text of ["ZPOPMAX K N", "ZMPOP 1 K MIN COUNT N", "ZREMRANGEBYRANK K N -2"]) {
        yield tryAll([text], { N, K });
      }
    }
  }
  const ends = ["-", "+", "[", "(", "[a", "(a", "[aa", "(b", "[c", "(c", "a", "", "+a", "-a"];
  for (const A of ends) {
    yield tryAll([]).concat(ends.flatMap((B) => [
      ["ZRANGEBYLEX", EVEN, A, B],
      ["ZREVRANGEBYLEX", EVEN, A, B, "LIMIT", "1", "2"],
      ["ZLEXCOUNT", "{t}text", A, B],
    ]));
  }
  const switches = ["", "NX", "xx", "GT", "lt", "CH", "INCR"];
  for (const [at, a] of switches.entries()) {
    for (const b of switches.slice(at)) {
      const pairs = ["1 d", "2 d", "2 d", "0 d", "1 new", "1 x 2 x", "x y", "1", "1 a 2"];
      yield tryAll([...pairs.map((pair) => `ZADD {t}a ${a} ${b} ${pair}`), `ZADD {t}out ${a} 1 a`]);
    }
  }
  for (
    const text of [
      ...["ZINCRBY {t}a nx a", "ZADD {t}a nx ch", "ZPOPMIN {t}a 1 2", "ZPOPMIN {t}none"],
      ...["ZRANGE {t}a 0 1 REV REV", "ZRANGE {t}a 0 1 BYSCORE BYLEX", "ZRANGE {t}a 0 1 LIMIT 0"],
      ...["ZRANGE {t}even - + BYLEX WITHSCORES", "ZREVRANGE {t}a 0 1 REV", "ZRANK {t}text a"],
      ...["ZRANGEBYSCORE {t}a 0 1 REV", "ZREVRANGE {t}a 0 1 BYSCORE", "ZMSCORE {t}none a b"],
      ...["ZRANGESTORE {t}out {t}a 0 1 WITHSCORES", "ZRANGESTORE {t}a {t}none 0 1"],
      ...[
        "ZRANGESTORE {t}a {t}a 1 2",
        "ZRANGESTORE {t}text {t}a 0 1",
        "ZRANGESTORE {t}a {t}set 0 1",
      ],
      ...["ZMPOP 2 {t}none {t}text MIN", "ZMPOP 2 {t}a {t}text MAX", "ZMPOP 1 {t}a LEFT"],
      ...["ZMPOP 1 {t}none MIN", "ZMPOP 0 {t}a MIN", "ZRANDMEMBER {t}none", "ZRANDMEMBER {t}a 1 x"],
      ...["ZUNION 2 {t}a {t}text x", "ZUNION 2 {t}a {t}b WEIGHTS 1", "ZUNION 1 {t}a AGGREGATE"],
      ...["ZUNION 1 {t}a AGGREGATE x", "ZDIFF 1 {t}a WEIGHTS 1", "ZDIFF 1 {t}a AGGREGATE MIN"],
      ...["ZINTERSTORE {t}out 1 {t}a WITHSCORES", "ZINTER 1 {t}a LIMIT 1", "ZINTERCARD 0 {t}a"],
      ...["ZINTERCARD 1 {t}a WITHSCORES", "ZINTERCARD 1 {t}a LIMIT", "ZINTERCARD 2 {t}a"],
      ...["ZDIFFSTORE {t}a 2 {t}a {t}a", "ZUNIONSTORE {t}set 2 {t}set {t}set", "ZSCAN {t}a x"],
      ...["ZSCAN {t}none 0 x", "ZSCAN {t}a 0 x", "ZSCAN {t}text 0", "ZREM {t}text a", "GET {t}a"],
      ...["ZREMRANGEBYSCORE {t}a -inf inf", "ZREMRANGEBYLEX {t}text a b", "ZCARD {t}set"],
    ]
  ) yield tryAll([text, "TYPE {t}set", "TYPE {t}text"]);
}

/** Any finite double, with every bit of it random, or one that ends on a half in its 18th digit. */
function anyDouble(random): string {
  if (random.chance(0.3)) {
    return `${random.integer(0, 2 ** 30) * 2 ** 20 + random.integer(0, 8) / 8}`;
  }
  const view = new DataView(new ArrayBuffer(8));
  for (let at = 0; at < 8; at++) view.setUint8(at, random.integer(0, 255));
  return `${view.getFloat64(0) || 1}`;
}

function command(random): string[] {
  const among = (names) => random.pick(split(names));
  const maybe = (...words) => random.chance(0.5) ? words : [];
  const scored = () => random.pick(SCORED);
  const sorted = () => random.chance(0.02) ? PLAIN : random.pick([...SCORED, EVEN]);
  const idsMax = random.pick([8, 200, 600]);
  const member = () => {
    const id = random.integer(0, idsMax);
    const length = id % 5 === 0 ? LONG_BYTES[id / 5 % LONG_BYTES.length] : 0;
    return id === 0 ? "" : `${id >> 1}`.padEnd(length || id % 2 * 4, id % 3 ? "\xff" : "\0");
  };
  const score = random.pick([
    () => `${random.integer(-3, 3)}`,
    () => `${random.integer(-300, 300)}`,
    () => `${random.integer(-30_000, 30_000) / 100}`,
    () => random.chance(0.1) ? among("inf -inf") : anyDouble(random),
  ]);
  const countMax = random.pick([1, 3, 3, 60, 300]);
  const some = (make, most = countMax) =>
    Array.from({ length: random.integer(1, most) }, make).flat();
  const count = () => `${random.integer(0, countMax)}`;
  const index = () => `${random.integer(-2 * countMax, 2 * countMax)}`;
  const scoreEnd = () =>
    random.pick(["", "("]) + (random.chance(0.2) ? among("inf -inf") : score());
  const lexEnd = () => random.chance(0.2) ? among("- +") : among("[ (") + member();
  const limit = () => maybe("LIMIT", count(), random.chance(0.2) ? "-1" : count());
  const range = () =>
    random.pick([
      [sorted(), index(), index()],
      [sorted(), scoreEnd(), scoreEnd(), "BYSCORE", ...limit()],
      [EVEN, lexEnd(), lexEnd(), "BYLEX", ...limit()],
    ]).concat(maybe("REV"));
  const counted = (keys) => [`${keys.length}`, ...keys];
  const sources = () => some(() => random.pick([...SCORED, EVEN, PLAIN]), 4);
  // No weight makes a -0, which Redis keeps only in its large sets.
  const weighted = (keys) => [
    ...counted(keys),
    ...maybe("WEIGHTS", ...keys.map(() => among("1 2 1.1 inf"))),
    ...maybe("AGGREGATE", among("SUM min MAX")),
  ];
  const add = () => ["ZADD", scored(), ...some(() => [score(), member()])];
  return random.pick([
    add,
    add,
    add,
    () => ["ZADD", scored(), among("NX XX GT LT"), "CH", ...some(() => [score(), member()])],
    () => ["ZADD", scored(), among("NX XX GT LT"), "INCR", score(), member()],
    () => ["ZADD", EVEN, ...some(() => ["5", member()], 2 * countMax)],
    () => ["SADD", PLAIN, ...some(member)],
    () => ["ZINCRBY", scored(), score(), member()],
    () => [among("ZREM ZREM ZMSCORE"), sorted(), ...some(member, 3 * countMax)],
    () => [among("ZSCORE ZRANK ZREVRANK"), sorted(), member()],
    () => [among("ZCARD TYPE ZPOPMIN ZPOPMAX"), sorted()],
    () => [among("ZPOPMIN ZPOPMAX"), sorted(), count()],
    () => ["ZMPOP", ...counted(some(sorted, 3)), among("MIN max"), ...maybe("COUNT", count())],
    () => ["ZRANGE", sorted(), "0", "-1", "WITHSCORES"],
    () => ["ZRANGE", ...range(), ...maybe("WITHSCORES")],
    () => ["ZRANGESTORE", scored(), ...range()],
    () => [among("ZREVRANGE ZREMRANGEBYRANK"), sorted(), index(), index()],
    () => [among("ZCOUNT ZCOUNT ZREMRANGEBYSCORE"), sorted(), scoreEnd(), scoreEnd()],
    () => [among("ZLEXCOUNT ZLEXCOUNT ZREMRANGEBYLEX"), EVEN, lexEnd(), lexEnd()],
    () => [among("ZRANGEBYSCORE ZREVRANGEBYSCORE"), sorted(), scoreEnd(), scoreEnd(), ...limit()],
    () => [among("ZRANGEBYLEX ZREVRANGEBYLEX"), EVEN, lexEnd(), lexEnd(), ...limit()],
    () => ["ZRANDMEMBER", sorted(), "1000", ...maybe("WITHSCORES")],
    () => ["ZSCAN", sorted(), "0", "COUNT", "9999", "MATCH", among("* 1* *[05]")],
    () => [among("ZUNION ZINTER"), ...weighted(sources()), ...maybe("WITHSCORES")],
    () => [among("ZUNIONSTORE ZINTERSTORE"), scored(), ...weighted(sources())],
    () => ["ZDIFF", ...counted(sources()), ...maybe("WITHSCORES")],
    () => ["ZDIFFSTORE", scored(), ...counted(sources())],
    () => ["ZINTERCARD", ...counted(sources()), ...maybe("LIMIT", count())],
  ])();
}

function randomScript(random): string[][] {
  if (random.chance(0.9)) return [command(random)];
  return [["MULTI"], ...Array.from({ length: 3 }, () => command(random)), ["EXEC"]];
}

testAgainstRedis("sorted sets", {
  edgeCases,
  randomScript,
  normalise: {
    ZRANDMEMBER: (reply, [, , count]) =>
      count >= 7 ? inAnyOrder([reply].flat(2)) : [reply].flat(2).length,
    // Redis's small sets spell out the integers from 1e17 to 2 ** 62, and its large ones do not.
    ZSCAN: ([type, cursor, items]) => [type, cursor, inAnyOrder(items.map(inOneSpelling), 2)],
  },
});

function inOneSpelling(item: string): string {
  return item.replace(/-?(\d{18,19}|[\d.]+e\+1[78])$/, (score) => `${Number(score)}`);
}
