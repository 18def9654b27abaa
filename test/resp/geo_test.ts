/** Geospatial indexes against a real redis-server: scores, digits, and the order of unsorted results. */
import { testAgainstRedis } from "./differential.ts";
import { FLOATS, split } from "./scripts.ts";

const SPOTS = [[13.4, 38.1], [0, 0], [179.9, -66.1], [-70, 84.5], [-180, 20]];
const UNIT_METERS = { m: 1, KM: 1000, ft: 0.3048, mi: 1609.34 };
const OPTIONS = [
  ...["WITHDIST", "withhash", "WITHCOORD", "ANY", "DESC", "COUNT 1", "COUNT 0", "COUNT x", "COUNT"],
  ...["STORE {t}out", "STOREDIST {t}out", "STOREDIST", "FROMMEMBER a", "FROMMEMBER none"],
  ...["FROMLONLAT 1 2", "BYRADIUS 9 km", "BYBOX 900 9 mi", "BYBOX 1 1", "bogus"],
];

function* edgeCases() {
  const reset = [
    "DEL {t}g {t}out",
    "GEOADD {t}g 13.361389 38.115556 a 15.087269 37.502669 b 13.361389 38.115556 twin",
    "SET {t}text 1",
  ];
  const tryAll = (...texts) => [...reset, ...texts, "ZRANGE {t}out 0 -1"].map(split);
  const numbers = [...FLOATS, ...split("0 -0 180 -180 180.0001 85.05112878 -85.05112878 85.06")];
  for (const N of numbers) {
    yield tryAll(
      ...[`GEOADD {t}g ${N} 1 x`, `GEOADD {t}g 1 ${N} y`, `GEOADD {t}g ${N} ${N} z`],
      ...["GEOPOS {t}g x y z", "GEOHASH {t}g x y z", "ZRANGE {t}g 0 -1 WITHSCORES"],
      ...["GEODIST {t}g x y", `GEORADIUS {t}g ${N} ${N} 500 km WITHHASH`],
      ...[`GEORADIUS {t}g 14 38 ${N} km`, `GEORADIUSBYMEMBER {t}none a ${N} km`],
      ...[
        `GEOSEARCH {t}g FROMMEMBER a BYBOX ${N} 1 m`,
        `GEOSEARCH {t}g FROMMEMBER a BYBOX 1 ${N} m`,
      ],
    );
  }
  for (const key of ["{t}g", "{t}none"]) {
    for (const a of OPTIONS) {
      yield tryAll(
        ...[`GEORADIUS_RO ${key} 15 37 200 km ${a}`, `GEORADIUSBYMEMBER ${key} b 200 km ${a}`],
        ...[
          `GEORADIUSBYMEMBER_RO ${key} b 200 km ${a}`,
          `geosearch ${key} ASC ASC ASC ASC ASC ${a}`,
        ],
        ...[`GEOSEARCH ${key} FROMLONLAT 15 37 BYRADIUS 200 km ${a}`],
        ...[`GEOSEARCH ${key} FROMMEMBER a ASC ASC ASC ${a}`],
        ...[`GEOSEARCHSTORE {t}out ${key} FROMMEMBER b BYBOX 400 400 km ${a}`],
        ...["WITHDIST", "COUNT 2 ANY"].map((b) => `GEORADIUS ${key} 15 37 200 km ${b} ${a}`),
      );
    }
  }
  for (
    const text of [
      ...["GEOADD {t}g NX XX 1 1 a", "GEOADD {t}g NX CH CH", "GEOADD {t}g 1 1 a 2", "GEOPOS {t}g"],
      ...["GEOADD {t}g GT 1 1 a", "GEOADD {t}out XX 1 1 a", "GEOADD {t}out 1 1 a 999 1 b"],
      ...[
        "GEOADD {t}text 999 1 a",
        "GEOADD {t}text 1 1 a",
        "GEOPOS {t}none a",
        "GEOHASH {t}none a",
      ],
      ...["GEODIST {t}g a b yd", "GEODIST {t}g a b m m", "GEODIST {t}none a b", "GEODIST {t}g a a"],
      ...["GEODIST {t}text a b yd", "GEODIST {t}text a b", "GEORADIUS {t}text 999 1 1 m"],
      ...["GEORADIUS {t}none 1 1 1 yd", "GEORADIUSBYMEMBER {t}g none x m", "GEOHASH {t}text"],
      ...["GEORADIUS {t}g 15 37 200 km STORE {t}text", "GEORADIUS {t}g 1 1 1 m STORE {t}g"],
    ]
  ) yield tryAll(text, "TYPE {t}text", "ZCARD {t}g");
  yield tryAll("ZADD {t}g 0 x 1.5 y 1e17 z", "GEOPOS {t}g x y z", "GEOHASH {t}g x y z");
}

function command(random): string[] {
  const among = (names) => random.pick(split(names));
  const maybe = (...words) => random.chance(0.5) ? words : [];
  const spot = random.integer(0, SPOTS.length - 1);
  const key = `{t}${spot}`;
  const member = () => `m${random.integer(0, random.pick([20, 250]))}`;
  const place = () => {
    const reach = random.pick([0.001, 0.1, 3, 170]);
    const [x, y] = SPOTS[spot].map((at) => at + reach * random.integer(-1e9, 1e9) / 1e9);
    return [`${(x + 540) % 360 - 180}`, `${Math.abs(y) > 85 ? y % 85 : y}`];
  };
  const unit = random.pick(Object.keys(UNIT_METERS));
  const length = () => `${random.scaled(10, 3e7) / UNIT_METERS[unit]}`;
  const some = (make) => Array.from({ length: random.integer(1, 60) }, make).flat();
  const order = () => [
    ...maybe(among("ASC DESC")),
    ...maybe("COUNT", `${random.integer(1, 30)}`, ...maybe("ANY")),
  ];
  const extras =
    () => [...order(), ...maybe("WITHDIST"), ...maybe("WITHHASH"), ...maybe("WITHCOORD")];
  const area = () => [
    ...random.pick([["FROMMEMBER", member()], ["FROMLONLAT", ...place()]]),
    ...random.pick([["BYRADIUS", length(), unit], ["BYBOX", length(), length(), unit]]),
  ];
  return random.pick([
    () => ["GEOADD", key, ...maybe(among("NX XX CH")), ...some(() => [...place(), member()])],
    () => [among("GEOPOS GEOHASH ZMSCORE ZREM"), key, ...some(member)],
    () => ["GEODIST", key, member(), member(), ...maybe(unit)],
    () => ["GEOSEARCH", key, ...area(), ...extras()],
    () => ["GEOSEARCH", key, ...area(), ...extras()],
    () => [among("GEORADIUS GEORADIUS_RO"), key, ...place(), length(), unit, ...extras()],
    () => ["GEORADIUSBYMEMBER", key, member(), length(), unit, ...extras()],
    () => ["GEOSEARCHSTORE", "{t}out", key, ...area(), ...order(), ...maybe("STOREDIST")],
    () => ["GEORADIUS", key, ...place(), length(), unit, among("STORE STOREDIST"), "{t}out"],
    () => ["ZRANGE", "{t}out", "0", "-1", "WITHSCORES"],
  ])();
}

testAgainstRedis("geospatial indexes", {
  edgeCases,
  randomScript: (random) => [command(random)],
  normalise: {
    // The last digits of a stored distance depend on the library that works out sines.
    ZRANGE: (reply) =>
      [reply].flat(2).map((item) =>
        item.replace(/\d+\.\d+$/, (text) => Number(text).toPrecision(9))
      ),
  },
});
