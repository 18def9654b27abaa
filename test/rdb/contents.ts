/** What a server holds and what a dump holds, in one form: an object for each key, with one character for each byte. */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { RdbReader } from "../../src/rdb/mod.ts";
import { formatId } from "../../src/transfer/collection_part.ts";

export const DUMPS_FOLDER = fileURLToPath(new URL("dumps", import.meta.url));

/** Each dump of `make_dumps.ts`, with what its server said that it held. */
export function storedDumps() {
  return readdirSync(DUMPS_FOLDER).filter((name) => name.endsWith(".rdb")).sort().map((name) => {
    const path = `${DUMPS_FOLDER}/${name}`;
    const lines = readFileSync(path.replace(/rdb$/, "jsonl"), "utf8").trim().split("\n");
    return { name, path, bytes: readFileSync(path), keys: lines.map((line) => JSON.parse(line)) };
  });
}

function short(text) {
  if (text.length <= 80) return text;
  return `${text.length} bytes, ${createHash("sha1").update(text, "latin1").digest("hex")}`;
}

function sorted(items) {
  const texts = items.map((item) => JSON.stringify(item));
  return texts.sort().map((text) => JSON.parse(text));
}

function pairs(words) {
  return words.flatMap((word, at) => at % 2 === 0 ? [[word, words[at + 1]]] : []);
}

function scoreText(score) {
  return Object.is(score, -0) ? "-0" : `${score}`;
}

/** Null for an error. A null reply reads as "-1". */
function plain(reply) {
  if (Array.isArray(reply)) return reply.slice(1).map(plain);
  return reply[0] === "-" ? null : reply.slice(1);
}

export async function contentsOfServer(wire, databases = [0]) {
  const call = async (...words) => plain(await wire.call(...words));
  const found = [];
  for (const database of databases) {
    await call("SELECT", database);
    for (const key of await call("KEYS", "*")) {
      const type = await call("TYPE", key);
      const value = await SERVER_READERS[type]?.(call, key) ?? null;
      found.push({ database, key, type, expiresAtMs: await expiryOf(call, key), value });
    }
  }
  return sorted(found);
}

/** Redis 6.2 has only PTTL, so the fixtures' expiries are whole minutes. */
async function expiryOf(call, key) {
  const ttlMs = Number(await call("PTTL", key));
  if (ttlMs < 0) return 0;
  return Number(await call("PEXPIRETIME", key) ?? Math.round((Date.now() + ttlMs) / 6e4) * 6e4);
}

const SERVER_READERS = {
  string: async (call, key) => short(await call("GET", key)),
  list: async (call, key) => (await call("LRANGE", key, 0, -1)).map(short),
  set: async (call, key) => sorted((await call("SMEMBERS", key)).map(short)),
  async zset(call, key) {
    const scored = pairs(await call("ZRANGE", key, 0, -1, "WITHSCORES"));
    const numberOf = (text) => Number(text.replace("inf", "Infinity"));
    return sorted(scored.map(([member, score]) => [short(member), scoreText(numberOf(score))]));
  },
  async hash(call, key) {
    const fields = pairs(await call("HGETALL", key));
    const names = fields.map(([name]) => name);
    const times = await call("HPEXPIRETIME", key, "FIELDS", names.length, ...names) ?? [];
    return sorted(fields.map((pair, at) => [...pair.map(short), Math.max(0, times[at] ?? 0)]));
  },
  async stream(call, key) {
    const objectOf = (words) => Object.fromEntries(pairs(words));
    const info = objectOf(await call("XINFO", "STREAM", key, "FULL", "COUNT", 0));
    const countOf = (text = "-1") => text === "-1" ? null : text;
    const groups = info.groups.map(objectOf);
    return {
      entries: info.entries.map(([id, words]) => [id, ...words.map(short)]),
      lastId: info["last-generated-id"],
      entriesAdded: info["entries-added"] ?? null,
      maxDeletedId: info["max-deleted-entry-id"] ?? null,
      groups: sorted(
        groups.map((one) => [one.name, one["last-delivered-id"], countOf(one["entries-read"])]),
      ),
      consumers: sorted(
        groups.flatMap(({ name, consumers }) => consumers.map((one) => [name, one[1]])),
      ),
      pending: sorted(groups.flatMap(({ name, pending }) => pending.map((one) => [name, ...one]))),
    };
  },
};

/** All that the reader finds, when it is given pieces of that size. */
export function recordsOf(bytes, pieceBytes = Infinity, options = {}) {
  const reader = new RdbReader(options);
  const records = [];
  for (let at = 0; at < bytes.length; at += pieceBytes) {
    for (const batch of reader.read(bytes.subarray(at, at + pieceBytes))) records.push(...batch);
  }
  reader.end();
  return records;
}

export function contentsOfRecords(records) {
  const partsByKey = Map.groupBy(records.filter(({ key }) => key), ({ offset }) => offset);
  return sorted([...partsByKey.values()].map((parts) => {
    const [{ database, key, kind, type = kind, expiresAtMs }] = parts;
    const value = DUMP_READERS[type]?.(parts, parts.flatMap(elementsOf)) ?? null;
    return { database, key: textOf(key), type, expiresAtMs, value };
  }));
}

function textOf(bytes) {
  return Buffer.from(bytes).toString("latin1");
}

function elementsOf({ elements }) {
  return Array.from({ length: elements?.count ?? 0 }, (_, at) => short(textOf(elements.view(at))));
}

const DUMP_READERS = {
  string: ([{ value }]) => short(textOf(value)),
  list: (_parts, words) => words,
  set: (_parts, words) => sorted(words),
  zset(parts, words) {
    const scores = parts.flatMap((part) => part.scores);
    return sorted(words.map((member, at) => [member, scoreText(scores[at])]));
  },
  hash(parts, words) {
    const times = parts.flatMap((part) => part.fieldExpiries);
    return sorted(pairs(words).map((pair, at) => [...pair, times[at] ?? 0]));
  },
  stream(parts, words) {
    const all = (name) => parts.flatMap(({ stream }) => stream[name] ?? []);
    const [{ lastId, entriesAdded, maxDeletedId }] = all("counters");
    let next = 0;
    return {
      entries: all("entries").map((
        { id, pairCount },
      ) => [formatId(id), ...words.slice(next, next += 2 * pairCount)]),
      lastId: formatId(lastId),
      entriesAdded: entriesAdded?.toString() ?? null,
      maxDeletedId: maxDeletedId === null ? null : formatId(maxDeletedId),
      groups: sorted(
        all("groups").map((
          one,
        ) => [textOf(one.name), formatId(one.lastId), one.entriesRead?.toString() ?? null]),
      ),
      consumers: sorted(all("consumers").map(({ group, name }) => [group, name].map(textOf))),
      pending: sorted(
        all("pending").map(({ group, id, consumer, deliveredAtMs, deliveries }) => [
          textOf(group),
          formatId(id),
          textOf(consumer ?? []),
          `${deliveredAtMs}`,
          `${deliveries}`,
        ]),
      ),
    };
  },
};
