/** Bitmaps, bit fields and LCS against a real redis-server. */
import { testAgainstRedis } from "./differential.ts";
import { ANY_INTEGERS, split } from "./scripts.ts";

const KEYS = ["{t}a", "{t}b", "{t}c"];
const RESET = [
  ["SET", "{t}a", "\x00\xff\xf0ohmytext\xff", "EXAT", "4000000000"],
  ["MSET", "{t}b", "mynewtext", "{t}empty", "", "{t}ones", "\xff\xff"],
  split("DEL {t}none {t}list"),
  split("RPUSH {t}list x"),
];

function* edgeCases() {
  const tryOn = (key, texts, number = "") => [
    ...RESET,
    ...texts.map((text) =>
      split(text).map((word) => word.replace(/^K$/, key).replace("?", number))
    ),
    ["GET", key],
    ["EXPIRETIME", key],
  ];
  // Redis reads a field's type only as far as a zero byte.
  for (const number of ANY_INTEGERS.filter((word) => !word.includes("\0"))) {
    // Redis would make a value longer than Weft's longest, and overflows on the largest indexes.
    const isFar = Number(number) >= 2 ** 29 && Number(number) < 2 ** 32;
    const isHuge = Math.abs(Number(number)) > 2 ** 59;
    const texts = [
      ...["GETBIT K ?", "SETBIT K 3 ?", "BITCOUNT K ? -1", "BITCOUNT K -3 ? BIT", "BITPOS K ?"],
      ...["BITCOUNT K ? ?", "BITPOS K 0 ?", "BITPOS K 1 ? -2 BIT", "BITPOS K 0 1 ?"],
      ...["BITPOS K 0 1 ? x", "BITFIELD_RO K GET i? 3", "BITFIELD K GET u? 3 GET u8 ?"],
      ...["LCS K {t}b IDX MINMATCHLEN ?", ...isHuge ? [] : ["BITFIELD K GET i5 #?"]],
      ...isFar ? [] : ["SETBIT K ? 1", "BITFIELD K SET u2 ? 3"],
    ];
    for (const key of ["{t}a", "{t}none", "{t}list"]) yield tryOn(key, texts, number);
    for (const overflow of ["WRAP", "SAT", "FAIL"]) {
      const fields = split("i1 u1 i8 u8 i63 u63 i64").flatMap((type) => [
        `INCRBY ${type} 5 ? INCRBY ${type} 5 ?`,
        // Redis overflows in its own check, and saturates at the wrong end.
        ...isHuge && number[0] === "-" && type[0] === "i" && type !== "i64" && overflow === "SAT"
          ? []
          : [`SET ${type} 3 ? GET ${type} 3`],
      ]);
      yield tryOn("{t}a", fields.map((text) => `BITFIELD K OVERFLOW ${overflow} ${text}`), number);
    }
  }
  for (const key of ["{t}a", "{t}none", "{t}list", "{t}empty", "{t}ones"]) {
    for (
      const text of [
        "BITCOUNT K, BITCOUNT K 0, BITCOUNT K 0 1 x, BITCOUNT K -1 -2 x, BITCOUNT K 0 1 BIT x",
        "BITCOUNT K -100 -99, BITPOS K 0, BITPOS K 1, BITPOS K 0 0 -1, BITPOS K 0 1, BITPOS K 0 2",
        "BITPOS K 0 3 12 BIT, BITPOS K 0 0 1 BIT x, BITPOS K 1 -99 -100, SETBIT K 0 0, GETBIT K #1",
        "BITFIELD K, BITFIELD_RO K, BITFIELD K GET, BITFIELD K SET u8 0, BITFIELD K x",
        "BITFIELD K GET u64 0, BITFIELD K GET I8 0, BITFIELD K GET i 0, BITFIELD K GET i8 #",
        "BITFIELD K OVERFLOW, BITFIELD K OVERFLOW x, BITFIELD_RO K OVERFLOW SAT GET u8 0",
        "BITFIELD_RO K SET u8 0 1, BITFIELD_RO K INCRBY u8 0 x, BITFIELD K SET u8 0 1 x",
        "BITFIELD K OVERFLOW FAIL SET u2 200 4, BITOP x K K, BITOP NOT K K K, BITOP NOT K K",
        "BITOP AND K {t}none, BITOP OR K {t}b {t}list",
        "BITOP XOR K {t}empty {t}b",
        "BITOP AND K {t}none {t}b",
        "LCS K {t}b, LCS {t}b K LEN, LCS K K IDX WITHMATCHLEN, LCS K {t}b LEN IDX, LCS K K x",
        "LCS K {t}b MINMATCHLEN, LCS K {t}b WITHMATCHLEN MINMATCHLEN 4",
      ]
    ) yield tryOn(key, text.split(", "));
  }
}

