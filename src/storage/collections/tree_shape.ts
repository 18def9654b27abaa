/** Changes to a tree's branches, along the cursor's path: counts, new leaves, splits and merges. */
import { copyBytes, ViewedBytes } from "../../../protocol/bytes.ts";
import {
  BYTES_AT,
  COUNT_AT,
  LEAF_BYTES,
  LENGTH_AT,
  LEVEL_AT,
  LINK_BYTES,
  LINKS_AT,
  NO_NODE,
  NODE_BYTES,
  SLOT_BYTES,
  STRIDE_AT,
} from "../nodes/node.ts";
import type { NodeAllocator } from "../nodes/node_space.ts";
import { joinLeaves, usedBytesOf } from "./leaves.ts";
import { TreeCursor } from "./tree_cursor.ts";

/** A node below the first share is merged with a neighbour, if both stay within the second. */
const SPARSE_SHARE = 1 / 3;
export const MERGED_SHARE_MAX = 3 / 4;

/** Links on their way to another branch. */
const carried = new ViewedBytes(NODE_BYTES);

export class TreeShape extends TreeCursor {
  /** Set before the first change. */
  space!: NodeAllocator;

  /** Adds to the counts on the path. */
  protected addToCounts(count: number, byteCount: number): void {
    for (let level = 1; level <= this.height; level++) {
      this.addToLink(this.path[level], this.picks[level], count, byteCount);
    }
    this.count += count;
    this.byteCount += byteCount;
  }

  protected addToLink(branch: number, link: number, count: number, byteCount: number): void {
    const offset = this.linkAt(0, link);
    const at = this.nodes.edit(branch, offset + COUNT_AT, 8) + offset;
    const { view } = this.nodes;
    view.setUint32(at + COUNT_AT, view.getUint32(at + COUNT_AT) + count);
    view.setUint32(at + BYTES_AT, view.getUint32(at + BYTES_AT) + byteCount);
    this.nodes.done();
  }

  /** Makes an entry the lower bound of the cursor's leaf. */
  protected setSeparator(source: Uint8Array, start: number, end: number): void {
    const { nodes, path, picks, stride } = this;
    let level = 1;
    while (level <= this.height && picks[level] === 0) level++;
    if (level > this.height || stride === LINK_BYTES) return;
    this.#carrySeparator(source, start, end);
    const offset = this.linkAt(0, picks[level]) + LINK_BYTES;
    nodes.write(path[level], offset, carried, LINK_BYTES, stride);
  }

  /**
   * Links in a leaf behind the cursor's, and gives it so many of that one's entries and bytes. The range
   * is its separator.
   */
  protected addLeaf(
    leaf: number,
    count: number,
    byteCount: number,
    source: Uint8Array,
    start: number,
    end: number,
  ): void {
    this.#makeRoom(1);
    this.#carrySeparator(source, start, end);
    this.#addSibling(1, leaf, count, byteCount);
  }

  /** Has the cursor's leaf and the next, which has no entries yet, change places. */
  protected swapWithNext(): void {
    const { nodes, path, picks, stride } = this;
    const offset = this.linkAt(0, picks[1]);
    const at = nodes.edit(path[1], offset, stride + LINK_BYTES) + offset;
    const { bytes, view } = nodes;
    path[0] = view.getInt32(at + stride);
    bytes.copyWithin(at + stride, at, at + LINK_BYTES);
    bytes.fill(0, at, at + LINK_BYTES);
    view.setInt32(at, path[0]);
    nodes.done();
  }

  protected removeLinks(branch: number, from: number, to: number): void {
    const { nodes } = this;
    const length = this.lengthOf(branch);
    const base = nodes.edit(branch, this.linkAt(0, from), (length - to) * this.stride);
    nodes.bytes.copyWithin(
      this.linkAt(base, from),
      this.linkAt(base, to),
      this.linkAt(base, length),
    );
    nodes.done();
    this.#setLength(branch, length - (to - from));
  }

  /** Frees the nodes on the path that are empty, and merges those that are sparse. */
  protected rebalance(isThorough: boolean): void {
    const { path, picks } = this;
    for (let level = 0; level < this.height; level++) {
      const share = this.#shareOf(level, path[level]);
      if (share === 0) {
        this.space.free(path[level]);
        this.removeLinks(path[level + 1], picks[level + 1], picks[level + 1] + 1);
        continue;
      }
      const link = picks[level + 1];
      const hasMerged = share < SPARSE_SHARE &&
        (this.merge(level, link, MERGED_SHARE_MAX) ||
          this.merge(level, link - 1, MERGED_SHARE_MAX));
      if (!hasMerged && !isThorough) return;
    }
    this.lowerRoot();
  }

