/** HyperLogLogs against a real redis-server, down to their bytes. */
import { testAgainstRedis } from "./differential.ts";
import { split } from "./scripts.ts";

const KEYS = ["{t}a", "{t}b", "{t}c"];
const STALE = "\0".repeat(7) + "\x80";
const sparse = (runs, count = STALE) => `HYLL\x01\0\0\0${count}${runs}`;
const dense = (three, count = STALE) => `HYLL\0\0\0\0${count}${three.repeat(4096)}`;
/** Four registers with one rank. */
const ranks = (rank) =>
  String.fromCharCode(...[0, 8, 16].map((bit) => rank * 0x41041 >> bit & 255));

const VALUES = [
  ...["", "text", "HYLL", sparse("").slice(0, 15), `hyll${sparse("\x7f\xff").slice(4)}`],
  ...[
    `HYLL\x02${sparse("\x7f\xff").slice(5)}`,
    `${dense("\0\0\0")}x`,
    dense("\0\0\0").slice(0, -1),
  ],
  ...["\x7f\xff", "\x7f\xfd\x80\x80", "\xff\xfc\x7f\xfa"].map((runs) => sparse(runs)),
  // Counts that Redis has cached, whether or not they are true.
  sparse("\x7f\xff", "\x07\0\0\0\0\0\0\x7f"),
  dense(ranks(3), "\x07\x01\0\0\0\0\0\0"),
  // Runs that are not joined, that are longer than they need be, or too many for a sparse value.
  ...["\x80".repeat(16384), "\x40\0".repeat(16384), "\x83".repeat(4096), "\x40\x07".repeat(2048)]
    .map((runs) => sparse(runs)),
  ...[0, 1, 20, 40, 49].map((rank) => dense(ranks(rank))),
  dense("\xf3\x0c\x50"),
  dense("\xff\x0f\x04"),
];
/** Too few registers, or too many. */
const CORRUPT = [
  "",
  "\x00",
  "\x7f\xfe",
  "\x7f\xff\x00",
  "\x7f\xfe\x83",
  "\x7f\xff\x80",
  "\x7f\xffhello",
]
  .map((runs) => sparse(runs));
/** Its rank is over 32, which no sparse value holds. */
const RARE_ELEMENT = "eHDN1lcL";

function* edgeCases() {
  const reset = ["DEL {t}a {t}b {t}none {t}list", "PFADD {t}b x y z", "RPUSH {t}list x"].map(split);
  const texts = [
    ...["PFADD {t}a", "PFADD {t}a p q r", "PFCOUNT {t}a", "PFCOUNT {t}a {t}none"],
    ...["PFCOUNT {t}b {t}a", "PFMERGE {t}a", "PFMERGE {t}a {t}b", "PFMERGE {t}b {t}a {t}none"],
    `PFADD {t}a ${RARE_ELEMENT}`,
  ];
  const states = [
    ...[...VALUES, ...CORRUPT].map((value) => ["SET", "{t}a", value, "EXAT", "4000000000"]),
    ...["DEL {t}a", "RENAME {t}list {t}a"].map(split),
  ];
  for (const state of states) {
    for (const text of texts) {
      const readBack = text.startsWith("PFCOUNT")
        ? []
        : ["GET {t}a", "GET {t}b", "EXPIRETIME {t}a"];
      yield [...reset, state, ...[text, ...readBack].map(split)];
    }
  }
  for (let length = 0; length <= 40; length++) {
    const element = Array.from({ length }, (_, at) => String.fromCharCode(255 - 5 * at)).join("");
    yield [["DEL", "{t}a"], ["PFADD", "{t}a", element], ["GET", "{t}a"]];
  }
}

function randomScript(random): string[][] {
  const key = () => random.pick(KEYS);
  const some = (make, most) => Array.from({ length: random.integer(0, most) }, make);
  const element = () => `${random.integer(0, 1e5)}`.repeat(random.integer(1, 5));
  const add = (most) => ["PFADD", key(), ...some(element, most)];
  // Short runs of low ranks, so that an element splits and joins them in every way.
  const crowded = () => {
    const runs = some(() => random.pick(["\0\x80\x81", "\x83", "\x80\x84\x01", "\x82\x00"]), 12);
    const pattern = Array.from({ length: 8 }, (_, at) => runs[at] ?? "\x81\x01").join("");
    return sparse(pattern.repeat(64) + "\x77\xff");
  };
  return random.pick([
    () => [add(4), add(4), add(random.pick([40, 400]))],
    () => [["PFCOUNT", key(), key(), ...some(key, 2)]],
    // Only Redis stores the count, so it gets a key that nobody reads.
    () => [["COPY", key(), "{t}counted", "REPLACE"], ["PFCOUNT", "{t}counted"]],
    () => [["PFMERGE", key(), ...some(key, 2)]],
    () => [["GET", key()]],
    () => [["DEL", key()]],
    () => {
      const name = key();
      const elements = some(element, 200);
      return [["SET", name, crowded()], ["PFADD", name, ...elements], ["GET", name]];
    },
    () => [["WATCH", key()], add(3), ["MULTI"], add(9), ["PFMERGE", key(), key()], add(9), [
      "EXEC",
    ]],
  ])();
}

testAgainstRedis("HyperLogLogs", { edgeCases, randomScript });
