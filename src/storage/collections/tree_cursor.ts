/**
 * Reads a counted B+tree, by rank or by key.
 *
 * A separator is only the first bytes of an entry, padded with zeros. No entry that begins before its
 * link is above it in those bytes, and none from its link on is below. Where a key ties with a
 * separator, the search goes on by rank.
 */
import { NO_BYTES, type ViewedBytes, Writer } from "../../../protocol/bytes.ts";
import { MissingChunksError, runsOf } from "../memory/chunks.ts";
import {
  BEGINS_INSIDE,
  chunkOfNode,
  COUNT_AT,
  ENDS_INSIDE,
  FLAGS_AT,
  LENGTH_AT,
  lengthIn,
  LEVEL_AT,
  LINK_BYTES,
  LINKS_AT,
  NO_NODE,
  offsetIn,
  readSlot,
} from "../nodes/node.ts";
import type { Nodes } from "../nodes/nodes.ts";
import { NODE_ARENA } from "../tiers/mod.ts";
import { compareToKey, type EntryBytes } from "./entries.ts";

const HEIGHT_MAX = 16;
const SEPARATOR_WORDS_MAX = 8;
const KEPT_BYTES_MAX = 64 * 1024;

/** The key that is searched for, as a separator. */
const keyWords = new Uint32Array(SEPARATOR_WORDS_MAX);

export class TreeCursor {
  root = NO_NODE;
  count = 0;
  byteCount = 0;
  protected nodes!: Nodes;
  protected stride = LINK_BYTES;
  /** The root's level. */
  protected height = 0;
  /** By level, the node on the way to the cursor, and the link or slot taken in it. */
  protected readonly path: Int32Array = new Int32Array(HEIGHT_MAX);
  protected readonly picks: Int32Array = new Int32Array(HEIGHT_MAX);
  /** The cursor's leaf. */
  #bytes: ViewedBytes = NO_BYTES;
  #base = 0;
  #flags = 0;
  #slotCount = 0;
  #isPlaced = false;
  /** The rank that slot 0 has, or would have if it began an entry. Worked out when it is needed. */
  #firstRank = 0;
  #isFirstRankKnown = false;
  #isTied = false;
  /** How many entries it has passed, and the ranks whose nodes are known to be present. */
  #steps = 0;
  #presentFrom = 0;
  #presentTo = 0;
  readonly #gathered = new Writer();
  readonly #entry: EntryBytes;

  constructor(entry: EntryBytes) {
    this.#entry = entry;
  }

  open(nodes: Nodes, separatorBytes: number, root: number, count: number, byteCount: number): void {
    this.nodes = nodes;
    this.stride = LINK_BYTES + separatorBytes;
    this.root = root;
    this.count = count;
    this.byteCount = byteCount;
    this.#steps = 0;
    this.leave();
  }

