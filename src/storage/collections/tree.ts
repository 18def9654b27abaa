/**
 * A large part: a counted B+tree of entries of any length. A long entry runs over as many leaves as it
 * needs. So does any entry at either end of the tree, where that leaves no leaf part empty.
 */
import { ViewedBytes } from "../../../protocol/bytes.ts";
import {
  BEGINS_INSIDE,
  BYTES_AT,
  COUNT_AT,
  ENDS_INSIDE,
  FLAGS_AT,
  LEAF_BYTES,
  LENGTH_AT,
  lengthIn,
  LEVEL_AT,
  NO_NODE,
  NODE_BYTES,
  offsetIn,
  readSlot,
  SLOT_BYTES,
} from "../nodes/node.ts";
import type { Entries } from "./entries.ts";
import {
  clearLeaf,
  insertFragment,
  middleOf,
  removeFragments,
  roomIn,
  splitLeaf,
} from "./leaves.ts";
import { TreeShape } from "./tree_shape.ts";

/** No entry is cut before this, so its first fragment holds a whole separator. */
const HEAD_BYTES_MIN = 32;
const FRAGMENT_BYTES_MAX = LEAF_BYTES - SLOT_BYTES;
/** A longer entry splits a full leaf where it goes in, and not in the middle. */
const SHORT_BYTES_MAX = LEAF_BYTES / 4;

export class Tree extends TreeShape implements Entries {
  /** What a cut has last removed may go on in the next leaf. */
  #cutGoesOn = false;

  insert(source: Uint8Array, start: number, end: number): void {
    const { nodes, path, picks } = this;
    const length = end - start;
    if (this.root === NO_NODE) {
      clearLeaf(nodes, this.root = path[0] = this.space.allocate());
      this.height = picks[0] = 0;
    }
    if (picks[0] === 0) this.setSeparator(source, start, end);
    if (roomIn(nodes, path[0]) >= length) this.#put(source, start, end, 0);
    else this.#overflow(source, start, end);
    this.leave();
  }

  remove(count: number): void {
    const { nodes, path, picks } = this;
    if (count > 1 || this.goesOn) return this.#removeRange(this.rank, count);
    this.addToCounts(-1, -removeFragments(nodes, path[0], picks[0], picks[0] + 1));
    this.rebalance(false);
    this.leave();
  }

  patch(offset: number, source: Uint8Array, start: number, end: number): void {
    const { nodes, path, picks } = this;
    const rank = this.goesOn ? this.rank : -1;
    for (;; this.nextLeaf()) {
      const base = nodes.locate(path[0]);
      const slot = readSlot(nodes.view, base, picks[0]);
      const stop = Math.min(end, start + lengthIn(slot) - offset);
      if (stop > start) nodes.write(path[0], offsetIn(slot) + offset, source, start, stop);
      if (stop >= end) break;
      offset = Math.max(0, offset - lengthIn(slot));
      start = Math.max(start, stop);
    }
    if (rank < 0) return this.stay();
    this.leave();
    this.seek(rank);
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
    this.root = this.#copy(this.root);
    this.leave();
  }

