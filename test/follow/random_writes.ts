/** Random writes of every kind that a master rewrites or passes on. Many fail, as for a key's type. */
import type { Random } from "../sim/random.ts";

type Words = (string | number)[];

const HOUR_MS = 3_600_000;
/** Such keys are gone by the time that the copies are compared. */
const BRIEF_MS_MAX = 40;

export interface WriteMix {
  /** Of each type. */
  keyCount?: number;
  /** Every key gets it. */
  prefix?: string;
  databases?: number[];
}

export class RandomWrites {
  readonly #random: Random;
  readonly #mix: Required<WriteMix>;

  constructor(random: Random, mix: WriteMix = {}) {
    this.#random = random;
    this.#mix = { keyCount: 6, prefix: "", databases: [0], ...mix };
  }

  take(count: number): Words[] {
    return Array.from({ length: count }, () => this.#next()).flat();
  }

  #next(): Words[] {
    const random = this.#random;
    const { databases } = this.#mix;
    if (databases.length > 1 && random.chance(0.02)) return [["SELECT", random.pick(databases)]];
    if (!random.chance(0.05)) return [this.#command()];
    // In a transaction it does not wait.
    const pop = ["BLPOP", `${this.#mix.prefix}list1`, `${this.#mix.prefix}list2`, 0];
    return [["MULTI"], this.#command(), pop, this.#command(), ["EXEC"]];
  }

  #command(): Words {
    const random = this.#random;
    const { keyCount, prefix, databases } = this.#mix;
    const named = (type: string) => () => `${prefix}${type}${random.integer(1, keyCount)}`;
    const [text, count, bits, sketch] = ["text", "count", "bits", "sketch"].map(named);
    const [hash, list, set, zset, stream] = ["hash", "list", "set", "zset", "stream"].map(named);
    const any = random.pick([text, count, hash, list, set, zset, stream]);
    const n = (most = 20) => random.integer(0, most);
    const word = () => random.pick([`w${n()}`, `${n()}`, `\xff\0\r\n${n()}`, "x".repeat(n(300))]);
    const side = () => random.pick(["LEFT", "RIGHT"]);
    const ttlMs = () => random.chance(0.3) ? 1 + n(BRIEF_MS_MAX - 1) : HOUR_MS + n(1000);
    const [group, consumer] = [`g${n(1)}`, `c${n(2)}`];
    const across = databases.length === 1 ? [] : [
      () => ["MOVE", any(), random.pick(databases)],
      () => ["COPY", any(), any(), "DB", random.pick(databases), "REPLACE"],
    ];
    return random.pick<() => Words>([
      () => ["SET", text(), word(), ...random.pick([[], ["NX"], ["XX", "GET"], ["KEEPTTL"]])],
      () => ["SET", text(), word(), "PX", ttlMs()],
      () => ["PSETEX", text(), ttlMs(), word()],
      () => [random.pick(["APPEND", "GETSET", "SETNX"]), text(), word()],
      () => ["SETRANGE", text(), n(), word()],
      () => [random.pick(["MSET", "MSETNX"]), text(), word(), count(), n()],
      () => ["GETDEL", text()],
      () => ["GETEX", text(), ...random.pick([["PERSIST"], ["PX", ttlMs()]])],
      () => [random.pick(["INCRBY", "DECRBY"]), count(), n()],
      () => ["INCR", count()],
      () => ["INCRBYFLOAT", text(), n() / 7],
      () => ["SETBIT", bits(), n(500), n(1)],
      () => ["BITFIELD", bits(), "INCRBY", "u7", n(), n()],
      () => ["BITOP", random.pick(["AND", "OR", "XOR"]), bits(), bits(), bits()],
      () => ["PFADD", sketch(), word(), word()],
      () => ["PFMERGE", sketch(), sketch()],
      () => ["PEXPIRE", any(), ttlMs()],
      () => ["PERSIST", any()],
      () => [random.pick(["DEL", "UNLINK"]), any(), any()],
      () => [random.pick(["RENAME", "RENAMENX"]), any(), any()],
      () => ["COPY", any(), any(), "REPLACE"],
      () => ["HSET", hash(), word(), word(), word(), word()],
      () => ["HDEL", hash(), word()],
      () => [random.pick(["HINCRBY", "HINCRBYFLOAT"]), hash(), `n${n(2)}`, n()],
      () => [random.pick(["LPUSH", "RPUSH"]), list(), word(), word(), n()],
      () => [random.pick(["LPOP", "RPOP"]), list(), 1 + n(2)],
      () => ["LMPOP", 2, list(), list(), side()],
      () => ["LMOVE", list(), list(), side(), side()],
      () => ["LSET", list(), n(3), word()],
      () => ["LREM", list(), 1, word()],
      () => ["LTRIM", list(), n(1), 30],
      () => ["SORT", list(), "ALPHA", "STORE", list()],
      () => ["SADD", set(), word(), word(), n(keyCount)],
      () => ["SPOP", set(), ...random.pick([[], [2]])],
      () => ["SMOVE", set(), set(), n(keyCount)],
      () => [random.pick(["SUNIONSTORE", "SINTERSTORE", "SDIFFSTORE"]), set(), set(), set()],
      () => ["ZADD", zset(), n() / 4, word(), n(), word()],
      () => ["ZINCRBY", zset(), n() / 3, word()],
      () => [random.pick(["ZPOPMIN", "ZPOPMAX"]), zset()],
      () => ["ZREMRANGEBYSCORE", zset(), n(), n()],
      () => ["ZUNIONSTORE", zset(), 2, zset(), zset(), "AGGREGATE", "MAX"],
      () => ["ZRANGESTORE", zset(), zset(), 0, n()],
      () => ["GEOADD", zset(), n(), n(), word()],
      () => ["XADD", stream(), "*", word(), word()],
      () => ["XADD", stream(), "MAXLEN", "~", n(), "LIMIT", 100, "*", "f", word()],
      () => ["XTRIM", stream(), "MAXLEN", ...random.pick([[n()], ["~", n(), "LIMIT", 100]])],
      () => ["XGROUP", "CREATE", stream(), group, random.pick(["0", "$"]), "MKSTREAM"],
      () => ["XGROUP", random.pick(["CREATECONSUMER", "DELCONSUMER"]), stream(), group, consumer],
      () => ["XREADGROUP", "GROUP", group, consumer, "COUNT", 2, "STREAMS", stream(), ">"],
      () => ["XREADGROUP", "GROUP", group, consumer, "NOACK", "STREAMS", stream(), ">"],
      () => ["XAUTOCLAIM", stream(), group, consumer, 0, "0", "COUNT", 2],
      () => ["EVAL", ACKNOWLEDGE, 1, stream(), group],
      () => ["EVAL", RESTORE, 2, any(), any()],
      () => ["PUBLISH", "news", word()],
      ...prefix === ""
        ? [() => ["SORT", list(), "BY", "nosort", "GET", "count*", "STORE", list()]]
        : [],
      ...across,
    ])();
  }
}

const ACKNOWLEDGE = `local first = redis.call('XPENDING', KEYS[1], ARGV[1])[2]
  if first then redis.call('XACK', KEYS[1], ARGV[1], first) end`;
const RESTORE = `local payload = redis.call('DUMP', KEYS[1])
  if payload then redis.call('RESTORE', KEYS[2], ${HOUR_MS}, payload, 'REPLACE') end`;
