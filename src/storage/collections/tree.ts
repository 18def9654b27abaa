/**
 * A large part: a counted B+tree of entries of any length. It is built up in layers: `tree_cursor.ts` reads
 * it, `tree_search.ts` finds keys, `tree_shape.ts` changes its branches, `tree_growth.ts` inserts, and this
 * file does the rest.
 */
import { ViewedBytes } from "../../../protocol/bytes.ts";
import {
  BEGINS_INSIDE,
  BYTES_AT,
  COUNT_AT,
  ENDS_INSIDE,
  lengthIn,
  NO_NODE,
  NODE_BYTES,
  type NodePlace,
  offsetIn,
} from "../nodes/node.ts";
import type { Entries } from "./entries.ts";
import { removeFragments, roomIn } from "./leaves.ts";
import { TreeGrowth } from "./tree_growth.ts";

export class Tree extends TreeGrowth implements Entries {
  /** What a cut has last removed may go on in the next leaf. */
  #cutGoesOn = false;

  remove(count: number): void {
    if (count > 1 || this.goesOn) return this.#removeRange(this.rank, count);
    this.#removeFromLeaf();
    this.leave(this.rebalance(false));
  }

  /** Puts another entry in place of the cursor's, unless either needs more than this leaf. */
  replaceInLeaf(source: Uint8Array, start: number, end: number): boolean {
    if (this.goesOn || roomIn(this.leaf) < end - start) return false;
    this.#removeFromLeaf();
    this.insert(source, start, end);
    this.leave(this.rebalance(false));
    return true;
  }

  patch(offset: number, source: Uint8Array, start: number, end: number): void {
    const { nodes, leaf } = this;
    const rank = this.goesOn ? this.rank : -1;
    for (;; this.nextLeaf()) {
      const slot = leaf.slot(leaf.pick);
      const stop = Math.min(end, start + lengthIn(slot) - offset);
      if (stop > start) nodes.write(leaf, offsetIn(slot) + offset, source, start, stop);
      if (stop >= end) break;
      offset = Math.max(0, offset - lengthIn(slot));
      start = Math.max(start, stop);
    }
    if (rank >= 0) this.seek(rank);
  }

  /** Frees all its nodes, in time. */
  clear(): void {
    if (this.root !== NO_NODE) this.space.discard(this.root);
    this.root = NO_NODE;
    this.count = this.byteCount = 0;
    this.leave();
  }

  /** Goes on as a copy of the tree that it was opened on. */
  duplicate(): void {
    this.root = this.#copy(this.placeOf(this.root));
    this.leave();
  }

  #removeFromLeaf(): void {
    const { nodes, leaf } = this;
    this.addToCounts(-1, 0 - removeFragments(nodes, leaf, leaf.pick, leaf.pick + 1));
  }

  /** It visits only the nodes at the two ends of the range, and discards those between. */
  #removeRange(from: number, count: number): void {
    if (count === this.count) return this.clear();
    this.#cutGoesOn = false;
    this.byteCount -= this.#cut(this.placeOf(this.root), from, from + count);
    this.count -= count;
    this.lowerRoot();
    for (let rank = Math.max(0, from - 1); rank <= from && rank < this.count; rank++) {
      this.leave();
      this.seek(rank);
      this.rebalance(true);
    }
    this.leave();
  }

  /** With ranks within the node. A negative `from` takes the end of an earlier entry too. Returns the bytes. */
  #cut(place: NodePlace, from: number, to: number): number {
    const { level, length } = place;
    if (level === 0) {
      const skipped = place.flags & BEGINS_INSIDE;
      const end = Math.min(length, to + skipped);
      this.#cutGoesOn = end === length && (place.flags & ENDS_INSIDE) !== 0;
      return removeFragments(this.nodes, place, from < 0 ? 0 : from + skipped, end);
    }
    let removedBytes = 0;
    let goneFrom = length;
    let goneTo = 0;
    for (let link = 0, count = 0; link < length && to >= 0; link++, from -= count, to -= count) {
      const at = place.base + this.linkAt(link);
      const node = this.childAt(place, link);
      count = place.view.getInt32(at + COUNT_AT);
      if (from >= count || to === 0 && count > 0 && !this.#cutGoesOn) continue;
      const child = from < 0 && to >= count ? null : this.placeOf(node);
      const byteCount = child === null
        ? place.view.getUint32(at + BYTES_AT)
        : this.#cut(child, from, to);
      removedBytes += byteCount;
      if (child !== null && child.length > 0) {
        this.addToLink(place, link, Math.max(from, 0) - Math.min(to, count), -byteCount);
        continue;
      }
      if (child === null) this.#cutGoesOn = true;
      if (child === null && level > 1) this.space.discard(node);
      else this.space.free(node);
      goneFrom = Math.min(goneFrom, link);
      goneTo = link + 1;
    }
    if (goneFrom < goneTo) this.removeLinks(place, goneFrom, goneTo);
    return removedBytes;
  }

  #copy(place: NodePlace): number {
    const { space } = this;
    const copy = space.allocate();
    let { bytes, base } = place;
    if (place.level > 0) {
      bytes = new ViewedBytes(bytes.slice(base, base + NODE_BYTES).buffer);
      base = 0;
      for (let link = 0; link < place.length; link++) {
        const child = this.#copy(this.placeOf(this.childAt(place, link)));
        bytes.view.setInt32(this.linkAt(link), child);
        space.adopt(copy, child);
      }
    }
    this.nodes.write(this.placeOf(copy), 0, bytes, base, base + NODE_BYTES);
    return copy;
  }
}
