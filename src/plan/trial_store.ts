/** Builds collections in a real store, to see what they take. They are never saved, so all can have the empty key. */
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
import type { HashShape } from "./item.ts";

/** Of the mean collection. */
export interface TrialSize {
  /** Of its record's value: the packed entries, or the link to a tree. */
  valueBytes: number;
  nodeBytes: number;
}

let sharedMemory: Memory | null = null;

/** Their entries go in all over the tree. */
export function buildHashes(count: number, shape: HashShape, valueBytes: number): TrialSize {
  const name = new Uint8Array(Math.max(4, shape.fieldBytes));
  const nameView = new DataView(name.buffer);
  const value = new Uint8Array(valueBytes);
  return build(ValueType.Hash, count, shape.fields, (hash, serial) => {
    nameView.setUint32(0, serial, true);
    hash.table().find(name, 0, shape.fieldBytes);
    hash.table().put(value, 0, valueBytes);
  });
}

/** Their entries go in at the end. */
export function buildLists(count: number, length: number, elementBytes: number): TrialSize {
  const element = new Uint8Array(elementBytes);
  return build(
    ValueType.List,
    count,
    length,
    (list) => list.part().append(element, 0, elementBytes),
  );
}

function build(
  type: number,
  count: number,
  length: number,
  add: (collection: Collection, serial: number) => void,
): TrialSize {
  const memory = sharedMemory ??= new Memory();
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
  record.seek(new Uint8Array(0), 0, 0);
  for (let serial = 0; serial < count * length; serial++) {
    if (serial % length === 0) collection.open(record, false, type);
    add(collection, serial);
    // Packed ones are all alike.
    if (serial === length - 1 && !collection.value.hasTrees) break;
  }
  writer.end();
  const nodeBytes = store.nodeArena.chunkCount * CHUNK_BYTES / count;
  store.release();
  return { valueBytes: collection.value.length, nodeBytes };
}
