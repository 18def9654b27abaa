/** Changes to a tree's branches, along the cursor's path: counts, new leaves, splits and merges. */
import { copyBytes, moveBytes, ViewedBytes } from "../../../protocol/bytes.ts";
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
  NodePlace,
  SLOT_BYTES,
  STRIDE_AT,
} from "../nodes/node.ts";
import type { NodeAllocator } from "../nodes/node_space.ts";
import { rewriteLeaf, usedBytesOf } from "./leaves.ts";
import { TreeSearch } from "./tree_search.ts";

/** A node below the first share is merged with a neighbour, if both stay within the second. */
const SPARSE_SHARE = 1 / 3;
const MERGED_SHARE_MAX = 3 / 4;

/** Links on their way to another branch. */
const carried = new ViewedBytes(NODE_BYTES);

export class TreeShape extends TreeSearch {
  /** Set before the first change. */
  space!: NodeAllocator;

  /** A node that is not on the path. */
  protected placeOf(node: number): NodePlace {
    return this.nodes.locate(node, new NodePlace());
  }

  /** Adds to the counts on the path. */
  protected addToCounts(count: number, byteCount: number): void {
    for (let level = 1; level <= this.height; level++) {
      const branch = this.path[level];
      this.addToLink(branch, branch.pick, count, byteCount);
    }
    this.count += count;
    this.byteCount += byteCount;
  }

  protected addToLink(branch: NodePlace, link: number, count: number, byteCount: number): void {
    const offset = this.linkAt(link);
    this.nodes.edit(branch, offset + COUNT_AT, LINK_BYTES - COUNT_AT);
    const { view } = branch;
    const at = branch.base + offset;
    view.setInt32(at + COUNT_AT, view.getInt32(at + COUNT_AT) + count | 0);
    view.setInt32(at + BYTES_AT, view.getInt32(at + BYTES_AT) + byteCount | 0);
    this.nodes.done();
  }

  /** No less than a leaf uses. Its link tells that, so a neighbour that stays as it is need not be decoded. */
  protected usedBytesAt({ view, base }: NodePlace, link: number): number {
    const at = base + this.linkAt(link);
    return view.getInt32(at + BYTES_AT) + SLOT_BYTES * (view.getInt32(at + COUNT_AT) + 1);
  }

  /** Makes an entry the lower bound of the cursor's leaf. */
  protected boundLeaf(source: Uint8Array, start: number, end: number): void {
    const { path } = this;
    if (this.stride === LINK_BYTES) return;
    let level = 1;
    while (level <= this.height && path[level].pick === 0) level++;
    if (level <= this.height) this.setSeparator(path[level], path[level].pick, source, start, end);
  }

  protected setSeparator(
    branch: NodePlace,
    link: number,
    source: Uint8Array,
    start: number,
    end: number,
  ): void {
    this.#carrySeparator(source, start, end);
    this.nodes.write(branch, this.linkAt(link) + LINK_BYTES, carried, LINK_BYTES, this.stride);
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
    this.#addSibling(this.path[1], leaf, count, byteCount);
  }

  /** Has the cursor's leaf and the next, which has no entries yet, change places. The cursor is in the new one. */
  protected swapWithNext(): void {
    const { nodes, stride, path: [leaf, branch] } = this;
    nodes.edit(branch, this.linkAt(branch.pick), stride + LINK_BYTES);
    const at = branch.base + this.linkAt(branch.pick);
    nodes.locate(this.childAt(branch, branch.pick + 1), leaf);
    moveBytes(branch.bytes, at + stride, at, at + LINK_BYTES);
    carryLink(leaf.node, 0, 0);
    copyBytes(branch.bytes, at, carried, 0, LINK_BYTES);
    nodes.done();
  }

  protected removeLinks(branch: NodePlace, from: number, to: number): void {
    const { length } = branch;
    this.nodes.edit(branch, this.linkAt(from), (length - to) * this.stride);
    const { bytes, base } = branch;
    moveBytes(bytes, base + this.linkAt(from), base + this.linkAt(to), base + this.linkAt(length));
    this.nodes.done();
    this.#setLength(branch, length - (to - from));
  }

  /** Frees the nodes on the path that are empty, and merges those that are sparse. True if none was. */
  protected rebalance(isThorough: boolean): boolean {
    const { path } = this;
    for (let level = 0; level < this.height; level++) {
      const parent = path[level + 1];
      const { pick } = parent;
      if (path[level].length === 0) {
        this.space.free(path[level].node);
        this.removeLinks(parent, pick, pick + 1);
        continue;
      }
      const hasMerged = this.#shareOf(path[level]) < SPARSE_SHARE &&
        (this.merge(parent, pick, MERGED_SHARE_MAX) ||
          this.merge(parent, pick - 1, MERGED_SHARE_MAX));
      if (!hasMerged && !isThorough) return level === 0;
    }
    this.lowerRoot();
    return false;
  }

