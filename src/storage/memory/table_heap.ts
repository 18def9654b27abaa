/**
 * The tables of numbers that requests read, such as where each chunk of an arena lies. A typed array
 * for each would put every partition's on pages of their own, and cost three cache misses to reach.
 * Here small tables lie side by side in shared segments, and a table is named by one integer.
 *
 * A table's words follow a header of its capacity and its length. Words past the length are zero.
 */
import { invariant } from "../../base/invariant.ts";
import type { MemoryAccount } from "./account.ts";

/** Has no words. */
export const EMPTY_TABLE = 0;

const SEGMENT_BITS = 14;
const SEGMENT_WORDS = 1 << SEGMENT_BITS;
const SEGMENTS_MAX = 2 ** (31 - SEGMENT_BITS);
/** A larger table is a segment by itself, which is freed with it. */
const SHARED_WORDS_MAX = 1024;
const SHARED_WORDS_MIN = 4;

/** Counted back from a table's first word. */
const CAPACITY_AT = -2;
export const LENGTH_AT = -1;
const HEADER_WORDS = 2;

export function segmentOf(table: number): number {
  return table >> SEGMENT_BITS;
}

/** Where a table's first word lies in its segment. It is even, so that it may hold floats. */
export function firstWordOf(table: number): number {
  return (table & (SEGMENT_WORDS - 1)) + HEADER_WORDS;
}

const NO_SEGMENT = new Int32Array(0);
const NO_FLOAT_SEGMENT = new Float64Array(0);

export class TableHeap {
  /** By segment, two views of its memory. */
  readonly words: Int32Array[] = [];
  readonly floats: Float64Array[] = [];
  /** Shared tables that wait to be used again, by their capacity. */
  readonly #freeTables = new Map<number, number[]>();
  readonly #freeSegments: number[] = [];
  /** The shared segment that is being filled, and how much of it is taken. */
  #filling = this.#addSegment(SEGMENT_WORDS);
  #filledWords = HEADER_WORDS;

  lengthOf(table: number): number {
    return this.words[segmentOf(table)][firstWordOf(table) + LENGTH_AT];
  }

  /** Returns the table, which may have moved. Words gained are zero. */
  resize(table: number, length: number, account: MemoryAccount): number {
    const words = this.words[segmentOf(table)];
    const first = firstWordOf(table);
    const capacity = words[first + CAPACITY_AT];
    const oldLength = words[first + LENGTH_AT];
    if (length === oldLength) return table;
    if (length > 0 && length <= capacity && 4 * length + SHARED_WORDS_MIN > capacity) {
      words.fill(0, first + length, first + oldLength);
      words[first + LENGTH_AT] = length;
      return table;
    }
    const moved = length === 0 ? EMPTY_TABLE : this.#allocate(length, account);
    const kept = words.subarray(first, first + Math.min(length, oldLength));
    this.words[segmentOf(moved)].set(kept, firstWordOf(moved));
    if (table !== EMPTY_TABLE) this.#free(table, account);
    return moved;
  }

  #allocate(length: number, account: MemoryAccount): number {
    const isShared = length <= SHARED_WORDS_MAX;
    const capacity = isShared
      ? Math.max(SHARED_WORDS_MIN, 1 << 32 - Math.clz32(length - 1))
      : length + (length >> 3) & ~1;
    const table = isShared
      ? this.#freeTables.get(capacity)?.pop() ?? this.#carve(HEADER_WORDS + capacity)
      : this.#addSegment(HEADER_WORDS + capacity) << SEGMENT_BITS;
    const words = this.words[segmentOf(table)];
    words[firstWordOf(table) + CAPACITY_AT] = capacity;
    words[firstWordOf(table) + LENGTH_AT] = length;
    account.charge(4 * capacity);
    return table;
  }

  #carve(wordCount: number): number {
    if (this.#filledWords + wordCount > SEGMENT_WORDS) {
      this.#filling = this.#addSegment(SEGMENT_WORDS);
      this.#filledWords = 0;
    }
    this.#filledWords += wordCount;
    return this.#filling << SEGMENT_BITS | this.#filledWords - wordCount;
  }

  #free(table: number, account: MemoryAccount): void {
    const segment = segmentOf(table);
    const first = firstWordOf(table);
    const capacity = this.words[segment][first + CAPACITY_AT];
    account.charge(-4 * capacity);
    if (capacity > SHARED_WORDS_MAX) {
      this.words[segment] = NO_SEGMENT;
      this.floats[segment] = NO_FLOAT_SEGMENT;
      this.#freeSegments.push(segment);
      return;
    }
    this.words[segment].fill(0, first, first + capacity);
    const free = this.#freeTables.get(capacity) ?? [];
    if (free.push(table) === 1) this.#freeTables.set(capacity, free);
  }

  #addSegment(wordCount: number): number {
    const segment = this.#freeSegments.pop() ?? this.words.length;
    invariant(segment < SEGMENTS_MAX, "a table's name fits 31 bits");
    const words = this.words[segment] = new Int32Array(wordCount);
    this.floats[segment] = new Float64Array(words.buffer);
    return segment;
  }
}
