/** What Redis's commands do to keys of every type, for the commands that the workloads send. */
import type { Value } from "./model_value.ts";
import { payloadOf, valueOf } from "./payload_model.ts";

export type { Value };

/** An error is a string that begins with a dash. */
export type Reply = string | number | null | Reply[];

class ModelError extends Error {}

/** Some keys. A copy shares their values until it changes them. */
export class Keys {
  constructor(readonly values = new Map<string, Value>()) {}

  copy(): Keys {
    return new Keys(new Map(this.values));
  }

  /** Empty if the key is absent. */
  read(key: string, type: Value["type"]): Value {
    const value = this.values.get(key) ?? { type, items: [], fields: new Map(), expires: false };
    if (value.type !== type) throw new ModelError("-WRONGTYPE");
    return value;
  }

  /** Gives a value of the key's own to change. */
  edit(key: string, type: Value["type"]): Value {
    const { items, fields, ...rest } = this.read(key, type);
    const value = { ...rest, items: [...items], fields: new Map(fields) };
    this.values.set(key, value);
    return value;
  }

  /** Returns the reply that is due, as {@link normalized}. `seen` says what a random choice was. */
  apply([name, key, ...rest]: string[], seen: Reply): Reply {
    try {
      return normalized(name, COMMANDS[name](this, key, rest, seen));
    } catch (error) {
      if (error instanceof ModelError) return error.message;
      throw error;
    } finally {
      for (const [key, { type, items, fields }] of this.values) {
        if (type !== "stream" && items.length + fields.size === 0) this.values.delete(key);
      }
    }
  }
}

/** Leaves out what Redis leaves open: the order of a table, idle times, and the words of an error. */
export function normalized(name: string, reply: Reply): Reply {
  if (typeof reply === "string" && reply.startsWith("-")) return reply.split(" ")[0];
  if (name === "dump" && typeof reply === "string") {
    const { type, items, fields, group } = valueOf(reply) ?? refuse("a wrong checksum");
    const pairs = type === "stream" ? [...fields] : [...fields].sort(([a], [b]) => a < b ? -1 : 1);
    return [type, items, pairs, group?.last ?? null, group?.pending ?? null];
  }
  if (!Array.isArray(reply)) return reply;
  if (name === "hgetall") return pairsOf(reply).sort(([a], [b]) => a! < b! ? -1 : 1);
  if (name === "xpending") return reply.map((entry) => [entry].flat()[0]);
  return name === "smembers" ? reply.toSorted() : reply;
}

function pairsOf<T>(items: T[]): T[][] {
  return Array.from({ length: items.length / 2 }, (_, at) => items.slice(2 * at, 2 * at + 2));
}

function refuse(code: string): never {
  throw new ModelError(code);
}

/** These two return by how many fields the value has changed. */
function put({ fields }: Value, pairs: string[][]): number {
  const { size } = fields;
  for (const [field, value = ""] of pairs) fields.set(field, value);
  return fields.size - size;
}

function remove({ fields }: Value, names: string[]): number {
  return names.filter((name) => fields.delete(name)).length;
}

function range<T>(items: T[], [start, stop]: string[]): T[] {
  return items.slice(Number(start), Number(stop) + 1 || Infinity);
}

function ranked({ fields }: Value): string[][] {
  return [...fields].sort(([a, x], [b, y]) => Number(x) - Number(y) || (a < b ? -1 : 1));
}

function removeRanked(zset: Value, pairs: string[][]): string[][] {
  remove(zset, pairs.map(([member]) => member));
  return pairs;
}

function entriesOf({ fields }: Value, ids = [...fields.keys()]): Reply[] {
  return ids.map((id) => [id, ["f", fields.get(id)!]]);
}

function editExisting(keys: Keys, key: string, change: (stream: Value) => Reply): Reply {
  return keys.values.has(key) ? change(keys.edit(key, "stream")) : 0;
}

type Command = (keys: Keys, key: string, rest: string[], seen: Reply) => Reply;

