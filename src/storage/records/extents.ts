/**
 * A leader's space in the extent arena, given out lowest address first in 8-byte granules. An
 * extent is named by its first granule, and holds its key's hash (by which compaction finds its
 * record) and then its contents.
 *
 * Freeing writes nothing, or deleting a large value would make a large update. Free space is wiped
 * only when the arena is about to shrink over it.
 *
 * An extent may be followed by slack to grow into. Only its leader knows of that, and the next
 * leader's survey finds it free.
 */
import { readU32, writeU32 } from "../../../protocol/bytes.ts";
import { NO_HASH } from "../index/hash.ts";
import type { MemoryAccount } from "../memory/account.ts";
import type { Arena } from "../memory/arena.ts";
import { CHUNK_BYTES } from "../memory/chunks.ts";
import { type Edit, type OldValue, PIECE_BYTES } from "./edit.ts";
import { Holes } from "./holes.ts";
import { NO_EXTENT } from "./record.ts";

/** Contents up to this length move in one step, and may change while their record does not. */
export const SMALL_EXTENT_BYTES = 64 * 1024;

export const GRANULE_BYTES = 8;
const HASH_BYTES = 4;
export const CHUNK_GRANULES: number = CHUNK_BYTES / GRANULE_BYTES;

/** Extents are named by 32 bits. This leaves room below that for the longest value. */
export const EXTENT_CHUNKS_FULL = 2 ** 32 / CHUNK_GRANULES - 2 ** 32 / CHUNK_BYTES;

const TRIM_CHUNKS_MAX = 32;
const BYTES_PER_SLACK = 40;

const header = new Uint8Array(HASH_BYTES);

/** The address of an extent's contents. */
export function contentsOf(extent: number): number {
  return extent * GRANULE_BYTES + HASH_BYTES;
}

export function granulesFor(length: number): number {
  return Math.ceil((HASH_BYTES + length) / GRANULE_BYTES);
}

/** A large extent that is being copied to another place, over several updates. */
export interface Move {
  readonly source: number;
  readonly extent: number;
  length: number;
  readonly capacity: number;
  /** It has made the arena longer. */
  readonly isPastEnd: boolean;
  doneBytes: number;
}

export class Extents {
  /** Until the survey ends, this also covers the extents that it has not met yet. */
  readonly holes: Holes;
  /** Freeing its source, or changing how much space that takes, calls the move off. */
  moving: Move | null = null;
  /** Holes below this are not known to be free, nor their chunks to be present. */
  #floor: number;
  /** The space up to here is taken, though the arena may not reach it yet. */
  #promisedEnd = 0;
  /** For the extents that have slack, the longest contents that fit. */
  readonly #capacities = new Map<number, number>();
  readonly #arena: Arena;
  readonly #account: MemoryAccount;

