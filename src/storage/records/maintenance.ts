/** What a leader does unasked, a slice at a time: the survey first, then expiry and compaction. */
import { NOT_FOUND } from "../memory/chunks.ts";
import type { RecordDraft } from "./draft.ts";
import { ExtentCompactor } from "./extent_compactor.ts";
import type { Leader } from "./leader.ts";
import { NodeCompactor } from "./node_compactor.ts";
import { PageCompactor } from "./page_compactor.ts";
import { treeBytesOf } from "./parts.ts";
import { NO_EXTENT } from "./record.ts";
import type { RecordCursor } from "./record_cursor.ts";

const SURVEY_PAGES_MAX = 16;
const INDEX_ENTRY_BYTES = 8;
const EXPIRY_PAGES_MAX = 6;
/** A sample may fall on a key that is spared, or on a long one that is not decoded yet. */
const EVICTION_TRIES_MAX = 8;

/** Told of each key that is evicted, or deleted because it has expired. */
export type DiscardListener = (
  key: Uint8Array,
  start: number,
  end: number,
  evicted: boolean,
) => void;

export interface VictimFilter {
  /** If the key that would be evicted takes more than this, none is. */
  readonly victimBytesMax: number;
  /** Whether to pass over the keys with this hash. */
  spares(hash: number): boolean;
}

export class Maintenance {
  readonly #leader: Leader;
  readonly #pageCompactor: PageCompactor;
  readonly #extentCompactor: ExtentCompactor;
  readonly #nodeCompactor: NodeCompactor;
  readonly #onDiscard: DiscardListener;

  constructor(leader: Leader, onDiscard: DiscardListener) {
    this.#onDiscard = onDiscard;
    this.#leader = leader;
    this.#pageCompactor = new PageCompactor(leader);
    this.#extentCompactor = new ExtentCompactor(leader);
    this.#nodeCompactor = new NodeCompactor(leader);
  }

  isDue(wallMs: number): boolean {
    return !this.#leader.isSurveyed || this.#leader.deadlines.isDue(wallMs) ||
      this.#pageCompactor.isDue || this.#extentCompactor.isDue || this.#nodeCompactor.isDue;
  }

  get isSqueezing(): boolean {
    return this.#pageCompactor.isSqueezing || this.#extentCompactor.isSqueezing ||
      this.#nodeCompactor.isSqueezing;
  }

  /** If `isThorough`, it moves every extent that lies above a hole, and not only the last ones. */
  squeeze(isThorough: boolean): void {
    this.#pageCompactor.isSqueezing = this.#nodeCompactor.isSqueezing = true;
    this.#extentCompactor.squeeze(isThorough);
  }

  /** No chunk may be missing. */
  step(record: RecordCursor, draft: RecordDraft, wallMs: number, spareBytes: number): void {
    const leader = this.#leader;
    if (!leader.isSurveyed) return leader.survey(SURVEY_PAGES_MAX);
    for (let i = 0; i < EXPIRY_PAGES_MAX; i++) {
      const page = leader.deadlines.takeDue(wallMs);
      if (page < 0) break;
      if (page < leader.records.pageArena.chunkCount) this.#expire(record, page, wallMs);
    }
    this.#pageCompactor.step(record, draft);
    this.#extentCompactor.step(record, draft, spareBytes);
    this.#nodeCompactor.step(record);
  }

  evict(record: RecordCursor, filter: VictimFilter | null): number {
    for (let tries = 0; tries < EVICTION_TRIES_MAX; tries++) {
      const address = this.#leader.records.index.coldest(record.entry);
      if (address === NOT_FOUND) return 0;
      record.moveTo(address);
      const bytes = INDEX_ENTRY_BYTES + record.size + treeBytesOf(record) +
        (record.keyExtent === NO_EXTENT ? 0 : record.keyLength) +
        (record.valueExtent === NO_EXTENT ? 0 : record.valueLength);
      if (filter?.spares(record.entry.hash)) continue;
      if (filter !== null && bytes > filter.victimBytesMax) return 0;
      if (this.#discard(record, true)) return bytes;
    }
    return 0;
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
    this.#leader.discardTrees(record);
    this.#leader.remove(record);
    return true;
  }
}
