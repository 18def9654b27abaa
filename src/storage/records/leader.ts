/**
 * The writing of records, and the free lists and counts that only a leader keeps. It starts knowing
 * nothing of the pages that it inherits, and writes past them until they are surveyed.
 */
import { chunkOf, NOT_FOUND } from "../memory/chunks.ts";
import { INDEX, UNINDEX } from "../memory/update.ts";
import { NO_NODE } from "../nodes/node.ts";
import { NodeSpace } from "../nodes/node_space.ts";
import { RECORD_ARENA, TAG_ARENA, type Tier } from "../tiers/mod.ts";
import { Deadlines } from "./deadlines.ts";
import type { RecordDraft } from "./draft.ts";
import { type Edit, SLACK_FROM_BYTES } from "./edit.ts";
import { Expiries } from "./expiries.ts";
import { Extents, SMALL_EXTENT_BYTES } from "./extents.ts";
import { Pages } from "./pages.ts";
import { forEachTree } from "./parts.ts";
import { INLINE_KEY_BYTES_MAX, NO_EXTENT, type RecordFields, REFERENCE_BYTES } from "./record.ts";
import type { RecordCursor } from "./record_cursor.ts";
import type { Records } from "./records.ts";
import { Staging } from "./staging.ts";
import { Tags } from "./tags.ts";

/** Surveying a page costs about as much as marking so many nodes. */
const NODES_PER_PAGE = 256;

export class Leader {
  /** Of the records in surveyed pages. */
  payloadBytes = 0;
  keyBytes = 0;
  readonly expiries: Expiries = new Expiries();
  readonly records: Records;
  readonly tags: Tags;
  readonly pages: Pages;
  readonly extents: Extents;
  readonly nodes: NodeSpace;
  readonly staging: Staging;
  readonly deadlines: Deadlines;
  readonly inlineValueBytesMax: number;
  /** The survey has yet to read the pages below this. */
  #pagesLeft: number;
  #isSurveyed = false;

