/**
 * The handle through which a leading store is changed, one update at a time. A write takes the
 * cursor that has just searched for its key, and voids every cursor on the store, that one included.
 */
import type { Writer } from "../../protocol/bytes.ts";
import type { Collection } from "./collections/collection.ts";
import { NOT_FOUND } from "./memory/chunks.ts";
import type { Memory } from "./memory/memory.ts";
import type { OpenUpdate } from "./memory/open_update.ts";
import type { NodeAllocator } from "./nodes/node_space.ts";
import { RecordDraft } from "./records/draft.ts";
import { Edit } from "./records/edit.ts";
import { SMALL_EXTENT_BYTES } from "./records/extents.ts";
import type { VictimFilter } from "./records/maintenance.ts";
import { type Annotations, HAS_TREES } from "./records/record.ts";
import { RecordCursor } from "./records/record_cursor.ts";
import type { LeadingState, Store } from "./store.ts";
import { EXTENT_ARENA, RECORD_ARENA } from "./tiers/mod.ts";

export class StoreWriter {
  /** Whether the update, open or just closed, does more than overwrite values in place. */
  hasChangedSpace = false;
  #store: Store | null = null;
  readonly #update: OpenUpdate;
  readonly #draft = new RecordDraft();
  readonly #whole = new Edit();
  /** For the keys that it picks itself. */
  readonly #cursor: RecordCursor;

  constructor(memory: Memory) {
    this.#update = memory.update;
    this.#cursor = new RecordCursor(memory);
  }

  get isOpen(): boolean {
    return this.#store !== null;
  }

  /** Whether the update, open or just closed, deletes a key. */
  get hasDeletions(): boolean {
    return this.#update.hasDeletions;
  }

  /** Opens the update at `position`. Changes are appended to `out`, unless that is null. */
  begin(store: Store, out: Writer | null, position: number): void {
    this.#store = store;
    this.hasChangedSpace = false;
    this.#update.begin(out, position);
  }

  /** Closes the update, and says whether anything changed. */
  end(): boolean {
    this.#store = this.#update.out = null;
    return this.#update.hasChanges;
  }

  /** Inserts or replaces. The value must not lie in an arena. Clears the version. */
  put(
    old: RecordCursor,
    key: Uint8Array,
    keyStart: number,
    keyEnd: number,
    value: Uint8Array,
    valueStart: number,
    valueEnd: number,
    expiresAtMs: number,
    clientFlags: number,
  ): void {
    const length = valueEnd - valueStart;
    if (
      old.isFound && old.valueLength === length && length <= SMALL_EXTENT_BYTES &&
      old.expiresAtMs === expiresAtMs && old.clientFlags === clientFlags && old.version === 0 &&
      old.extension === 0
    ) {
      this.#store!.tracker?.changed(old.entry.hash);
      return old.overwrite(0, length, value, valueStart);
    }
    const edit = this.#whole.set(value, valueStart, valueEnd);
    const draft = this.#draftFor(key, keyStart, keyEnd);
    draft.expiresAtMs = expiresAtMs;
    draft.clientFlags = clientFlags;
    this.#replace(old, draft, edit);
    edit.clear();
  }

  /**
   * Inserts, replaces or changes a record, which then has just these annotations and marks. With an
   * `extension` it may be a collection that has no trees.
   */
  putAnnotated(
    old: RecordCursor,
    key: Uint8Array,
    keyStart: number,
    keyEnd: number,
    edit: Edit,
    annotations: Annotations,
    marks: number,
    extension = 0,
  ): void {
    const draft = this.#draftFor(key, keyStart, keyEnd);
    setAnnotations(draft, annotations, marks);
    this.#replace(old, draft, edit, extension);
  }

