/**
 * What the client must know of a command before a server has seen it: whether it writes, and which
 * words are keys. Any command that is not named here writes, and has one key, after its name.
 *
 * The library loads no server code, so this repeats a little of the command table. A test holds the two
 * together.
 */

const READS = new Set(
  `bitcount bitfield_ro bitpos dump eval_ro evalsha_ro exists expiretime geodist geohash geopos
  georadius_ro georadiusbymember_ro geosearch get getbit getrange hexists hget hgetall hkeys hlen
  hmget hrandfield hscan hstrlen hvals lcs lindex llen lpos lrange memory mget object pexpiretime
  pfcount pttl scard sdiff sinter sintercard sismember smembers smismember sort_ro srandmember sscan
  strlen substr sunion touch ttl type xinfo xlen xpending xrange xread xrevrange zcard zcount zdiff
  zinter zintercard zlexcount zmscore zrandmember zrange zrangebylex zrangebyscore zrank zrevrange
  zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion`.split(/\s+/),
);

export interface CommandWords {
  readonly count: number;
  /** A short word, in lower case. */
  text(at: number): string;
}

type KeyFinder = (words: CommandWords) => number[];

const FINDERS = new Map<string, KeyFinder>(([
  [
    `del exists mget pfcount pfmerge sdiff sdiffstore sinter sinterstore sunion sunionstore touch
    unlink`,
    ({ count }) => range(1, count),
  ],
  ["mset msetnx", ({ count }) => range(1, count).filter((at) => at % 2 === 1)],
  ["copy geosearchstore lcs lmove rename renamenx rpoplpush smove zrangestore", () => [1, 2]],
  ["blmove brpoplpush", () => [1, 2]],
  ["blpop brpop bzpopmax bzpopmin", ({ count }) => range(1, count - 1)],
  ["blmpop bzmpop eval eval_ro evalsha evalsha_ro", (words) => counted(words, 2)],
  ["bitop", ({ count }) => range(2, count)],
  ["memory object pfdebug xgroup xinfo", () => [2]],
  ["lmpop sintercard zdiff zinter zintercard zmpop zunion", (words) => counted(words, 1)],
  ["zdiffstore zinterstore zunionstore", (words) => [1, ...counted(words, 2)]],
  ["sort", (words) => stored(words, 2)],
  ["georadius", (words) => stored(words, 6)],
  ["georadiusbymember", (words) => stored(words, 5)],
  ["xread", (words) => streams(words, 1)],
  ["xreadgroup", (words) => streams(words, 4)],
] satisfies [string, KeyFinder][]).flatMap(([names, find]) =>
  names.split(/\s+/).map((name) => [name, find] as const)
));

/** `name` is in lower case. */
export function isWrite(name: string): boolean {
  return !READS.has(name);
}

/** The words that are keys. The first routes the command. */
export function findKeys(name: string, words: CommandWords): number[] {
  return (FINDERS.get(name)?.(words) ?? [1]).filter((at) => at < words.count);
}

function range(start: number, end: number): number[] {
  return Array.from({ length: Math.max(0, end - start) }, (_, index) => start + index);
}

function counted(words: CommandWords, countAt: number): number[] {
  const count = countAt < words.count ? Number(words.text(countAt)) : 0;
  return range(countAt + 1, Math.min(words.count, countAt + 1 + (count || 0)));
}

/** A word that only looks like the option adds a key too many, which costs nothing but a wait. */
function stored(words: CommandWords, optionsAt: number): number[] {
  const follows = (at: number) => /^store(dist)?$/.test(words.text(at - 1));
  return [1, ...range(optionsAt + 1, words.count).filter(follows)];
}

/** After STREAMS come the keys, and then an id for each. */
function streams(words: CommandWords, optionsAt: number): number[] {
  const at = range(optionsAt, words.count).find((at) => words.text(at) === "streams");
  return at === undefined ? [] : range(at + 1, at + 1 + (words.count - at - 1 >> 1));
}