  /** Merges the child at a link of the path's next level with the one behind it, if they fit. */
  protected merge(level: number, link: number, shareMax: number): boolean {
    const { nodes, stride } = this;
    const parent = this.path[level + 1];
    if (link < 0 || link + 1 >= this.lengthOf(parent)) return false;
    const at = this.linkAt(nodes.locate(parent), link);
    const { bytes, view } = nodes;
    const left = view.getInt32(at);
    const right = view.getInt32(at + stride);
    const count = view.getUint32(at + stride + COUNT_AT);
    const byteCount = view.getUint32(at + stride + BYTES_AT);
    if (level === 0) {
      // The links tell enough, so a neighbour that stays as it is need not be decoded.
      const slotCount = view.getUint32(at + COUNT_AT) + count + 1;
      const usedBytes = view.getUint32(at + BYTES_AT) + byteCount + SLOT_BYTES * slotCount;
      if (usedBytes > shareMax * LEAF_BYTES) return false;
      joinLeaves(nodes, left, right);
    } else {
      if (this.#shareOf(level, left) + this.#shareOf(level, right) > shareMax) return false;
      const length = this.#carryLinks(right, 0);
      copyBytes(carried, LINK_BYTES, bytes, at + stride + LINK_BYTES, at + 2 * stride);
      this.#appendCarried(left, length);
    }
    this.addToLink(parent, link, count, byteCount);
    this.removeLinks(parent, link + 1, link + 2);
    this.space.free(right);
    return true;
  }

  /** Frees a root that is empty or has one child. */
  protected lowerRoot(): void {
    const { nodes } = this;
    for (let { root } = this; root !== NO_NODE; root = this.root) {
      const length = this.lengthOf(root);
      const base = nodes.locate(root);
      if (length > (nodes.bytes[base + LEVEL_AT] === 0 ? 0 : 1)) return;
      this.root = length === 0 ? NO_NODE : nodes.view.getInt32(base + LINKS_AT);
      this.space.free(root);
    }
  }

  get #linksMax(): number {
    return Math.floor((NODE_BYTES - LINKS_AT) / this.stride);
  }

  #shareOf(level: number, node: number): number {
    if (level === 0) return usedBytesOf(this.nodes, node) / LEAF_BYTES;
    return this.lengthOf(node) / this.#linksMax;
  }

  /** Lets the path's branch at this level take one more link. */
  #makeRoom(level: number): void {
    const { path, picks, stride } = this;
    if (level > this.height) return this.#raiseRoot();
    const length = this.lengthOf(path[level]);
    if (length < this.#linksMax) return;
    this.#makeRoom(level + 1);
    // A tree that grows at one end leaves full branches behind it.
    const pick = picks[level];
    const kept = pick === 0 ? 1 : pick === length - 1 ? pick : length >> 1;
    const sibling = this.#newBranch(level);
    this.#appendCarried(sibling, this.#carryLinks(path[level], kept));
    this.#setLength(path[level], kept);
    let count = 0;
    let byteCount = 0;
    for (let at = 0; at < (length - kept) * stride; at += stride) {
      count += carried.view.getUint32(at + COUNT_AT);
      byteCount += carried.view.getUint32(at + BYTES_AT);
    }
    this.#addSibling(level + 1, sibling, count, byteCount);
    if (pick < kept) return;
    path[level] = sibling;
    picks[level] -= kept;
    picks[level + 1]++;
  }

  #raiseRoot(): void {
    const level = ++this.height;
    carried.fill(0, 0, this.stride);
    this.#carryLink(this.root, this.count, this.byteCount);
    this.root = this.path[level] = this.#newBranch(level);
    this.picks[level] = 0;
    this.#appendCarried(this.root, 1);
  }

  #newBranch(level: number): number {
    const { nodes } = this;
    const branch = this.space.allocate();
    const base = nodes.edit(branch, 0, LINKS_AT);
    nodes.bytes[base + LEVEL_AT] = level;
    nodes.bytes[base + STRIDE_AT] = this.stride;
    nodes.view.setUint16(base + LENGTH_AT, 0);
    nodes.done();
    return branch;
  }

  /** The separator is the one that is carried. */
  #addSibling(level: number, node: number, count: number, byteCount: number): void {
    const { nodes, stride } = this;
    const branch = this.path[level];
    const link = this.picks[level] + 1;
    const length = this.lengthOf(branch);
    if (count + byteCount > 0) this.addToLink(branch, link - 1, -count, -byteCount);
    this.#carryLink(node, count, byteCount);
    const base = nodes.edit(branch, this.linkAt(0, link), (length + 1 - link) * stride);
    const at = this.linkAt(base, link);
    nodes.bytes.copyWithin(at + stride, at, this.linkAt(base, length));
    copyBytes(nodes.bytes, at, carried, 0, stride);
    nodes.done();
    this.#setLength(branch, length + 1);
    this.space.adopt(branch, node);
  }

  #carryLink(node: number, count: number, byteCount: number): void {
    carried.view.setInt32(0, node);
    carried.view.setUint32(COUNT_AT, count);
    carried.view.setUint32(BYTES_AT, byteCount);
  }

  #carrySeparator(source: Uint8Array, start: number, end: number): void {
    for (let at = LINK_BYTES; at < this.stride; at++) {
      carried[at] = start < end ? source[start++] : 0;
    }
  }

  /** Returns how many there are. */
  #carryLinks(branch: number, from: number): number {
    const length = this.lengthOf(branch);
    const base = this.nodes.locate(branch);
    copyBytes(carried, 0, this.nodes.bytes, this.linkAt(base, from), this.linkAt(base, length));
    return length - from;
  }

  #appendCarried(branch: number, count: number): void {
    const { stride } = this;
    const length = this.lengthOf(branch);
    this.nodes.write(branch, this.linkAt(0, length), carried, 0, count * stride);
    this.#setLength(branch, length + count);
    for (let link = 0; link < count; link++) {
      this.space.adopt(branch, carried.view.getInt32(link * stride));
    }
  }

  #setLength(branch: number, length: number): void {
    const base = this.nodes.edit(branch, LENGTH_AT, 2);
    this.nodes.view.setUint16(base + LENGTH_AT, length);
    this.nodes.done();
  }
}
