/**
 * Shrinks the record arena by emptying pages: each record of one is written again, wherever a new
 * record would go. It empties the last page while there are empty ones below, and makes a pass over
 * the arena for sparse pages when much is wasted, or for stale tags when prefixes have lengthened.
 * When it is squeezing, it empties the last page for as long as the others have gaps for its records.
 */
import { CHUNK_BYTES } from "../memory/chunks.ts";
import type { RecordDraft } from "./draft.ts";
import type { Leader } from "./leader.ts";
import type { RecordCursor } from "./record_cursor.ts";

const WASTE_SHARE_MAX = 1 / 8;
/** Waste that a pass could not remove must grow by this share before another is tried. */
const WASTE_SHARE_REGROWN = 1 / 32;
const EMPTY_SHARE_MAX = 1 / 64;
const SPARSE_BYTES = CHUNK_BYTES * (1 - WASTE_SHARE_MAX);
const RECORDS_MOVED_MAX = 256;
const PAGES_CHECKED_MAX = 2048;

export class PageCompactor {
  isSqueezing = false;
  /** The running pass has yet to check the pages below this. */
  #pagesLeft = 0;
  #takesSparse = false;
  #settledWasteBytes = 0;
  readonly #leader: Leader;

  constructor(leader: Leader) {
    this.#leader = leader;
  }

  get isDue(): boolean {
    const pages = this.#leader.pages;
    return this.isSqueezing || this.#pagesLeft > 0 || pages.hasStaleTags || pages.needsTrim ||
      this.#hasManyEmpty() ||
      this.#isWasteful();
  }

  step(record: RecordCursor, draft: RecordDraft): void {
    const { pages, records } = this.#leader;
    if (this.isSqueezing) return this.#squeeze(record, draft);
    for (let moved = 0; moved < RECORDS_MOVED_MAX && !pages.needsTrim;) {
      const page = this.#hasManyEmpty() ? records.pageArena.chunkCount - 1 : this.#nextOfPass();
      if (page < 0) return;
      // Checking pages and emptying one have their own cost.
      moved += 16 + this.#empty(record, draft, page);
    }
    if (pages.needsTrim) pages.trim();
  }

  #squeeze(record: RecordCursor, draft: RecordDraft): void {
    const { pages, records: { pageArena } } = this.#leader;
    for (let moved = 0; moved < RECORDS_MOVED_MAX && this.isSqueezing; moved += 16) {
      const count = pageArena.chunkCount;
      if (pages.needsTrim) pages.trim();
      else if (pages.empty.count === 0 && !this.#hasGapsForPage()) this.isSqueezing = false;
      else moved += this.#empty(record, draft, count - 1);
      if (pageArena.chunkCount <= count) continue;
      // The gaps did not take them all, and the rest go back.
      if (pageArena.chunkCount === count + 1) this.#empty(record, draft, count);
      if (pages.needsTrim) pages.trim();
      this.isSqueezing = false;
    }
  }

  #hasGapsForPage(): boolean {
    const { pages } = this.#leader;
    return pages.hasGap(CHUNK_BYTES) && this.#wasteBytes() > (pages.laneCount + 1) * CHUNK_BYTES;
  }

  #hasManyEmpty(): boolean {
    const { pages, records } = this.#leader;
    return pages.empty.count > records.pageArena.chunkCount * EMPTY_SHARE_MAX;
  }

  #wasteBytes(): number {
    const { pages, records } = this.#leader;
    return (records.pageArena.chunkCount - pages.empty.count) * CHUNK_BYTES - pages.liveBytes;
  }

  #isWasteful(): boolean {
    const { pages, records } = this.#leader;
    const bytes = records.pageArena.chunkCount * CHUNK_BYTES;
    const wasteBytes = this.#wasteBytes();
    const openBytes = (pages.laneCount + 1) * CHUNK_BYTES / 2;
    this.#settledWasteBytes = Math.min(this.#settledWasteBytes, wasteBytes);
    return wasteBytes > bytes * WASTE_SHARE_MAX + openBytes &&
      wasteBytes > this.#settledWasteBytes + bytes * WASTE_SHARE_REGROWN;
  }

  #nextOfPass(): number {
    const { pages, records } = this.#leader;
    const pageCount = records.pageArena.chunkCount;
    if (this.#pagesLeft === 0) {
      this.#takesSparse = this.#isWasteful();
      if (!this.#takesSparse && !pages.hasStaleTags) return -1;
      pages.hasStaleTags = false;
      this.#pagesLeft = pageCount;
    }
    this.#pagesLeft = Math.min(this.#pagesLeft, pageCount);
    for (let checked = 0; checked < PAGES_CHECKED_MAX && this.#pagesLeft > 0; checked++) {
      const page = --this.#pagesLeft;
      // The next pass is judged against the waste at this one's end.
      if (page === 0 && this.#takesSparse) this.#settledWasteBytes = this.#wasteBytes();
      if (pages.isStale(page) || this.#takesSparse && pages.isSparse(page, SPARSE_BYTES)) {
        return page;
      }
    }
    return -1;
  }

  /** Returns how many records it moved. */
  #empty(record: RecordCursor, draft: RecordDraft, page: number): number {
    const leader = this.#leader;
    let moved = 0;
    leader.pages.drain(page);
    for (let from = 0; record.nextInPage(page, from); from = record.endAddress) {
      if (!record.findEntry()) throw new Error(`page ${page} is damaged`);
      leader.revise(record, draft);
      leader.commit(record, draft, true);
      moved++;
    }
    leader.pages.markEmpty(page);
    return moved;
  }
}
