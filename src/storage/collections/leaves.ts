/**
 * Changes to one leaf. A fragment stays where it was put, so an insertion or a removal writes its own
 * bytes and some slots. The heap is rewritten only when its holes are needed.
 */
import { copyBytes, ViewedBytes } from "../../../protocol/bytes.ts";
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
  offsetIn,
  readSlot,
  SLOT_BYTES,
  slotAt,
  writeSlot,
} from "../nodes/node.ts";
import type { Nodes } from "../nodes/nodes.ts";

/** A leaf that a rewrite would leave fuller than this would need another at once. */
const REWRITTEN_BYTES_MAX = LEAF_BYTES * 15 / 16;

/** The leaf that is being made anew. */
const built = new ViewedBytes(NODE_BYTES);

export function usedBytesOf(nodes: Nodes, leaf: number): number {
  const base = nodes.locate(leaf);
  const { view } = nodes;
  return view.getUint16(base + HEAP_BYTES_AT) + SLOT_BYTES * view.getUint16(base + LENGTH_AT);
}

/** The longest fragment that fits, which may be negative. */
export function roomIn(nodes: Nodes, leaf: number): number {
  const base = nodes.locate(leaf);
  const { view } = nodes;
  const slotBytes = SLOT_BYTES * (view.getUint16(base + LENGTH_AT) + 1);
  return Math.max(
    NODE_BYTES - view.getUint16(base + HEAP_END_AT),
    Math.floor(REWRITTEN_BYTES_MAX) - view.getUint16(base + HEAP_BYTES_AT),
  ) - slotBytes;
}

export function clearLeaf(nodes: Nodes, leaf: number): void {
  beginBuilding();
  storeBuilt(nodes, leaf);
}

/** There must be room. `flags` are added to the leaf's. */
export function insertFragment(
  nodes: Nodes,
  leaf: number,
  slot: number,
  source: Uint8Array,
  start: number,
  end: number,
  flags: number,
): void {
  const length = end - start;
  let base = nodes.locate(leaf);
  const slotCount = nodes.view.getUint16(base + LENGTH_AT);
  if (nodes.view.getUint16(base + HEAP_END_AT) + length > slotAt(slotCount)) {
    beginBuilding();
    addToBuilt(nodes, leaf, 0, slotCount);
    storeBuilt(nodes, leaf);
  }
  base = nodes.edit(leaf, FLAGS_AT, HEAP_AT - FLAGS_AT);
  const { bytes, view } = nodes;
  const offset = view.getUint16(base + HEAP_END_AT);
  bytes[base + FLAGS_AT] |= flags;
  view.setUint16(base + LENGTH_AT, slotCount + 1);
  view.setUint16(base + HEAP_END_AT, offset + length);
  view.setUint16(base + HEAP_BYTES_AT, view.getUint16(base + HEAP_BYTES_AT) + length);
  nodes.done();
  nodes.write(leaf, offset, source, start, end);
  nodes.edit(leaf, slotAt(slotCount), SLOT_BYTES * (slotCount + 1 - slot));
  if (slot < slotCount) {
    bytes.copyWithin(
      base + slotAt(slotCount),
      base + slotAt(slotCount - 1),
      base + slotAt(slot - 1),
    );
  }
  writeSlot(view, base + slotAt(slot), offset, length);
  nodes.done();
}

