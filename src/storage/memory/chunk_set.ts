/** A set of chunk numbers, as a bitmap that takes no memory while it is empty, unless it is told to keep it. */
import { MemoryAccount } from "./account.ts";
import type { ChunkSource } from "./chunks.ts";
import { extendTable, NO_INTEGERS, resizeTable } from "./tables.ts";

export class ChunkSet {
  count = 0;
  #words = NO_INTEGERS;
  /** No member is lower, which keeps taking members in order from being quadratic. */
  #floor = 0;
  readonly #account: MemoryAccount;
  readonly #keepsTable: boolean;

  constructor(account: MemoryAccount, { keepsTable = false } = {}) {
    this.#account = account;
    this.#keepsTable = keepsTable;
  }

  has(chunk: number): boolean {
    return chunk >>> 5 < this.#words.length && (this.#words[chunk >>> 5] & 1 << chunk) !== 0;
  }

  /** The first member at or after `from`, or -1. */
  next(from: number): number {
    const words = this.#words;
    const start = Math.max(from, this.#floor);
    for (let at = start >>> 5, mask = -1 << start; at < words.length; at++, mask = -1) {
      const word = words[at] & mask;
      if (word === 0) continue;
      const chunk = at * 32 + 31 - Math.clz32(word & -word);
      if (from <= this.#floor) this.#floor = chunk;
      return chunk;
    }
    return -1;
  }

  add(first: number, end: number = first + 1): void {
    if (first >= end) return;
    this.#words = extendTable(this.#words, (end + 31) >>> 5, this.#account);
    this.#floor = Math.min(this.#floor, first);
    for (let chunk = first; chunk < end; chunk++) {
      if (!this.has(chunk)) this.count++;
      this.#words[chunk >>> 5] |= 1 << chunk;
    }
  }

  delete(first: number, end: number = first + 1): void {
    for (let chunk = first; chunk < end && this.count > 0; chunk++) {
      if (!this.has(chunk)) continue;
      this.#words[chunk >>> 5] &= ~(1 << chunk);
      if (--this.count === 0 && !this.#keepsTable) this.clear();
    }
  }

  clear(): void {
    this.count = 0;
    this.#words = resizeTable(this.#words, 0, this.#account);
  }
}

/** The chunks that an arena, or one column of a parity arena, lacks. */
export class MissingChunks extends ChunkSet implements ChunkSource {
  get missingCount(): number {
    return this.count;
  }

  nextMissing(from: number): number {
    return this.next(from);
  }

  isMissing(chunk: number): boolean {
    return this.has(chunk);
  }
}

/** Every chunk below `chunkCount`, for a copy that is kept outside any store. */
export function missingChunks(chunkCount: number): MissingChunks {
  const missing = new MissingChunks(new MemoryAccount());
  missing.add(0, chunkCount);
  return missing;
}
