/**
 * Asks a Redis about keys, with commands whose time does not grow with a key's size. No string is
 * fetched, and of a collection only a few elements.
 */
import type { Buffer } from "node:buffer";
import {
  commandRefused,
  ErrorReply,
  isCollectionType,
  isUnavailable,
  type RedisCommand,
  type RedisConnection,
  type RedisReply,
} from "../../transfer/mod.ts";
import type { KeyType } from "../key_shape.ts";
import {
  KeyMeasurement,
  type MeasuredKey,
  type SizedKey,
  type WantedKey,
} from "./key_measurement.ts";

const LENGTH_COMMANDS: Record<KeyType, string> = {
  string: "strlen",
  hash: "hlen",
  list: "llen",
  set: "scard",
  zset: "zcard",
  stream: "xlen",
};
/** Without MEMORY USAGE, a key and each of its elements are taken for so much. */
const GUESSED_BYTES = 64;
/** The key has gone, has another type by now, or has left with its slot. */
const KEY_CHANGED = /^(WRONGTYPE|MOVED|ASK|ERR no such key)/;

export interface KeyPage {
  sized: SizedKey[];
  /** They are not sized: for a module's type, that may take as long as reading the value. */
  ofModules: { key: Buffer; type: string }[];
  /** The account may not read them. */
  forbiddenCount: number;
}

export class KeyReader {
  /** False once MEMORY USAGE has been refused. */
  knowsMemory = true;
  #probesFieldExpiry: boolean;
  readonly #connection: RedisConnection;

  constructor(connection: RedisConnection, { probesFieldExpiry }: { probesFieldExpiry: boolean }) {
    this.#connection = connection;
    this.#probesFieldExpiry = probesFieldExpiry;
  }

  async size(keys: Buffer[]): Promise<KeyPage> {
    const page: KeyPage = { sized: [], ofModules: [], forbiddenCount: 0 };
    const typed: Omit<SizedKey, "size">[] = [];
    const types = await this.#connection.pipeline(keys.map((key) => ["type", key]));
    for (const [index, key] of keys.entries()) {
      const reply = types[index];
      if (reply instanceof ErrorReply && reply.text.startsWith("NOPERM") && !isUnavailable(reply)) {
        page.forbiddenCount++;
        continue;
      }
      const type = `${checked("type", reply) ?? "none"}`;
      if (type === "string" || isCollectionType(type)) typed.push({ key, type });
      else if (type !== "none") page.ofModules.push({ key, type });
    }
    const sizes = await this.#sizesOf(typed);
    page.sized = typed.map((one, at) => ({ ...one, size: sizes[at] })).filter(({ size }) =>
      size > 0
    );
    return page;
  }

  /** Null for a key that has gone or changed its type. */
  async measure(keys: WantedKey[]): Promise<(MeasuredKey | null)[]> {
    const heads = await this.#ask(
      keys.map(({ key, type }) => [["pttl", key], [LENGTH_COMMANDS[type], key]]),
    );
    const reads = keys.map((wanted, index) => {
      const [ttlMs, length] = heads[index]?.map(Number) ?? [];
      const exists = ttlMs >= -1;
      return exists ? new KeyMeasurement(wanted, ttlMs >= 0, length, this.knowsMemory) : null;
    });
    for (let open = reads; (open = open.filter((read) => read?.next.length)).length > 0;) {
      const replies = await this.#ask(open.map((read) => read!.next));
      for (const [index, read] of open.entries()) read!.take(replies[index]);
    }
    const expiring = await this.#findFieldExpiry(reads);
    return reads.map((read) => read?.finish(expiring.has(read)) ?? null);
  }

  async #sizesOf(keys: Omit<SizedKey, "size">[]): Promise<number[]> {
    if (this.knowsMemory) {
      const replies = await this.#connection.pipeline(
        keys.map(({ key }) => ["memory", "usage", key]),
      );
      this.knowsMemory = !replies.some((one) =>
        one instanceof ErrorReply && !KEY_CHANGED.test(one.text)
      );
      if (this.knowsMemory) return replies.map((reply) => Number(reply) || 0);
    }
    const lengths = await this.#ask(keys.map(({ key, type }) => [[LENGTH_COMMANDS[type], key]]));
    return keys.map(({ key, type }, at) =>
      GUESSED_BYTES + key.length +
      Number(lengths[at]?.[0]) * (type === "string" ? 1 : GUESSED_BYTES)
    );
  }

  /** Only the fields that were read are asked about. */
  async #findFieldExpiry(reads: (KeyMeasurement | null)[]): Promise<Set<KeyMeasurement>> {
    const hashes = reads.filter((read): read is KeyMeasurement => Boolean(read?.fields.length));
    if (!this.#probesFieldExpiry || hashes.length === 0) return new Set();
    const replies = await this.#connection.pipeline(
      hashes.map(({ key, fields }) => ["hpttl", key, "fields", `${fields.length}`, ...fields]),
    );
    this.#probesFieldExpiry = replies.some(Array.isArray);
    return new Set(
      hashes.filter((_, at) => [replies[at]].flat().some((ttlMs) => Number(ttlMs) > 0)),
    );
  }

  /** The replies to each key's commands, or null where the key has changed. */
  async #ask(commands: RedisCommand[][]): Promise<(RedisReply[] | null)[]> {
    const replies = await this.#connection.pipeline(commands.flat());
    let at = 0;
    return commands.map((own) => {
      const answers = own.map(([name]) => checked(name, replies[at++]));
      return answers.includes(null) ? null : answers;
    });
  }
}

function checked(command: string, reply: RedisReply): RedisReply {
  if (!(reply instanceof ErrorReply)) return reply;
  if (KEY_CHANGED.test(reply.text)) return null;
  throw commandRefused(command.toUpperCase(), reply);
}
