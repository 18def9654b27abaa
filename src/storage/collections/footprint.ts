/** The memory that one key takes on its primary. */
import { BYTES_AT, LINKS_AT, NODE_BYTES, NodePlace, STRIDE_AT } from "../nodes/node.ts";
import type { Nodes } from "../nodes/nodes.ts";
import { type Extents, GRANULE_BYTES, granulesFor } from "../records/extents.ts";
import { forEachTree } from "../records/parts.ts";
import { NO_EXTENT } from "../records/record.ts";
import type { RecordCursor } from "../records/record_cursor.ts";
import { Cost, type Work } from "./work.ts";

/** A slot of 8 bytes, in a table that is about three quarters full. */
const INDEX_ENTRY_BYTES = 11;

const place = new NodePlace();

/**
 * Of the record under the cursor, with its extents and its entry in the index, but not its trees. Only a
 * leader has `extents`, which know of a value's slack.
 */
export function footprintOf(record: RecordCursor, extents?: Extents): number {
  const { keyExtent, keyLength, valueExtent, valueLength } = record;
  const capacity = extents?.capacityOf(valueExtent, valueLength);
  const granules = (keyExtent === NO_EXTENT ? 0 : granulesFor(keyLength)) +
    (valueExtent === NO_EXTENT ? 0 : granulesFor(capacity ?? valueLength));
  return INDEX_ENTRY_BYTES + record.size + granules * GRANULE_BYTES;
}

/**
 * Of that record's trees. It reads their branches, and of each one's children no more than `samples`,
 * which then stand for the others.
 */
export function nodeBytesOf(
  nodes: Nodes,
  record: RecordCursor,
  samples: number,
  work: Work,
): number {
  let count = 0;
  forEachTree(record, (root) => count += countNodes(nodes, root, samples, work));
  return Math.round(count) * NODE_BYTES;
}

function countNodes(nodes: Nodes, node: number, samples: number, work: Work): number {
  work.spend(Cost.Search);
  const { view, base, level, length } = nodes.locate(node, place);
  if (level <= 1) return level === 0 ? 1 : 1 + length;
  const step = Math.ceil(length / Math.min(samples, length));
  let allBytes = 0;
  let sampledBytes = 0;
  let sampledCount = 0;
  for (let link = 0; link < length; link++) {
    const at = base + LINKS_AT + link * view.getUint8(base + STRIDE_AT);
    // Entries may be empty, and a link must still weigh something.
    const byteCount = 1 + view.getUint32(at + BYTES_AT);
    allBytes += byteCount;
    if (link % step !== step >> 1) continue;
    sampledBytes += byteCount;
    sampledCount += countNodes(nodes, view.getInt32(at), samples, work);
  }
  return 1 + sampledCount * allBytes / sampledBytes;
}
