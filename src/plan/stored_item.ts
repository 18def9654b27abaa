/**
 * What one key puts in a store, in any tier. How full a tree's leaves get depends on how its entries
 * divide them, so a hash is not worked out: a sample is built in a real store, and scaled.
 */
import { ValueType } from "../../protocol/operation.ts";
import type { HashShape, Item } from "./item.ts";
import { buildHashes } from "./trial_store.ts";

export interface StoredItem {
  keyBytes: number;
  expires: boolean;
  /** A `ValueType`. */
  type: number;
  /** Of its record's value: a string, a packed hash, or the link to a tree. */
  valueBytes: number;
  nodeBytes: number;
}

/** Hundreds of leaves, which evens out the luck of each. */
const SAMPLE_BYTES = 512 * 1024;
/** A longer name or value only fills more leaves to the brim. */
const SAMPLED_LENGTH_MAX = 64 * 1024;
/** About what a tree adds to a field: its hash, its length and its slot. */
const FIELD_OVERHEAD_BYTES = 8;

export function storedItemOf({ keyBytes, valueBytes, expires, hash }: Item): StoredItem {
  const head = { keyBytes, expires };
  if (hash === undefined) return { ...head, type: ValueType.String, valueBytes, nodeBytes: 0 };
  const sampledValueBytes = Math.min(valueBytes, SAMPLED_LENGTH_MAX);
  const one = { fields: 1, fieldBytes: Math.min(hash.fieldBytes, SAMPLED_LENGTH_MAX) };
  const fieldsMax = Math.ceil(SAMPLE_BYTES / entryBytesOf(one, sampledValueBytes));
  const shape = { ...one, fields: Math.min(hash.fields, fieldsMax) };
  const sample = buildHashes(Math.ceil(fieldsMax / shape.fields), shape, sampledValueBytes);
  const scale = entryBytesOf(hash, valueBytes) / entryBytesOf(shape, sampledValueBytes);
  return { ...head, ...sample, type: ValueType.Hash, nodeBytes: sample.nodeBytes * scale };
}

/** About what counts against the limit on a collection's size. */
export function entryBytesOf({ fields, fieldBytes }: HashShape, valueBytes: number): number {
  return fields * (fieldBytes + valueBytes + FIELD_OVERHEAD_BYTES);
}