  /** Merges the child at a link with the one behind it, if they fit. That voids the path below the branch. */
  protected merge(branch: NodePlace, link: number, shareMax: number): boolean {
    if (link < 0 || link + 1 >= branch.length) return false;
    const hasLeaves = branch.level === 1;
    const usedBytes = this.usedBytesAt(branch, link) + this.usedBytesAt(branch, link + 1);
    if (hasLeaves && usedBytes > shareMax * LEAF_BYTES) return false;
    const left = this.placeOf(this.childAt(branch, link));
    const right = this.placeOf(this.childAt(branch, link + 1));
    const { bytes, view } = branch;
    const at = branch.base + this.linkAt(link + 1);
    if (hasLeaves) rewriteLeaf(this.nodes, left, [left, 0, left.length], [right, 0, right.length]);
    else {
      if (this.#shareOf(left) + this.#shareOf(right) > shareMax) return false;
      this.#carryLinks(right, 0);
      copyBytes(carried, LINK_BYTES, bytes, at + LINK_BYTES, at + this.stride);
      this.#appendCarried(left, right.length);
    }
    this.addToLink(branch, link, view.getInt32(at + COUNT_AT), view.getInt32(at + BYTES_AT));
    this.removeLinks(branch, link + 1, link + 2);
    this.space.free(right.node);
    return true;
  }

  /** Frees a root that is empty or has one child. That voids the path. */
  protected lowerRoot(): void {
    while (this.root !== NO_NODE) {
      const root = this.nodes.locate(this.root, this.leaf);
      if (root.length > (root.level === 0 ? 0 : 1)) return;
      this.root = root.length === 0 ? NO_NODE : this.childAt(root, 0);
      this.space.free(root.node);
    }
  }

  #linksMax(): number {
    return (NODE_BYTES - LINKS_AT) / this.stride | 0;
  }

  #shareOf(place: NodePlace): number {
    return place.level === 0 ? usedBytesOf(place) / LEAF_BYTES : place.length / this.#linksMax();
  }

  /** Lets the path's branch at this level take one more link. */
  #makeRoom(level: number): void {
    if (level > this.height) return this.#raiseRoot();
    const { path, stride } = this;
    const branch = path[level];
    const { length, pick } = branch;
    if (length < this.#linksMax()) return;
    this.#makeRoom(level + 1);
    // A tree that grows at one end leaves full branches behind it.
    const kept = pick === 0 ? 1 : pick === length - 1 ? pick : length >> 1;
    const sibling = this.#clearBranch(this.placeOf(this.space.allocate()), level);
    this.#carryLinks(branch, kept);
    this.#appendCarried(sibling, length - kept);
    this.#setLength(branch, kept);
    let count = 0;
    let byteCount = 0;
    for (let at = 0; at < (length - kept) * stride; at += stride) {
      count += carried.view.getInt32(at + COUNT_AT);
      byteCount += carried.view.getInt32(at + BYTES_AT);
    }
    this.#addSibling(path[level + 1], sibling.node, count, byteCount);
    if (pick < kept) return;
    this.nodes.locate(sibling.node, branch).pick -= kept;
    path[level + 1].pick++;
  }

  #raiseRoot(): void {
    carried.fill(0, 0, this.stride);
    carryLink(this.root, this.count, this.byteCount);
    this.root = this.space.allocate();
    const root = this.#clearBranch(this.enterRoot(this.height + 1), this.height);
    root.pick = 0;
    this.#appendCarried(root, 1);
  }

  #clearBranch(branch: NodePlace, level: number): NodePlace {
    this.nodes.edit(branch, 0, LINKS_AT);
    const { view, base } = branch;
    view.setUint8(base + LEVEL_AT, level);
    view.setUint8(base + STRIDE_AT, this.stride);
    view.setUint16(base + LENGTH_AT, 0);
    this.nodes.done();
    return branch;
  }

  /** Behind the branch's pick. The separator is the one that is carried. */
  #addSibling(branch: NodePlace, node: number, count: number, byteCount: number): void {
    const { nodes, stride } = this;
    const { length, pick } = branch;
    if (count !== 0 || byteCount !== 0) this.addToLink(branch, pick, -count, -byteCount);
    carryLink(node, count, byteCount);
    nodes.edit(branch, this.linkAt(pick + 1), (length - pick) * stride);
    const { bytes, base } = branch;
    const at = base + this.linkAt(pick + 1);
    moveBytes(bytes, at + stride, at, base + this.linkAt(length));
    copyBytes(bytes, at, carried, 0, stride);
    nodes.done();
    this.#setLength(branch, length + 1);
    this.space.adopt(branch.node, node);
  }

  #carrySeparator(source: Uint8Array, start: number, end: number): void {
    for (let at = LINK_BYTES; at < this.stride; at++) {
      carried[at] = start < end ? source[start++] : 0;
    }
  }

  #carryLinks({ bytes, base, length }: NodePlace, from: number): void {
    copyBytes(carried, 0, bytes, base + this.linkAt(from), base + this.linkAt(length));
  }

  #appendCarried(branch: NodePlace, count: number): void {
    const { stride } = this;
    this.nodes.write(branch, this.linkAt(branch.length), carried, 0, count * stride);
    this.#setLength(branch, branch.length + count);
    for (let link = 0; link < count; link++) {
      this.space.adopt(branch.node, carried.view.getInt32(link * stride));
    }
  }

  #setLength(branch: NodePlace, length: number): void {
    this.nodes.edit(branch, LENGTH_AT, 2);
    branch.view.setUint16(branch.base + LENGTH_AT, length);
    this.nodes.done();
  }
}

function carryLink(node: number, count: number, byteCount: number): void {
  carried.view.setInt32(0, node);
  carried.view.setInt32(COUNT_AT, count);
  carried.view.setInt32(BYTES_AT, byteCount);
}