const COMMANDS: Record<string, Command> = {
  type: (keys, key) => keys.values.get(key)?.type ?? "none",
  get: (keys, key) => keys.read(key, "string").items[0] ?? null,
  set(keys, key, [text]) {
    keys.values.delete(key);
    keys.edit(key, "string").items = [text];
    return "OK";
  },
  del: (keys, key) => Number(keys.values.delete(key)),
  pexpire(keys, key) {
    const value = keys.values.get(key);
    if (value) keys.values.set(key, { ...value, expires: true });
    return value ? 1 : 0;
  },
  rename({ values }, key, [name]) {
    const value = values.get(key) ?? refuse("-ERR");
    values.delete(key);
    values.set(name, value);
    return "OK";
  },
  copy({ values }, key, [name]) {
    if (values.has(key)) values.set(name, values.get(key)!);
    return Number(values.has(key));
  },
  dump: ({ values }, key) => values.has(key) ? payloadOf(values.get(key)!) : null,
  restore({ values }, key, [ttl, payload, option]) {
    if (values.has(key) && option !== "replace") refuse("-BUSYKEY");
    values.set(key, { ...valueOf(payload) ?? refuse("-ERR"), expires: ttl !== "0" });
    return "OK";
  },

  rpush: (keys, key, items) => keys.edit(key, "list").items.push(...items),
  lpush: (keys, key, items) => keys.edit(key, "list").items.unshift(...items.toReversed()),
  lpop(keys, key, [count]) {
    const { items } = keys.edit(key, "list");
    return items.length === 0 ? null : items.splice(0, Number(count));
  },
  rpop(keys, key, [count]) {
    const { items } = keys.edit(key, "list");
    return items.length === 0 ? null : items.splice(-Number(count)).reverse();
  },
  rpoplpush(keys, key, [target]) {
    if (keys.read(key, "list").items.length === 0) return null;
    keys.read(target, "list");
    const item = keys.edit(key, "list").items.pop()!;
    keys.edit(target, "list").items.unshift(item);
    return item;
  },
  lset(keys, key, [index, item]) {
    const { items } = keys.edit(key, "list");
    if (Number(index) >= items.length) refuse("-ERR");
    items[Number(index)] = item;
    return "OK";
  },
  linsert(keys, key, [_before, pivot, item]) {
    const { items } = keys.edit(key, "list");
    if (!items.includes(pivot)) return items.length === 0 ? 0 : -1;
    items.splice(items.indexOf(pivot), 0, item);
    return items.length;
  },
  ltrim(keys, key, ends) {
    const list = keys.edit(key, "list");
    list.items = range(list.items, ends);
    return "OK";
  },
  lrange: (keys, key, ends) => range(keys.read(key, "list").items, ends),

  hset: (keys, key, words) => put(keys.edit(key, "hash"), pairsOf(words)),
  hdel: (keys, key, fields) => remove(keys.edit(key, "hash"), fields),
  hmget: (keys, key, fields) => fields.map((one) => keys.read(key, "hash").fields.get(one) ?? null),
  hgetall: (keys, key) => [...keys.read(key, "hash").fields].flat(),

  sadd: (keys, key, members) => put(keys.edit(key, "set"), members.map((member) => [member])),
  srem: (keys, key, members) => remove(keys.edit(key, "set"), members),
  spop(keys, key, [count], seen) {
    const set = keys.edit(key, "set");
    const due = Math.min(Number(count), set.fields.size);
    const isRight = Array.isArray(seen) && seen.length === due &&
      remove(set, seen as string[]) === due;
    return isRight ? seen : `${due} different members`;
  },
  sunionstore(keys, key, sources) {
    const members = sources.flatMap((source) => [...keys.read(source, "set").fields]);
    keys.values.delete(key);
    return put(keys.edit(key, "set"), members);
  },
  smembers: (keys, key) => [...keys.read(key, "set").fields.keys()],

  zadd: (keys, key, words) => put(keys.edit(key, "zset"), pairsOf(words.toReversed()).reverse()),
  zrem: (keys, key, members) => remove(keys.edit(key, "zset"), members),
  zpopmin(keys, key, [count]) {
    const zset = keys.edit(key, "zset");
    return removeRanked(zset, ranked(zset).slice(0, Number(count))).flat();
  },
  zremrangebyrank(keys, key, ends) {
    const zset = keys.edit(key, "zset");
    return removeRanked(zset, range(ranked(zset), ends)).length;
  },
  zrange: (keys, key, ends) => range(ranked(keys.read(key, "zset")), ends).flat(),

  xadd(keys, key, [id, _field, value]) {
    keys.edit(key, "stream").fields.set(id, value);
    return id;
  },
  xdel: (keys, key, ids) => editExisting(keys, key, (stream) => remove(stream, ids)),
  xtrim: (keys, key, [_maxlen, count]) =>
    editExisting(
      keys,
      key,
      (stream) => remove(stream, [...stream.fields.keys()].reverse().slice(Number(count))),
    ),
  xrange: (keys, key) => entriesOf(keys.read(key, "stream")),
  xgroup(keys, _create, [key]) {
    const stream = keys.edit(key, "stream");
    if (stream.group) refuse("-BUSYGROUP");
    stream.group = { last: "0-0", pending: [] };
    return "OK";
  },
  xreadgroup(keys, _group, [_name, _consumer, _count, count, _streams, key]) {
    const { last, pending } = keys.read(key, "stream").group ?? refuse("-NOGROUP");
    const stream = keys.edit(key, "stream");
    const ids = [...stream.fields.keys()].filter((id) => parseInt(id) > parseInt(last))
      .slice(0, Number(count));
    stream.group = { last: ids.at(-1) ?? last, pending: [...pending, ...ids] };
    return ids.length === 0 ? null : [[key, entriesOf(stream, ids)]];
  },
  xack(keys, key, [_name, ...ids]) {
    const { group } = keys.read(key, "stream");
    if (!group) return 0;
    const pending = group.pending.filter((id) => !ids.includes(id));
    keys.edit(key, "stream").group = { ...group, pending };
    return group.pending.length - pending.length;
  },
  xpending: (keys, key) => keys.read(key, "stream").group?.pending ?? refuse("-NOGROUP"),
};
