/**
 * Tells whether a key or a field has come before. It keeps 128 bits of randomly keyed hashes for each, in
 * pages of a scratch space that split as they fill (extendible hashing). Even among a billion, the odds
 * that two are taken for the same are below 1 in 10^20.
 */
import { randomFillSync } from "node:crypto";
import { hashBytes } from "../../storage/mod.ts";
import { type ScratchOptions, ScratchSpace } from "./scratch_space.ts";

const HASH_WORDS = 4;
const PAGE_WORDS = 256;
const PAGE_BYTES = 4 * PAGE_WORDS;
/** A page's head takes the place of one hash: where its hashes end, and how many low bits they share. */
const END = 0;
const DEPTH = 1;

export class SeenSet {
  readonly #space: ScratchSpace;
  readonly #seeds = randomFillSync(new Int32Array(HASH_WORDS));
  readonly #hash = new Int32Array(HASH_WORDS);
  /** Where each page lies, by the low bits of a hash's first word. */
  #directory = [0];
  /** The page in use. It is written back only when another is needed. */
  readonly #page = new Int32Array(PAGE_WORDS);
  readonly #pageBytes = new Uint8Array(this.#page.buffer);
  #pageAt = 0;

  constructor(options: ScratchOptions) {
    this.#space = new ScratchSpace(options);
    this.clear();
  }

  /** False if it has been added before. */
  add(bytes: Uint8Array, start: number, end: number): boolean {
    const [hash, page] = [this.#hash, this.#page];
    for (let word = 0; word < HASH_WORDS; word++) {
      hash[word] = hashBytes(this.#seeds[word], bytes, start, end);
    }
    for (;; this.#split()) {
      this.#load(this.#directory[hash[0] & this.#directory.length - 1]);
      for (let at = HASH_WORDS; at < page[END]; at += HASH_WORDS) {
        let word = 0;
        while (page[at + word] === hash[word]) if (++word === HASH_WORDS) return false;
      }
      if (page[END] < PAGE_WORDS) break;
    }
    page.set(hash, page[END]);
    page[END] += HASH_WORDS;
    return true;
  }

  clear(): void {
    this.#space.clear();
    this.#directory = [this.#pageAt = this.#space.allocate(PAGE_BYTES)];
    this.#page[END] = HASH_WORDS;
    this.#page[DEPTH] = 0;
  }

  #load(at: number): void {
    if (at === this.#pageAt) return;
    this.#space.write(this.#pageAt, this.#pageBytes);
    this.#space.read(this.#pageAt = at, this.#pageBytes);
  }

  /** Moves the hashes that have their next bit set to a new page. */
  #split(): void {
    const page = this.#page;
    const bit = 1 << page[DEPTH]++;
    const other = new Int32Array(PAGE_WORDS);
    other[DEPTH] = page[DEPTH];
    other[END] = page[END] = HASH_WORDS;
    for (let at = HASH_WORDS; at < PAGE_WORDS; at += HASH_WORDS) {
      const to = page[at] & bit ? other : page;
      for (let word = 0; word < HASH_WORDS; word++) to[to[END]++] = page[at + word];
    }
    const otherAt = this.#space.allocate(PAGE_BYTES);
    this.#space.write(otherAt, new Uint8Array(other.buffer));
    if (bit === this.#directory.length) this.#directory = this.#directory.concat(this.#directory);
    const directory = this.#directory;
    for (let at = this.#hash[0] & bit - 1 | bit; at < directory.length; at += 2 * bit) {
      directory[at] = otherAt;
    }
  }
}
