/**
 * What one key puts in a store, in any tier. How full a tree's leaves get depends on how its entries
 * divide them, so a hash is not worked out: a sample is built in a real store, and scaled.
 */
import { ValueType } from "../../protocol/operation.ts";
import {
  CHUNK_BYTES,
  Collection,
  createStore,
  Memory,
  Nodes,
  StoreWriter,
  Work,
} from "../storage/mod.ts";
import type { HashShape, Item } from "./item.ts";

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

/** Gives the means of so many hashes. They are never saved, so all can have the empty key. */
function buildHashes(
  count: number,
  { fields, fieldBytes }: HashShape,
  valueBytes: number,
): Pick<StoredItem, "valueBytes" | "nodeBytes"> {
  const memory = new Memory();
  const store = createStore("replicate", { sharedSeed: 1, memory });
  const writer = new StoreWriter(memory);
  const record = store.newCursor();
  store.lead(() => {});
  writer.begin(store, null, 1);
  const collection = new Collection({
    nodes: new Nodes(memory).open(store, store.row),
    work: new Work(),
    beginChange: () => writer.openNodes(record),
  });
  const name = new Uint8Array(Math.max(4, fieldBytes));
  const nameView = new DataView(name.buffer);
  const value = new Uint8Array(valueBytes);
  record.seek(name, 0, 0);
  for (let serial = 0; serial < count * fields; serial++) {
    if (serial % fields === 0) collection.open(record, false, ValueType.Hash);
    nameView.setUint32(0, serial, true);
    collection.table().find(name, 0, fieldBytes);
    collection.table().put(value, 0, valueBytes);
    // Packed hashes are all alike.
    if (serial === fields - 1 && !collection.value.hasTrees) break;
  }
  writer.end();
  const nodeBytes = store.nodeArena.chunkCount * CHUNK_BYTES / count;
  store.release();
  return { valueBytes: collection.value.length, nodeBytes };
}
