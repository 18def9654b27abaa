/**
 * Finds a key in a counted B+tree.
 *
 * A separator is only the first bytes of an entry, padded with zeros. No entry that begins before its
 * link is above it in those bytes, and none from its link on is below. Where a key ties with a
 * separator, the search may have to go on by rank.
 */
import {
  BEGINS_INSIDE,
  ENDS_INSIDE,
  lengthIn,
  LINK_BYTES,
  LINKS_AT,
  NO_NODE,
  NODE_BYTES,
  offsetIn,
} from "../nodes/node.ts";
import { compareToKey } from "./entries.ts";
import { TreeCursor } from "./tree_cursor.ts";

const SEPARATOR_WORDS_MAX = 8;
const FOUND = -1;
const CACHE_LINE_BYTES = 64;
/** A leaf of a larger tree has probably left the processor's nearer caches. */
const CACHED_BYTES_MAX = 128 * 1024;

/** The key that is searched for, as a separator. */
const keyWords = new Uint32Array(SEPARATOR_WORDS_MAX);

export class TreeSearch extends TreeCursor {
  /** What was loaded ahead, so that the compiler cannot leave the loads out. */
  sum = 0;

  /**
   * If `isUnique`, at most one entry begins with the key, which is no shorter than a separator. After a
   * miss the cursor is then good only for an insertion.
   */
  find(key: Uint8Array, start: number, end: number, isUnique: boolean): boolean {
    if (this.root === NO_NODE) return false;
    for (let word = 0, at = start; LINK_BYTES + 4 * word < this.stride; word++, at += 4) {
      keyWords[word] = (at < end ? key[at] << 24 : 0) | (at + 1 < end ? key[at + 1] << 16 : 0) |
        (at + 2 < end ? key[at + 2] << 8 : 0) | (at + 3 < end ? key[at + 3] : 0);
    }
    const { leaf } = this;
    const isTied = this.isHashed ? this.#descendByHash() : this.#descendByKey(true);
    const first = leaf.flags & BEGINS_INSIDE;
    const slot = this.#searchLeaf(first, key, start, end, isUnique);
    if (slot === FOUND) return true;
    const isFound = !isUnique && slot < leaf.length && this.#compare(key, start, end) === 0;
    if (isTied && slot === first) return this.#searchRanks(key, start, end);
    if (slot < leaf.length || isUnique && (leaf.flags & ENDS_INSIDE) === 0) return isFound;
    this.seek(this.rank);
    return leaf.pick < leaf.length && this.#compare(key, start, end) === 0;
  }

  /**
   * Takes the last link whose separator is below the key's, or with `passesTies`, not above it. Says
   * whether it has passed one that ties. No processor predicts a search, so its steps do not branch.
   */
  #descendByKey(passesTies: boolean): boolean {
    const { stride } = this;
    const firstWord = keyWords[0];
    let isTied = false;
    let place = this.enterStoredRoot();
    for (let level = this.height; level > 0; level--) {
      const { view } = place;
      const separators = place.base + LINKS_AT + LINK_BYTES;
      let low = 0;
      for (let span = place.length; span > 1; span -= span >> 1) {
        const at = separators + (low + (span >> 1)) * stride;
        const word = view.getUint32(at);
        let isBelow = +(word < firstWord);
        if (word === firstWord) {
          const order = compareWords(view, at, at + stride - LINK_BYTES);
          isBelow = +(order < 0 || order === 0 && (isTied = passesTies));
        }
        low += isBelow * (span >> 1);
      }
      place.pick = low;
      place = this.enterChild(level);
    }
    this.#arrive();
    return isTied;
  }

  /** The same, passing ties. Hashes are spread evenly, so it begins where the key's should be. */
  #descendByHash(): boolean {
    const { stride } = this;
    const hash = keyWords[0];
    let low = 0;
    let high = 2 ** 32;
    let place = this.enterStoredRoot();
    for (let level = this.height; level > 0; level--) {
      const { view, length } = place;
      const separators = place.base + LINKS_AT + LINK_BYTES;
      let link = (hash - low) * length / (high - low) | 0;
      while (link > 0 && view.getUint32(separators + link * stride) > hash) link--;
      for (; link + 1 < length; link++) {
        const next = view.getUint32(separators + (link + 1) * stride);
        if (next <= hash) continue;
        high = next;
        break;
      }
      if (link > 0) low = view.getUint32(separators + link * stride);
      place.pick = link;
      place = this.enterChild(level);
    }
    this.#arrive();
    return low === hash;
  }

  /** A search would wait for one line of the leaf after another. Here the waits overlap. */
  #arrive(): void {
    this.forgetRank();
    if (this.byteCount <= CACHED_BYTES_MAX) return;
    const { view, base } = this.leaf;
    let sum = 0;
    for (let at = base; at < base + NODE_BYTES; at += 2 * CACHE_LINE_BYTES) {
      sum ^= view.getUint8(at) ^ view.getUint8(at + CACHE_LINE_BYTES);
    }
    this.sum = sum;
  }

  /** Returns the slot that it has gone to, or `FOUND` at a unique key's entry. */
  #searchLeaf(low: number, key: Uint8Array, start: number, end: number, isUnique: boolean): number {
    const { leaf, leaf: { view, base } } = this;
    const wordBytes = this.stride - LINK_BYTES;
    const firstWord = keyWords[0];
    for (let span = leaf.length - low; span > 0;) {
      const half = span >> 1;
      const slot = leaf.slot(low + half);
      const at = base + offsetIn(slot);
      const isShort = lengthIn(slot) < wordBytes;
      const word = isShort ? firstWord : view.getUint32(at);
      let isBelow = +(word < firstWord);
      if (word === firstWord) {
        leaf.pick = low + half;
        const order = !isShort && compareWords(view, at, at + wordBytes) ||
          this.#compare(key, start, end);
        if (order === 0 && isUnique) return FOUND;
        isBelow = +(order < 0);
      }
      low += isBelow * (half + 1);
      span = (span - isBelow) >> 1;
    }
    return leaf.pick = low;
  }

  /** For a key that may lie before the cursor's leaf. */
  #searchRanks(key: Uint8Array, start: number, end: number): boolean {
    const { leaf } = this;
    let high = this.rank;
    this.#descendByKey(false);
    leaf.pick = leaf.flags & BEGINS_INSIDE;
    for (let low = this.rank; low < high;) {
      const middle = low + ((high - low) >> 1);
      this.seek(middle);
      if (this.#compare(key, start, end) < 0) low = middle + 1;
      else high = middle;
    }
    this.seek(high);
    return high < this.count && this.#compare(key, start, end) === 0;
  }

  /** It reads on in later leaves only if the first fragment does not decide. */
  #compare(key: Uint8Array, start: number, end: number): number {
    const { entry } = this;
    this.load(0);
    if (this.goesOn) {
      const order = compareToKey(entry, key, start, Math.min(end, start + entry.end - entry.start));
      if (order !== 0) return order;
      this.load(end - start);
    }
    return compareToKey(entry, key, start, end);
  }
}

/** Compares the words of a range, but for its first, with the key's. */
function compareWords(view: DataView, start: number, end: number): number {
  for (let word = 1, at = start + 4; at < end; word++, at += 4) {
    const own = view.getUint32(at);
    if (own !== keyWords[word]) return own < keyWords[word] ? -1 : 1;
  }
  return 0;
}