  constructor(records: Records, tier: Tier) {
    const { account } = records;
    this.records = records;
    this.tags = new Tags(
      tier.coded[RECORD_ARENA] ? records.arenas[TAG_ARENA] : undefined,
      records.pageArena,
    );
    this.pages = new Pages(records.pageArena, this.tags, account);
    this.extents = new Extents(records.extentArena, account);
    this.nodes = new NodeSpace(records.nodeArena, account);
    this.deadlines = new Deadlines(account);
    this.staging = new Staging(this.extents);
    this.inlineValueBytesMax = tier.inlineValueBytesMax;
    this.#pagesLeft = records.pageArena.chunkCount;
    if (this.#pagesLeft === 0 && records.extentArena.missingCount === 0) this.survey(0);
  }

  get isSurveyed(): boolean {
    return this.#isSurveyed;
  }

  /** Reads some more of the inherited pages, and then of their trees. No chunk may be missing. */
  survey(pageCount: number): void {
    const record = this.records.newCursor();
    for (; pageCount > 0 && this.#pagesLeft > 0; pageCount--) {
      const page = --this.#pagesLeft;
      let liveBytes = 0;
      for (let from = 0; record.nextInPage(page, from); from = record.endAddress) {
        liveBytes += record.size;
        this.#count(page, record);
        if (record.hasTrees) this.claimTrees(record);
      }
      this.pages.survey(page, liveBytes);
    }
    if (this.#pagesLeft > 0 || !this.nodes.survey(pageCount * NODES_PER_PAGE)) return;
    this.extents.endSurvey();
    this.tags.endSurvey();
    this.#isSurveyed = true;
  }

  /** Notes whose the trees of the record under the cursor are, also for the survey. */
  claimTrees(record: RecordCursor): void {
    const hash = record.keyHash();
    forEachTree(record, (root, byteCount) => this.nodes.claim(root, hash, byteCount));
  }

  /** For a record that is about to be deleted, or given another value. */
  discardTrees(old: RecordCursor): void {
    // A rehearsal's store has no nodes of its own.
    if (!old.isFound || !old.hasTrees || this.nodes.nodeCount === 0) return;
    this.claimTrees(old);
    forEachTree(old, (root, byteCount) => {
      this.nodes.setRoot(NO_NODE, 0, -byteCount);
      this.nodes.discard(root);
    });
  }

  /** Writes a draft that has no value yet. The cursor has searched for its key. */
  put(old: RecordCursor, draft: RecordDraft, edit: Edit): void {
    if (old.isFound && draft.extension === 0) this.records.tracker?.replacing(old, edit);
    draft.valueLength = edit.length;
    this.#storeValue(old, draft, edit);
    this.#storeKey(old, draft);
    this.commit(old, draft, false);
  }

  /**
   * Deletes the record under the cursor, and leaves its value in the draft for `adopt`. An extent stays
   * where it is meanwhile.
   */
  orphan(old: RecordCursor, draft: RecordDraft): void {
    this.revise(old, draft);
    if (this.extents.moving?.source === old.valueExtent) this.extents.cancelMove();
    this.#removeKey(old);
  }

  /** As `put`, for a draft whose value is stored already. */
  adopt(old: RecordCursor, draft: RecordDraft): void {
    if (old.isFound) {
      this.records.tracker?.replacing(old, null);
      this.extents.free(old.valueExtent, old.valueLength);
    }
    if (draft.valueExtent !== NO_EXTENT) this.extents.label(draft.valueExtent, old.entry.hash);
    this.#storeKey(old, draft);
    this.commit(old, draft, false);
  }

  /** Whether a new value goes into its record. One that is shortened does not, if that would enlarge it. */
  isInline(old: RecordCursor, length: number): boolean {
    if (length > this.inlineValueBytesMax) return false;
    const hasExtent = old.isFound && old.valueExtent !== NO_EXTENT;
    return !hasExtent || length > old.valueLength || length < REFERENCE_BYTES;
  }

  /** By how many bytes the arena grows if the edit is made in the old extent. Infinity if it cannot be. */
  growthInPlace(old: RecordCursor, edit: Edit): number {
    if (!old.isFound || old.valueExtent === NO_EXTENT || edit.keptAt !== 0) return Infinity;
    return this.extents.growthInPlace(old.valueExtent, old.valueLength, edit.length);
  }

  /** Makes the draft a copy of the record under the cursor, to change and `commit`. */
  revise(record: RecordCursor, draft: RecordDraft): void {
    // It may move out of a page before the survey gets there.
    if (record.hasTrees && !this.#isSurveyed) this.claimTrees(record);
    draft.copy(this.records.pageArena, record.address, record.size);
  }

  /**
   * Writes the draft in place of the record under the cursor, if there is one. It takes the same
   * bytes when it is the same size, unless it `mustMove`.
   */
  commit(old: RecordCursor, draft: RecordDraft, mustMove: boolean): void {
    const { pageArena, index } = this.records;
    const hash = draft.hash = old.entry.hash;
    this.records.watcher?.changed(hash);
    if (!mustMove) this.records.tracker?.changed(hash);
    const size = draft.measure();
    let { address } = old;
    if (address === NOT_FOUND) {
      address = this.pages.allocate(hash, size);
      index.insert(hash, address);
    } else {
      this.#erase(old);
      if (mustMove || !this.#keepsAddress(old.size, size)) {
        this.pages.free(chunkOf(address), old.size);
        address = this.pages.allocate(hash, size);
        old.entry.repoint(this.records.memory, address);
      } else if (size < old.size) this.pages.free(chunkOf(address), old.size - size);
    }
    pageArena.fill(address, size, draft.encode(), INDEX);
    if (this.pages.isSurveyed(chunkOf(address))) this.#count(chunkOf(address), draft);
  }

  /** Deletes the record under the cursor, but not its trees. */
  remove(old: RecordCursor): void {
    this.extents.free(old.valueExtent, old.valueLength);
    this.#removeKey(old);
  }

  release(): void {
    this.pages.release();
    this.extents.release();
    this.nodes.release();
    this.deadlines.release();
  }

  /** A shorter record moves only into a gap, and only if the space that it leaves can be used again. */
  #keepsAddress(oldSize: number, size: number): boolean {
    return size === oldSize || size < oldSize && !(this.#isSurveyed && this.pages.hasGap(size));
  }

  #removeKey(old: RecordCursor): void {
    this.records.watcher?.changed(old.entry.hash);
    this.records.tracker?.removing(old);
    this.records.index.remove(old.entry);
    this.extents.free(old.keyExtent, old.keyLength);
    this.#erase(old);
    this.pages.free(chunkOf(old.address), old.size);
    this.records.memory.update.hasDeletions = true;
  }

  #storeKey(old: RecordCursor, draft: RecordDraft): void {
    const { key, keyStart, keyLength } = draft;
    if (old.isFound) draft.keyExtent = old.keyExtent;
    else if (keyLength <= INLINE_KEY_BYTES_MAX) draft.keyExtent = NO_EXTENT;
    else draft.keyExtent = this.extents.store(old.entry.hash, key, keyStart, keyStart + keyLength);
  }

  #storeValue(old: RecordCursor, draft: RecordDraft, edit: Edit): void {
    const { extents } = this;
    const { length } = edit;
    const oldExtent = old.isFound ? old.valueExtent : NO_EXTENT;
    if (this.isInline(old, length)) {
      const isWhole = length === edit.end - edit.start;
      draft.value = isWhole ? edit.bytes : edit.read(old, 0, length);
      draft.valueStart = isWhole ? edit.start : 0;
      draft.valueExtent = NO_EXTENT;
      return extents.free(oldExtent, old.valueLength);
    }
    let extent = this.staging.take(edit);
    if (extent !== NO_EXTENT) {
      extents.free(oldExtent, old.valueLength);
    } else if (this.#staysInPlace(old, edit)) {
      extents.resize(draft.valueExtent = oldExtent, old.valueLength, length);
      return extents.rewrite(oldExtent, old, edit);
    } else {
      // The old extent is read while the new one is written, unless one piece holds it all.
      const mayOverlap = edit.keptLength === 0 || length < SLACK_FROM_BYTES;
      const { capacity } = edit;
      if (mayOverlap) extents.free(oldExtent, old.valueLength);
      extent = extents.allocate(capacity);
      extents.write(extent, old, edit, 0, capacity);
      extents.keepSlack(extent, length, capacity);
      if (!mayOverlap) extents.free(oldExtent, old.valueLength);
    }
    extents.label(draft.valueExtent = extent, old.entry.hash);
  }

