/**
 * The layout of a tree's nodes. All have one size, and none straddles a chunk.
 *
 *     leaf:   0:1 flags:1 slots:2 heap-end:2 heap-bytes:2  fragments …  slots, the first at the very end
 *     slot:   offset:1.5 length:1.5
 *     branch: level:1 link-bytes:1 links:2  links …
 *     link:   node:4 entries:4 bytes:4 separator
 *
 * A fragment is an entry, or a piece of one that runs over several leaves. A link counts the entries
 * that begin below it.
 */
import { NO_BYTES, type ViewedBytes } from "../../../protocol/bytes.ts";
import { CHUNK_BYTES } from "../memory/chunks.ts";

export const NODE_BYTES = 1024;
export const CHUNK_NODES: number = CHUNK_BYTES / NODE_BYTES;
const CHUNK_NODES_BITS = Math.log2(CHUNK_NODES);
export const NO_NODE = -1;
/** Nodes are named by 31 bits, and this leaves room below what an update can address. */
export const NODE_CHUNKS_FULL = 2 ** 23;

export const LEVEL_AT = 0;
/** Of a leaf's slots or a branch's links. */
export const LENGTH_AT = 2;

export const FLAGS_AT = 1;
export const HEAP_END_AT = 4;
export const HEAP_BYTES_AT = 6;
export const HEAP_AT = 8;
export const SLOT_BYTES = 3;
/** What a leaf has for fragments and their slots. */
export const LEAF_BYTES: number = NODE_BYTES - HEAP_AT;
/** The first fragment goes on from the leaf before. */
export const BEGINS_INSIDE = 1;
/** The last goes on in the next. */
export const ENDS_INSIDE = 2;

export const STRIDE_AT = 1;
export const LINKS_AT = 4;
export const COUNT_AT = 4;
export const BYTES_AT = 8;
/** A link without its separator, which is also how a record names a root. */
export const LINK_BYTES = 12;

export function chunkOfNode(node: number): number {
  return node >> CHUNK_NODES_BITS;
}

/** Where a slot lies in its leaf. */
export function slotAt(slot: number): number {
  return NODE_BYTES - SLOT_BYTES * (slot + 1);
}

export function writeSlot(view: DataView, at: number, offset: number, length: number): void {
  view.setUint16(at, offset << 4 | length >> 8);
  view.setUint8(at + 2, length);
}

export function offsetIn(slot: number): number {
  return slot >> 12;
}

export function lengthIn(slot: number): number {
  return slot & 0xfff;
}

/** Where a node lies in memory, for the length of one command. */
export class NodePlace {
  node = NO_NODE;
  bytes: ViewedBytes = NO_BYTES;
  view: DataView = NO_BYTES.view;
  base = 0;
  /** Of its chunk, in the pool. */
  cell = 0;
  /** It has been made ready for writing since it was located. */
  isWritable = false;
  /** On a cursor's path: the link or the slot that is taken. */
  pick = 0;

  get level(): number {
    return this.view.getUint8(this.base + LEVEL_AT);
  }

  get length(): number {
    return this.view.getUint16(this.base + LENGTH_AT);
  }

  /** Of a leaf. */
  get flags(): number {
    return this.view.getUint8(this.base + FLAGS_AT);
  }

  /** A slot's 24 bits, for {@link offsetIn} and {@link lengthIn}. */
  slot(index: number): number {
    return this.view.getInt32(this.base + slotAt(index) - 1) & 0xffffff;
  }

  moveTo(bytes: ViewedBytes, base: number): void {
    if (bytes !== this.bytes) this.view = (this.bytes = bytes).view;
    this.base = base;
  }
}
