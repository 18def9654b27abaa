/**
 * Reads a counted B+tree, by rank or by key.
 *
 * A separator is only the first bytes of an entry, padded with zeros. No entry that begins before its
 * link is above it in those bytes, and none from its link on is below. Where a key ties with a
 * separator, the search may have to go on by rank.
 */
import { Writer } from "../../../protocol/bytes.ts";
import { MissingChunksError, runsOf } from "../memory/chunks.ts";
import {
  BEGINS_INSIDE,
  chunkOfNode,
  COUNT_AT,
  ENDS_INSIDE,
  lengthIn,
  LINK_BYTES,
  LINKS_AT,
  NO_NODE,
  NODE_BYTES,
  NodePlace,
  offsetIn,
} from "../nodes/node.ts";
import type { Nodes } from "../nodes/nodes.ts";
import { NODE_ARENA } from "../tiers/mod.ts";
import { compareToKey, type EntryBytes, WHOLE } from "./entries.ts";

const SEPARATOR_WORDS_MAX = 8;
const FOUND = -1;
const KEPT_BYTES_MAX = 64 * 1024;
const CACHE_LINE_BYTES = 64;
/** A leaf of a larger tree has probably left the processor's nearer caches. */
const CACHED_BYTES_MAX = 128 * 1024;

/** The key that is searched for, as a separator. */
const keyWords = new Uint32Array(SEPARATOR_WORDS_MAX);

export class TreeCursor {
  root = NO_NODE;
  count = 0;
  byteCount = 0;
  /** What was loaded ahead, so that the compiler cannot leave the loads out. */
  sum = 0;
  protected readonly nodes: Nodes;
  protected stride = LINK_BYTES;
  /** The root's level. */
  protected height = 0;
  protected readonly leaf: NodePlace = new NodePlace();
  /** By level, the nodes on the way to the cursor. */
  protected readonly path: NodePlace[] = [this.leaf];
  /** The rank that the leaf's slot 0 has, or would have if it began an entry. Worked out when needed. */
  #firstRank = 0;
  #isFirstRankKnown = false;
  /** How many entries it has passed, and the ranks whose nodes are known to be present. */
  #steps = 0;
  #presentFrom = 0;
  #presentTo = 0;
  #gathered: Writer | null = null;
  readonly #entry: EntryBytes;

  constructor(nodes: Nodes, entry: EntryBytes) {
    this.nodes = nodes;
    this.#entry = entry;
  }

  open(separatorBytes: number, root: number, count: number, byteCount: number): void {
    this.stride = LINK_BYTES + separatorBytes;
    this.root = root;
    this.count = count;
    this.byteCount = byteCount;
    this.#steps = 0;
    this.leave();
  }

  /** For another update, which must note each node that it writes. */
  reopen(): void {
    for (let level = 0; level <= this.height; level++) this.path[level].isWritable = false;
  }

  /** Gives back what a long entry took. */
  close(): void {
    if (this.#gathered !== null && this.#gathered.bytes.length > KEPT_BYTES_MAX) {
      this.#gathered = null;
    }
  }

  get rank(): number {
    if (this.root === NO_NODE) return 0;
    if (!this.#isFirstRankKnown) this.#setFirstRank(this.#entriesBeforeLeaf());
    return this.#firstRank + this.leaf.pick;
  }

  seek(rank: number): void {
    const { leaf } = this;
    const slot = rank - this.#firstRank;
    if (this.#isFirstRankKnown && this.#begins(slot, rank)) leaf.pick = slot;
    else if (this.root !== NO_NODE) this.#descendTo(rank);
  }

  /** Goes to a neighbour. On a promoted backup, the farther it has come, the more it asks for at once. */
  step(rank: number): void {
    const steps = this.#steps++;
    if (this.nodes.isIncomplete && (rank < this.#presentFrom || rank >= this.#presentTo)) {
      this.requireNodes(rank - steps, rank + steps + 1);
    }
    this.seek(rank);
  }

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
    const isTied = this.#descendByKey(true);
    const first = leaf.flags & BEGINS_INSIDE;
    const slot = this.#searchLeaf(first, key, start, end, isUnique);
    if (slot === FOUND) return true;
    const isFound = !isUnique && slot < leaf.length && this.#compare(key, start, end) === 0;
    if (isTied && slot === first) {
      return this.#searchRanks(key, start, end);
    }
    if (slot < leaf.length || isUnique && (leaf.flags & ENDS_INSIDE) === 0) return isFound;
    this.seek(this.rank);
    return leaf.pick < leaf.length && this.#compare(key, start, end) === 0;
  }

  load(length: number): void {
    const entry = this.#entry;
    const { leaf } = this;
    const slot = leaf.slot(leaf.pick);
    entry.bytes = leaf.bytes;
    entry.end = (entry.start = leaf.base + offsetIn(slot)) + lengthIn(slot);
    if (this.goesOn && lengthIn(slot) < length) this.#gather(length);
  }

  /** Throws unless all the nodes of these ranks are present, and then names all that it can. */
  requireNodes(from: number, to: number): void {
    if (!this.nodes.isIncomplete || this.root === NO_NODE) return;
    const chunks: number[] = [];
    this.#listMissing(this.root, from, to, chunks);
    if (chunks.length > 0) throw new MissingChunksError(runsOf(NODE_ARENA, chunks));
    this.#presentFrom = from;
    this.#presentTo = to;
  }

  /** The fragment under the cursor is not its entry's last. */
  protected get goesOn(): boolean {
    const { leaf } = this;
    return (leaf.flags & ENDS_INSIDE) !== 0 && leaf.pick === leaf.length - 1;
  }

  /** After a change. One that has kept within the leaf leaves the path good. */
  protected leave(isPathGood = false): void {
    if (!isPathGood) this.#isFirstRankKnown = false;
    this.#presentTo = 0;
  }

  /** Goes to the first slot of the next leaf. */
  protected nextLeaf(): void {
    const { path } = this;
    let level = 1;
    while (path[level].pick + 1 === path[level].length) level++;
    for (path[level].pick++; level > 0; level--) this.#enterChild(level).pick = 0;
    this.#isFirstRankKnown = false;
  }

  /** Where a link lies in its branch. */
  protected linkAt(link: number): number {
    return LINKS_AT + link * this.stride;
  }

  protected childAt({ view, base }: NodePlace, link: number): number {
    return view.getInt32(base + this.linkAt(link));
  }

  /** Puts a node on the path as the root. */
  protected enterRoot(level: number): NodePlace {
    const { path } = this;
    while (path.length <= level) path.push(new NodePlace());
    return this.nodes.locate(this.root, path[this.height = level]);
  }

  /** Whether an entry begins at a slot of the leaf, or the tree ends there. */
  #begins(slot: number, rank: number): boolean {
    const { flags, length } = this.leaf;
    if (slot < (flags & BEGINS_INSIDE)) return false;
    return slot < length || rank === this.count && slot === length && (flags & ENDS_INSIDE) === 0;
  }

  #enterStoredRoot(): NodePlace {
    const root = this.enterRoot(this.height);
    return root.level === this.height ? root : this.enterRoot(root.level);
  }