  constructor(arena: Arena, account: MemoryAccount) {
    this.#arena = arena;
    this.#account = account;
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

  /** The start of the lowest hole that is known to be free and is long enough, or -1. */
  firstFit(granules: number): number {
    return this.#floor === 0 ? this.holes.firstFit(granules) : -1;
  }

  /** By how many bytes so many granules would make the arena grow. */
  growthFor(granules: number): number {
    if (granules === 0 || this.firstFit(granules) >= 0) return 0;
    return Math.max(0, this.top + granules - this.end) * GRANULE_BYTES;
  }

  allocate(length: number): number {
    const granules = granulesFor(length);
    let extent = this.firstFit(granules);
    if (extent < 0) {
      this.#growTo(this.#promisedEnd);
      extent = this.top;
      this.#growTo(extent + granules);
    }
    this.holes.remove(extent, extent + granules);
    return extent;
  }

  /** Allocates, but leaves it to `cover` to make the arena longer. One extent at a time. */
  promise(length: number): number {
    const granules = granulesFor(length);
    if (this.growthFor(granules) === 0) return this.allocate(length);
    const extent = this.top;
    this.holes.remove(extent, this.end);
    this.#promisedEnd = extent + granules;
    return extent;
  }

  /** Makes the arena reach over the first `length` bytes of a promised extent. */
  cover(extent: number, length: number): void {
    this.#growTo(extent + granulesFor(length));
  }

  /** Frees a promised extent. */
  withdraw(extent: number, length: number): void {
    this.holes.add(extent, Math.min(this.end, extent + granulesFor(length)));
    this.#promisedEnd = 0;
  }

  free(extent: number, length: number): void {
    if (extent === NO_EXTENT) return;
    this.holes.add(extent, extent + granulesFor(this.#dropSlack(extent, length)));
    if (this.moving?.source === extent) this.cancelMove();
  }

  cancelMove(): void {
    if (this.moving === null) return;
    this.holes.add(this.moving.extent, this.moving.extent + granulesFor(this.moving.capacity));
    this.moving = null;
  }

  capacityOf(extent: number, length: number): number {
    return this.#capacities.size === 0 ? length : this.#capacities.get(extent) ?? length;
  }

  /** Notes that an extent was allocated for more than its contents. */
  keepSlack(extent: number, length: number, capacity: number): void {
    if (capacity === length) return;
    this.#capacities.set(extent, capacity);
    this.#account.charge(BYTES_PER_SLACK);
  }

  /** By how many bytes the arena grows if an extent is resized where it is. Infinity if it cannot be. */
  growthInPlace(extent: number, oldLength: number, length: number): number {
    const { holes } = this;
    const oldEnd = extent + granulesFor(this.capacityOf(extent, oldLength));
    const end = extent + granulesFor(length);
    if (end <= oldEnd) return 0;
    if (oldEnd < this.#floor) return Infinity;
    const freeEnd = holes.seek(oldEnd) && holes.start <= oldEnd ? holes.end : oldEnd;
    if (end <= freeEnd) return 0;
    return freeEnd === this.end ? (end - freeEnd) * GRANULE_BYTES : Infinity;
  }

  /** For contents that are about to change where they are. `growthInPlace` must allow it. */
  resize(extent: number, oldLength: number, length: number): void {
    const move = this.moving?.source === extent ? this.moving : null;
    if (length >= oldLength && length <= this.capacityOf(extent, oldLength)) {
      if (move !== null) move.length = length;
      return;
    }
    if (move !== null) this.cancelMove();
    const oldEnd = extent + granulesFor(this.#dropSlack(extent, oldLength));
    const end = extent + granulesFor(length);
    if (end <= oldEnd) return this.holes.add(end, oldEnd);
    this.#growTo(end);
    this.holes.remove(oldEnd, end);
  }

  /** Makes an extent of the given bytes. */
  store(hash: number, bytes: Uint8Array, start: number, end: number): number {
    const extent = this.allocate(end - start);
    this.label(extent, hash);
    this.#arena.write(contentsOf(extent), end - start, bytes, start);
    return extent;
  }

  /** Writes a range of an edited value, which reads as zeros past its end. */
  write(extent: number, old: OldValue, edit: Edit, from: number, to: number): void {
    const address = contentsOf(extent);
    if (from >= edit.at && to <= edit.changeEnd) {
      return this.#arena.write(address + from, to - from, edit.bytes, edit.start + from - edit.at);
    }
    for (; from < to; from += PIECE_BYTES) {
      const end = Math.min(to, from + PIECE_BYTES);
      this.#arena.write(address + from, end - from, edit.read(old, from, end), 0);
    }
  }

  /** Makes an edit in the old extent, and in as much of it as has been copied elsewhere. */
  rewrite(extent: number, old: OldValue, edit: Edit): void {
    const { changeStart, changeEnd } = edit;
    const move = this.moving;
    this.write(extent, old, edit, changeStart, changeEnd);
    if (move?.source !== extent || changeStart >= move.doneBytes) return;
    this.write(move.extent, old, edit, changeStart, Math.min(changeEnd, move.doneBytes));
  }

  /** Adds free space to the end, and writes it, so that every copy really holds it. */
  extend(chunkCount: number): void {
    const first = this.#arena.chunkCount;
    this.#growTo((first + chunkCount) * CHUNK_GRANULES);
    this.#arena.writeZeros(first, chunkCount);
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

  /** A little free space stays at the end, or each write there would be wiped and made again. */
  get needsTrim(): boolean {
    return this.freeEndChunks * 64 > this.#arena.chunkCount;
  }

  get freeEndChunks(): number {
    return this.#arena.chunkCount - Math.ceil(this.top / CHUNK_GRANULES);
  }

  /** Wipes and gives up a slice of the free space at the end. */
  trim(): void {
    const old = this.#arena.chunkCount;
    const kept = Math.max(Math.ceil(this.top / CHUNK_GRANULES), old - TRIM_CHUNKS_MAX);
    this.holes.remove(kept * CHUNK_GRANULES, this.end);
    this.#arena.wipeAndShorten(kept);
  }

  release(): void {
    this.holes.clear();
    this.#account.charge(-this.#capacities.size * BYTES_PER_SLACK);
    this.#capacities.clear();
  }

  #growTo(end: number): void {
    const oldEnd = this.end;
    if (end <= oldEnd) return;
    this.#arena.setLength(Math.ceil(end / CHUNK_GRANULES));
    this.holes.add(Math.max(oldEnd, this.#promisedEnd), this.end);
    if (this.#promisedEnd <= this.end) this.#promisedEnd = 0;
  }

  /** Returns the capacity that it had. */
  #dropSlack(extent: number, length: number): number {
    const capacity = this.capacityOf(extent, length);
    if (this.#capacities.size > 0 && this.#capacities.delete(extent)) {
      this.#account.charge(-BYTES_PER_SLACK);
    }
    return capacity;
  }
}
