/**
 * A leader's space in the record arena.
 *
 * Each hash prefix has a lane, which sweeps one open page and fills its runs of zeros. It then
 * takes a page in which enough has been freed, or the lowest empty page, or a new one. Prefixes
 * lengthen as the arena grows. Older pages keep their shorter tags and serve every lane that they
 * match, so growth itself moves no record.
 */
import { HASH_BITS } from "../index/hash.ts";
import type { MemoryAccount } from "../memory/account.ts";
import type { Arena } from "../memory/arena.ts";
import { ChunkSet } from "../memory/chunk_set.ts";
import { CHUNK_BYTES } from "../memory/chunks.ts";
import { extendTable, NO_INTEGERS, resizeTable } from "../memory/tables.ts";
import { recordSize } from "./record.ts";
import { depthOf, tagFor, type Tags } from "./tags.ts";

/** Records are addressed by 32 bits. This leaves room below that for compaction. */
export const PAGES_FULL = 2 ** 32 / CHUNK_BYTES - 2 ** 16;

/** A page is worth sweeping again once this much has been freed in it. */
const REUSE_BYTES_MIN = 192;
const REUSE_TRIES_MAX = 2;

/** A tag this much shorter than the lanes' matches too many keys, and its page is emptied. */
const STALE_DEPTH_GAP = 3;
const TRIM_PAGES_MAX = 256;
const NO_PAGE = -1;

// The fields of a page. NEXT and PREVIOUS link its queue; NEXT of an open page is its lane.
const STATE = 0;
const LIVE_BYTES = 1;
const FREED_BYTES = 2;
const NEXT = 3;
const PREVIOUS = 4;
const FIELDS = 5;

// The states of a page.
const UNSURVEYED = 0;
const CLOSED = 1;
const QUEUED = 2;
const OPEN = 3;
const DRAINING = 4;
const EMPTY = 5;

/** An open page, and a run of zeros in it. */
class OpenPage {
  page = NO_PAGE;
  at = 0;
  end = 0;
}

export class Pages {
  /** Bytes of records in surveyed pages. */
  liveBytes = 0;
  /** Set when some tags may have become stale. */
  hasStaleTags = false;
  readonly empty: ChunkSet;
  #fields = NO_INTEGERS;
  #depth: number;
  /** By prefix. */
  #lanes: OpenPage[];
  /** The first page of each tag's queue. */
  readonly #queues = new Map<number, number>();
  #queuedCount = 0;
  readonly #arena: Arena;
  readonly #tags: Tags;
  readonly #account: MemoryAccount;

  constructor(arena: Arena, tags: Tags, account: MemoryAccount) {
    this.#arena = arena;
    this.#tags = tags;
    this.#account = account;
    this.empty = new ChunkSet(account);
    this.#fields = extendTable(this.#fields, arena.chunkCount * FIELDS, account);
    this.#depth = tags.depthFor(arena.chunkCount);
    this.#lanes = makeLanes(this.#depth);
  }

  get laneCount(): number {
    return this.#lanes.length;
  }

  isSurveyed(page: number): boolean {
    return this.#fields[page * FIELDS + STATE] !== UNSURVEYED;
  }

  survey(page: number, liveBytes: number): void {
    this.#fields[page * FIELDS + LIVE_BYTES] = liveBytes;
    this.#fields[page * FIELDS + FREED_BYTES] = CHUNK_BYTES - liveBytes;
    this.liveBytes += liveBytes;
    if (liveBytes === 0) return this.markEmpty(page);
    if (this.isStale(page)) this.hasStaleTags = true;
    this.#close(page);
  }

  /** The address of `size` zeros in a page that may hold this hash. */
  allocate(hash: number, size: number): number {
    let lane = this.#lanes[hash >>> (HASH_BITS - this.#depth)];
    if (lane.end - lane.at < size) lane = this.#makeRoom(hash, size);
    const address = lane.page * CHUNK_BYTES + lane.at;
    lane.at += size;
    this.#fields[lane.page * FIELDS + LIVE_BYTES] += size;
    this.liveBytes += size;
    return address;
  }

