/** Keys of every type for a Redis or a Weft, and a way to compare what two servers hold. */
import { YEAR_2100_MS } from "./entries.ts";

export const MANY = Array.from({ length: 2500 }, (_, index) => index + 1);
const BINARY = "\xff\0\r\n";

export const SETUP = [
  ["SET", "string", "v"],
  ["HSET", `hash${BINARY}`, BINARY, "", "", BINARY],
  ["HSET", "{}large hash", ...MANY.flatMap((n) => [`f${n}`, n])],
  ["PEXPIREAT", "{}large hash", YEAR_2100_MS],
  ["RPUSH", "", "a", "", "a", BINARY],
  ["RPUSH", "large list", ...MANY],
  ["RPUSH", "long elements", ..."abcd".split("").map((letter) => letter.repeat(200_000))],
  ["SADD", "set", 1, 2, 3],
  ["SADD", "large set", ...MANY.map((n) => `m${n}`)],
  ["ZADD", "zset", "-inf", "a", "0.1", BINARY, "1e300", "b", "5e-324", "c", "inf", "d"],
  ["ZADD", "large zset", ...MANY.flatMap((n) => [n / 7, `m${n}`])],
  ["XGROUP", "CREATE", "empty stream", "", "$", "MKSTREAM"],
  // Its pending entries have been trimmed, deleted, or are still there.
  ...MANY.map((n) => ["XADD", "stream", `${n}-${n % 3}`, "n", n, BINARY, BINARY]),
  ["XGROUP", "CREATE", "stream", BINARY, 0],
  ["XGROUP", "CREATE", "stream", "late", "2000-0"],
  ["XGROUP", "CREATECONSUMER", "stream", "late", "idle"],
  ["XREADGROUP", "GROUP", BINARY, "first", "COUNT", 1800, "STREAMS", "stream", ">"],
  ["XREADGROUP", "GROUP", "late", BINARY, "STREAMS", "stream", ">"],
  ["XCLAIM", "stream", BINARY, "second", 0, "1500-0", "RETRYCOUNT", 7, "IDLE", 3_600_000],
  ["XACK", "stream", BINARY, "1200-0"],
  ["XTRIM", "stream", "MINID", 1100],
  ["XDEL", "stream", "1503-0", "2500-1"],
  ["XADD", "trimmed stream", "5-5", "f", "v"],
  ["XGROUP", "CREATE", "trimmed stream", "g", 0],
  ["XREADGROUP", "GROUP", "g", "c", "STREAMS", "trimmed stream", ">"],
  ["XTRIM", "trimmed stream", "MAXLEN", 0],
];
export const KEYS = [
  ...new Set(
    SETUP.flatMap(([name, key, next]) =>
      name === "XREADGROUP" ? [] : name === "XGROUP" ? next : key
    ),
  ),
];

/** All that a Redis client can learn of each key, with times in whole hours. */
export async function describe(wire, keys = KEYS) {
  const hours = (ms) => Math.round(Number(ms.slice(1)) / 3_600_000);
  const without = (info, names) =>
    info.filter((_, at) => !names.test(`${info[at]}`) && !names.test(`${info[at - 1]}`));
  const found = {};
  for (const key of keys) {
    const type = await wire.call("TYPE", key);
    const facts = found[key] = [type, hours(await wire.call("PEXPIRETIME", key))];
    if (type === "+string") facts.push(await wire.call("GET", key));
    if (type === "+list") facts.push(await wire.call("LRANGE", key, 0, -1));
    if (type === "+set") facts.push((await wire.call("SMEMBERS", key)).sort());
    if (type === "+zset") facts.push(await wire.call("ZRANGE", key, 0, -1, "WITHSCORES"));
    if (type === "+hash") {
      const words = await wire.call("HGETALL", key);
      facts.push(words.flatMap((word, at) => at % 2 ? `${word} ${words[at + 1]}` : []).sort());
    }
    if (type !== "+stream") continue;
    facts.push(await wire.call("XRANGE", key, "-", "+"));
    facts.push(without(await wire.call("XINFO", "STREAM", key), /^\$radix/));
    for (const group of (await wire.call("XINFO", "GROUPS", key)).slice(1)) {
      const name = group[2].slice(1);
      const consumers = (await wire.call("XINFO", "CONSUMERS", key, name)).slice(1);
      const pending = (await wire.call("XPENDING", key, name, "-", "+", 9999)).slice(1);
      facts.push(group, consumers.map((one) => without(one, /^\$(idle|inactive)$/)));
      facts.push(pending.map((one) => one.with(3, hours(one[3]))));
    }
  }
  return found;
}
