/** A collection travels in numbered parts, so that one of any size takes bounded memory. */
import type { Buffer } from "node:buffer";

export const COLLECTION_TYPES = ["hash", "list", "set", "zset", "stream"] as const;
export type CollectionType = typeof COLLECTION_TYPES[number];

export function isCollectionType(type: unknown): type is CollectionType {
  return COLLECTION_TYPES.some((known) => known === type);
}

/**
 * An element of a list or a set, a hash's field and value, a member and its score in decimal, or a
 * stream entry's id, fields and values.
 */
export type CollectionItem = Buffer[];

export interface GroupDescription {
  name: Buffer;
  lastId: string;
  /** In decimal, since it may have 63 bits. Null where Redis cannot tell. */
  entriesRead: string | null;
  consumers: Buffer[];
}

/** Its entry may have been deleted. An export puts it in the part that has its entry, or would have. */
export interface PendingDelivery {
  id: string;
  group: Buffer;
  consumer: Buffer;
  deliveredAtMs: number;
  deliveries: string;
}

/** Redis before 7.0 has only the first. */
export interface StreamCounters {
  lastId: string;
  entriesAdded: string | null;
  maxDeletedId: string | null;
}

/**
 * Only a stream has more than items. A group comes no later than its pending entries, and the counters in
 * the last part. A part may begin with the group that came last, to name more of its consumers.
 */
export interface Contents {
  items: CollectionItem[];
  groups: GroupDescription[];
  pending: PendingDelivery[];
  counters: StreamCounters | null;
}

/** Items as the arguments of the command that adds them, each as `bytes32`. They are valid, and one page at most. */
export interface EncodedItems {
  words: Uint8Array;
  wordCount: number;
}

export interface CollectionPart extends Contents {
  key: Uint8Array;
  type: CollectionType;
  /** From 1. */
  part: number;
  /** `cancelled` takes back the earlier parts: the key went away before it was read to its end. */
  end: "more" | "whole" | "cancelled";
  /** Of the last part: Unix time, or 0 for never. */
  expiresAtMs: number;
  /** The same items, if the source has them in this form. Reading `items` is then slow. */
  encoded?: EncodedItems;
  /** Where in a file it is. */
  line?: number;
}

export function contentsOf(items: CollectionItem[]): Contents {
  return { items, groups: [], pending: [], counters: null };
}

export function bytesOfWords(words: readonly { length: number }[]): number {
  return words.reduce((sum, { length }) => sum + length, 0);
}

export function bytesOfItems(items: CollectionItem[]): number {
  return items.reduce((sum, item) => sum + bytesOfWords(item), 0);
}

/** A stream's id as one number, which keeps their order. */
export function parseId(id: Buffer | string): bigint {
  const [ms, sequence] = `${id}`.split("-");
  return BigInt(ms) << 64n | BigInt(sequence);
}

export function formatId(id: bigint): string {
  return `${id >> 64n}-${BigInt.asUintN(64, id)}`;
}
