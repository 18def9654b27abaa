/**
 * What a real key of any type becomes in a store, by the table of parts in
 * docs/internals/storage.md.
 */
import { Buffer } from "node:buffer";
import { TYPE_NAMES } from "../../protocol/operation.ts";
import { PART_LAYOUTS, varintBytes } from "../storage/mod.ts";
import type { CollectionType } from "../transfer/mod.ts";
import type { StoredItem } from "./stored_item.ts";
import { type InsertionOrder, treeBytesOf } from "./tree_size.ts";

// The store and the commands keep these to themselves. test/plan fails if they drift.
const PACKED_ENTRIES_MAX = 128;
const PACKED_BYTES_MAX = 4096;
const PART_TRAILER_BYTES = 3;
const TREE_LINK_BYTES = 12;
const SCORE_BYTES = 8;
/** A sorted set within both has no table. */
const SMALL_SET_COUNT_MAX = 128;
const SMALL_SET_BYTES_MAX = 12 * 1024;
const STREAM_ID_BYTES = 16;
const STREAM_HEADER_BYTES = 44;
/** Each of the two entries of a group or a consumer, with a name of the usual length. */
const STREAM_NAME_ENTRY_BYTES = 36;
const PENDING_BYTES = 40;
const PENDING_BY_CONSUMER_BYTES = 24;

export type KeyType = "string" | CollectionType;

export interface KeyShape {
  type: KeyType;
  key: Uint8Array;
  expires: boolean;
  /** A string's length, or the bytes of a collection's elements. */
  payloadBytes: number;
  /** Of the string, or of the longest element that was seen. */
  longestBytes: number;
  /** None for a string. */
  parts: PartSize[];
}

interface PartSize {
  count: number;
  /** Of its entries, as they are when packed. */
  bytes: number;
  order: InsertionOrder;
}

export function stringShape(key: Uint8Array, length: number, expires: boolean): KeyShape {
  return { type: "string", key, expires, payloadBytes: length, longestBytes: length, parts: [] };
}

const double = new DataView(new ArrayBuffer(SCORE_BYTES));

/** Adds up a collection's elements: all of them, or a sample that stands for the rest. */
export class ElementTally {
  count = 0;
  payloadBytes = 0;
  /** Of a stream: its groups and consumers, and its pending entries. */
  names = 0;
  pending = 0;
  #longestBytes = 0;
  #entryBytes = 0;
  #squaredEntryBytes = 0;
  /** Of a sorted set's table. */
  #tableBytes = 0;
  /** A stream's first entry. Others with the same fields hold only their values. */
  #first: Uint8Array[] | null = null;
  readonly #type: CollectionType;

  constructor(type: CollectionType) {
    this.#type = type;
  }

  /** An element, a member, a field and its value, or a stream entry's fields and values. */
  add(words: Uint8Array[], score = 0): void {
    for (const { length } of words) {
      this.payloadBytes += length;
      this.#longestBytes = Math.max(this.#longestBytes, length);
    }
    this.#addEntry(this.#entryBytesOf(words));
    if (this.#type !== "zset") return;
    this.payloadBytes += SCORE_BYTES;
    this.#tableBytes += withLength(words[0]) + shortScoreBytes(score);
  }

  /** For an element that is too long to fetch, beside which all else is nothing. */
  addUnread(bytes: number): void {
    this.payloadBytes += bytes;
    this.#longestBytes = Math.max(this.#longestBytes, bytes);
    this.#addEntry(bytes);
    this.#tableBytes += bytes;
  }

  /** For a collection of `length` elements like those that were added. */
  shapeOf(key: Uint8Array, expires: boolean, length = this.count): KeyShape {
    const scale = length / Math.max(1, this.count);
    const payloadBytes = this.payloadBytes * scale;
    const parts = this.#partsOf(length, scale);
    return {
      type: this.#type,
      key,
      expires,
      payloadBytes,
      longestBytes: this.#longestBytes,
      parts,
    };
  }

  /** The variance of that collection's size, over the square of the size. */
  relativeVarianceOf(length: number): number {
    const { count } = this;
    if (count >= length || this.#entryBytes === 0) return 0;
    const spread = count * this.#squaredEntryBytes / this.#entryBytes ** 2 - 1;
    return Math.max(0, spread) / count * (1 - count / length);
  }

  #addEntry(bytes: number): void {
    this.count++;
    this.#entryBytes += bytes;
    this.#squaredEntryBytes += bytes ** 2;
  }

  #entryBytesOf(item: Uint8Array[]): number {
    switch (this.#type) {
      case "list":
        return item[0].length;
      case "set":
        return withLength(item[0]);
      case "hash":
        return withLength(item[0]) + item[1].length;
      case "zset":
        return SCORE_BYTES + item[0].length;
      case "stream": {
        const first = this.#first ??= item;
        const sharesFields = item.length === first.length &&
          item.every((word, at) => at % 2 === 1 || Buffer.compare(word, first[at]) === 0);
        const words = item.filter((_, at) => at % 2 === 1 || !sharesFields);
        return words.reduce((sum, word) => sum + withLength(word), STREAM_ID_BYTES + 1);
      }
    }
  }

