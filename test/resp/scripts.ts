/** Commands to send to both Weft and Redis: every edge value in every place, and random mixes. */
import type { Random } from "../sim/random.ts";

const INT64_MAX = 2n ** 63n - 1n;
const around = (value: bigint) => [value - 1n, value, value + 1n].map(String);

export const NOT_INTEGERS = [
  "",
  " 1",
  "1 ",
  "+1",
  "01",
  "-0",
  "-",
  "1.0",
  "1e3",
  "0x10",
  "abc",
  "1\0",
];
const LARGE = [2n ** 31n, 2n ** 32n, 10n ** 15n, 2n ** 53n, INT64_MAX / 1000n, INT64_MAX]
  .flatMap((size) => [...around(size), ...around(-size)]);
const INTEGERS = ["0", "1", "-1", "2", "5", "-3", "-6", "100", ...LARGE, "9".repeat(25)];
export const ANY_INTEGERS = [...INTEGERS, ...NOT_INTEGERS];
export const FLOATS = [
  ..."0.1 -0.2 .5 5. 1e3 1E-3 3.0e3 1e-20 1e17 1e300 1e4932 1e5000 1e-5000 0x1p4".split(" "),
  ..."inf -inf infinity nan 1e . 1,5 123456789.123456789".split(" "),
];
const VALUES = [
  "",
  "v",
  "hello",
  "\0\xff\r\n",
  "10",
  "-7",
  "1.5",
  "x".repeat(300),
  "y".repeat(9000),
];
const PATTERNS = ["*", "", "?", "{t}*", "*[a-c]", "*[^a]", "*[c-a]", "\\{t}a", "*[", "*\\", "*a*"];

const SET_OPTIONS = ["NX", "xx", "GET", "KEEPTTL", "PERSIST", "EX 9000", "px 7000000", "EX"]
  .concat("EXAT 4000000000", "PXAT 1", "EX x", "bogus");
const EXPIRE_OPTIONS = ["NX", "xx", "GT", "lt", "bogus"];
const EXPIRES = ["EXPIRE", "PEXPIRE", "EXPIREAT", "PEXPIREAT"];

export const split = (text: string) => text.split(" ").filter((word) => word !== "");
const upToTwo = (options: string[]) =>
  ["", ...options].flatMap((a) => ["", ...options].map((b) => split(`${a} ${b}`)));

