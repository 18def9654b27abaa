/** The error for a command that is not in the table. Redis's own are told apart from mistakes. */
import type { Words } from "../../../protocol/text_input.ts";

const QUOTED_BYTES_MAX = 128;

const FAMILIES: Record<string, string> = {
  "hashes": `hdel hexists hget hgetall hincrby hincrbyfloat hkeys hlen hmget hmset hrandfield hscan
    hset hsetnx hstrlen hvals`,
  "lists": `blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos lpush
    lpushx lrange lrem lset ltrim rpop rpoplpush rpush rpushx sort sort_ro`,
  "sets": `sadd scard sdiff sdiffstore sinter sintercard sinterstore sismember smembers smismember
    smove spop srandmember srem sscan sunion sunionstore`,
  "sorted sets": `bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zdiffstore zincrby zinter
    zintercard zinterstore zlexcount zmpop zmscore zpopmax zpopmin zrandmember zrange zrangebylex
    zrangebyscore zrangestore zrank zrem zremrangebylex zremrangebyrank zremrangebyscore zrevrange
    zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion zunionstore`,
  "streams": `xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending xrange xread xreadgroup
    xrevrange xsetid xtrim`,
  "geospatial indexes": `geoadd geodist geohash geopos georadius georadius_ro georadiusbymember
    georadiusbymember_ro geosearch geosearchstore`,
  "bitmaps": "bitcount bitfield bitfield_ro bitop bitpos getbit setbit",
  "HyperLogLogs": "pfadd pfcount pfdebug pfmerge pfselftest",
  "scripts": "eval eval_ro evalsha evalsha_ro fcall fcall_ro function script",
  "publish and subscribe": `psubscribe publish pubsub punsubscribe spublish ssubscribe subscribe
    sunsubscribe unsubscribe`,
  "such command for keys": `copy dump lcs migrate move object randomkey restore restore-asking`,
  "administration through Redis commands; see `weft --help`": `acl bgrewriteaof bgsave debug
    failover lastsave latency lolwut memory module monitor psync replconf replicaof role save
    shutdown slaveof slowlog swapdb sync`,
};

const LACKING = new Map(
  Object.entries(FAMILIES).flatMap(([what, names]) =>
    names.split(/\s+/).map((name) => [name, what] as const)
  ),
);

export function unknownCommand(words: Words): string {
  const name = words.text(0, QUOTED_BYTES_MAX);
  const lacking = LACKING.get(name.toLowerCase());
  if (lacking !== undefined) return `ERR '${name}' is not supported: Weft has no ${lacking}`;
  let quoted = "";
  for (let at = 1; at < words.count && quoted.length < QUOTED_BYTES_MAX; at++) {
    quoted += `'${words.text(at, QUOTED_BYTES_MAX - quoted.length)}' `;
  }
  return `ERR unknown command '${name}', with args beginning with: ${quoted}`;
}
