/** The string keys of one database of a running Redis, which is only read. */
import type { Buffer } from "node:buffer";
import type { Redis } from "ioredis";
import { KEY_BYTES_MAX } from "../../protocol/operation.ts";
import { batchesOf } from "./batches.ts";
import { BadInput, type Entry, quote, type Source, type SourceContext } from "./entry.ts";

const PAGE_KEYS = 1000;
const TIMEOUT_MS = 30_000;

type Command = [name: string, ...parameters: Buffer[]];

export async function* readRedis(url: URL, context: SourceContext): Source {
  const { Redis } = await import("ioredis");
  const database = Number(url.pathname.slice(1));
  const redis = new Redis({
    host: url.hostname.replace(/^\[|\]$/g, ""),
    port: Number(url.port || 6379),
    username: decodeURIComponent(url.username) || undefined,
    password: decodeURIComponent(url.password) || undefined,
    tls: url.protocol === "rediss:" ? {} : undefined,
    lazyConnect: true,
    retryStrategy: null,
    commandTimeout: TIMEOUT_MS,
  });
  // Commands only say that the connection is closed; the event says why.
  let cause: Error | undefined;
  redis.on("error", (error) => cause ??= error);
  const skipped = new Map<string, { count: number; example: Buffer }>();
  try {
    await redis.connect();
    if (database !== 0) await redis.select(database);
    await noteKeysElsewhere(redis, database, context);
    for await (const keys of redis.scanBufferStream({ count: PAGE_KEYS })) {
      const strings = [];
      for (const { key, type, length } of await describe(redis, keys)) {
        if (type === "string") strings.push({ key, length });
        else if (type !== "none") {
          const kind = skipped.get(type) ?? { count: 0, example: key };
          skipped.set(type, { ...kind, count: kind.count + 1 });
        }
      }
      for (const batch of batchesOf(strings, ({ length }) => length)) {
        yield await fetchStrings(redis, batch.map(({ key }) => key), context);
      }
    }
  } catch (error) {
    throw new Error(`cannot read from Redis at ${url.host} (${(cause ?? error as Error).message})`);
  } finally {
    if (redis.status !== "end") redis.disconnect();
  }
  for (const [type, { count, example }] of skipped) {
    const keys = count === 1 ? "1 key" : `${count} keys`;
    context.note(`skipped ${keys} of type ${type}, such as ${quote(example.toString())}`);
  }
}

async function noteKeysElsewhere(redis: Redis, database: number, { note }: SourceContext) {
  // An account may be allowed to read keys and nothing else.
  const info = await redis.info().catch(() => "");
  for (const [, number, count] of info.matchAll(/^db(\d+):keys=(\d+)/gm)) {
    if (Number(number) === database) continue;
    note(`skipped database ${number} (keys: ${count}); end the URL in /${number} to copy it`);
  }
  if (/^cluster_enabled:1/m.test(info)) {
    note("this is one node of a Redis Cluster; import from each of its primaries");
  }
}

/** Each command's reply, or its error. */
async function pipeline(redis: Redis, commands: Command[]): Promise<unknown[]> {
  const batch = redis.pipeline();
  for (const [name, ...parameters] of commands) batch.callBuffer(name, ...parameters);
  return (await batch.exec() ?? []).map(([error, reply]) => error ?? reply);
}

/** Null if the key is not a string. Any other error is thrown. */
function checked<T>(reply: unknown): T | null {
  if (!(reply instanceof Error)) return reply as T;
  if (reply.message.startsWith("WRONGTYPE")) return null;
  throw reply;
}

async function describe(redis: Redis, keys: Buffer[]) {
  const replies = await pipeline(redis, keys.flatMap((key) => [["type", key], ["strlen", key]]));
  return keys.map((key, index) => ({
    key,
    type: String(checked(replies[2 * index])),
    length: checked<number>(replies[2 * index + 1]) ?? 0,
  }));
}

async function fetchStrings(
  redis: Redis,
  keys: Buffer[],
  context: SourceContext,
): Promise<(Entry | BadInput)[]> {
  // A transaction pairs a value with its own expiry. One for each key stays within a cluster's slot.
  const replies = await pipeline(
    redis,
    keys.flatMap((key) => [["multi"], ["get", key], ["pttl", key], ["exec"]]),
  );
  replies.forEach(checked);
  const nowMs = Math.floor(context.nowMs());
  return keys.flatMap((key, index): (Entry | BadInput)[] => {
    const [reply, ttlMs] = replies[4 * index + 3] as [unknown, number];
    const value = checked<Buffer>(reply);
    if (value === null) return [];
    if (key.length > KEY_BYTES_MAX) {
      return [new BadInput(`the key ${quote(key.toString())} is over ${KEY_BYTES_MAX} bytes long`)];
    }
    return [{
      key,
      value,
      expiresAtMs: ttlMs < 0 ? 0 : Math.min(nowMs + ttlMs, Number.MAX_SAFE_INTEGER),
      flags: 0,
    }];
  });
}
