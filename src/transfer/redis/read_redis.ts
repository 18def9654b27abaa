/** The string keys of one database of a running Redis, which is only read. */
import type { Buffer } from "node:buffer";
import { quoteKey, type Source, type SourceContext } from "../entry.ts";
import { ErrorReply, type RedisConnection } from "./connection.ts";
import { commandRefused, openSession, type RedisOptions } from "./session.ts";
import { readStrings } from "./strings.ts";
import { survey } from "./survey.ts";

const PAGE_KEYS = 1000;

/** By the words that describe their type. */
type SkippedKeys = Map<string, { count: number; example: string }>;

export async function* readRedis(options: RedisOptions, context: SourceContext): Source {
  const skipped: SkippedKeys = new Map();
  let connection: RedisConnection | undefined;
  try {
    connection = await openSession(options, context);
    await survey(connection, options, context);
    for await (const keys of scan(connection, options.match)) {
      const others: Buffer[] = [];
      yield* readStrings(connection, keys, others, context);
      await countByType(connection, others, skipped);
    }
  } catch (error) {
    throw new Error(
      `cannot read from Redis at ${options.url.address}: ${(error as Error).message}`,
    );
  } finally {
    connection?.close();
  }
  for (const [type, { count, example }] of skipped) {
    context.note(
      `skipped ${count === 1 ? "1 key" : `${count} keys`} of ${type}, such as ${example}`,
    );
  }
}

async function* scan(connection: RedisConnection, match?: string): AsyncGenerator<Buffer[]> {
  const options = ["count", `${PAGE_KEYS}`, ...match === undefined ? [] : ["match", match]];
  let cursor = "0";
  do {
    const reply = await connection.call("scan", cursor, ...options);
    if (reply instanceof ErrorReply) throw commandRefused("SCAN", reply);
    const [next, keys] = reply as [Buffer, Buffer[]];
    yield keys;
    cursor = next.toString();
  } while (cursor !== "0");
}

async function countByType(
  connection: RedisConnection,
  keys: Buffer[],
  skipped: SkippedKeys,
): Promise<void> {
  const replies = await connection.pipeline(keys.map((key) => ["type", key]));
  for (const [index, reply] of replies.entries()) {
    // The key may have changed again since it was found not to be a string.
    const isKnown = !(reply instanceof ErrorReply) && !["none", "string"].includes(String(reply));
    const type = isKnown ? `type ${reply}` : "a type other than string";
    const { count = 0, example = quoteKey(keys[index]) } = skipped.get(type) ?? {};
    skipped.set(type, { count: count + 1, example });
  }
}
