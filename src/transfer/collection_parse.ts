/** Reads a line that has a `type` as a collection's part. Each fault names the field that has it. */
import { Buffer } from "node:buffer";
import {
  COLLECTION_TYPES,
  type CollectionItem,
  type CollectionPart,
  type CollectionType,
  type GroupDescription,
  isCollectionType,
  type PendingDelivery,
  type StreamCounters,
} from "./collection_part.ts";
import {
  BadInput,
  checkFields,
  decodeBase64,
  expiryOf,
  quote,
  type SourceContext,
} from "./entry.ts";

type JsonFields = Record<string, unknown>;

const PART_FIELDS = "key keyBase64 type part more cancelled items expiresAtMs ttlMs".split(" ");
const STREAM_FIELDS = [
  ...PART_FIELDS,
  "groups",
  "pending",
  "lastId",
  "entriesAdded",
  "maxDeletedId",
];
const SCORE = /^[+-]?(inf|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)$/i;

const ITEM_READERS: Record<CollectionType, (item: unknown, path: string) => CollectionItem> = {
  hash: (item, path) => pairOf(item, path, "[field, value]").map((one) => bytesOf(one, path)),
  list: (item, path) => [bytesOf(item, path)],
  set: (item, path) => [bytesOf(item, path)],
  zset(item, path) {
    const [member, score] = pairOf(item, path, "[member, score]");
    return [bytesOf(member, path), Buffer.from(scoreOf(score, path))];
  },
  stream(item, path) {
    if (!Array.isArray(item) || item.length < 3 || item.length % 2 === 0) {
      throw wrong(path, item, "[id, field, value, ...]");
    }
    idOf(item[0], path);
    return item.map((one) => bytesOf(one, path));
  },
};

export function parsePart(
  key: Uint8Array,
  fields: JsonFields,
  line: number,
  context: SourceContext,
): CollectionPart {
  const { type } = fields;
  if (!isCollectionType(type)) {
    throw wrong("type", type, `one of ${COLLECTION_TYPES.join(", ")}; a string has no type`);
  }
  checkFields(fields, type === "stream" ? STREAM_FIELDS : PART_FIELDS);
  const part = Number(countOf(fields.part ?? 1, "part"));
  if (part === 0) throw new BadInput("part is 0; parts count from 1");
  const end = isSet(fields, "cancelled") ? "cancelled" : isSet(fields, "more") ? "more" : "whole";
  const found: CollectionPart = {
    key,
    type,
    part,
    end,
    items: listOf(fields.items, "items", ITEM_READERS[type]),
    groups: listOf(fields.groups, "groups", groupOf),
    pending: listOf(fields.pending, "pending", deliveryOf),
    counters: countersOf(fields),
    expiresAtMs: expiryOf(fields, context),
    line,
  };
  if (end === "more" && (found.expiresAtMs !== 0 || found.counters !== null)) {
    throw new BadInput("an expiry or a lastId belongs on a collection's last line");
  }
  if (part === 1 && found.items.length === 0 && type !== "stream") {
    throw new BadInput(`it has no items, and a ${type} cannot be empty`);
  }
  return found;
}

function groupOf(given: unknown, path: string): GroupDescription {
  const group = objectOf(given, path, ["name", "lastId", "entriesRead", "consumers"]);
  return {
    name: bytesOf(group.name, `${path}.name`),
    lastId: idOf(group.lastId, `${path}.lastId`),
    entriesRead: optional(group.entriesRead, `${path}.entriesRead`, countOf),
    consumers: listOf(group.consumers, `${path}.consumers`, bytesOf),
  };
}

function deliveryOf(given: unknown, path: string): PendingDelivery {
  const one = objectOf(given, path, ["id", "group", "consumer", "deliveredAtMs", "deliveries"]);
  return {
    id: idOf(one.id, `${path}.id`),
    group: bytesOf(one.group, `${path}.group`),
    consumer: bytesOf(one.consumer, `${path}.consumer`),
    deliveredAtMs: Number(countOf(one.deliveredAtMs, `${path}.deliveredAtMs`)),
    deliveries: countOf(one.deliveries, `${path}.deliveries`),
  };
}

function countersOf(fields: JsonFields): StreamCounters | null {
  if ((fields.lastId ?? fields.entriesAdded ?? fields.maxDeletedId ?? null) === null) return null;
  return {
    lastId: idOf(fields.lastId, "lastId"),
    entriesAdded: optional(fields.entriesAdded, "entriesAdded", countOf),
    maxDeletedId: optional(fields.maxDeletedId, "maxDeletedId", idOf),
  };
}

function wrong(path: string, given: unknown, expected: string): BadInput {
  const found = given === undefined ? "is missing" : `has ${quote(given)}`;
  return new BadInput(`${path} ${found}, and needs ${expected}`);
}

function optional<T>(given: unknown, path: string, read: (given: unknown, path: string) => T) {
  return (given ?? null) === null ? null : read(given, path);
}

function isSet(fields: JsonFields, name: string): boolean {
  const given = fields[name] ?? false;
  if (typeof given === "boolean") return given;
  throw wrong(name, given, "true or false");
}

function listOf<T>(given: unknown, path: string, read: (item: unknown, path: string) => T): T[] {
  const list = given ?? [];
  if (!Array.isArray(list)) throw wrong(path, given, "an array");
  return list.map((item, index) => read(item, `${path}[${index}]`));
}

function pairOf(given: unknown, path: string, shape: string): unknown[] {
  if (Array.isArray(given) && given.length === 2) return given;
  throw wrong(path, given, shape);
}

function objectOf(given: unknown, path: string, names: string[]): JsonFields {
  if (typeof given !== "object" || given === null || Array.isArray(given)) {
    throw wrong(path, given, `an object with ${names.join(", ")}`);
  }
  checkFields(given, names);
  return given as JsonFields;
}

function bytesOf(given: unknown, path: string): Buffer {
  if (typeof given === "string" && given.isWellFormed()) return Buffer.from(given);
  const { base64, ...others } = (given ?? {}) as JsonFields;
  if (typeof base64 === "string" && Object.keys(others).length === 0) {
    return decodeBase64(base64, path);
  }
  throw wrong(path, given, 'text in quotes, or bytes as {"base64":"..."}');
}

function scoreOf(given: unknown, path: string): string {
  const isNumeric = typeof given === "number" || typeof given === "string";
  const text = Object.is(given, -0) ? "-0" : isNumeric ? `${given}` : "";
  if (SCORE.test(text)) return text;
  throw wrong(path, given, 'a score: a number, "inf" or "-inf"');
}

/** A number beyond 2^53 has been rounded, so a larger count comes in quotes. */
function countOf(given: unknown, path: string): string {
  const text = typeof given === "string" || Number.isSafeInteger(given) ? `${given}` : "";
  if (/^\d{1,19}$/.test(text)) return `${BigInt(text)}`;
  throw wrong(path, given, "a whole number from 0, in quotes if it is over 2^53");
}

function idOf(given: unknown, path: string): string {
  const halves = typeof given === "string" ? /^(\d{1,20})-(\d{1,20})$/.exec(given) : null;
  if (halves?.slice(1).every((half) => BigInt(half) < 2n ** 64n)) return halves[0];
  throw wrong(path, given, 'an id such as "1700000000000-0"');
}