  /** Whether a record of this size is likely to find a place in a page that is in use. */
  hasGap(size: number): boolean {
    const [{ at, end }] = this.#lanes;
    return this.#queuedCount >= this.laneCount || this.laneCount === 1 && end - at >= size;
  }

  /** Adds empty pages to the end, and writes them, so that every copy really holds them. */
  extend(count: number): void {
    const first = this.#arena.chunkCount;
    this.#growTo(first + count);
    this.#arena.writeZeros(first, count);
    for (let page = first; page < first + count; page++) this.markEmpty(page);
  }

  /** The record must have been erased. */
  free(page: number, size: number): void {
    const fields = this.#fields;
    const row = page * FIELDS;
    if (fields[row + STATE] === UNSURVEYED) return;
    this.liveBytes -= size;
    fields[row + FREED_BYTES] += size;
    fields[row + LIVE_BYTES] -= size;
    if (fields[row + STATE] === DRAINING) return;
    if (fields[row + LIVE_BYTES] === 0) this.markEmpty(page);
    else if (fields[row + STATE] === CLOSED) this.#close(page);
  }

  /** Whether the page is in use, is not being filled, and holds less than `liveBytes`. */
  isSparse(page: number, liveBytes: number): boolean {
    const state = this.#fields[page * FIELDS + STATE];
    return state !== OPEN && state !== EMPTY &&
      this.#fields[page * FIELDS + LIVE_BYTES] < liveBytes;
  }

  isStale(page: number): boolean {
    const tag = this.#tags.get(page);
    return tag !== 0 && depthOf(tag) <= this.#depth - STALE_DEPTH_GAP;
  }

  /** Keeps new records out of a page until `markEmpty`. */
  drain(page: number): void {
    this.#detach(page);
    this.#fields[page * FIELDS + STATE] = DRAINING;
  }

  markEmpty(page: number): void {
    this.#detach(page);
    this.#fields[page * FIELDS + STATE] = EMPTY;
    this.#tags.set(page, 0);
    this.empty.add(page);
  }

  get needsTrim(): boolean {
    return this.empty.count > 0 && this.empty.has(this.#arena.chunkCount - 1);
  }

  /** Gives up a slice of the empty pages at the end. */
  trim(): void {
    const old = this.#arena.chunkCount;
    let count = old;
    while (count > 0 && old - count < TRIM_PAGES_MAX && this.empty.has(count - 1)) count--;
    this.empty.delete(count, old);
    this.#fields = resizeTable(this.#fields, count * FIELDS, this.#account);
    this.#arena.setLength(count);
    this.#tags.fit();
    this.#fitDepth();
  }

  release(): void {
    this.#fields = resizeTable(this.#fields, 0, this.#account);
    this.empty.clear();
  }

  #makeRoom(hash: number, size: number): OpenPage {
    this.#fitDepth();
    const prefix = hash >>> (HASH_BITS - this.#depth);
    const lane = this.#lanes[prefix];
    const tag = tagFor(hash, this.#depth);
    for (let tries = 0; !this.#sweep(lane, size); tries++) {
      const swept = lane.page;
      const reused = tries < REUSE_TRIES_MAX ? this.#firstQueued(tag) : NO_PAGE;
      const page = reused === NO_PAGE ? this.#takeEmpty(tag) : reused;
      this.#detach(page);
      this.#fields[page * FIELDS + STATE] = OPEN;
      this.#fields[page * FIELDS + FREED_BYTES] = 0;
      this.#fields[page * FIELDS + NEXT] = prefix;
      lane.page = page;
      lane.at = 0;
      lane.end = reused === NO_PAGE ? CHUNK_BYTES : 0;
      if (swept !== NO_PAGE) this.#close(swept);
    }
    return lane;
  }

  /** Moves the lane on to the next run of at least `size` zeros in its page. */
  #sweep(lane: OpenPage, size: number): boolean {
    if (lane.end - lane.at >= size) return true;
    if (lane.page === NO_PAGE) return false;
    const bytes = this.#arena.memory.bytesOf(lane.page * CHUNK_BYTES);
    const base = this.#arena.memory.offsetOf(lane.page * CHUNK_BYTES);
    const limit = base + CHUNK_BYTES;
    for (let at = base + lane.at; at + size <= limit; at += recordSize(bytes, at)) {
      const start = at;
      while (at < limit && bytes[at] === 0) at++;
      if (at - start >= size) {
        lane.at = start - base;
        lane.end = at - base;
        return true;
      }
      if (at === limit) break;
    }
    return false;
  }

  #firstQueued(tag: number): number {
    for (; tag > 0; tag >>>= 1) {
      const page = this.#queues.get(tag);
      if (page !== undefined && page !== NO_PAGE) return page;
    }
    return NO_PAGE;
  }

