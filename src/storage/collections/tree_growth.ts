/**
 * Puts an entry into a tree. A full leaf first shares with a neighbour that has room, and only then splits,
 * which keeps leaves about four fifths full. A long entry runs over as many leaves as it needs. So does any
 * entry at either end of the tree, which leaves the leaves behind it quite full.
 */
import {
  BEGINS_INSIDE,
  ENDS_INSIDE,
  LEAF_BYTES,
  lengthIn,
  NO_NODE,
  type NodePlace,
  offsetIn,
  SLOT_BYTES,
} from "../nodes/node.ts";
import {
  type FragmentRun,
  insertFragment,
  removeFragments,
  rewriteLeaf,
  roomIn,
  slotAfter,
  usedBytesIn,
  usedBytesOf,
} from "./leaves.ts";
import { TreeShape } from "./tree_shape.ts";

/** No entry is cut before this, so its first fragment holds a whole separator. */
const HEAD_BYTES_MIN = 32;
const FRAGMENT_BYTES_MAX = LEAF_BYTES - SLOT_BYTES;
/** A longer entry splits a full leaf where it goes in, and not in the middle. */
const SHORT_BYTES_MAX = LEAF_BYTES / 4;
/** Sharing with a fuller neighbour would make too little room to be worth two rewrites. */
const SHARING_BYTES_MAX = LEAF_BYTES * 3 / 4;

export class TreeGrowth extends TreeShape {
  insert(source: Uint8Array, start: number, end: number): void {
    const { leaf } = this;
    if (this.root === NO_NODE) this.#plant();
    const fits = roomIn(leaf) >= end - start;
    if (!fits) this.#makeRoom(end - start);
    if (leaf.pick === 0) this.boundLeaf(source, start, end);
    if (fits || roomIn(leaf) >= end - start) this.#put(source, start, end, 0);
    else if (leaf.pick === 0) this.#spillBackwards(source, start, end);
    else this.#spillForwards(source, start, end);
    this.leave(fits);
  }

  #plant(): void {
    this.root = this.space.allocate();
    rewriteLeaf(this.nodes, this.enterRoot(0));
    this.leaf.pick = 0;
  }

  #put(source: Uint8Array, start: number, end: number, flags: number): void {
    insertFragment(this.nodes, this.leaf, source, start, end, flags);
    this.addToCounts(flags & BEGINS_INSIDE ? 0 : 1, end - start);
  }

  /** For a short entry within the tree. The cursor keeps its rank. */
  #makeRoom(length: number): void {
    const { leaf, rank } = this;
    if (rank === 0 || rank === this.count || length > SHORT_BYTES_MAX || leaf.length === 1) return;
    if (!this.#share(1) && !this.#share(-1)) this.#split(slotAfter(leaf, usedBytesOf(leaf) / 2));
    this.leave();
    this.seek(rank);
  }

  /** Moves fragments to the next leaf or the one before, if that has room for them. */
  #share(direction: number): boolean {
    const { nodes, leaf, leaf: { length }, path: [, branch] } = this;
    if (this.height === 0) return false;
    const link = branch.pick + direction;
    const otherBytes = link >= 0 && link < branch.length
      ? this.usedBytesAt(branch, link)
      : Infinity;
    if (otherBytes > SHARING_BYTES_MAX) return false;
    const ownBytes = usedBytesOf(leaf);
    const slot = slotAfter(leaf, (ownBytes + direction * otherBytes) / 2);
    const moved: FragmentRun = direction > 0 ? [leaf, slot, length] : [leaf, 0, slot];
    if (otherBytes + usedBytesIn(moved) > LEAF_BYTES) return false;
    const other = this.placeOf(this.childAt(branch, link));
    const kept: FragmentRun = [other, 0, other.length];
    const count = direction > 0 ? length - slot : slot - (leaf.flags & BEGINS_INSIDE);
    const start = leaf.base + offsetIn(leaf.slot(slot));
    const end = start + lengthIn(leaf.slot(slot));
    this.setSeparator(branch, Math.max(link, branch.pick), leaf.bytes, start, end);
    rewriteLeaf(nodes, other, ...direction > 0 ? [moved, kept] : [kept, moved]);
    const byteCount = removeFragments(nodes, ...moved);
    this.addToLink(branch, link, count, byteCount);
    this.addToLink(branch, branch.pick, -count, -byteCount);
    return true;
  }

  /** Moves the fragments from a slot on into a new leaf. The cursor stays in the old one. */
  #split(slot: number): void {
    const { nodes, leaf, leaf: { length } } = this;
    const right = this.#newLeaf([leaf, slot, length]);
    const byteCount = removeFragments(nodes, leaf, slot, length);
    const start = right.base + offsetIn(right.slot(0));
    const end = start + lengthIn(right.slot(0));
    this.addLeaf(right.node, length - slot, byteCount, right.bytes, start, end);
  }

  #newLeaf(...ranges: FragmentRun[]): NodePlace {
    const leaf = this.placeOf(this.space.allocate());
    rewriteLeaf(this.nodes, leaf, ...ranges);
    return leaf;
  }

  /** Fills the cursor's leaf from the cursor on, and then new ones behind it. */
  #spillForwards(source: Uint8Array, start: number, end: number): void {
    const { leaf, path } = this;
    const isInside = this.rank < this.count;
    if (leaf.pick < leaf.length) this.#split(leaf.pick);
    for (let at = start, room = roomIn(leaf);; room = FRAGMENT_BYTES_MAX) {
      if (room >= Math.min(HEAD_BYTES_MIN, end - at)) {
        const stop = Math.min(end, at + room);
        this.#put(source, at, stop, flagsOf(at > start, stop < end));
        if ((at = stop) === end) break;
      }
      const { node } = this.#newLeaf();
      this.addLeaf(node, 0, 0, source, start, end);
      this.nodes.locate(node, leaf).pick = 0;
      path[1].pick++;
    }
    if (isInside && this.merge(path[1], path[1].pick, 1)) this.lowerRoot();
  }

  /** From the start of the cursor's leaf, it fills that and then new ones before it. */
  #spillBackwards(source: Uint8Array, start: number, end: number): void {
    for (let stop = end, room = roomIn(this.leaf);; room = FRAGMENT_BYTES_MAX) {
      const isRest = stop - start <= room;
      const at = isRest ? start : Math.max(stop - room, start + HEAD_BYTES_MIN);
      if (isRest || at < stop) {
        this.#put(source, at, stop, flagsOf(at > start, stop < end));
        if (isRest) return;
        stop = at;
      }
      this.addLeaf(this.#newLeaf().node, 0, 0, source, start, end);
      this.swapWithNext();
    }
  }
}

function flagsOf(beginsInside: boolean, endsInside: boolean): number {
  return (beginsInside ? BEGINS_INSIDE : 0) | (endsInside ? ENDS_INSIDE : 0);
}
