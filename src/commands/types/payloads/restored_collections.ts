/** A collection that RESTORE has read and checked: what storing it takes, and the storing. */
import { NO_BYTES } from "../../../../protocol/bytes.ts";
import { ValueType } from "../../../../protocol/operation.ts";
import { type Collection, Cost, STEP_BYTES } from "../../../storage/mod.ts";
import { MEMBER_COST, sortedSetOf } from "../sorted_sets/sorted_set.ts";
import type { PayloadValue } from "./reader.ts";

/** About what an element takes besides its bytes. */
export const ELEMENT_BYTES = 12;

/** Storing so many bytes costs a step of `Work`. They go into nodes that are touched for the first time. */
export const STORED_STEP_BYTES: number = STEP_BYTES / 3;

const ITEM_COSTS: Readonly<Record<number, number>> = {
  [ValueType.List]: Cost.Change,
  [ValueType.Set]: Cost.Search + Cost.Change,
  [ValueType.Hash]: Cost.Search + Cost.Change,
  [ValueType.SortedSet]: MEMBER_COST,
};

export interface RestoredCollection {
  /** Of its entries. */
  readonly byteCount: number;
  /** The `Work` of storing it. */
  readonly cost: number;
  /** Into a new collection. It cannot fail. */
  store(collection: Collection): void;
}

/** Of any type but a stream. */
export function restoredElements(value: PayloadValue): RestoredCollection {
  const { type, stride, elements: { count, byteCount } } = value;
  const copies = type === ValueType.SortedSet ? 2 : 1;
  return {
    byteCount: byteCount + count * ELEMENT_BYTES,
    cost: count / stride * ITEM_COSTS[type] + copies * byteCount / STORED_STEP_BYTES,
    store: (collection) => storeElements(value, collection),
  };
}

function storeElements(value: PayloadValue, collection: Collection): void {
  const { type, stride, scores, elements, elements: { bytes } } = value;
  const table = collection.table();
  const sorted = type === ValueType.SortedSet ? sortedSetOf(collection) : null;
  for (let at = 0; at < elements.count; at += stride) {
    const [start, end] = [elements.start(at), elements.end(at)];
    if (type === ValueType.List) collection.part().append(bytes, start, end);
    else if (sorted !== null) {
      sorted.find(bytes, start, end);
      sorted.put(scores[at], bytes, start, end);
    } else {
      table.find(bytes, start, end);
      if (type === ValueType.Set) table.put(NO_BYTES, 0, 0);
      else table.put(bytes, elements.start(at + 1), elements.end(at + 1));
    }
  }
}