  #takeEmpty(tag: number): number {
    let page = this.empty.next(0);
    if (page >= 0) {
      this.empty.delete(page);
    } else {
      page = this.#arena.chunkCount;
      this.#growTo(page + 1);
    }
    this.#tags.set(page, tag);
    return page;
  }

  #growTo(count: number): void {
    this.#arena.setLength(count);
    this.#tags.fit();
    this.#fields = extendTable(this.#fields, count * FIELDS, this.#account);
  }

  /** Shortens prefixes later than it lengthens them, so that a steady arena keeps its lanes. */
  #fitDepth(): void {
    const count = this.#arena.chunkCount;
    const least = this.#tags.depthFor(count);
    const depth = Math.max(least, Math.min(this.#depth, this.#tags.depthFor(count * 1.25)));
    if (depth === this.#depth) return;
    for (const lane of this.#lanes) {
      if (lane.page === NO_PAGE) continue;
      this.#fields[lane.page * FIELDS + FREED_BYTES] += CHUNK_BYTES - lane.at;
      this.#close(lane.page);
    }
    if (depth > this.#depth) this.hasStaleTags = true;
    this.#depth = depth;
    this.#lanes = makeLanes(depth);
  }

  /** Leaves a page closed, or queued if it is worth another sweep. */
  #close(page: number): void {
    const fields = this.#fields;
    const row = page * FIELDS;
    fields[row + STATE] = CLOSED;
    if (fields[row + FREED_BYTES] < REUSE_BYTES_MIN) return;
    const tag = this.#tags.get(page);
    const first = this.#queues.get(tag) ?? NO_PAGE;
    fields[row + STATE] = QUEUED;
    this.#queuedCount++;
    fields[row + NEXT] = first;
    fields[row + PREVIOUS] = NO_PAGE;
    if (first !== NO_PAGE) fields[first * FIELDS + PREVIOUS] = page;
    this.#queues.set(tag, page);
  }

  /** Takes a page out of its lane or queue. The caller gives it its next state. */
  #detach(page: number): void {
    const fields = this.#fields;
    const row = page * FIELDS;
    const next = fields[row + NEXT];
    if (fields[row + STATE] === OPEN) {
      const lane = this.#lanes[next];
      lane.page = NO_PAGE;
      lane.at = lane.end = 0;
    } else if (fields[row + STATE] === QUEUED) {
      const previous = fields[row + PREVIOUS];
      this.#queuedCount--;
      if (next !== NO_PAGE) fields[next * FIELDS + PREVIOUS] = previous;
      if (previous !== NO_PAGE) fields[previous * FIELDS + NEXT] = next;
      else this.#queues.set(this.#tags.get(page), next);
    }
  }
}

function makeLanes(depth: number): OpenPage[] {
  return Array.from({ length: 1 << depth }, () => new OpenPage());
}
