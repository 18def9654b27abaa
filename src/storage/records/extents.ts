/**
 * A leader's space in the extent arena, given out lowest address first in 8-byte granules. An
 * extent is named by its first granule, and holds its key's hash (by which compaction finds its
 * record) and then its contents.
 *
 * Freeing writes nothing, or deleting a large value would make a large update. Free space is wiped
 * only when the arena is about to shrink over it.
 */
import { readU32, writeU32 } from "../../../protocol/bytes.ts";
import { NO_HASH } from "../index/hash.ts";
import type { MemoryAccount } from "../memory/account.ts";
import type { Arena } from "../memory/arena.ts";
import { CHUNK_BYTES } from "../memory/chunks.ts";
import { Holes } from "./holes.ts";
import { NO_EXTENT } from "./record.ts";

/** How much of a large value `stage` writes in one update. */
export const STAGE_BYTES = 256 * 1024;

/** Contents up to this length move in one step. Only those are ever overwritten in place. */
export const SMALL_EXTENT_BYTES = 64 * 1024;

export const GRANULE_BYTES = 8;
const HASH_BYTES = 4;
export const CHUNK_GRANULES: number = CHUNK_BYTES / GRANULE_BYTES;

/** Extents are named by 32 bits. This leaves room below that for the longest value. */
export const EXTENT_CHUNKS_FULL = 2 ** 32 / CHUNK_GRANULES - 2 ** 32 / CHUNK_BYTES;

const TRIM_CHUNKS_MAX = 32;

const header = new Uint8Array(HASH_BYTES);

/** The address of an extent's contents. */
export function contentsOf(extent: number): number {
  return extent * GRANULE_BYTES + HASH_BYTES;
}

export function granulesFor(length: number): number {
  return Math.ceil((HASH_BYTES + length) / GRANULE_BYTES);
}

/** Contents being written into free space over several updates. */
interface Transfer {
  readonly extent: number;
  readonly length: number;
  doneBytes: number;
}

interface Staging extends Transfer {
  readonly value: Uint8Array;
  readonly start: number;
}

export interface Move extends Transfer {
  readonly source: number;
}

export class Extents {
  /** Until the survey ends, this also covers the extents that it has not met yet. */
  readonly holes: Holes;
  #staged: Staging | null = null;
  /** The large extent being moved. Freeing its source calls the move off. */
  moving: Move | null = null;
  /** Holes below this are not known to be free, nor their chunks to be present. */
  #floor: number;
  readonly #arena: Arena;

  constructor(arena: Arena, account: MemoryAccount) {
    this.#arena = arena;
    this.#floor = this.end;
    this.holes = new Holes(account);
    this.holes.add(0, this.end);
  }

  /** The arena's length in granules. */
  get end(): number {
    return this.#arena.chunkCount * CHUNK_GRANULES;
  }

  /** Where the free space at the end of the arena starts. */
  get top(): number {
    return this.holes.seek(this.end - 1) ? Math.max(this.#floor, this.holes.start) : this.end;
  }

  /** Tells the survey of an extent in use. */
  claim(extent: number, length: number): void {
    if (extent !== NO_EXTENT) this.holes.remove(extent, extent + granulesFor(length));
  }

  endSurvey(): void {
    this.#floor = 0;
  }

  allocate(length: number): number {
    const granules = granulesFor(length);
    let extent = this.#floor === 0 ? this.holes.firstFit(granules) : -1;
    if (extent < 0) {
      extent = this.top;
      const oldEnd = this.end;
      if (extent + granules > oldEnd) {
        this.#arena.setLength(Math.ceil((extent + granules) / CHUNK_GRANULES));
        this.holes.add(oldEnd, this.end);
      }
    }
    this.holes.remove(extent, extent + granules);
    return extent;
  }

  free(extent: number, length: number): void {
    if (extent === NO_EXTENT) return;
    this.holes.add(extent, extent + granulesFor(length));
    if (this.moving?.source !== extent) return;
    this.holes.add(this.moving.extent, this.moving.extent + granulesFor(length));
    this.moving = null;
  }

  /** Makes an extent of the given bytes, or finishes the one that they were staged in. */
  store(hash: number, bytes: Uint8Array, start: number, end: number): number {
    const staged = this.isStaged(bytes, start, end) ? this.#staged : null;
    const extent = staged === null ? this.allocate(end - start) : staged.extent;
    const done = staged === null ? 0 : staged.doneBytes;
    if (staged !== null) this.#staged = null;
    this.label(extent, hash);
    this.#arena.write(contentsOf(extent) + done, end - start - done, bytes, start + done);
    return extent;
  }

  label(extent: number, hash: number): void {
    writeU32(header, 0, hash);
    this.#arena.write(extent * GRANULE_BYTES, HASH_BYTES, header, 0);
  }

  hashOf(extent: number): number {
    const address = extent * GRANULE_BYTES;
    const { memory } = this.#arena;
    return readU32(memory.bytesOf(address), memory.offsetOf(address)) % NO_HASH;
  }

  isStaged(value: Uint8Array, start: number, end: number): boolean {
    const staged = this.#staged;
    return staged !== null && staged.value === value && staged.start === start &&
      staged.length === end - start;
  }

  stage(value: Uint8Array, start: number, end: number): boolean {
    const length = end - start;
    if (!this.isStaged(value, start, end)) this.unstage();
    const staged = this.#staged ??= {
      extent: this.allocate(length),
      length,
      doneBytes: 0,
      value,
      start,
    };
    const done = staged.doneBytes;
    const slice = Math.min(STAGE_BYTES, length - done);
    this.#arena.write(contentsOf(staged.extent) + done, slice, value, start + done);
    staged.doneBytes += slice;
    return staged.doneBytes === length;
  }

  unstage(): void {
    if (this.#staged !== null) this.free(this.#staged.extent, this.#staged.length);
    this.#staged = null;
  }

  /** A little free space stays at the end, or each write there would be wiped and made again. */
  get needsTrim(): boolean {
    const chunkCount = this.#arena.chunkCount;
    return (chunkCount - Math.ceil(this.top / CHUNK_GRANULES)) * 64 > chunkCount;
  }

  /** Wipes and gives up a slice of the free space at the end. */
  trim(): void {
    const old = this.#arena.chunkCount;
    const kept = Math.max(Math.ceil(this.top / CHUNK_GRANULES), old - TRIM_CHUNKS_MAX);
    this.holes.remove(kept * CHUNK_GRANULES, this.end);
    this.#arena.erase(kept * CHUNK_BYTES, (old - kept) * CHUNK_BYTES, 0);
    this.#arena.setLength(kept);
  }
}
