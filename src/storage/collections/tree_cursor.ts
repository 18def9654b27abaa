/** Reads a counted B+tree by rank. */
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
  NodePlace,
  offsetIn,
} from "../nodes/node.ts";
import type { Nodes } from "../nodes/nodes.ts";
import type { PartLayout } from "../records/parts.ts";
import { NODE_ARENA } from "../tiers/mod.ts";
import { type EntryBytes, WHOLE } from "./entries.ts";

const KEPT_BYTES_MAX = 64 * 1024;

export class TreeCursor {
  root = NO_NODE;
  count = 0;
  byteCount = 0;
  protected readonly nodes: Nodes;
  protected stride = LINK_BYTES;
  protected isHashed = false;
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
  protected readonly entry: EntryBytes;

  constructor(nodes: Nodes, entry: EntryBytes) {
    this.nodes = nodes;
    this.entry = entry;
  }

  open(layout: PartLayout, root: number, count: number, byteCount: number): void {
    this.stride = LINK_BYTES + layout.separatorBytes;
    this.isHashed = layout.hashBytes > 0;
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

  load(length: number): void {
    const { entry, leaf } = this;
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
    if (!isPathGood) this.forgetRank();
    this.#presentTo = 0;
  }

  /** Goes to the first slot of the next leaf. */
  protected nextLeaf(): void {
    const { path } = this;
    let level = 1;
    while (path[level].pick + 1 === path[level].length) level++;
    for (path[level].pick++; level > 0; level--) this.enterChild(level).pick = 0;
    this.forgetRank();
  }

  /** The cursor has gone to another leaf. */
  protected forgetRank(): void {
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

  protected enterStoredRoot(): NodePlace {
    const root = this.enterRoot(this.height);
    return root.level === this.height ? root : this.enterRoot(root.level);
  }

  protected enterChild(level: number): NodePlace {
    const branch = this.path[level];
    return this.nodes.locate(this.childAt(branch, branch.pick), this.path[level - 1]);
  }

  /** Whether an entry begins at a slot of the leaf, or the tree ends there. */
  #begins(slot: number, rank: number): boolean {
    const { flags, length } = this.leaf;
    if (slot < (flags & BEGINS_INSIDE)) return false;
    return slot < length || rank === this.count && slot === length && (flags & ENDS_INSIDE) === 0;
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
    let place = this.enterStoredRoot();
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
      place = this.enterChild(level);
    }
    this.#setFirstRank(rank - local);
    place.pick = rank - this.#firstRank;
  }

  #gather(length: number): void {
    const out = this.#gathered ??= new Writer();
    const { entry, rank, leaf } = this;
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
