/**
 * The writing of records, and the free lists and counts that only a leader keeps. It starts knowing
 * nothing of the pages that it inherits, and writes past them until they are surveyed.
 */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import type { MemoryAccount } from "../memory/account.ts";
import { chunkOf } from "../memory/chunk_memory.ts";
import { INDEX, UNINDEX } from "../memory/update.ts";
import { NOT_FOUND } from "../store.ts";
import { TAG_ARENA, type Tier } from "../tiers/mod.ts";
import { Deadlines } from "./deadlines.ts";
import { contentsOf, Extents, SMALL_EXTENT_BYTES } from "./extents.ts";
import { Pages } from "./pages.ts";
import { INLINE_KEY_BYTES_MAX, NO_EXTENT, RECORD_BYTES_MAX, RecordFields } from "./record.ts";
import type { Records } from "./records.ts";
import { Tags } from "./tags.ts";

/** The record about to be written. */
const draft = new RecordFields();
/** What a revised draft refers to. */
const draftBytes = new Uint8Array(RECORD_BYTES_MAX);
const encoded = new Uint8Array(RECORD_BYTES_MAX);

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

  constructor(records: Records, tier: Tier, account: MemoryAccount) {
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
    const records = this.records;
    const record = records.current;
    for (; pageCount > 0 && this.#pagesLeft > 0; pageCount--) {
      const page = --this.#pagesLeft;
      let liveBytes = 0;
      let address = records.nextInPage(page, 0);
      for (; address !== NOT_FOUND; address = records.nextInPage(page, address + record.size)) {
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

  put(
    hash: number,
    key: Uint8Array,
    keyStart: number,
    keyEnd: number,
    value: Uint8Array,
    valueStart: number,
    valueEnd: number,
    expiresAtMs: number,
    clientFlags: number,
  ): void {
    const { records, extents } = this;
    const address = records.lookup(hash, key, keyStart, keyEnd);
    const old = records.current;
    const length = valueEnd - valueStart;
    const isStaged = extents.isStaged(value, valueStart, valueEnd);
    let keyExtent = NO_EXTENT;
    if (address !== NOT_FOUND) {
      records.index.markUsed();
      if (
        old.valueLength === length && length <= SMALL_EXTENT_BYTES && !isStaged &&
        old.expiresAtMs === expiresAtMs && old.clientFlags === clientFlags && old.version === 0
      ) return this.#overwrite(address, value, valueStart);
      extents.free(old.valueExtent, old.valueLength);
      keyExtent = old.keyExtent;
    } else if (keyEnd - keyStart > INLINE_KEY_BYTES_MAX) {
      keyExtent = extents.store(hash, key, keyStart, keyEnd);
    }
    draft.key = key;
    draft.keyStart = keyStart;
    draft.keyLength = keyEnd - keyStart;
    draft.keyExtent = keyExtent;
    draft.value = value;
    draft.valueStart = valueStart;
    draft.valueLength = length;
    draft.valueExtent = isStaged || length > this.#inlineValueBytesMax
      ? extents.store(hash, value, valueStart, valueEnd)
      : NO_EXTENT;
    draft.expiresAtMs = expiresAtMs;
    draft.clientFlags = clientFlags;
    draft.version = 0;
    this.commit(hash, address, false);
    draft.key = draft.value = NO_BYTES;
  }

  /** Makes the record at `address` current, and returns a draft of it to change and `commit`. */
  revise(address: number): RecordFields {
    const size = this.records.read(address).size;
    this.records.pageArena.memory.read(address, size, draftBytes, 0);
    draft.read(draftBytes, 0);
    return draft;
  }

  /**
   * Writes the draft. If it replaces a record, that one must be current and have the index's
   * cursor; the draft takes its place when it is the same size, unless it `mustMove`.
   */
  commit(hash: number, oldAddress: number, mustMove: boolean): void {
    const { pageArena, index, current: old } = this.records;
    const size = draft.measure();
    let address = oldAddress;
    if (oldAddress === NOT_FOUND) {
      address = this.pages.allocate(hash, size);
      index.insert(hash, address);
    } else {
      this.#erase(oldAddress);
      if (mustMove || size !== old.size) {
        this.pages.free(chunkOf(oldAddress), old.size);
        address = this.pages.allocate(hash, size);
        index.repoint(address);
      }
    }
    draft.hash = hash;
    draft.write(encoded, 0);
    pageArena.fill(address, size, encoded, INDEX);
    if (this.pages.isSurveyed(chunkOf(address))) this.#count(chunkOf(address), draft);
  }

  /** Deletes the current record, which must have the index's cursor. */
  remove(address: number): void {
    const old = this.records.current;
    this.records.index.remove();
    this.extents.free(old.keyExtent, old.keyLength);
    this.extents.free(old.valueExtent, old.valueLength);
    this.#erase(address);
    this.pages.free(chunkOf(address), old.size);
  }

  release(): void {
    this.pages.release();
    this.extents.holes.clear();
    this.deadlines.release();
  }

  #overwrite(address: number, value: Uint8Array, start: number): void {
    const { pageArena, extentArena, current } = this.records;
    const length = current.valueLength;
    if (current.valueExtent !== NO_EXTENT) {
      extentArena.write(contentsOf(current.valueExtent), length, value, start);
    } else {
      pageArena.write(address + current.size - length, length, value, start);
    }
  }

  #erase(address: number): void {
    const old = this.records.current;
    if (this.pages.isSurveyed(chunkOf(address))) {
      this.payloadBytes -= old.keyLength + old.valueLength;
    }
    this.records.pageArena.erase(address, old.size, UNINDEX);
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