  #put(source: Uint8Array, start: number, end: number, flags: number): void {
    insertFragment(this.nodes, this.path[0], this.picks[0], source, start, end, flags);
    this.addToCounts(flags & BEGINS_INSIDE ? 0 : 1, end - start);
  }

  #overflow(source: Uint8Array, start: number, end: number): void {
    const { nodes, path, picks, rank } = this;
    const length = end - start;
    const isInside = rank > 0 && rank < this.count;
    if (isInside && length <= SHORT_BYTES_MAX && this.lengthOf(path[0]) > 1) {
      const middle = middleOf(nodes, path[0]);
      const right = this.#split(middle);
      if (picks[0] > middle) this.#enterNext(right, picks[0] - middle);
      if (roomIn(nodes, path[0]) >= length) return this.#put(source, start, end, 0);
    }
    if (picks[0] === 0) return this.#spillBackwards(source, start, end);
    if (picks[0] < this.lengthOf(path[0])) this.#split(picks[0]);
    this.#spillForwards(source, start, end);
    if (!isInside || !this.merge(0, picks[1], 1)) return;
    this.lowerRoot();
  }

  /** Returns the new leaf. The cursor stays in the old one. */
  #split(slot: number): number {
    const { nodes, path } = this;
    const right = this.space.allocate();
    const count = this.lengthOf(path[0]) - slot;
    const byteCount = splitLeaf(nodes, path[0], slot, right);
    const base = nodes.locate(right);
    const first = readSlot(nodes.view, base, 0);
    const start = base + offsetIn(first);
    this.addLeaf(right, count, byteCount, nodes.bytes, start, start + lengthIn(first));
    return right;
  }

  #enterNext(leaf: number, slot: number): void {
    this.path[0] = leaf;
    this.picks[0] = slot;
    this.picks[1]++;
  }

  #addEmptyLeaf(source: Uint8Array, start: number, end: number): number {
    const leaf = this.space.allocate();
    clearLeaf(this.nodes, leaf);
    this.addLeaf(leaf, 0, 0, source, start, end);
    return leaf;
  }

  /** From the end of the cursor's leaf, it fills that and then new ones behind it. */
  #spillForwards(source: Uint8Array, start: number, end: number): void {
    let room = roomIn(this.nodes, this.path[0]);
    for (let at = start;; room = FRAGMENT_BYTES_MAX) {
      if (room >= Math.min(HEAD_BYTES_MIN, end - at)) {
        const stop = Math.min(end, at + room);
        this.#put(source, at, stop, flagsOf(at > start, stop < end));
        if ((at = stop) === end) return;
      }
      this.#enterNext(this.#addEmptyLeaf(source, start, end), 0);
    }
  }

  /** From the start of the cursor's leaf, it fills that and then new ones before it. */
  #spillBackwards(source: Uint8Array, start: number, end: number): void {
    let room = roomIn(this.nodes, this.path[0]);
    for (let stop = end;; room = FRAGMENT_BYTES_MAX) {
      const isRest = stop - start <= room;
      const at = isRest ? start : Math.max(stop - room, start + HEAD_BYTES_MIN);
      if (isRest || at < stop) {
        this.#put(source, at, stop, flagsOf(at > start, stop < end));
        if (isRest) return;
        stop = at;
      }
      this.#addEmptyLeaf(source, start, end);
      this.swapWithNext();
    }
  }

  /** It visits only the nodes at the two ends of the range, and discards those between. */
  #removeRange(from: number, count: number): void {
    if (count === this.count) return this.clear();
    this.#cutGoesOn = false;
    this.byteCount -= this.#cut(this.root, from, from + count);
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
  #cut(node: number, from: number, to: number): number {
    const { nodes } = this;
    let base = nodes.locate(node);
    const level = nodes.bytes[base + LEVEL_AT];
    const length = nodes.view.getUint16(base + LENGTH_AT);
    if (level === 0) {
      const flags = nodes.bytes[base + FLAGS_AT];
      const skipped = flags & BEGINS_INSIDE;
      const end = Math.min(length, to + skipped);
      this.#cutGoesOn = end === length && (flags & ENDS_INSIDE) !== 0;
      return removeFragments(nodes, node, from < 0 ? 0 : from + skipped, end);
    }
    let removedBytes = 0;
    let goneFrom = length;
    let goneTo = 0;
    for (let link = 0, count = 0; link < length && to >= 0; link++, from -= count, to -= count) {
      base = nodes.locate(node);
      const at = this.linkAt(base, link);
      const child = nodes.view.getInt32(at);
      let byteCount = nodes.view.getUint32(at + BYTES_AT);
      count = nodes.view.getUint32(at + COUNT_AT);
      if (from >= count || to === 0 && count > 0 && !this.#cutGoesOn) continue;
      if (from < 0 && to >= count) {
        this.#cutGoesOn = true;
        if (level === 1) this.space.free(child);
        else this.space.discard(child);
      } else {
        byteCount = this.#cut(child, from, to);
        if (this.lengthOf(child) > 0) {
          this.addToLink(node, link, Math.max(from, 0) - Math.min(to, count), -byteCount);
          removedBytes += byteCount;
          continue;
        }
        this.space.free(child);
      }
      removedBytes += byteCount;
      goneFrom = Math.min(goneFrom, link);
      goneTo = link + 1;
    }
    if (goneFrom < goneTo) this.removeLinks(node, goneFrom, goneTo);
    return removedBytes;
  }

  #copy(node: number): number {
    const { nodes, space } = this;
    const copy = space.allocate();
    let base = nodes.locate(node);
    let { bytes } = nodes;
    if (bytes[base + LEVEL_AT] > 0) {
      bytes = new ViewedBytes(bytes.slice(base, base + NODE_BYTES).buffer);
      base = 0;
      for (let link = 0; link < bytes.view.getUint16(LENGTH_AT); link++) {
        const child = this.#copy(bytes.view.getInt32(this.linkAt(0, link)));
        bytes.view.setInt32(this.linkAt(0, link), child);
        space.adopt(copy, child);
      }
    }
    nodes.write(copy, 0, bytes, base, base + NODE_BYTES);
    return copy;
  }
}

function flagsOf(beginsInside: boolean, endsInside: boolean): number {
  return (beginsInside ? BEGINS_INSIDE : 0) | (endsInside ? ENDS_INSIDE : 0);
}