  #partsOf(count: number, scale: number): PartSize[] {
    const bytes = this.#entryBytes * scale;
    switch (this.#type) {
      case "list":
        return [{ count, bytes, order: "appended" }];
      case "set":
      case "hash":
        return [{ count, bytes, order: "scattered" }];
      case "zset": {
        const isSmall = count <= SMALL_SET_COUNT_MAX && bytes <= SMALL_SET_BYTES_MAX;
        const table = isSmall ? { count: 0, bytes: 0 } : { count, bytes: this.#tableBytes * scale };
        return [{ count, bytes, order: "scattered" }, { ...table, order: "scattered" }];
      }
      case "stream": {
        const { names, pending } = this;
        const fields = this.#first?.filter((_, at) => at % 2 === 0) ?? [];
        const headerBytes = fields.reduce(
          (sum, name) => sum + withLength(name),
          STREAM_HEADER_BYTES,
        );
        const directoryBytes = headerBytes + 2 * names * STREAM_NAME_ENTRY_BYTES;
        return [
          { count, bytes, order: "appended" },
          { count: 1 + 2 * names, bytes: directoryBytes, order: "scattered" },
          { count: pending, bytes: pending * PENDING_BYTES, order: "appended" },
          { count: pending, bytes: pending * PENDING_BY_CONSUMER_BYTES, order: "scattered" },
        ];
      }
    }
  }
}

export function storedItemOfShape(shape: KeyShape): StoredItem {
  const { key, expires, parts } = shape;
  const type = TYPE_NAMES.indexOf(shape.type);
  let valueBytes = parts.length === 0 ? shape.payloadBytes : parts.length * PART_TRAILER_BYTES;
  let nodeBytes = 0;
  for (const [index, { count, bytes, order }] of parts.entries()) {
    if (count === 0) continue;
    const packedBytes = bytes + count * varintBytes(Math.round(bytes / count));
    if (count <= PACKED_ENTRIES_MAX && packedBytes <= PACKED_BYTES_MAX) valueBytes += packedBytes;
    else {
      const { hashBytes } = PART_LAYOUTS[type][index];
      valueBytes += TREE_LINK_BYTES;
      nodeBytes += treeBytesOf(order, count, bytes / count + hashBytes);
    }
  }
  return { keyBytes: key.length, expires, type, valueBytes: Math.round(valueBytes), nodeBytes };
}

function withLength({ length }: Uint8Array): number {
  return varintBytes(length) + length;
}

/** A table holds a score without the zero bytes at its end. */
function shortScoreBytes(score: number): number {
  double.setFloat64(0, score);
  let length = SCORE_BYTES;
  while (length > 0 && double.getUint8(length - 1) === 0) length--;
  return length;
}
