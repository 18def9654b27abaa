/** Writes a collection's part as a line of JSON. `collection_parse.ts` reads it. */
import type { Buffer } from "node:buffer";
import {
  bytesOfItems,
  type CollectionItem,
  type CollectionPart,
  type CollectionType,
} from "./collection_part.ts";
import { quoteKey } from "./entry.ts";
import { formatMember, plainTextOf } from "./plain_text.ts";

/** Escapes may double it, and a line must fit in a string. */
const PART_BYTES_MAX = 255 * 2 ** 20;

const SPELLERS: Record<CollectionType, (item: CollectionItem) => unknown> = {
  hash: (item) => item.map(spell),
  list: ([element]) => spell(element),
  set: ([member]) => spell(member),
  zset: ([member, score]) => [spell(member), spellScore(`${score}`)],
  stream: (item) => item.map(spell),
};

export function formatPart(part: CollectionPart): string {
  const { key, type, end, items, groups, pending, counters } = part;
  if (bytesOfItems(items) > PART_BYTES_MAX) {
    throw new Error(`an element of ${quoteKey(key)} is too long for a line, which holds 255 MiB`);
  }
  // What is undefined is left out.
  const fields = JSON.stringify({
    type,
    part: part.part === 1 && end === "whole" ? undefined : part.part,
    more: end === "more" || undefined,
    cancelled: end === "cancelled" || undefined,
    groups: unlessEmpty(groups.map((group) => ({
      name: spell(group.name),
      lastId: group.lastId,
      entriesRead: spellCount(group.entriesRead),
      consumers: unlessEmpty(group.consumers.map(spell)),
    }))),
    items: end === "cancelled" ? undefined : items.map(SPELLERS[type]),
    pending: unlessEmpty(pending.map((delivery) => ({
      ...delivery,
      group: spell(delivery.group),
      consumer: spell(delivery.consumer),
      deliveries: spellCount(delivery.deliveries),
    }))),
    lastId: counters?.lastId,
    entriesAdded: spellCount(counters?.entriesAdded ?? null),
    maxDeletedId: counters?.maxDeletedId ?? undefined,
    expiresAtMs: part.expiresAtMs || undefined,
  });
  return `{${formatMember("key", key)},${fields.slice(1)}\n`;
}

function spell(bytes: Buffer): string | { base64: string } {
  return plainTextOf(bytes) ?? { base64: bytes.toString("base64") };
}

/** JSON has no infinity, and loses the sign of zero. */
function spellScore(score: string): number | string {
  return Number.isFinite(Number(score)) && score !== "-0" ? Number(score) : score;
}

function spellCount(count: string | null): number | string | undefined {
  return count === null ? undefined : Number.isSafeInteger(Number(count)) ? Number(count) : count;
}

function unlessEmpty<T>(list: T[]): T[] | undefined {
  return list.length === 0 ? undefined : list;
}
