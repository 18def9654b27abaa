/** The keys of one database of a running Redis, which is only read. */
import type { Buffer } from "node:buffer";
import { isCollectionType } from "../collection_part.ts";
import { readCollections, type TypedKey } from "../collections/read.ts";
import {
  ATTEMPTS_MAX,
  BadInput,
  faultOfKey,
  keepsChanging,
  quoteKey,
  type Source,
  type SourceContext,
} from "../entry.ts";
import { redisSource, type RefusedCommand } from "./collections.ts";
import { ErrorReply, type RedisConnection } from "./connection.ts";
import { commandRefused, openSession, type RedisOptions } from "./session.ts";
import { faultOf, readStrings } from "./strings.ts";
import { survey } from "./survey.ts";

const PAGE_KEYS = 1000;
/** The account may not ask for the type, without which no collection can be read. */
const UNKNOWN_TYPE = "a type other than string";

/** By the words that describe their type. */
type SkippedKeys = Map<string, { count: number; example: string }>;

export async function* readRedis(options: RedisOptions, context: SourceContext): Source {
  const skipped: SkippedKeys = new Map();
  let connection: RedisConnection | undefined;
  try {
    connection = await openSession(options, context);
    await survey(connection, options, context);
    for await (let keys of scan(connection, options.match)) {
      for (let attempt = 0; attempt < ATTEMPTS_MAX && keys.length > 0; attempt++) {
        const changed: Buffer[] = [];
        yield* readKeys(connection, keys, { changed, skipped }, context);
        keys = changed;
      }
      yield keys.map((key) => new BadInput(keepsChanging(key)));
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
      `skipped ${count === 1 ? "1 key" : `${count} keys`} of ${type}, such as ${example}` +
        (type === UNKNOWN_TYPE ? "; copying collections needs TYPE" : ""),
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

/** Keys whose type changes meanwhile go into `changed`. */
async function* readKeys(
  connection: RedisConnection,
  keys: Buffer[],
  { changed, skipped }: { changed: Buffer[]; skipped: SkippedKeys },
  context: SourceContext,
): Source {
  const others: Buffer[] = [];
  yield* readStrings(connection, keys, others, context);
  const replies = await connection.pipeline(others.map((key) => ["type", key]));
  const collections: TypedKey[] = [];
  for (const [index, key] of others.entries()) {
    const reply = replies[index];
    const type = reply instanceof ErrorReply ? null : String(reply);
    const fault = faultOfKey(key);
    if (type === "string") changed.push(key);
    else if (type === "none") continue;
    else if (!isCollectionType(type)) {
      const name = type === null ? UNKNOWN_TYPE : `type ${type}`;
      const { count = 0, example = quoteKey(key) } = skipped.get(name) ?? {};
      skipped.set(name, { count: count + 1, example });
    } else if (fault === null) collections.push({ key, type });
    else yield [fault];
  }
  yield* readCollections(redisSource(connection, context), collections, {
    changed,
    refused: (key, error) =>
      faultOf((error as RefusedCommand).command, key, new ErrorReply(error.message))!,
  });
}
