/** Stream commands to send to both Weft and Redis. Ids are given, or follow one that is ahead of any clock. */
import { ANY_INTEGERS, split } from "./scripts.ts";

const U64 = `${2n ** 64n - 1n}`;
const LAST_ID = `${U64}-${U64}`;
const IDS = [
  ...split("0 0-0 0-1 1 2 2-1 3-0 5-5 5-6 9 - + $ > ( (- (+ (0 (0-0 (2 (2-1 ((2 2-* 5-* 0-* -*"),
  ...split("x 2- -2 2-x 2-1-1 02-01 +2-+1 2.0 *-1 2-** 4294967296-4294967296 9007199254740993"),
  ...[U64, `${U64}-*`, `5-${U64}`, `(5-${U64}`, LAST_ID, `(${LAST_ID}`, `(${U64}`, `${2n ** 64n}`],
  ...["", " 2", "2 ", "2- 1", "2 -1", `1-${2n ** 64n}`, "2".padStart(127, "0")],
  "2".padStart(128, "0"),
];
/** No idle time lies near these. */
const IDLE_MS = split("0 0 0 -5 1000000 3000000");

const RESET = [
  "DEL {t}s {t}empty {t}none",
  "SET {t}text 1",
  ...["1-1 a 1", "2-0 a 2", "2-1 b 3 b 4", "3-0 a 5", "5-5 a 6"].map((rest) => `XADD {t}s ${rest}`),
  "XGROUP CREATE {t}s g 0",
  "XREADGROUP GROUP g c COUNT 4 STREAMS {t}s >",
  "XDEL {t}s 2-0",
  "XGROUP CREATE {t}empty g $ MKSTREAM",
].map(split);

const WITH_ID = [
  ...["XADD K ? a 1", "XADD K MINID ? 7 a 1", "XTRIM K MINID ?", "XDEL K 1-1 ?", "XSETID K ?"],
  ...["XSETID K 5-5 MAXDELETEDID ?", "XRANGE K ? +", "XRANGE K - ?", "XREVRANGE K ? (1"],
  ...["XREAD STREAMS K ?", "XREADGROUP GROUP g c STREAMS K ?", "XACK K g 1-1 ?"],
  ...["XGROUP CREATE K h ?", "XGROUP SETID K g ?", "XPENDING K g ? + 9", "XPENDING K g - ? 9 c"],
  ...["XCLAIM K g d 0 ? FORCE", "XCLAIM K g d 0 1-1 LASTID ?", "XAUTOCLAIM K g d 0 ? COUNT 1"],
];
const WITH_NUMBER = [
  ...["XADD K MAXLEN ? 7 a 1", "XTRIM K MAXLEN = ?", "XTRIM K MAXLEN ~ 9 LIMIT ?"],
  ...["XSETID K 9 ENTRIESADDED ?", "XREVRANGE K + - COUNT ?", "XREAD COUNT ? STREAMS K 0"],
  ...["XREAD BLOCK ? STREAMS K 0", "XREADGROUP GROUP g c COUNT ? STREAMS K 0"],
  ...["XGROUP CREATE K h 3 ENTRIESREAD ?", "XPENDING K g - + ?", "XINFO STREAM K FULL COUNT ?"],
  ...["XCLAIM K g d 0 1-1 RETRYCOUNT ?"],
];
const WITH_TIME = [
  ...["XPENDING K g IDLE ? - + 9", "XCLAIM K g d ? 1-1 2-0", "XAUTOCLAIM K g d ? -"],
  ...["XCLAIM K g d 0 1-1 IDLE ?", "XCLAIM K g d 0 1-1 TIME ?"],
];
/** Each is also tried without its last words, and with one more. */
const FORMS = [
  ...["XADD K NOMKSTREAM MAXLEN = 2 7 a 1 b 2", "XADD K MAXLEN 1 MINID 1 7 a 1", "XLEN K"],
  ...["XADD K LIMIT 1 7 a 1", "XADD K LIMIT 0 7 a 1", "XADD K MAXLEN 1 LIMIT 1 7 a 1"],
  ...["XADD K NOMKSTREAM NOMKSTREAM NOMKSTREAM MAXLEN ~", "XADD K MAXLEN 0 7 a 1", "XDEL K 5-5 x"],
  ...["XTRIM K LIMIT 0 MINID ~ 0 MINID 1", "XTRIM K LIMIT 1 NOMKSTREAM", "XTRIM K MAXLEN 0 *"],
  ...["XSETID K 9 ENTRIESADDED 3 MAXDELETEDID 1", "XSETID K 1 ENTRIESADDED 0 MAXDELETEDID 0"],
  ...["XRANGE K - + COUNT 0 COUNT 2", "XRANGE K + -", "XREAD COUNT 1 STREAMS K {t}s 0 2"],
  ...["XREAD GROUP g c STREAMS K 0", "XREAD NOACK STREAMS K 0", "XREAD STREAMS {t}s K x 0"],
  ...["XREADGROUP COUNT 1 COUNT 1 STREAMS K >", "XREADGROUP NOACK GROUP g streams STREAMS K >"],
  ...["XREADGROUP GROUP g d STREAMS {t}s K > >", "XREADGROUP GROUP h d STREAMS K $"],
  ...["XREADGROUP GROUP g d BLOCK 0 STREAMS K 0", "XACK K h x", "XACK K g 2-0 2-0"],
  ...["XPENDING K g IDLE 0 - + 9 c x", "XPENDING K g - + 9 d x y", "XPENDING K h x y 1"],
  ...["XCLAIM K g d 0 1-1 1-1 2-0 5-5 5-5 FORCE JUSTID IDLE 2000000 RETRYCOUNT 7 LASTID 9"],
  ...["XCLAIM K g d 1000000 5-5 5-5 FORCE", "XCLAIM K h d x y", "XCLAIM K g d 0 JUSTID 1-1"],
  ...["XAUTOCLAIM K g d 0 - JUSTID COUNT 2", "XAUTOCLAIM K h d 0 - x", "XAUTOCLAIM K h d x -"],
  ...["XGROUP CREATE K g $ MKSTREAM ENTRIESREAD 1 MKSTREAM", "XGROUP CREATE K h x MKSTREAM"],
  ...["XGROUP SETID K g $ ENTRIESREAD 1 ENTRIESREAD 2", "XGROUP SETID K h $ MKSTREAM"],
  ...["XGROUP DESTROY K g", "XGROUP DESTROY K h", "XGROUP CREATECONSUMER K g c", "XGROUP x K"],
  ...["XGROUP CREATECONSUMER K h c", "XGROUP DELCONSUMER K g c", "XGROUP DELCONSUMER K h c"],
  ...["XINFO STREAM K FULL COUNT 1", "XINFO STREAM K x COUNT 1", "XINFO STREAM K FULL x 1"],
  ...["XINFO GROUPS K", "XINFO CONSUMERS K g", "XINFO CONSUMERS K h", "XINFO x K", "GET K"],
];

