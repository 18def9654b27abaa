/** What a leader does unasked, a slice at a time: the survey first, then expiry and compaction. */
import { NOT_FOUND, type Store } from "../store.ts";
import { ExtentCompactor } from "./extent_compactor.ts";
import type { Leader } from "./leader.ts";
import { PageCompactor } from "./page_compactor.ts";

const SURVEY_PAGES_MAX = 16;
const EXPIRY_PAGES_MAX = 6;
/** While decoding, a sample may fall on a long key that cannot be read yet. */
const EVICTION_TRIES_MAX = 8;

type DiscardListener = Store["onDiscard"];

export class Maintenance {
  readonly #leader: Leader;
  readonly #pageCompactor: PageCompactor;
  readonly #extentCompactor: ExtentCompactor;

  constructor(leader: Leader) {
    this.#leader = leader;
    this.#pageCompactor = new PageCompactor(leader);
    this.#extentCompactor = new ExtentCompactor(leader);
  }

  isDue(wallMs: number): boolean {
    return !this.#leader.isSurveyed || this.#leader.deadlines.isDue(wallMs) ||
      this.#pageCompactor.isDue || this.#extentCompactor.isDue;
  }

  /** No chunk may be missing. */
  step(wallMs: number, onDiscard: DiscardListener): void {
    const leader = this.#leader;
    if (!leader.isSurveyed) return leader.survey(SURVEY_PAGES_MAX);
    for (let i = 0; i < EXPIRY_PAGES_MAX; i++) {
      const page = leader.deadlines.takeDue(wallMs);
      if (page < 0) break;
      if (page < leader.records.pageArena.chunkCount) this.#expire(page, wallMs, onDiscard);
    }
    this.#pageCompactor.step();
    this.#extentCompactor.step();
  }

  evict(onDiscard: DiscardListener): boolean {
    const records = this.#leader.records;
    for (let tries = 0; tries < EVICTION_TRIES_MAX; tries++) {
      const address = records.index.coldest();
      if (address === NOT_FOUND) return false;
      records.read(address);
      if (this.#discard(address, true, onDiscard)) return true;
    }
    return false;
  }

  #expire(page: number, wallMs: number, onDiscard: DiscardListener): void {
    const { records, deadlines } = this.#leader;
    const record = records.current;
    let address = records.nextInPage(page, 0);
    for (; address !== NOT_FOUND; address = records.nextInPage(page, address + record.size)) {
      if (record.expiresAtMs === 0 || record.expiresAtMs > wallMs) {
        deadlines.note(page, record.expiresAtMs);
      } else if (records.index.locate(records.currentHash(), address)) {
        this.#discard(address, false, onDiscard);
      }
    }
  }

  /** Deletes the current record, if its key can be read. */
  #discard(address: number, evicted: boolean, onDiscard: DiscardListener): boolean {
    const records = this.#leader.records;
    if (!records.loadKey()) return false;
    const { key, keyStart, keyLength } = records.current;
    onDiscard?.(key, keyStart, keyStart + keyLength, evicted);
    this.#leader.remove(address);
    return true;
  }
}
