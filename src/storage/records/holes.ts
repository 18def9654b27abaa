/**
 * A set of free ranges, in address order and merged where they touch. Adding and removing are set
 * union and difference, so a survey and the writes that run beside it may both report one range.
 *
 * The ranges lie in short sorted blocks, each of which knows a bound on its longest.
 */
import type { MemoryAccount } from "../memory/account.ts";

const BLOCK_BOUNDS_MAX = 256;
const BYTES_PER_HOLE = 24;

interface HoleBlock {
  /** Start, end, start, end and so on. Never empty. */
  readonly bounds: number[];
  /** No hole is longer. Tightened by a search that fails. */
  longest: number;
}

export class Holes {
  /** The sum of their lengths. */
  total = 0;
  /** The hole that `seek` found. */
  start = 0;
  end = 0;
  #block = 0;
  #at = 0;
  #blocks: HoleBlock[] = [];
  readonly #account: MemoryAccount;

  constructor(account: MemoryAccount) {
    this.#account = account;
  }

  /** Finds the first hole that ends after `address`. Failing that, stops just past the last. */
  seek(address: number): boolean {
    const blocks = this.#blocks;
    if (blocks.length === 0) return false;
    let low = 0;
    for (let high = blocks.length - 1; low < high;) {
      const middle = (low + high) >> 1;
      const bounds = blocks[middle].bounds;
      if (bounds[bounds.length - 1] > address) high = middle;
      else low = middle + 1;
    }
    this.#block = low;
    const bounds = blocks[low].bounds;
    low = 0;
    for (let high = bounds.length >> 1; low < high;) {
      const middle = (low + high) >> 1;
      if (bounds[middle * 2 + 1] > address) high = middle;
      else low = middle + 1;
    }
    this.#at = low * 2;
    if (this.#at === bounds.length) return false;
    this.start = bounds[this.#at];
    this.end = bounds[this.#at + 1];
    return true;
  }

  /** The start of the lowest hole of at least `length`, or -1. */
  firstFit(length: number): number {
    for (const block of this.#blocks) {
      if (block.longest < length) continue;
      const bounds = block.bounds;
      let longest = 0;
      for (let at = 0; at < bounds.length; at += 2) {
        longest = Math.max(longest, bounds[at + 1] - bounds[at]);
        if (longest >= length) return bounds[at];
      }
      block.longest = longest;
    }
    return -1;
  }

  add(start: number, end: number): void {
    if (start >= end) return;
    while (this.seek(start - 1) && this.start <= end) {
      start = Math.min(start, this.start);
      if (this.end >= end) return this.#reshape(start, this.end);
      const touched = this.end;
      if (!this.seek(touched) || this.start > end) {
        this.seek(touched - 1);
        return this.#reshape(start, end);
      }
      this.seek(touched - 1);
      this.#drop();
    }
    this.#insert(start, end);
  }

  remove(start: number, end: number): void {
    while (this.seek(start) && this.start < end) {
      const holeEnd = this.end;
      if (this.start < start) {
        this.#reshape(this.start, start);
        this.#at += 2;
        if (holeEnd > end) this.#insert(end, holeEnd);
      } else if (holeEnd > end) this.#reshape(end, holeEnd);
      else this.#drop();
      if (holeEnd >= end) return;
    }
  }

  clear(): void {
    for (const { bounds } of this.#blocks) {
      this.#account.charge(-bounds.length / 2 * BYTES_PER_HOLE);
    }
    this.#blocks = [];
    this.total = 0;
  }

  #reshape(start: number, end: number): void {
    const block = this.#blocks[this.#block];
    this.total += end - start - (this.end - this.start);
    block.bounds[this.#at] = start;
    block.bounds[this.#at + 1] = end;
    block.longest = Math.max(block.longest, end - start);
  }

  #drop(): void {
    const bounds = this.#blocks[this.#block].bounds;
    for (let at = this.#at + 2; at < bounds.length; at++) bounds[at - 2] = bounds[at];
    bounds.pop();
    bounds.pop();
    if (bounds.length === 0) this.#blocks.splice(this.#block, 1);
    this.total -= this.end - this.start;
    this.#account.charge(-BYTES_PER_HOLE);
  }

  #insert(start: number, end: number): void {
    if (this.#blocks.length === 0) {
      this.#blocks.push({ bounds: [], longest: 0 });
      this.#block = this.#at = 0;
    }
    const block = this.#blocks[this.#block];
    const bounds = block.bounds;
    bounds.push(start, end);
    for (let at = bounds.length - 3; at >= this.#at; at--) bounds[at + 2] = bounds[at];
    bounds[this.#at] = start;
    bounds[this.#at + 1] = end;
    block.longest = Math.max(block.longest, end - start);
    if (bounds.length > BLOCK_BOUNDS_MAX) {
      const upper = { bounds: bounds.splice(BLOCK_BOUNDS_MAX / 2), longest: block.longest };
      this.#blocks.splice(this.#block + 1, 0, upper);
    }
    this.total += end - start;
    this.#account.charge(BYTES_PER_HOLE);
  }
}
