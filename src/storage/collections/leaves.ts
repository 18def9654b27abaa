/**
 * Changes to one leaf. A fragment stays where it was put, so an insertion or a removal writes its own
 * bytes and some slots. The heap is rewritten only when its holes are needed.
 */
import { copyBytes, moveBytes, ViewedBytes } from "../../../protocol/bytes.ts";
import {
  BEGINS_INSIDE,
  ENDS_INSIDE,
  FLAGS_AT,
  HEAP_AT,
  HEAP_BYTES_AT,
  HEAP_END_AT,
  LEAF_BYTES,
  LENGTH_AT,
  lengthIn,
  NODE_BYTES,
  NodePlace,
  offsetIn,
  SLOT_BYTES,
  slotAt,
  writeSlot,
} from "../nodes/node.ts";
import type { Nodes } from "../nodes/nodes.ts";

/** A leaf that a rewrite would leave fuller than this would need another at once. */
const REWRITTEN_BYTES_MAX = LEAF_BYTES - (LEAF_BYTES >> 4);

/** The leaf that is being made anew. */
const built = new NodePlace();
built.moveTo(new ViewedBytes(NODE_BYTES), 0);

export function usedBytesOf(leaf: NodePlace): number {
  return leaf.view.getUint16(leaf.base + HEAP_BYTES_AT) + SLOT_BYTES * leaf.length;
}

/** The longest fragment that fits, which may be negative. */
export function roomIn({ view, base, length }: NodePlace): number {
  return Math.max(
    NODE_BYTES - view.getUint16(base + HEAP_END_AT),
    REWRITTEN_BYTES_MAX - view.getUint16(base + HEAP_BYTES_AT),
  ) - SLOT_BYTES * (length + 1);
}

/** Puts it at the leaf's pick. There must be room. `flags` are added to the leaf's. */
export function insertFragment(
  nodes: Nodes,
  leaf: NodePlace,
  source: Uint8Array,
  start: number,
  end: number,
  flags: number,
): void {
  const length = end - start;
  const { pick, length: slotCount } = leaf;
  if (leaf.view.getUint16(leaf.base + HEAP_END_AT) + length > slotAt(slotCount)) {
    rewriteLeaf(nodes, leaf, [leaf, 0, slotCount]);
  }
  nodes.edit(leaf, FLAGS_AT, HEAP_AT - FLAGS_AT);
  const { bytes, view, base } = leaf;
  const offset = view.getUint16(base + HEAP_END_AT);
  if (flags !== 0) bytes[base + FLAGS_AT] |= flags;
  view.setUint16(base + LENGTH_AT, slotCount + 1);
  view.setUint16(base + HEAP_END_AT, offset + length);
  view.setUint16(base + HEAP_BYTES_AT, view.getUint16(base + HEAP_BYTES_AT) + length);
  nodes.done();
  nodes.write(leaf, offset, source, start, end);
  const lastAt = slotAt(slotCount);
  nodes.edit(leaf, lastAt, SLOT_BYTES * (slotCount + 1 - pick));
  moveBytes(bytes, base + lastAt, base + lastAt + SLOT_BYTES, base + slotAt(pick - 1));
  writeSlot(view, base + slotAt(pick), offset, length);
  nodes.done();
}

/** Returns their bytes. */
export function removeFragments(nodes: Nodes, leaf: NodePlace, from: number, to: number): number {
  if (from === to) return 0;
  nodes.edit(leaf, FLAGS_AT, HEAP_AT - FLAGS_AT);
  const { bytes, view, base, length: slotCount } = leaf;
  const keptCount = slotCount - (to - from);
  let heapEnd = view.getUint16(base + HEAP_END_AT);
  let byteCount = 0;
  for (let at = to - 1; at >= from; at--) {
    const slot = leaf.slot(at);
    byteCount += lengthIn(slot);
    if (offsetIn(slot) + lengthIn(slot) === heapEnd) heapEnd = offsetIn(slot);
  }
  const lostFlags = (from === 0 ? BEGINS_INSIDE : 0) | (to === slotCount ? ENDS_INSIDE : 0);
  view.setUint8(base + FLAGS_AT, leaf.flags & ~lostFlags);
  view.setUint16(base + LENGTH_AT, keptCount);
  view.setUint16(base + HEAP_END_AT, heapEnd);
  view.setUint16(base + HEAP_BYTES_AT, view.getUint16(base + HEAP_BYTES_AT) - byteCount);
  nodes.done();
  const lastAt = slotAt(keptCount - 1);
  nodes.edit(leaf, lastAt, SLOT_BYTES * (slotCount - to));
  moveBytes(bytes, base + lastAt, base + slotAt(slotCount - 1), base + slotAt(to - 1));
  nodes.done();
  return byteCount;
}

/** The slot before which a leaf has about so many of its used bytes. It is neither the first nor past the last. */
export function slotAfter(leaf: NodePlace, usedBytes: number): number {
  const last = leaf.length - 1;
  let slot = 1;
  for (usedBytes -= SLOT_BYTES + lengthIn(leaf.slot(0)); slot < last; slot++) {
    const size = SLOT_BYTES + lengthIn(leaf.slot(slot));
    if (2 * usedBytes <= size) break;
    usedBytes -= size;
  }
  return slot;
}

/** A leaf's slots from one up to another. */
export type FragmentRun = [leaf: NodePlace, from: number, to: number];

export function usedBytesIn([leaf, from, to]: FragmentRun): number {
  let sum = 0;
  for (let at = from; at < to; at++) sum += SLOT_BYTES + lengthIn(leaf.slot(at));
  return sum;
}

/** Fills a leaf with runs of fragments that follow each other, and may be its own. */
export function rewriteLeaf(nodes: Nodes, leaf: NodePlace, ...ranges: FragmentRun[]): void {
  const { bytes, view } = built;
  let count = 0;
  let heapEnd = HEAP_AT;
  let flags = 0;
  for (const [source, from, to] of ranges) {
    // Two pieces of one entry become one fragment.
    let offset = flags & ENDS_INSIDE ? offsetIn(built.slot(--count)) : heapEnd;
    if (source === ranges[0][0] && from === 0) flags = source.flags;
    for (let at = from; at < to; at++, offset = heapEnd) {
      const slot = source.slot(at);
      const start = source.base + offsetIn(slot);
      copyBytes(bytes, heapEnd, source.bytes, start, start + lengthIn(slot));
      heapEnd += lengthIn(slot);
      writeSlot(view, slotAt(count++), offset, heapEnd - offset);
    }
    flags = flags & BEGINS_INSIDE | (to === source.length ? source.flags & ENDS_INSIDE : 0);
  }
  view.setUint16(0, flags);
  view.setUint16(LENGTH_AT, count);
  view.setUint16(HEAP_END_AT, heapEnd);
  view.setUint16(HEAP_BYTES_AT, heapEnd - HEAP_AT);
  nodes.write(leaf, 0, bytes, 0, heapEnd);
  nodes.write(leaf, slotAt(count - 1), bytes, slotAt(count - 1), NODE_BYTES);
}