function tryOn(key: string, ...commands: string[][]) {
  const onKey = commands.map((words) => words.map((word) => word === "K" ? key : word));
  return [...RESET, ...onKey, ["XINFO", "STREAM", key, "FULL"]];
}

function* filledIn(forms: string[], values: string[]) {
  for (const form of forms) {
    for (const value of values) {
      yield tryOn("{t}s", split(form).map((word) => word === "?" ? value : word));
    }
  }
}

export function* edgeCases() {
  yield* filledIn(WITH_ID, IDS);
  yield* filledIn(WITH_NUMBER, ANY_INTEGERS);
  // Redis reserves memory for the count, and so fails on a large one.
  yield* filledIn(["XAUTOCLAIM K g d 0 - COUNT ?"], split(`x -1 0 1 2 9999 ${2n ** 59n}`));
  yield* filledIn(WITH_TIME, ANY_INTEGERS.filter((ms) => !/^(1|2|5|100)$/.test(ms)));
  for (const key of ["{t}s", "{t}empty", "{t}none", "{t}text"]) {
    for (const words of FORMS.map(split)) {
      yield tryOn(key, words);
      yield tryOn(key, ...words.map((_, at) => words.slice(0, at + 1)), [...words, "x"]);
    }
  }
  for (
    const last of [`${U64}-5`, `9000000000000000-${2n ** 64n - 2n}`, `${U64}-${2n ** 64n - 2n}`]
  ) {
    const open = `XADD K ${last.split("-")[0]}-* a 1`;
    const adds = [`XADD K ${last} a 1`, open, "XADD K * a 1", "XADD K * a 1", "XADD K 1 a 1"];
    yield tryOn("{t}none", ...adds.map(split));
  }
  const twice = ["XGROUP SETID K g 0", "XREADGROUP GROUP g d COUNT 1 STREAMS K K K > > >"];
  yield tryOn("{t}s", ...twice.map(split));
}

const KEYS = ["{t}a", "{t}b"];
const LONG_BYTES = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 70, 300, 1100, 9000];
/** By the generator that draws them, the millisecond that the latest ids have. */
const clocks = new WeakMap();