  /** Gives a record all the annotations of another store's. */
  reannotate(record: RecordCursor, from: Annotations & { marks: number }): void {
    const { leader } = this.#leadership();
    leader.revise(record, this.#draft);
    setAnnotations(this.#draft, from, from.marks);
    leader.commit(record, this.#draft, false);
  }

  /** Inserts, or changes a value where it lies if it can. Keeps the expiry and the client flags. */
  edit(
    old: RecordCursor,
    key: Uint8Array,
    keyStart: number,
    keyEnd: number,
    edit: Edit,
    extension = 0,
  ): void {
    const draft = this.#draftFor(key, keyStart, keyEnd);
    draft.extension = extension;
    draft.expiresAtMs = old.isFound ? old.expiresAtMs : 0;
    draft.clientFlags = old.isFound ? old.clientFlags : 0;
    this.#leadership().leader.put(old, draft, edit);
  }

  /** For the first change to the collection under the cursor, or to a new one. */
  openNodes(record: RecordCursor): NodeAllocator {
    const { leader } = this.#leadership();
    if (!leader.isSurveyed && record.isFound) leader.claimTrees(record);
    return leader.nodes;
  }

  /** Stores what has changed of a collection. True if its record lies as before, and the cursor stays. */
  save(old: RecordCursor, collection: Collection): boolean {
    collection.settle();
    this.#store!.watcher?.changed(old.entry.hash);
    this.#store!.tracker?.changed(old.entry.hash);
    const { value, key, keyStart, keyEnd } = collection;
    if (collection.isGone) {
      if (old.isFound) this.#leadership().leader.remove(old);
      old.address = NOT_FOUND;
      return false;
    }
    const from = value.movedFrom;
    let isPatched = false;
    for (let index = 0; index < value.partCount; index++) {
      const { patchStart, patchEnd } = value.parts[index];
      const length = Math.min(patchEnd, from) - patchStart;
      if (length > 0) old.overwrite(patchStart, length, value.bytes, patchStart);
      isPatched ||= length > 0;
    }
    if (!value.hasMoved) {
      // Reads learn from the value's chunks which updates they must wait for.
      if (!isPatched) old.markChanged();
      if (old.version === 0) return true;
      this.annotate(old, old.expiresAtMs, 0);
      return false;
    }
    const edit = this.#whole.set(value.bytes, from, value.length, from, from);
    this.edit(old, key, keyStart, keyEnd, edit, collection.type | (value.hasTrees ? HAS_TREES : 0));
    edit.clear();
    return false;
  }

  /** Gives a record another key, in place of any that has it, without rewriting a large value. */
  rename(record: RecordCursor, name: Uint8Array): void {
    const { leader } = this.#leadership();
    leader.orphan(record, this.#draft);
    record.seek(name, 0, name.length);
    leader.discardTrees(record);
    leader.adopt(record, this.#draftFor(name, 0, name.length));
    if (this.#draft.hasTrees && record.seek(name, 0, name.length)) leader.claimTrees(record);
  }

  /** Changes a record's expiry and version without rewriting a large value. Marks go with the version. */
  annotate(
    record: RecordCursor,
    expiresAtMs: number,
    version: number,
    marks: number = version === record.version ? record.marks : 0,
  ): void {
    const { leader } = this.#leadership();
    const draft = this.#draft;
    leader.revise(record, draft);
    draft.expiresAtMs = expiresAtMs;
    draft.version = version;
    draft.marks = marks;
    leader.commit(record, draft, false);
  }

  /** The cursor is then as if it had searched for the key in vain. */
  delete(record: RecordCursor): void {
    const { leader } = this.#leadership();
    leader.discardTrees(record);
    leader.remove(record);
    record.address = NOT_FOUND;
  }

  /**
   * Writes the next slice of a large value into free space, and says whether all of it is there. A
   * `put` or `edit` of those very bytes then only publishes it. One value is staged at a time.
   */
  stage(old: RecordCursor, edit: Edit, sliceBytes: number): boolean {
    return this.#leadership().leader.staging.advance(old, edit, sliceBytes);
  }

  /** Adds free chunks to the end of an arena. Maintenance gives them up again. */
  extend(arena: number, chunkCount: number): void {
    const { pages, extents, nodes } = this.#leadership().leader;
    (arena === RECORD_ARENA ? pages : arena === EXTENT_ARENA ? extents : nodes).extend(chunkCount);
  }

  /** Deletes a key that has not been used lately, and returns the bytes that it took, or else 0. */
  evict(filter: VictimFilter | null = null): number {
    return this.#leadership().maintenance.evict(this.#ownCursor(), filter);
  }

  /** Has maintenance give back the free space, however little there is. The store must be surveyed. */
  squeeze(isThorough: boolean): void {
    this.#leadership().maintenance.squeeze(isThorough);
  }

  /**
   * Does a slice of surveying, expiring, compacting and trimming, mostly well under a millisecond. The
   * store may grow by `spareBytes` for a while.
   */
  maintain(wallMs: number, spareBytes = Infinity): void {
    if (this.#store?.isWhole !== true) return;
    this.#leadership().maintenance.step(this.#ownCursor(), this.#draft, wallMs, spareBytes);
  }

  #replace(old: RecordCursor, draft: RecordDraft, edit: Edit, extension = 0): void {
    draft.extension = extension;
    const { leader } = this.#leadership();
    leader.discardTrees(old);
    leader.put(old, draft, edit);
  }

  #draftFor(key: Uint8Array, start: number, end: number): RecordDraft {
    const draft = this.#draft;
    draft.key = key;
    draft.keyStart = start;
    draft.keyLength = end - start;
    draft.version = 0;
    return draft;
  }

  #leadership(): LeadingState {
    if (this.#store === null) throw new Error("no update is open");
    this.hasChangedSpace = true;
    return this.#store.requireLeading();
  }

  #ownCursor(): RecordCursor {
    return this.#cursor.open(this.#store!, this.#store!.row);
  }
}

function setAnnotations(draft: RecordDraft, from: Annotations, marks: number): void {
  draft.expiresAtMs = from.expiresAtMs;
  draft.clientFlags = from.clientFlags;
  draft.version = from.version;
  draft.marks = marks;
}
