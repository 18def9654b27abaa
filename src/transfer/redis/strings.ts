/**
 * Reads string keys with their expiry, using no transaction, which a read-only account may not start.
 *
 * Each GET goes between two PTTLs. If they agree, the value belongs with that expiry. If not, the key
 * was written meanwhile and is read again.
 */
import type { Buffer } from "node:buffer";
import { EXPIRES_AT_MS_MAX } from "../../../protocol/operation.ts";
import { BATCH_BYTES, batchesOf } from "../batches.ts";
import {
  ATTEMPTS_MAX,
  BadInput,
  expiryAfter,
  faultOfKey,
  quoteKey,
  type Source,
  type SourceContext,
  type TransferEntry,
} from "../entry.ts";
import {
  ErrorReply,
  type RedisCommand,
  type RedisConnection,
  type RedisReply,
} from "./connection.ts";
import { commandRefused } from "./session.ts";

export const NO_KEY = -2;
export const NO_EXPIRY = -1;
/** Stands for a value's length where STRLEN is refused. */
const GUESSED_BYTES = BATCH_BYTES / 16;

/** The keys of other types go into `others`. */
export async function* readStrings(
  connection: RedisConnection,
  keys: Buffer[],
  others: Buffer[],
  context: SourceContext,
): Source {
  const lengths = await connection.pipeline(keys.map((key) => ["strlen", key]));
  const strings = [];
  for (const [index, key] of keys.entries()) {
    const length = lengths[index];
    if (isWrongType(length)) others.push(key);
    else {strings.push({
        key,
        bytes: length instanceof ErrorReply ? GUESSED_BYTES : Number(length),
      });}
  }
  for (const batch of batchesOf(strings, ({ bytes }) => bytes)) {
    let unread = batch.map(({ key }) => key);
    for (let attempt = 0; attempt < ATTEMPTS_MAX && unread.length > 0; attempt++) {
      const { found, changed } = await readOnce(connection, unread, others, context);
      yield found;
      unread = changed;
    }
    yield unread.map((key) =>
      new BadInput(`the expiry of ${quoteKey(key)} changed during each of ${ATTEMPTS_MAX} reads`)
    );
  }
}

async function readOnce(
  connection: RedisConnection,
  keys: Buffer[],
  others: Buffer[],
  context: SourceContext,
): Promise<{ found: (TransferEntry | BadInput)[]; changed: Buffer[] }> {
  // Counting from before the request, no key outlives its original.
  const startMs = context.nowMs();
  const replies = await connection.pipeline(
    keys.flatMap((key): RedisCommand[] => [["pttl", key], ["get", key], ["pttl", key]]),
  );
  const elapsedMs = context.nowMs() - startMs;
  const found: (TransferEntry | BadInput)[] = [];
  const changed: Buffer[] = [];
  for (const [index, key] of keys.entries()) {
    const [before, value, after] = replies.slice(3 * index, 3 * index + 3);
    if (isWrongType(value)) {
      others.push(key);
      continue;
    }
    const fault = faultOf("GET", key, value) ?? faultOf("PTTL", key, before) ??
      faultOf("PTTL", key, after) ?? faultOfKey(key);
    if (fault !== null) {
      found.push(fault);
      continue;
    }
    const ttlMs = millisecondsOf(after);
    if (value === null || ttlMs === NO_KEY) continue;
    if (isSameExpiry(millisecondsOf(before), ttlMs, elapsedMs)) {
      const expiresAtMs = ttlMs === NO_EXPIRY ? 0 : expiryAfter(startMs, ttlMs);
      found.push({ key, value: value as Buffer, expiresAtMs, flags: 0 });
    } else changed.push(key);
  }
  return { found, changed };
}

export function millisecondsOf(ttl: RedisReply): number {
  return Math.min(Number(ttl), EXPIRES_AT_MS_MAX);
}

/** A time to live may only have run down, and by no more than the reads took. */
function isSameExpiry(beforeMs: number, afterMs: number, elapsedMs: number): boolean {
  if (beforeMs < 0 || afterMs < 0) return beforeMs === afterMs;
  return afterMs <= beforeMs && beforeMs - afterMs <= Math.ceil(elapsedMs);
}

function isWrongType(reply: RedisReply): boolean {
  return reply instanceof ErrorReply && reply.text.startsWith("WRONGTYPE");
}

/** Returns a refusal that concerns this key alone, and throws one that the next key would meet too. */
export function faultOf(command: string, key: Buffer, reply: RedisReply): BadInput | null {
  if (!(reply instanceof ErrorReply)) return null;
  const { text } = reply;
  const [, address] = /^(?:MOVED|ASK) \d+ (\S+)/.exec(text) ?? [];
  if (address !== undefined) {
    return new BadInput(`the key ${quoteKey(key)} is served by ${address}; import from that node`);
  }
  if (/^NOPERM .*to access/.test(text)) {
    return new BadInput(
      `the account may not read the key ${quoteKey(key)} (${text}); --match picks keys that it may`,
    );
  }
  throw commandRefused(`${command} ${quoteKey(key)}`, reply);
}
