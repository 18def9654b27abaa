/**
 * One part of a collection: entries in a row, with a cursor. It is packed while it is small and a tree
 * otherwise, and changes form by itself. Lists use it by rank; in the other parts the entries are in
 * bytewise order, which whoever inserts them keeps.
 *
 * `bytes`, `start` and `end` are the entry under the cursor. After any change but `patch`, seek again.
 */
import { cloneBytes, NO_BYTES } from "../../../protocol/bytes.ts";
import { BYTES_AT, COUNT_AT, LINK_BYTES, NO_NODE } from "../nodes/node.ts";
import type { NodeAllocator } from "../nodes/node_space.ts";
import type { Nodes } from "../nodes/nodes.ts";
import { type PartLayout, TREE_PART } from "../records/parts.ts";
import type { CollectionTracker } from "../records/tracking.ts";
import { type Entries, EntryBytes, WHOLE } from "./entries.ts";
import { PACKED_BYTES_MAX, PACKED_ENTRIES_MAX, PackedEntries } from "./packed.ts";
import { Tree } from "./tree.ts";
import { Cost, STEP_BYTES, type Work } from "./work.ts";
import type { PartRange, WorkingCopy } from "./working_copy.ts";

/** What a part needs of its collection. */
export interface SequenceOwner {
  readonly value: WorkingCopy;
  readonly nodes: Nodes;
  readonly work: Work;
  readonly keyHash: number;
  /** Called before each change. */
  willChange(): void;
  /** Only after that. */
  readonly space: NodeAllocator;
  readonly tracker: CollectionTracker | null;
}

export class Sequence extends EntryBytes {
  isTree = false;
  readonly packed: PackedEntries;
  readonly #tree: Tree;
  #entries: Entries;
  #layout!: PartLayout;
  /** What the store counts for its tree. */
  #storedBytes = 0;
  #isChanged = false;
  readonly #owner: SequenceOwner;
  readonly #index: number;
  readonly #part: PartRange;

  constructor(owner: SequenceOwner, index: number) {
    super();
    this.#owner = owner;
    this.#tree = new Tree(owner.nodes, this);
    this.#index = index;
    this.#part = owner.value.parts[index];
    this.#entries = this.packed = new PackedEntries(owner.value, index, this);
  }

  get count(): number {
    return this.#entries.count;
  }

  /** About the sum of the entries' lengths. */
  get byteCount(): number {
    return this.#entries.byteCount;
  }

  /** Of the entry under the cursor, or `count` if that is past the last. */
  get rank(): number {
    return this.#entries.rank;
  }

  /** Goes to an entry and loads it. False, and the cursor stays, if there is none with that rank. */
  seek(rank: number): boolean {
    if (rank < 0 || rank >= this.count) return false;
    this.moveTo(rank);
    this.load();
    return true;
  }

  /** Goes to a rank from 0 to `count`, and loads nothing. */
  moveTo(rank: number): void {
    this.#owner.work.spend(Cost.Search);
    this.#entries.seek(rank);
  }

  /** Goes to the next entry, or with -1 the one before, as `seek` does. */
  step(direction = 1): boolean {
    const entries = this.#entries;
    const rank = entries.rank + direction;
    if (rank < 0 || rank >= entries.count) return false;
    if (this.isTree) this.#tree.step(rank);
    else entries.seek(rank);
    this.load();
    return true;
  }

  /**
   * Goes to the first entry that is not below the key, or past the last, and says whether that entry
   * begins with the key. Call `load` to read it. If at most one can, `isUnique` may save work, and after a
   * miss the cursor is then good only for `insert`.
   */
  find(key: Uint8Array, start: number, end: number, isUnique = false): boolean {
    this.#owner.work.spend(Cost.Search + ((end - start) / STEP_BYTES | 0));
    return this.#entries.find(key, start, end, isUnique);
  }

  /** Loads the entry under the cursor, or at least so many of its first bytes. */
  load(length = WHOLE): void {
    this.#entries.load(length);
    this.#owner.work.spend(Cost.Step + ((this.end - this.start) / STEP_BYTES | 0));
  }

  /** The loaded entry, in a buffer of its own. */
  copy(): Uint8Array {
    return cloneBytes(this.bytes, this.start, this.end);
  }

  /** Puts an entry before the cursor. Its bytes must not lie in this collection. */
  insert(source: Uint8Array, start: number, end: number): void {
    this.#willChange(end - start);
    if (!this.isTree && !this.packed.fits(end - start)) {
      const { rank } = this;
      for (const entry of this.unpack()) this.append(entry, 0, entry.length);
      this.#tree.seek(rank);
    }
    this.#owner.tracker?.inserting(this.#index, this.rank, source, start, end);
    this.#entries.insert(source, start, end);
  }

  append(source: Uint8Array, start: number, end: number): void {
    this.#entries.seek(this.count);
    this.insert(source, start, end);
  }

  /** Takes out entries from the cursor on, in logarithmic time. */
  remove(count = 1): void {
    if (count === 0) return;
    this.#willChange(0);
    this.#owner.tracker?.removing(this.#index, this, count);
    this.#entries.remove(count);
    const isSmall = this.count <= PACKED_ENTRIES_MAX / 2 && this.byteCount <= PACKED_BYTES_MAX / 2;
    if (isSmall && this.isTree) this.#pack();
  }