/** Each case starts from known contents, and ends by reading the key back. */
export function* edgeCases(commandNames: string[]): Generator<string[][]> {
  const key = "{t}a";
  const readBack = [["GET", key], ["PEXPIRETIME", key]];
  const absent = ["DEL", key];
  const lasting = ["SET", key, "hello"];
  const expiring = ["SET", key, "12", "EX", "8000"];

  for (const state of [absent, lasting, expiring]) {
    for (const options of upToTwo(SET_OPTIONS)) {
      yield [state, ["SET", key, "new", ...options], ...readBack];
      // Redis looks for the key before it reads the time.
      if (state === absent && options.includes("EX")) continue;
      yield [state, ["GETEX", key, ...options], ...readBack];
    }
    for (const options of upToTwo(EXPIRE_OPTIONS)) {
      for (const time of ["5000", "9000", "0", "x"]) {
        yield [state, ["EXPIRE", key, time, ...options], ...readBack];
      }
    }
  }
  for (const time of ANY_INTEGERS) {
    // Whether a key outlives the next request by so little is a race.
    const after = Number(time) > 0 && Number(time) <= 100 ? [] : readBack;
    for (const name of EXPIRES) yield [lasting, [name, key, time], ...after];
    for (const name of ["SETEX", "PSETEX"]) yield [lasting, [name, key, time, "new"], ...after];
    for (const unit of ["EX", "PX", "EXAT", "PXAT"]) {
      yield [lasting, ["SET", key, "new", unit, time], ...after];
      yield [lasting, ["GETEX", key, unit, time], ...after];
    }
  }
  for (const a of ANY_INTEGERS) {
    for (const name of ["INCR", "DECR"]) yield [["SET", key, a], [name, key], ["GET", key]];
    for (const state of [absent, lasting, ["SET", key, ""]]) {
      for (const value of ["", "xy"]) yield [state, ["SETRANGE", key, a, value], ...readBack];
    }
    yield [
      lasting,
      ...ANY_INTEGERS.map((b) => ["GETRANGE", key, a, b]),
      ["SCAN", "0", "COUNT", a, "TYPE", "none"].slice(0, Number(a) > 0 ? 3 : 6),
    ];
    for (const b of ["0", "1", "-1", "-0", ...around(INT64_MAX), ...around(-INT64_MAX)]) {
      for (const name of ["INCRBY", "DECRBY"]) {
        yield [["SET", key, a], [name, key, b], ["SET", key, b], [name, key, a], ["GET", key]];
      }
    }
  }
  for (const a of [...FLOATS, ...NOT_INTEGERS]) {
    yield FLOATS.flatMap((b) => [["SET", key, a], ["INCRBYFLOAT", key, b]]);
    yield [expiring, ["INCRBYFLOAT", key, a], ...readBack];
  }
  for (const name of commandNames) {
    for (let count = 0; count <= 5; count++) {
      yield [lasting, [name, ...Array(count).fill(key)], ...readBack];
    }
  }
  yield [
    ...["PING", "PING a", "PING a b", "ECHO", "ECHO a", "nosuch", "nosuch a b", "EXEC", "DISCARD"],
    ...["CLIENT", "CLIENT nosuch", "CLIENT ID 1", "CLIENT GETNAME", "CLIENT SETNAME a\n"],
    ...["CLIENT SETNAME me", "CLIENT GETNAME", "HELLO 1", "HELLO 4", "HELLO x", "HELLO 2 bogus"],
    ...["HELLO 2 AUTH a", "AUTH", "AUTH a b c", "SELECT", "SELECT -1", "SELECT 99", "WAIT 0"],
    ...["WAIT x 0", "WAIT 0 x", "WAIT 0 -1", "CONFIG", "CONFIG GET", "CONFIG GET nosuch"],
    ...["CONFIG GET timeout", "CONFIG GET appendonl?", "INFO nosuch", "COMMAND INFO nosuch"],
    ...["CLIENT GETREDIR", "CLIENT TRACKINGINFO", "CLIENT TRACKING off", "CLIENT CACHING yes"],
    ...["CLIENT KILL ID 0", "CLIENT KILL a", "CLIENT KILL TYPE x", "CLIENT KILL USER x"],
    ...[
      "CLIENT KILL SKIPME x",
      "CLIENT KILL a b",
      "CLIENT KILL ID 1 ID",
      "CLIENT KILL TYPE master",
    ],
    ...["CLIENT LIST x", "CLIENT LIST TYPE x", "CLIENT LIST TYPE replica", "CLIENT LIST ID 0"],
    ...["CLIENT UNBLOCK x", "CLIENT UNBLOCK 0 x", "CLIENT UNBLOCK 0", "CLIENT PAUSE x"],
    ...["CLIENT PAUSE -1", "CLIENT PAUSE 1 x", "CLIENT PAUSE 0 WRITE", "CLIENT UNPAUSE"],
    ...["CLIENT REPLY x", "CLIENT REPLY on", "CLIENT NO-EVICT x", "CLIENT NO-EVICT off"],
    ...["SLOWLOG", "SLOWLOG GET -2", "SLOWLOG GET x", "SLOWLOG GET 0", "SLOWLOG RESET"],
    ...["LATENCY LATEST", "LATENCY HISTORY x", "LATENCY RESET", "CONFIG RESETSTAT", "CONFIG SET a"],
    ...["CONFIG SET a b", "CONFIG SET a b c", "CONFIG SET maxclients x", "CONFIG SET timeout 0"],
    ...["CONFIG SET timeout 0 timeout 0", "CONFIG GET slowlog-max-len", "CONFIG GET latency-m*"],
    ...["COMMAND GETKEYS MSET a 1 b 2", "COMMAND GETKEYS RENAME a b", "COMMAND GETKEYS nosuch a"],
    ...["SCAN x", "SCAN 0 MATCH", "SCAN 0 bogus 1", "SCAN 18446744073709551616", "FLUSHDB x"],
    ...["FLUSHDB SYNC x", "FLUSHALL x", "FLUSHDB async", "DBSIZE", "DBSIZE 1", "TIME 1", "WATCH"],
    ...["MULTI", "MULTI", "WATCH a", "UNWATCH", "PING", "EXEC", "MULTI", "EXEC 1", "EXEC"],
    ...["MULTI", "EXEC", "MULTI", "nosuch", "PING", "EXEC", "MULTI", "GET", "DISCARD", "EXEC"],
  ].map(split);
}

