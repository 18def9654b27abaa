/**
 * The value of a record that holds a collection. A collection is a fixed number of **parts**, each a
 * sequence of entries that is either packed into the value or is a tree.
 *
 *     value:  the parts, and then `length:2 count:1` for each
 *     packed: `length:varint bytes` for each entry
 *     tree:   `root:4 entries:4 bytes:4`, with a count of 255
 */
import { ViewedBytes } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import { BYTES_AT, LINK_BYTES } from "../nodes/node.ts";
import type { RecordCursor } from "./record_cursor.ts";

export interface PartLayout {
  /** How many of an entry's first bytes its tree's branches keep: a multiple of 4. 0 if it has no order. */
  readonly separatorBytes: number;
  /** So many of an entry's first bytes are a hash, which only a tree stores. */
  readonly hashBytes: number;
}

const TABLE: PartLayout = { separatorBytes: 4, hashBytes: 4 };

function ordered(separatorBytes: number): PartLayout {
  return { separatorBytes, hashBytes: 0 };
}

export const PART_LAYOUTS: Readonly<Record<number, readonly PartLayout[]>> = {
  [ValueType.List]: [ordered(0)],
  [ValueType.Set]: [TABLE],
  [ValueType.SortedSet]: [ordered(8), TABLE],
  [ValueType.Hash]: [TABLE],
  [ValueType.Stream]: [ordered(16), ordered(16), ordered(20), ordered(24)],
};

export const PARTS_MAX = 4;
export const PART_TRAILER_BYTES = 3;
export const PART_COUNT_AT = 2;
export const TREE_PART = 255;

const trailer = new ViewedBytes(PARTS_MAX * PART_TRAILER_BYTES);
const link = new ViewedBytes(LINK_BYTES);

/** Visits the trees of the record under the cursor. `offset` is where its value names the root. */
export function forEachTree(
  record: RecordCursor,
  visit: (root: number, byteCount: number, offset: number) => void,
): void {
  if (!record.hasTrees) return;
  const length = PART_LAYOUTS[record.type].length * PART_TRAILER_BYTES;
  record.copyRange(record.valueLength - length, length, trailer, 0);
  for (let at = 0, offset = 0; at < length; at += PART_TRAILER_BYTES) {
    if (trailer[at + PART_COUNT_AT] === TREE_PART) {
      record.copyRange(offset, LINK_BYTES, link, 0);
      visit(link.view.getInt32(0), link.view.getUint32(BYTES_AT), offset);
    }
    offset += trailer.view.getUint16(at);
  }
}

/** The bytes of the entries in a record's trees. */
export function treeBytesOf(record: RecordCursor): number {
  let sum = 0;
  if (record.hasTrees) forEachTree(record, (_, byteCount) => sum += byteCount);
  return sum;
}