  /** Gives back what a long entry took. */
  close(): void {
    if (this.#gathered.bytes.length > KEPT_BYTES_MAX) this.#gathered.release();
  }

  get rank(): number {
    if (this.root === NO_NODE) return 0;
    if (!this.#isFirstRankKnown) this.#setFirstRank(this.#entriesBeforeLeaf());
    return this.#firstRank + this.picks[0];
  }

  seek(rank: number): void {
    if (this.#isPlaced && this.#isFirstRankKnown) {
      const slot = rank - this.#firstRank;
      if (slot >= (this.#flags & BEGINS_INSIDE) && slot < this.#slotCount) {
        this.#steps++;
        this.picks[0] = slot;
        return;
      }
    }
    if (this.root !== NO_NODE) this.#descendTo(rank);
  }

  /** Goes to a neighbour. On a promoted backup, the farther it has come, the more it asks for at once. */
  step(rank: number): void {
    if (this.nodes.isIncomplete && (rank < this.#presentFrom || rank >= this.#presentTo)) {
      this.requireNodes(rank - this.#steps, rank + this.#steps + 1);
    }
    this.seek(rank);
  }

  find(key: Uint8Array, start: number, end: number): boolean {
    if (this.root === NO_NODE) return false;
    for (let word = 0, at = start; LINK_BYTES + 4 * word < this.stride; word++) {
      let value = 0;
      for (const stop = at + 4; at < stop; at++) value = value << 8 | (at < end ? key[at] : 0);
      keyWords[word] = value;
    }
    this.#descendByKey(false);
    if (this.#isTied) this.#searchRanks(key, start, end);
    else if (this.#searchLeaf(key, start, end) === this.#slotCount) this.seek(this.rank);
    return this.picks[0] < this.#slotCount && this.#compare(key, start, end) === 0;
  }

  load(length: number): void {
    const entry = this.#entry;
    const bytes = entry.bytes = this.#bytes;
    const slot = readSlot(bytes.view, this.#base, this.picks[0]);
    entry.end = (entry.start = this.#base + offsetIn(slot)) + lengthIn(slot);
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
    return (this.#flags & ENDS_INSIDE) !== 0 && this.picks[0] === this.#slotCount - 1;
  }

  /** After a change. */
  protected leave(): void {
    this.#isPlaced = false;
    this.#presentTo = 0;
  }

  /** After a change that has left every slot as it was. A rehearsal's leaf may have moved to a copy. */
  protected stay(): void {
    this.#base = this.nodes.locate(this.path[0]);
    this.#bytes = this.nodes.bytes;
  }

  /** Goes to the first slot of the next leaf. */
  protected nextLeaf(): void {
    const { nodes, path, picks } = this;
    let level = 1;
    for (; picks[level] + 1 === this.lengthOf(path[level]); level++) picks[level] = 0;
    for (picks[level]++; level > 0; level--) {
      const at = this.linkAt(nodes.locate(path[level]), picks[level]);
      path[level - 1] = nodes.view.getInt32(at);
    }
    this.#enterLeaf(nodes.locate(path[0]));
    picks[0] = 0;
  }

  protected lengthOf(node: number): number {
    const base = this.nodes.locate(node);
    return this.nodes.view.getUint16(base + LENGTH_AT);
  }

  protected linkAt(base: number, link: number): number {
    return base + LINKS_AT + link * this.stride;
  }

  #enterRoot(): number {
    const base = this.nodes.locate(this.root);
    this.path[this.height = this.nodes.bytes[base + LEVEL_AT]] = this.root;
    return base;
  }

  #enterLeaf(base: number): void {
    const bytes = this.#bytes = this.nodes.bytes;
    this.#base = base;
    this.#flags = bytes[base + FLAGS_AT];
    this.#slotCount = bytes.view.getUint16(base + LENGTH_AT);
    this.#isPlaced = true;
    this.#isFirstRankKnown = false;
  }

  #setFirstRank(entriesBefore: number): void {
    this.#firstRank = entriesBefore - (this.#flags & BEGINS_INSIDE);
    this.#isFirstRankKnown = true;
  }

  #entriesBeforeLeaf(): number {
    const { nodes, path, picks, stride } = this;
    let sum = 0;
    for (let level = this.height; level > 0; level--) {
      let at = nodes.locate(path[level]) + LINKS_AT + COUNT_AT;
      const { view } = nodes;
      for (let left = picks[level]; left > 0; left--, at += stride) sum += view.getUint32(at);
    }
    return sum;
  }

  /** In each branch it counts from the nearer end. */
  #descendTo(rank: number): void {
    const { nodes, path, picks, stride } = this;
    let base = this.#enterRoot();
    let local = rank;
    let { count } = this;
    for (let level = this.height; level > 0; level--) {
      const { view } = nodes;
      const counts = base + LINKS_AT + COUNT_AT;
      let link = 0;
      if (2 * local < count) {
        while (local >= (count = view.getUint32(counts + link * stride))) {
          local -= count;
          link++;
        }
      } else {
        link = view.getUint16(base + LENGTH_AT);
        local -= count;
        do local += count = view.getUint32(counts + --link * stride); while (local < 0);
      }
      picks[level] = link;
      base = nodes.locate(path[level - 1] = view.getInt32(counts - COUNT_AT + link * stride));
    }
    this.#enterLeaf(base);
    this.#setFirstRank(rank - local);
    picks[0] = rank - this.#firstRank;
  }

  /** Takes the last link whose separator is below the key's, or with `passesTies`, not above it. */
  #descendByKey(passesTies: boolean): void {
    const { nodes, path, picks } = this;
    let base = this.#enterRoot();
    this.#isTied = false;
    for (let level = this.height; level > 0; level--) {
      const { view } = nodes;
      let low = 0;
      for (let high = view.getUint16(base + LENGTH_AT) - 1; low < high;) {
        const middle = (low + high + 1) >> 1;
        const order = this.#compareSeparator(view, this.linkAt(base, middle));
        if (order === 0) this.#isTied = true;
        if (order < 0 || order === 0 && passesTies) low = middle;
        else high = middle - 1;
      }
      picks[level] = low;
      base = nodes.locate(path[level - 1] = view.getInt32(this.linkAt(base, low)));
    }
    this.#enterLeaf(base);
  }

  #compareSeparator(view: DataView, link: number): number {
    for (let word = 0, at = link + LINK_BYTES; at < link + this.stride; word++, at += 4) {
      const own = view.getUint32(at);
      if (own !== keyWords[word]) return own < keyWords[word] ? -1 : 1;
    }
    return 0;
  }

  #searchLeaf(key: Uint8Array, start: number, end: number): number {
    const { picks } = this;
    let low = this.#flags & BEGINS_INSIDE;
    for (let high = this.#slotCount; low < high;) {
      const middle = picks[0] = (low + high) >> 1;
      if (this.#compare(key, start, end) < 0) low = middle + 1;
      else high = middle;
    }
    return picks[0] = low;
  }

  #searchRanks(key: Uint8Array, start: number, end: number): void {
    this.picks[0] = this.#flags & BEGINS_INSIDE;
    let low = this.rank;
    this.#descendByKey(true);
    this.picks[0] = this.#slotCount;
    for (let high = this.rank; low < high;) {
      const middle = Math.floor((low + high) / 2);
      this.seek(middle);
      if (this.#compare(key, start, end) < 0) low = middle + 1;
      else high = middle;
    }
    this.seek(low);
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
    const out = this.#gathered;
    const { rank } = this;
    if (length === Infinity && rank >= this.#presentTo) this.requireNodes(rank, rank + 1);
    out.length = 0;
    out.raw(entry.bytes, entry.start, entry.end);
    while (this.goesOn && out.length < length) {
      this.nextLeaf();
      const slot = readSlot(this.#bytes.view, this.#base, 0);
      const start = this.#base + offsetIn(slot);
      out.raw(this.#bytes, start, start + lengthIn(slot));
    }
    this.#descendTo(rank);
    entry.bytes = out.bytes;
    entry.start = 0;
    entry.end = out.length;
  }

  /** With ranks within the node. A link whose first entry is `to` may hold the end of the one before. */
  #listMissing(node: number, from: number, to: number, chunks: number[]): void {
    const { nodes } = this;
    if (nodes.lacks(node)) return void chunks.push(chunkOfNode(node));
    const base = nodes.locate(node);
    const { view } = nodes;
    const length = view.getUint8(base + LEVEL_AT) === 0 ? 0 : view.getUint16(base + LENGTH_AT);
    for (let link = 0; link < length && to >= 0; link++) {
      const at = this.linkAt(base, link);
      const count = view.getUint32(at + COUNT_AT);
      if (from < count) this.#listMissing(view.getInt32(at), from, to, chunks);
      from -= count;
      to -= count;
    }
  }
}