/** Keys of one slot, for the commands that need that, and keys of any. */
export const TAGGED = ["{t}a", "{t}b", "{t}c", "{t}\0\xff"];
const KEYS = [...TAGGED, "", "a", "b", "c", "{}", "d\r\n", "k".repeat(400)];

function dataCommand(random: Random, keys: string[]): string[] {
  const key = () => random.pick(keys);
  const tagged = () => random.pick(TAGGED);
  const value = () => random.pick(random.chance(0.3) ? INTEGERS : VALUES);
  const small = () => `${random.integer(-12, 12)}`;
  const some = (make: () => string | string[], least = 1, most = 5) =>
    Array.from({ length: random.integer(least, most) }, make).flat();
  // No two times are close, so the servers' clocks cannot disagree on their order.
  const thousands = () => random.integer(1, 1e6) * 1000;
  const time = (name: string) => {
    const seconds = thousands() + (name.endsWith("AT") ? 4e9 : 0);
    return `${random.chance(0.1) ? -1 : seconds * (name.startsWith("P") ? 1000 : 1)}`;
  };
  const expiry = (unit = random.pick(["EX", "PX", "EXAT", "PXAT"])) => [unit, time(unit)];
  const expire = random.pick(EXPIRES);
  const switches = () => some(() => random.pick(["NX", "XX", "GET", "KEEPTTL"]), 0, 2);
  const reads = "GET GET STRLEN TYPE TTL PTTL EXPIRETIME PEXPIRETIME";
  return random.pick([
    () => [random.pick(split(reads)), key()],
    () => [random.pick(split(reads)), key()],
    () => [random.pick(["GETDEL", "PERSIST", "INCR", "DECR", "GETEX"]), key()],
    () => ["SET", key(), value()],
    () => ["SET", key(), value(), ...switches(), ...some(() => expiry(), 0, 1)],
    () => [random.pick(["SETNX", "GETSET", "APPEND", "INCRBY", "DECRBY"]), key(), value()],
    () => ["SETEX", key(), time("EX"), value()],
    () => ["PSETEX", key(), time("PX"), value()],
    () => ["GETEX", key(), ...random.pick([["PERSIST"], ["EXAT", "1"], ["EX", `${thousands()}`]])],
    () => ["INCRBYFLOAT", key(), random.pick(FLOATS)],
    () => [random.pick(["GETRANGE", "SUBSTR"]), key(), small(), small()],
    () => ["SETRANGE", key(), random.chance(0.2) ? "5000" : small(), value()],
    () => [expire, key(), time(expire), ...some(() => random.pick(EXPIRE_OPTIONS), 0, 1)],
    () => [random.pick(["MGET", "MGET", "DEL", "UNLINK", "EXISTS", "TOUCH"]), ...some(key)],
    () => ["MSET", ...some(() => [key(), value()])],
    () => ["MSETNX", ...some(() => [tagged(), value()], 1, 2)],
    () => [random.pick(["RENAME", "RENAMENX"]), tagged(), tagged()],
  ])();
}

function transaction(random: Random, keys: string[]): string[][] {
  const body = Array.from({ length: random.integer(0, 6) }, () => dataCommand(random, keys));
  if (random.chance(0.3)) body.push(random.pick([["PING"], ["nosuch"], ["GET"], ["MULTI"]]));
  return [["MULTI"], ...body, [random.chance(0.9) ? "EXEC" : "DISCARD"]];
}

/** For a keyspace whose MULTI may span partitions. */
export function randomScript(random: Random): string[][] {
  if (random.chance(0.7)) return [dataCommand(random, KEYS)];
  if (random.chance(0.02)) return [["FLUSHDB"]];
  const [watched, other] = random.shuffled(TAGGED);
  return random.pick([
    () => transaction(random, KEYS),
    () => transaction(random, TAGGED),
    () => [["KEYS", random.pick(PATTERNS)], ["DBSIZE"]],
    () => [["SCAN", "0", "COUNT", "1000", "MATCH", random.pick(PATTERNS), "TYPE", "string"]],
    () => [
      ["SET", watched, "1"],
      ["WATCH", watched, other],
      dataCommand(random, TAGGED),
      ...random.chance(0.2) ? [["UNWATCH"]] : [],
      ...transaction(random, TAGGED),
    ],
  ])();
}
