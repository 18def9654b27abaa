/**
 * The writing of records, and the free lists and counts that only a leader keeps. It starts knowing
 * nothing of the pages that it inherits, and writes past them until they are surveyed.
 */
import { chunkOf, NOT_FOUND } from "../memory/chunks.ts";
import { INDEX, UNINDEX } from "../memory/update.ts";
import { TAG_ARENA, type Tier } from "../tiers/mod.ts";
import { Deadlines } from "./deadlines.ts";
import type { RecordDraft } from "./draft.ts";
import { Extents } from "./extents.ts";
import { Pages } from "./pages.ts";
import { INLINE_KEY_BYTES_MAX, NO_EXTENT, type RecordFields } from "./record.ts";
import type { RecordCursor } from "./record_cursor.ts";
import type { Records } from "./records.ts";
import { Tags } from "./tags.ts";

export class Leader {
  /** Of the records in surveyed pages. */
  payloadBytes = 0;
  readonly records: Records;
  readonly tags: Tags;
  readonly pages: Pages;
  readonly extents: Extents;
  readonly deadlines: Deadlines;
  /** The survey has yet to read the pages below this. */
  #pagesLeft: number;
  #isSurveyed = false;
  readonly #inlineValueBytesMax: number;

  constructor(records: Records, tier: Tier) {
    const { account } = records;
    this.records = records;
    this.tags = new Tags(records.arenas[TAG_ARENA], records.pageArena);
    this.pages = new Pages(records.pageArena, this.tags, account);
    this.extents = new Extents(records.extentArena, account);
    this.deadlines = new Deadlines(account);
    this.#inlineValueBytesMax = tier.inlineValueBytesMax;
    this.#pagesLeft = records.pageArena.chunkCount;
    if (this.#pagesLeft === 0 && records.extentArena.missingCount === 0) this.survey(0);
  }

  get isSurveyed(): boolean {
    return this.#isSurveyed;
  }

  /** Reads some more of the inherited pages. No chunk may be missing. */
  survey(pageCount: number): void {
    const record = this.records.newCursor();
    for (; pageCount > 0 && this.#pagesLeft > 0; pageCount--) {
      const page = --this.#pagesLeft;
      let liveBytes = 0;
      for (let from = 0; record.nextInPage(page, from); from = record.endAddress) {
        liveBytes += record.size;
        this.#count(page, record);
      }
      this.pages.survey(page, liveBytes);
    }
    if (this.#pagesLeft > 0) return;
    this.extents.endSurvey();
    this.tags.endSurvey();
    this.#isSurveyed = true;
  }

  /** Writes a draft whose key and value are not stored yet. The cursor has searched for its key. */
  put(old: RecordCursor, draft: RecordDraft): void {
    const { extents } = this;
    const { hash } = old.entry;
    const { key, keyStart, keyLength, value, valueStart, valueLength } = draft;
    const valueEnd = valueStart + valueLength;
    draft.keyExtent = draft.valueExtent = NO_EXTENT;
    if (old.address !== NOT_FOUND) {
      extents.free(old.valueExtent, old.valueLength);
      draft.keyExtent = old.keyExtent;
    } else if (keyLength > INLINE_KEY_BYTES_MAX) {
      draft.keyExtent = extents.store(hash, key, keyStart, keyStart + keyLength);
    }
    if (valueLength > this.#inlineValueBytesMax || extents.isStaged(value, valueStart, valueEnd)) {
      draft.valueExtent = extents.store(hash, value, valueStart, valueEnd);
    }
    this.commit(old, draft, false);
  }

  /** Makes the draft a copy of the record under the cursor, to change and `commit`. */
  revise(record: RecordCursor, draft: RecordDraft): void {
    draft.copy(this.records.pageArena, record.address, record.size);
  }

  /**
   * Writes the draft in place of the record under the cursor, if there is one. It takes the same
   * bytes when it is the same size, unless it `mustMove`.
   */
  commit(old: RecordCursor, draft: RecordDraft, mustMove: boolean): void {
    const { pageArena, index } = this.records;
    const hash = draft.hash = old.entry.hash;
    const size = draft.measure();
    let { address } = old;
    if (address === NOT_FOUND) {
      address = this.pages.allocate(hash, size);
      index.insert(hash, address);
    } else {
      this.#erase(old);
      if (mustMove || size !== old.size) {
        this.pages.free(chunkOf(address), old.size);
        address = this.pages.allocate(hash, size);
        old.entry.repoint(this.records.memory, address);
      }
    }
    pageArena.fill(address, size, draft.encode(), INDEX);
    if (this.pages.isSurveyed(chunkOf(address))) this.#count(chunkOf(address), draft);
  }

  /** Deletes the record under the cursor. */
  remove(old: RecordCursor): void {
    this.records.index.remove(old.entry);
    this.extents.free(old.keyExtent, old.keyLength);
    this.extents.free(old.valueExtent, old.valueLength);
    this.#erase(old);
    this.pages.free(chunkOf(old.address), old.size);
    this.records.memory.update.hasDeletions = true;
  }

  release(): void {
    this.pages.release();
    this.extents.holes.clear();
    this.deadlines.release();
  }

  #erase(old: RecordCursor): void {
    if (this.pages.isSurveyed(chunkOf(old.address))) {
      this.payloadBytes -= old.keyLength + old.valueLength;
    }
    this.records.pageArena.erase(old.address, old.size, UNINDEX);
  }

  #count(page: number, record: RecordFields): void {
    this.payloadBytes += record.keyLength + record.valueLength;
    this.deadlines.note(page, record.expiresAtMs);
    if (this.#isSurveyed) return;
    // A record may bring its extents out of a page before the survey gets there.
    this.extents.claim(record.keyExtent, record.keyLength);
    this.extents.claim(record.valueExtent, record.valueLength);
  }
}
