/** What a leader does unasked, a slice at a time: the survey first, then expiry and compaction. */
import { NOT_FOUND } from "../memory/chunks.ts";
import type { RecordDraft } from "./draft.ts";
import { ExtentCompactor } from "./extent_compactor.ts";
import type { Leader } from "./leader.ts";
import { PageCompactor } from "./page_compactor.ts";
import type { RecordCursor } from "./record_cursor.ts";

const SURVEY_PAGES_MAX = 16;
const EXPIRY_PAGES_MAX = 6;
/** While decoding, a sample may fall on a long key that cannot be read yet. */
const EVICTION_TRIES_MAX = 8;

/** Told of each key that is evicted, or deleted because it has expired. */
export type DiscardListener = (
  key: Uint8Array,
  start: number,
  end: number,
  evicted: boolean,
) => void;

export class Maintenance {
  readonly #leader: Leader;
  readonly #pageCompactor: PageCompactor;
  readonly #extentCompactor: ExtentCompactor;
  readonly #onDiscard: DiscardListener;

  constructor(leader: Leader, onDiscard: DiscardListener) {
    this.#onDiscard = onDiscard;
    this.#leader = leader;
    this.#pageCompactor = new PageCompactor(leader);
    this.#extentCompactor = new ExtentCompactor(leader);
  }

  isDue(wallMs: number): boolean {
    return !this.#leader.isSurveyed || this.#leader.deadlines.isDue(wallMs) ||
      this.#pageCompactor.isDue || this.#extentCompactor.isDue;
  }

  /** No chunk may be missing. */
  step(record: RecordCursor, draft: RecordDraft, wallMs: number): void {
    const leader = this.#leader;
    if (!leader.isSurveyed) return leader.survey(SURVEY_PAGES_MAX);
    for (let i = 0; i < EXPIRY_PAGES_MAX; i++) {
      const page = leader.deadlines.takeDue(wallMs);
      if (page < 0) break;
      if (page < leader.records.pageArena.chunkCount) this.#expire(record, page, wallMs);
    }
    this.#pageCompactor.step(record, draft);
    this.#extentCompactor.step(record, draft);
  }

  evict(record: RecordCursor): boolean {
    for (let tries = 0; tries < EVICTION_TRIES_MAX; tries++) {
      const address = this.#leader.records.index.coldest(record.entry);
      if (address === NOT_FOUND) return false;
      record.moveTo(address);
      if (this.#discard(record, true)) return true;
    }
    return false;
  }

  #expire(record: RecordCursor, page: number, wallMs: number): void {
    for (let from = 0; record.nextInPage(page, from); from = record.endAddress) {
      if (record.expiresAtMs === 0 || record.expiresAtMs > wallMs) {
        this.#leader.deadlines.note(page, record.expiresAtMs);
      } else if (record.findEntry()) {
        this.#discard(record, false);
      }
    }
  }

  /** Deletes the record under the cursor, if its key can be read. */
  #discard(record: RecordCursor, evicted: boolean): boolean {
    if (!record.loadKey()) return false;
    this.#onDiscard(record.key, record.keyStart, record.keyStart + record.keyLength, evicted);
    this.#leader.remove(record);
    return true;
  }
}
