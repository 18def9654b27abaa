/** Random commands for a few keys, which take each type from packed to a tree of several levels and back. */
import { Keys, type Value } from "../../check/collection_model.ts";
import { type Commands, wholeReads } from "../../check/collection_states.ts";
import { payloadOf } from "../../check/payload_model.ts";
import type { Random } from "../random.ts";

const TYPES = ["list", "list", "set", "hash", "zset", "stream"] as const;
/** A key that holds more only shrinks. */
const KEY_BYTES_MAX = 120_000;
const BATCH_MAX = 200;

type Words = (string | number)[];

export class RandomCommands {
  readonly #random: Random;
  readonly #keys: string[];
  readonly #elementBytes: number;
  #made = 0;

  constructor(random: Random, keys: string[]) {
    this.#random = random;
    this.#keys = keys;
    this.#elementBytes = random.pick([8, 60, 400, 2500]);
  }

  /** One command or a transaction, chosen to suit what the keys hold. */
  next(state: Keys): Commands {
    const random = this.#random;
    const length = random.chance(0.15) ? random.integer(2, 4) : 1;
    return Array.from({ length }, () => this.#forKey(state, random.pick(this.#keys))).flat()
      .map((words) => words.map(String));
  }

  #forKey(state: Keys, key: string): Words[] {
    const random = this.#random;
    const stored = state.values.get(key);
    const other = random.pick(this.#keys.filter((name) => name !== key));
    if (stored !== undefined && random.chance(0.06)) {
      return [random.chance(0.5) ? ["dump", key] : this.#restore(other, stored)];
    }
    if (stored !== undefined && random.chance(stored.type === "string" ? 0.7 : 0.12)) {
      return random.pick([
        [["del", key]],
        [["rename", key, other]],
        [["copy", key, other, "replace"]],
        [["set", key, this.#element()]],
        [["pexpire", key, Math.ceil(random.scaled(5, 1000))]],
        wholeReads(key, stored.type),
      ]);
    }
    const isKept = stored !== undefined && stored.type !== "string" && random.chance(0.98);
    const value = isKept ? stored : new Keys().read(key, random.pick(TYPES));
    const grows = !isKept || bytesOf(value) < KEY_BYTES_MAX && random.chance(0.55);
    return grows ? this.#growing(key, value, other) : [this.#other(key, value)];
  }

  /** Now and then the payload lacks a byte. */
  #restore(key: string, value: Value): Words {
    const random = this.#random;
    const ttl = random.chance(0.2) ? Math.ceil(random.scaled(5, 1000)) : 0;
    const payload = payloadOf(value).slice(0, random.chance(0.1) ? -1 : Infinity);
    return ["restore", key, ttl, payload, ...random.chance(0.8) ? ["replace"] : []];
  }

  #growing(key: string, value: Value, other: string): Words[] {
    const random = this.#random;
    const { type, items } = value;
    const member = () => random.chance(0.2) ? this.#some(value)[0] : this.#element();
    const batch = <T>(make: () => T[]) => Array.from({ length: this.#count() }, make).flat();
    if (type === "hash") return [["hset", key, ...batch(() => [member(), this.#element()])]];
    if (type === "zset") return [["zadd", key, ...batch(() => [random.integer(0, 99), member()])]];
    if (type === "stream") {
      if (!value.group && random.chance(0.3)) {
        return [["xgroup", "create", key, "g", 0, "mkstream"]];
      }
      return batch(() => [["xadd", key, `${++this.#made}-0`, "f", this.#element()]]);
    }
    if (random.chance(0.6)) {
      const name = type === "set" ? "sadd" : random.pick(["lpush", "rpush"]);
      return [[name, key, ...batch(() => [member()])]];
    }
    if (type === "set") return [["sunionstore", random.pick([key, other]), key, other]];
    return [random.pick([
      ["rpoplpush", key, random.pick([key, other])],
      ["lset", key, random.integer(0, items.length), this.#element()],
      ["linsert", key, "before", this.#some(value)[0], this.#element()],
    ])];
  }

  /** One that shrinks the value, or reads a part of it. */
  #other(key: string, value: Value): Words {
    const random = this.#random;
    const size = value.items.length + value.fields.size;
    // It often leaves so few that a tree is packed again.
    const count = Math.max(1, random.chance(0.15) ? size - random.integer(0, 3) : this.#count());
    const start = random.integer(0, size >> 2);
    const ends = [start, start + count - 1];
    const some = this.#some(value, count);
    return random.pick<Words>(
      {
        string: [],
        list: [["lpop", key, count], ["rpop", key, count], ["ltrim", key, start, -1 - start], [
          "lrange",
          key,
          ...ends,
        ]],
        set: [["srem", key, ...some], ["spop", key, count]],
        hash: [["hdel", key, ...some], ["hmget", key, ...some]],
        zset: [["zrem", key, ...some], ["zpopmin", key, count], ["zremrangebyrank", key, ...ends], [
          "zrange",
          key,
          ...ends,
          "withscores",
        ]],
        stream: [
          ["xdel", key, ...some],
          ["xtrim", key, "maxlen", Math.max(0, size - count)],
          ["xreadgroup", "group", "g", "c", "count", count, "streams", key, ">"],
          ["xack", key, "g", "1-0", ...value.group?.pending.slice(0, count) ?? []],
        ],
      }[value.type],
    );
  }

  /** At least one, which is absent if the value is empty. */
  #some({ items, fields }: Value, count = 1): string[] {
    const all = items.length > 0 ? items : [...fields.keys()];
    const start = this.#random.integer(0, Math.max(0, all.length - count));
    return all.length === 0 ? ["0-1"] : all.slice(start, start + count);
  }

  #count(): number {
    return Math.floor(this.#random.scaled(1, Math.min(BATCH_MAX, 150_000 / this.#elementBytes)));
  }

  /** No two are the same, and neither are any two stretches of a long one. */
  #element(): string {
    const random = this.#random;
    const length = random.chance(0.004)
      ? random.scaled(1000, 30_000)
      : random.between(0, this.#elementBytes);
    let text = `e${++this.#made}`;
    while (text.length < length) {
      text += `.${text.length}`.padEnd(Math.min(97, length - text.length), text.slice(0, 5));
    }
    return text;
  }
}

function bytesOf({ items, fields }: Value): number {
  let sum = 0;
  for (const item of items) sum += item.length;
  for (const [field, value] of fields) sum += field.length + value.length;
  return sum;
}