/** Returns their bytes. */
export function removeFragments(nodes: Nodes, leaf: number, from: number, to: number): number {
  if (from === to) return 0;
  const base = nodes.edit(leaf, FLAGS_AT, HEAP_AT - FLAGS_AT);
  const { bytes, view } = nodes;
  const slotCount = view.getUint16(base + LENGTH_AT);
  const keptCount = slotCount - (to - from);
  let heapEnd = view.getUint16(base + HEAP_END_AT);
  let byteCount = 0;
  for (let at = to - 1; at >= from; at--) {
    const slot = readSlot(view, base, at);
    byteCount += lengthIn(slot);
    if (offsetIn(slot) + lengthIn(slot) === heapEnd) heapEnd = offsetIn(slot);
  }
  bytes[base + FLAGS_AT] &=
    ~((from === 0 ? BEGINS_INSIDE : 0) | (to === slotCount ? ENDS_INSIDE : 0));
  view.setUint16(base + LENGTH_AT, keptCount);
  view.setUint16(base + HEAP_END_AT, heapEnd);
  view.setUint16(base + HEAP_BYTES_AT, view.getUint16(base + HEAP_BYTES_AT) - byteCount);
  nodes.done();
  if (to < slotCount) {
    nodes.edit(leaf, slotAt(keptCount - 1), SLOT_BYTES * (slotCount - to));
    const lastAt = base + slotAt(slotCount - 1);
    bytes.copyWithin(base + slotAt(keptCount - 1), lastAt, base + slotAt(to - 1));
    nodes.done();
  }
  return byteCount;
}

/** Moves the fragments from a slot on into a new leaf, and returns their bytes. */
export function splitLeaf(nodes: Nodes, leaf: number, slot: number, into: number): number {
  const base = nodes.locate(leaf);
  const slotCount = nodes.view.getUint16(base + LENGTH_AT);
  beginBuilding();
  addToBuilt(nodes, leaf, slot, slotCount);
  storeBuilt(nodes, into);
  return removeFragments(nodes, leaf, slot, slotCount);
}

/** The slot that begins the second half of a leaf's bytes. It is neither the first nor past the last. */
export function middleOf(nodes: Nodes, leaf: number): number {
  let left = usedBytesOf(nodes, leaf) / 2;
  const base = nodes.locate(leaf);
  const { view } = nodes;
  const last = view.getUint16(base + LENGTH_AT) - 1;
  let slot = 0;
  do left -= SLOT_BYTES + lengthIn(readSlot(view, base, slot++)); while (left > 0 && slot < last);
  return slot;
}

/** Gives the first of two neighbours the fragments of both. */
export function joinLeaves(nodes: Nodes, left: number, right: number): void {
  beginBuilding();
  addToBuilt(nodes, left, 0, Infinity);
  addToBuilt(nodes, right, 0, Infinity);
  storeBuilt(nodes, left);
}

function beginBuilding(): void {
  built.fill(0, 0, HEAP_AT);
  built.view.setUint16(HEAP_END_AT, HEAP_AT);
}

/** Two pieces of one entry become one fragment. */
function addToBuilt(nodes: Nodes, leaf: number, from: number, to: number): void {
  const base = nodes.locate(leaf);
  const { bytes, view } = nodes;
  const flags = bytes[base + FLAGS_AT];
  let count = built.view.getUint16(LENGTH_AT);
  let heapEnd = built.view.getUint16(HEAP_END_AT);
  let offset = heapEnd;
  if (built[FLAGS_AT] & ENDS_INSIDE) offset = offsetIn(readSlot(built.view, 0, --count));
  else if (count === 0 && from === 0) built[FLAGS_AT] = flags;
  to = Math.min(to, view.getUint16(base + LENGTH_AT));
  for (let at = from; at < to; at++, offset = heapEnd) {
    const slot = readSlot(view, base, at);
    const start = base + offsetIn(slot);
    copyBytes(built, heapEnd, bytes, start, start + lengthIn(slot));
    heapEnd += lengthIn(slot);
    writeSlot(built.view, slotAt(count++), offset, heapEnd - offset);
  }
  built[FLAGS_AT] = built[FLAGS_AT] & BEGINS_INSIDE | flags & ENDS_INSIDE;
  built.view.setUint16(LENGTH_AT, count);
  built.view.setUint16(HEAP_END_AT, heapEnd);
  built.view.setUint16(HEAP_BYTES_AT, heapEnd - HEAP_AT);
}

function storeBuilt(nodes: Nodes, leaf: number): void {
  const slotsAt = slotAt(built.view.getUint16(LENGTH_AT) - 1);
  nodes.write(leaf, 0, built, 0, built.view.getUint16(HEAP_END_AT));
  if (slotsAt < NODE_BYTES) nodes.write(leaf, slotsAt, built, slotsAt, NODE_BYTES);
}