  #enterChild(level: number): NodePlace {
    const branch = this.path[level];
    return this.nodes.locate(this.childAt(branch, branch.pick), this.path[level - 1]);
  }

  #setFirstRank(entriesBefore: number): void {
    this.#firstRank = entriesBefore - (this.leaf.flags & BEGINS_INSIDE);
    this.#isFirstRankKnown = true;
  }

  #entriesBeforeLeaf(): number {
    const { stride } = this;
    let sum = 0;
    for (let level = this.height; level > 0; level--) {
      const { view, base, pick } = this.path[level];
      const first = base + LINKS_AT + COUNT_AT;
      for (let at = first; at < first + pick * stride; at += stride) sum += view.getInt32(at);
    }
    return sum;
  }

  /** In each branch it counts from the nearer end. */
  #descendTo(rank: number): void {
    const { stride } = this;
    let place = this.#enterStoredRoot();
    let local = rank;
    let { count } = this;
    for (let level = this.height; level > 0; level--) {
      const { view } = place;
      const counts = place.base + LINKS_AT + COUNT_AT;
      let link = 0;
      if (local < count - local) {
        while (local >= (count = view.getInt32(counts + link * stride))) {
          local -= count;
          link++;
        }
      } else {
        link = place.length;
        local -= count;
        do local += count = view.getInt32(counts + --link * stride); while (local < 0);
      }
      place.pick = link;
      place = this.#enterChild(level);
    }
    this.#setFirstRank(rank - local);
    place.pick = rank - this.#firstRank;
  }

  /**
   * Takes the last link whose separator is below the key's, or with `passesTies`, not above it. Says
   * whether it has passed one that ties. No processor predicts a search, so its steps do not branch.
   */
  #descendByKey(passesTies: boolean): boolean {
    const { stride } = this;
    const firstWord = keyWords[0];
    let isTied = false;
    let place = this.#enterStoredRoot();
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
      place = this.#enterChild(level);
    }
    this.#isFirstRankKnown = false;
    if (this.byteCount > CACHED_BYTES_MAX) this.#loadAhead(place);
    return isTied;
  }

  /** A search would wait for one line of the leaf after another. Here the waits overlap. */
  #loadAhead({ view, base }: NodePlace): void {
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
    const entry = this.#entry;
    this.load(0);
    if (this.goesOn) {
      const order = compareToKey(entry, key, start, Math.min(end, start + entry.end - entry.start));
      if (order !== 0) return order;
      this.load(end - start);
    }
    return compareToKey(entry, key, start, end);
  }

  #gather(length: number): void {
    const entry = this.#entry;
    const out = this.#gathered ??= new Writer();
    const { rank, leaf } = this;
    if (length === WHOLE && rank >= this.#presentTo) this.requireNodes(rank, rank + 1);
    out.length = 0;
    out.raw(entry.bytes, entry.start, entry.end);
    while (this.goesOn && out.length < length) {
      this.nextLeaf();
      const start = leaf.base + offsetIn(leaf.slot(0));
      out.raw(leaf.bytes, start, start + lengthIn(leaf.slot(0)));
    }
    this.#descendTo(rank);
    entry.bytes = out.bytes;
    entry.start = 0;
    entry.end = out.length;
  }

  /** With ranks within the node. A link whose first entry is `to` may hold the end of the one before. */
  #listMissing(node: number, from: number, to: number, chunks: number[]): void {
    if (this.nodes.lacks(node)) return void chunks.push(chunkOfNode(node));
    const place = this.nodes.locate(node, new NodePlace());
    for (let link = 0; place.level > 0 && link < place.length && to >= 0; link++) {
      const count = place.view.getInt32(place.base + this.linkAt(link) + COUNT_AT);
      if (from < count) this.#listMissing(this.childAt(place, link), from, to, chunks);
      from -= count;
      to -= count;
    }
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