  removeRange(first: number, count: number): void {
    if (count === 0) return;
    this.#entries.seek(first);
    this.remove(count);
  }

  /** Puts another entry in place of the one under the cursor, which must be loaded whole. */
  replace(source: Uint8Array, start: number, end: number): void {
    if (end - start === this.end - this.start) return this.patch(0, source, start, end);
    this.#willChange(0);
    const { tracker } = this.#owner;
    tracker?.removing(this.#index, this, 1);
    if (tracker === null && this.isTree && this.#tree.replaceInLeaf(source, start, end)) {
      return this.#willChange(end - start);
    }
    const { rank } = this;
    this.#entries.remove(1);
    this.#entries.seek(rank);
    this.insert(source, start, end);
  }

  /** Writes over part of the entry under the cursor. Call `load` to read it again. */
  patch(offset: number, source: Uint8Array, start: number, end: number): void {
    if (start === end) return this.#willChange(0);
    this.#willChange(end - start);
    this.#owner.tracker?.patching(this.#index, this, offset, source, start, end);
    this.#entries.patch(offset, source, start, end);
  }

  clear(): void {
    this.removeRange(0, this.count);
  }

  /** Makes a packed part an empty tree, and returns the entries that it had. */
  unpack(): Uint8Array[] {
    const { value } = this.#owner;
    this.#willChange(0);
    const entries = this.#copyAll(0);
    value.splice(this.#index, 0, this.packed.byteCount, LINK_BYTES, TREE_PART);
    this.#tree.open(this.#layout, NO_NODE, 0, 0);
    this.#entries = this.#tree;
    this.isTree = true;
    return entries;
  }

  // For its collection.

  /** Takes up what the value says. */
  open(layout: PartLayout): void {
    this.#layout = layout;
    this.#isChanged = false;
    this.#storedBytes = 0;
    this.packed.rewind();
    const { start: at, count: packedCount } = this.#part;
    this.isTree = packedCount === TREE_PART;
    this.#entries = this.isTree ? this.#tree : this.packed;
    if (!this.isTree) return;
    const { view } = this.#owner.value.bytes;
    const count = view.getInt32(at + COUNT_AT);
    this.#storedBytes = view.getUint32(at + BYTES_AT);
    this.#tree.open(layout, view.getInt32(at), count, this.#storedBytes);
  }

  /** What has changed in it is stored, and the next change belongs to another update. */
  reopen(): void {
    if (!this.#isChanged) return;
    this.#isChanged = false;
    this.#part.patchEnd = 0;
    if (!this.isTree) return;
    this.#storedBytes = this.#tree.byteCount;
    this.#tree.reopen();
  }

  /** Throws unless all its nodes are present. */
  requireNodes(): void {
    if (this.isTree) this.#tree.requireNodes(0, this.count);
  }

  /** For a value that was another collection's: takes a tree of its own. */
  duplicate(): void {
    this.#willChange(this.byteCount);
    this.#storedBytes = 0;
    if (this.isTree) this.#tree.duplicate();
  }

  /** Brings the value up to date with the tree. */
  save(): void {
    if (!this.#isChanged || !this.isTree && this.#storedBytes === 0) return;
    const { value, space, keyHash } = this.#owner;
    const { root, count, byteCount } = this.#tree;
    const { view: stored } = value.bytes;
    const { start } = this.#part;
    const isSame = this.isTree && !value.hasMoved && byteCount === this.#storedBytes &&
      root === stored.getInt32(start) && count === stored.getInt32(start + COUNT_AT);
    if (isSame) return;
    space.setRoot(root, keyHash, byteCount - this.#storedBytes);
    if (!this.isTree) return;
    const at = value.patch(this.#part, 0, LINK_BYTES);
    const { view } = value.bytes;
    view.setInt32(at, root);
    view.setInt32(at + COUNT_AT, count);
    view.setUint32(at + BYTES_AT, byteCount);
  }

  close(): void {
    this.#tree.close();
    this.bytes = NO_BYTES;
  }

  #willChange(byteCount: number): void {
    const owner = this.#owner;
    owner.willChange();
    owner.work.spend(Cost.Change + (byteCount / STEP_BYTES | 0));
    if (!this.isTree) owner.tracker?.rewriting(this.#index);
    this.#tree.space = owner.space;
    this.#isChanged = true;
  }

  #pack(): void {
    this.#owner.tracker?.rewriting(this.#index);
    const entries = this.#copyAll(this.#layout.hashBytes);
    this.#tree.clear();
    this.#owner.value.splice(this.#index, 0, LINK_BYTES, 0, 0);
    this.#entries = this.packed;
    this.isTree = false;
    for (const entry of entries) this.append(entry, 0, entry.length);
  }

  #copyAll(skippedBytes: number): Uint8Array[] {
    return Array.from({ length: this.count }, (_, rank) => {
      this.#entries.seek(rank);
      this.load();
      return cloneBytes(this.bytes, this.start + skippedBytes, this.end);
    });
  }
}
