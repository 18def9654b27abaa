/** SORT against a real redis-server, and the keys that its patterns may name. */
import assert from "node:assert/strict";
import process from "node:process";
import { testAgainstRedis } from "./differential.ts";
import { ANY_INTEGERS, FLOATS, split } from "./scripts.ts";
import { SimClient, startCluster } from "./sim_client.ts";

// Redis sorts text by its locale, and Weft by bytes.
process.env.LC_ALL = "C";

function* edgeCases() {
  const reset = [
    "DEL {t}l {t}s {t}z {t}out {t}w3 {t}h1 {t}h2",
    "RPUSH {t}l 3 1 2 10 1 -4",
    "SADD {t}s 2 1 3",
    "ZADD {t}z 1 3 2 1 3 2",
    "MSET {t}w1 9 {t}w2 -1 {t}w1-> arrow {t}text 1",
    "RPUSH {t}w3 list",
    "HSET {t}h1 f 5 g x a->b 1",
    "HSET {t}h2 f 4",
  ];
  const tryAll = (...commands) => [
    ...reset.map(split),
    ...commands,
    ...["LRANGE {t}out 0 -1", "TYPE {t}text", "TYPE {t}l"].map(split),
  ];
  for (const number of [...FLOATS, "", " 1", "1 ", "1\0x", "5e-324", "-0", "+2"]) {
    yield tryAll(
      ["SET", "{t}w1", number],
      split("SORT {t}l BY {t}w*"),
      ["RPUSH", "{t}l", number],
      split("SORT {t}l STORE {t}out"),
    );
  }
  for (const number of ANY_INTEGERS) {
    yield tryAll(...["{t}l", "{t}z"].flatMap((key) => [
      ["SORT", key, "LIMIT", number, "2"],
      ["SORT", key, "LIMIT", "1", number],
      ["SORT", key, "BY", "nosort", "DESC", "LIMIT", number, number],
    ]));
  }
  for (
    const options of [
      ...["", "DESC ASC", "LIMIT 1", "BY", "GET", "STORE", "bogus", "BY # DESC STORE {t}out"],
      ...["BY nosort BY {t}w* STORE {t}out", "BY {t}w* BY {t}h*->f", "BY {t}h*->g", "BY {t}w*->f"],
      ...["GET # GET {t}w* GET {t}h*->f GET {t}h* GET constant GET {t}h*->a->b GET {t}w*->"],
      ...["GET {t}w* STORE {t}out", "GET {t}**", "GET {t}->*", "STORE {t}text", "STORE {t}l"],
      ...["STORE {t}text STORE {t}out", "LIMIT 0 0 STORE {t}text", "GET store GET by"],
    ]
  ) {
    for (const key of ["{t}l", "{t}s", "{t}z", "{t}none", "{t}h1"]) {
      yield tryAll(split(`SORT_RO ${key} ${options}`), split(`SORT ${key} ${options}`));
    }
  }
}

function command(random): string[] {
  const among = (names) => random.pick(split(names));
  const maybe = (...words) => random.chance(0.5) ? words : [];
  const element = () => `${random.integer(-20, 200) / 2}`;
  const some = (make) => Array.from({ length: random.integer(1, 100) }, make).flat();
  const weight = () => `${random.integer(0, 30)}`.padEnd(random.chance(0.02) ? 300 : 0, "0");
  const key = among("{t}l {t}s {t}z");
  // Only a list has an order in which Redis leaves equal weights, and a limit upsets even that.
  const order = random.pick([
    [...maybe("ALPHA")],
    ["BY", among("{t}w* {t}h*->f")],
    key === "{t}s" ? [] : ["BY", "nosort"],
  ]).concat(maybe("LIMIT", `${random.integer(-1, 60)}`, `${random.integer(-9, 90)}`));
  const rest = () => [
    ...maybe("DESC"),
    ...maybe("GET", among("# {t}w*"), ...maybe("GET", "{t}h*->f")),
  ];
  return random.pick([
    () => ["RPUSH", "{t}l", ...some(element)],
    () => ["SADD", "{t}s", ...some(element)],
    () => ["ZADD", "{t}z", ...some(() => [element(), element()])],
    () => ["DEL", key],
    () => ["MSET", ...some(() => [`{t}w${element()}`, weight()])],
    () => [
      "HSET",
      `{t}h${element()}`,
      "f",
      weight(),
      "padding",
      "x".repeat(random.pick([1, 5000])),
    ],
    () => [among("SORT SORT_RO"), key, ...order, ...rest()],
    () => [among("SORT SORT_RO"), key, ...order, ...rest()],
    () => ["SORT", "{t}l", "BY", among("{t}w* {t}h*->f"), "ALPHA", ...rest()],
    () => ["SORT", key, ...random.pick([order, ["BY", "nosort"]]), ...rest(), "STORE", "{t}out"],
    () => ["LRANGE", "{t}out", "0", "-1"],
  ])();
}

testAgainstRedis("SORT", {
  edgeCases,
  randomScript: (random) => [command(random)],
  needsTag: (words) => words.some((word) => word.includes("*")),
});

Deno.test("SORT refuses a pattern that names a key in another partition, and stores nothing", () => {
  const client = new SimClient(startCluster());
  client.pipeline("RPUSH {t}l 1 2 3 4 5 6 7 8", "SET {t}out kept");
  for (const options of ["BY w*", "GET h*->f"]) {
    assert.match(client.call(...split(`SORT {t}l ${options} STORE {t}out`)), /^-CROSSSLOT/);
    assert.match(client.call(...split(`SORT {t}l ${options} STORE out`)), /^-CROSSSLOT/);
    assert.match(client.call(...split(`SORT_RO {t}l ${options}`)), /^-CROSSSLOT/);
  }
  assert.equal(client.call("GET", "{t}out"), "$kept");
});