  /** A short value that is replaced takes the lowest place instead, once its own counts as free. */
  #staysInPlace(old: RecordCursor, edit: Edit): boolean {
    const prefers = edit.keptLength > 0 || edit.length > SMALL_EXTENT_BYTES || !this.#isSurveyed;
    return prefers && this.growthInPlace(old, edit) !== Infinity;
  }

  #erase(old: RecordCursor): void {
    if (this.pages.isSurveyed(chunkOf(old.address))) {
      this.payloadBytes -= old.keyLength + old.valueLength;
      this.keyBytes -= old.keyLength;
      if (old.expiresAtMs !== 0) this.expiries.remove(old.expiresAtMs);
    }
    this.records.pageArena.erase(old.address, old.size, UNINDEX);
  }

  #count(page: number, record: RecordFields): void {
    this.payloadBytes += record.keyLength + record.valueLength;
    this.keyBytes += record.keyLength;
    if (record.expiresAtMs !== 0) this.expiries.add(record.expiresAtMs);
    this.deadlines.note(page, record.expiresAtMs);
    if (this.#isSurveyed) return;
    // A record may bring its extents out of a page before the survey gets there.
    this.extents.claim(record.keyExtent, record.keyLength);
    this.extents.claim(record.valueExtent, record.valueLength);
  }
}
