/**
 * The mirrored tags that let a key be found among coded pages. A page's tag is a prefix that the
 * hashes of all its keys share, written as a one followed by the prefix's bits; an empty page has 0.
 * In a tier without a tag arena, every page has the empty prefix.
 */
import { readU32, writeU32 } from "../../../protocol/bytes.ts";
import { HASH_BITS } from "../index/hash.ts";
import type { Arena } from "../memory/arena.ts";
import { CHUNK_BYTES, type ChunkWanter } from "../memory/chunks.ts";

const TAG_BYTES = 4;

/** Each prefix has one page open and half empty, so fewer pages to a prefix would waste more. */
const PAGES_PER_PREFIX_MIN = 12;

const encoded = new Uint8Array(TAG_BYTES);

export function tagFor(hash: number, depth: number): number {
  return (1 << HASH_BITS | hash) >>> (HASH_BITS - depth);
}

export function depthOf(tag: number): number {
  return 31 - Math.clz32(tag);
}

export class Tags {
  /** By tag, the pages that the leader began with. Only those can be missing, and their tags stay. */
  #inheritedPages: Map<number, number[]> | null = null;
  readonly #inheritedCount: number;
  readonly #arena: Arena | undefined;
  readonly #pageArena: Arena;

  constructor(arena: Arena | undefined, pageArena: Arena) {
    this.#arena = arena;
    this.#pageArena = pageArena;
    this.#inheritedCount = pageArena.chunkCount;
  }

  /** The length of prefix that suits so many pages. */
  depthFor(pageCount: number): number {
    if (this.#arena === undefined) return 0;
    return Math.max(0, depthOf(Math.floor(pageCount / PAGES_PER_PREFIX_MIN)));
  }

  get(page: number): number {
    if (this.#arena === undefined) return 1;
    const address = page * TAG_BYTES;
    const { memory } = this.#arena;
    return readU32(memory.bytesOf(address), memory.offsetOf(address));
  }

  set(page: number, tag: number): void {
    if (this.#arena === undefined || this.get(page) === tag) return;
    writeU32(encoded, 0, tag);
    this.#arena.write(page * TAG_BYTES, TAG_BYTES, encoded, 0);
  }

  /** Follows the page arena to its new length. */
  fit(): void {
    this.#arena?.setLength(Math.ceil(this.#pageArena.chunkCount * TAG_BYTES / CHUNK_BYTES));
  }

  /** Whether a missing page could hold a key with this hash. Tells `want` of each. */
  lacks(hash: number, want: ChunkWanter | null): boolean {
    const pageArena = this.#pageArena;
    if (pageArena.missingCount === 0) return false;
    const inheritedPages = this.#inheritedPages ??= this.#listInherited();
    let lacking = false;
    for (let tag = tagFor(hash, HASH_BITS); tag > 0; tag >>>= 1) {
      const pages = inheritedPages.get(tag);
      if (pages === undefined) continue;
      for (const page of pages) {
        if (pageArena.lacks(page * CHUNK_BYTES, CHUNK_BYTES, want)) lacking = true;
      }
    }
    return lacking;
  }

  endSurvey(): void {
    this.#inheritedPages = null;
  }

  #listInherited(): Map<number, number[]> {
    const byTag = new Map<number, number[]>();
    for (let page = 0; page < this.#inheritedCount; page++) {
      const tag = this.get(page);
      const pages = byTag.get(tag);
      if (pages === undefined) byTag.set(tag, [page]);
      else pages.push(page);
    }
    return byTag;
  }
}
