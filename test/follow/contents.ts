/** All that a Redis or Weft holds, in a form that is equal for equal data. */
import type { Wire } from "../support/peers.ts";

const READS = {
  string: (key) => [["GET", key]],
  list: (key) => [["LRANGE", key, 0, -1]],
  set: (key) => [["SMEMBERS", key]],
  hash: (key) => [["HGETALL", key]],
  zset: (key) => [["ZRANGE", key, 0, -1, "WITHSCORES"]],
  stream: (key) => [["XINFO", "STREAM", key, "FULL", "COUNT", 0]],
};

/** Times, internals, and the counts of entries read, which Redis does not replicate either. */
const UNCOMPARED =
  /^\$(radix-tree-.*|seen-time|active-time|entries-read|lag|idmp-.*|[pi]ids-.*|nacked-count)$/;

/** By database and key. */
export async function contentsOf(wire: Wire, databases = [0]): Promise<Record<string, unknown>> {
  const contents = {};
  for (const database of databases) {
    if (databases.length > 1 || database > 0) await wire.call("SELECT", database);
    const keys = (await wire.call("KEYS", "*")).slice(1).map((key) => key.slice(1));
    const types = (await wire.pipeline(keys.map((key) => ["TYPE", key]))).map((one) =>
      one.slice(1)
    );
    const values = await wire.pipeline(keys.flatMap((key, at) => READS[types[at]](key)));
    const expiries = await wire.pipeline(keys.map((key) => ["PEXPIRETIME", key]));
    keys.forEach((key, at) => {
      contents[`${database} ${key}`] = [types[at], normal(types[at], values[at]), expiries[at]];
    });
  }
  return contents;
}

function normal(type, reply) {
  if (type === "string") return reply;
  const items = reply.slice(1);
  if (type === "set") return items.sort();
  if (type === "hash") return Object.fromEntries(pairsOf(items));
  if (type === "zset") {
    return pairsOf(items).map(([member, score]) => [member, Number(score.slice(1))]);
  }
  return type === "stream" ? withoutUncompared(reply) : items;
}

function pairsOf(items) {
  return items.flatMap((item, at) => at % 2 === 0 ? [[item, items[at + 1]]] : []);
}

function withoutUncompared(reply) {
  if (!Array.isArray(reply)) return reply;
  const isUncompared = (item) => typeof item === "string" && UNCOMPARED.test(item);
  return reply.filter((item, at) => !isUncompared(item) && !isUncompared(reply[at - 1]))
    .map(withoutUncompared);
}