function command(random): string[] {
  const key = () => random.pick(KEYS);
  const among = (names) => random.pick(split(names));
  const some = (make, most) => Array.from({ length: random.integer(1, most) }, make).flat();
  // The longest lie in large extents, and are read in several pieces.
  const length = random.pick([3, 12, 12, 12, 300, 300, 2000, 70_000]);
  const offset = () => `${random.integer(0, 8 * length)}`;
  const range = () => {
    const [unit, size] = random.pick([[[], length], [["byte"], length], [["BIT"], 8 * length]]);
    return [`${random.integer(-size, size)}`, `${random.integer(-size, size)}`, ...unit];
  };
  const text = (letters, most) => some(() => random.pick(letters), most).join("");
  const field = () => [
    random.chance(0.5) ? `i${random.integer(1, 65)}` : `u${random.integer(1, 64)}`,
    random.chance(0.2) ? `#${random.integer(0, 9)}` : offset(),
  ];
  const operand = () =>
    `${BigInt(random.integer(-999, 999)) << BigInt(random.pick([0, 0, 24, 52]))}`;
  const access = () =>
    random.pick([
      ["GET", ...field()],
      [among("SET incrby"), ...field(), operand()],
      ["OVERFLOW", among("WRAP sat FAIL")],
    ]);
  return random.pick([
    () => ["SETBIT", key(), offset(), among("0 1 1")],
    () => ["GETBIT", key(), offset()],
    () => ["BITCOUNT", key(), ...random.chance(0.8) ? range() : []],
    () => ["BITPOS", key(), among("0 1"), ...range().slice(0, random.integer(0, 5))],
    () => ["BITOP", among("AND or XOR"), key(), ...some(key, 4)],
    () => ["BITOP", "NOT", key(), key()],
    () => ["BITFIELD", key(), ...some(access, 8)],
    () => ["BITFIELD_RO", key(), ...some(() => ["GET", ...field()], 3)],
    () => ["SET", key(), text(["\0", "\xff", "\x5a"], 40), ...random.pick([[], ["EX", "9000"]])],
    () => [among("GET GET TTL DEL"), key()],
    () => ["SET", among("{t}x {t}y"), text(random.pick([["a", "b"], [..."acgt\xff"]]), 200)],
    () => ["LCS", "{t}x", "{t}y", ...some(() => split(random.pick(LCS_OPTIONS)), 3)],
  ])();
}

const LCS_OPTIONS = ["", "", "IDX", "IDX", "LEN", "WITHMATCHLEN", "MINMATCHLEN 3"];

function randomScript(random): string[][] {
  if (random.chance(0.9)) return [command(random)];
  const key = random.pick(KEYS);
  const watch = [["WATCH", key], ["SETBIT", key, "9", random.pick(["0", "1"])]];
  const steps = Array.from({ length: random.integer(1, 6) }, () => command(random));
  return [...random.chance(0.5) ? watch : [], ["MULTI"], ...steps, ["EXEC"]];
}

testAgainstRedis("bitmaps, bit fields and LCS", { edgeCases, randomScript });