function commands(random): string[][] {
  const among = (words) => random.pick(split(words));
  const maybe = (...words) => random.chance(0.5) ? words : [];
  const countMax = random.pick([1, 3, 3, 40, 200]);
  const some = (make) => Array.from({ length: random.integer(1, countMax) }, make);
  const count = () => `${random.integer(0, countMax)}`;
  const padded = (text, index) => text.padEnd(LONG_BYTES[index % LONG_BYTES.length], "\xff");
  const nowMs = () => clocks.get(random) ?? 1;
  const tick = () => clocks.set(random, nowMs() + random.integer(0, 1)).get(random);
  const ms = () => Math.max(0, nowMs() - random.integer(0, random.pick([5, 100, 600])));
  const id = () => `${ms()}${among("-0 -0 -1 -2").repeat(random.integer(0, 1))}`;
  const bound = (end) => random.pick([end, id(), `(${id()}`]);
  const key = random.pick(KEYS);
  const group = random.pick(["g", "g", "g", "", "gg", "f".repeat(250)]);
  const consumer = (index = random.integer(0, random.pick([2, 2, 150]))) =>
    padded(`consumer-${index}`, index % 7 === 0 ? index : 0);
  const value = () => padded(count(), random.chance(0.2) ? random.integer(0, 99) : 0);
  const fields = () =>
    random.pick([["a"], ["a", "bb"], ["a", "bb"], ["a", "bc"], [""], [value(), value(), "c"]])
      .flatMap((field) => [field, value()]);
  const trim = () => random.pick([["MAXLEN", `${random.integer(0, 500)}`], ["MINID", "=", id()]]);
  const streams = (from) => {
    const keys = random.shuffled(KEYS).slice(random.integer(0, 1));
    return [...maybe("COUNT", count()), "STREAMS", ...keys, ...keys.map(from)];
  };
  const position = () => [random.pick(["0", "$", id()]), ...maybe("ENTRIESREAD", count())];
  const idle = () => random.pick(IDLE_MS);
  const add = () => ["XADD", key, `${tick()}-*`, ...fields()];
  const read = () => ["XREADGROUP", "GROUP", group, consumer()];
  if (random.chance(0.1)) return [["XGROUP", "CREATE", key, group, "0", "MKSTREAM"], ...some(add)];
  if (random.chance(0.03)) return some(() => [...read(), "COUNT", "1", "STREAMS", key, ">"]);
  return [
    random.pick([
      () => ["XADD", key, ...maybe("NOMKSTREAM"), ...maybe(...trim()), `${tick()}`, ...fields()],
      () => random.pick([["XTRIM", key, ...trim()], ["XLEN", key], ["XDEL", key, ...some(id)]]),
      () => ["XRANGE", key, bound("-"), bound("+"), ...maybe("COUNT", count())],
      () => ["XREVRANGE", key, bound("+"), bound("-"), ...maybe("COUNT", count())],
      () => ["XREAD", ...streams(() => random.pick(["$", id(), id()]))],
      () => ["XGROUP", among("CREATE CREATE SETID"), key, group, ...position()],
      () => ["XGROUP", among("CREATECONSUMER DELCONSUMER"), key, group, consumer()],
      () => [...read(), ...streams(() => ">")],
      () => [...read(), ...maybe("NOACK"), ...streams(() => random.pick([">", "0", id()]))],
      () => ["XACK", key, group, ...some(id)],
      () => ["XPENDING", key, group],
      () => [
        ...["XPENDING", key, group, ...maybe("IDLE", idle())],
        ...[bound("-"), bound("+"), count(), ...maybe(consumer())],
      ],
      () => [
        ...["XCLAIM", key, group, consumer(), idle(), ...some(id), ...maybe("FORCE")],
        ...[...maybe("JUSTID"), ...maybe("IDLE", "2000000"), ...maybe("RETRYCOUNT", count())],
      ],
      () => [
        ...["XAUTOCLAIM", key, group, consumer(), idle(), bound("-")],
        ...[...maybe("COUNT", count()), ...maybe("JUSTID")],
      ],
      () => random.pick([["XINFO", "GROUPS", key], ["XINFO", "CONSUMERS", key, group]]),
      () => ["XINFO", "STREAM", key, ...maybe("FULL", ...maybe("COUNT", count()))],
      () =>
        random.pick([
          ["XSETID", key, `${tick()}-9`, ...maybe("ENTRIESADDED", `${nowMs()}`)],
          ["XSETID", key, id(), ...maybe("MAXDELETEDID", id())],
          ["XGROUP", "DESTROY", key, group],
          [random.chance(0.2) ? "DEL" : "TYPE", key],
        ]),
    ])(),
  ];
}

export function randomScript(random): string[][] {
  if (random.chance(0.95)) return commands(random);
  return [["MULTI"], ...commands(random), ...commands(random), ...commands(random), ["EXEC"]];
}
