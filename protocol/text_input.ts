/**
 * What the two text protocols share: the unread part of a stream as one range, and a request's
 * words as ranges of one buffer. An operation may refer to them until it is answered.
 */
import { cloneBytes, NO_BYTES, type ViewedBytes } from "./bytes.ts";

export const CR = 0x0d;
export const LF = 0x0a;
export const CRLF: number = CR << 8 | LF;

/** The part of a stream that has arrived and is not parsed yet. A parser advances `at`. */
export interface Unread {
  readonly bytes: Uint8Array;
  at: number;
  readonly end: number;
}

const WORDS_KEPT = 16;
const NO_BOUNDS = new Int32Array(0);

export class Words {
  bytes: Uint8Array = NO_BYTES;
  count = 0;
  /** Bounds count from here, so that they survive the move of a partial request. */
  base = 0;
  #bounds = NO_BOUNDS;

  start(index: number): number {
    return this.base + this.#bounds[2 * index];
  }

  end(index: number): number {
    return this.base + this.#bounds[2 * index + 1];
  }

  length(index: number): number {
    return this.#bounds[2 * index + 1] - this.#bounds[2 * index];
  }

  view(index: number): Uint8Array {
    return this.bytes.subarray(this.start(index), this.end(index));
  }

  /** One character for each byte, cut to `lengthMax`. */
  text(index: number, lengthMax = 256): string {
    return String.fromCharCode(...this.view(index).subarray(0, lengthMax));
  }

  is(index: number, word: string): boolean {
    return this.#matches(index, word, false);
  }

  /** `word` must be in lower case. */
  isAnyCase(index: number, word: string): boolean {
    return this.#matches(index, word, true);
  }

  add(start: number, end: number): void {
    const at = 2 * this.count++;
    if (at === this.#bounds.length) {
      const grown = new Int32Array(Math.max(2 * at, 2 * WORDS_KEPT));
      grown.set(this.#bounds);
      this.#bounds = grown;
    }
    this.#bounds[at] = start;
    this.#bounds[at + 1] = end;
  }

  /** Empties it, and gives back what a long request took. */
  release(): void {
    this.bytes = NO_BYTES;
    this.count = 0;
    if (this.#bounds.length > 2 * WORDS_KEPT) this.#bounds = NO_BOUNDS;
  }

  /** From the request's start to the end of its last word. */
  get byteCount(): number {
    return this.count === 0 ? 0 : this.#bounds[2 * this.count - 1];
  }

  /** Takes the other's words from `first` on. They refer to the same bytes, and outlive its next request. */
  assign(other: Words, first = 0): this {
    const length = 2 * (this.count = other.count - first);
    this.bytes = other.bytes;
    this.base = other.base;
    if (length > this.#bounds.length) this.#bounds = new Int32Array(Math.max(length, WORDS_KEPT));
    const bounds = this.#bounds;
    const given = other.#bounds;
    for (let at = 0; at < length; at++) bounds[at] = given[2 * first + at];
    return this;
  }

  /** A copy that outlives the parser's next request, and keeps no other request's bytes alive. */
  clone(): Words {
    const copy = new Words().assign(this);
    copy.bytes = cloneBytes(this.bytes, this.base, this.base + this.byteCount);
    copy.base = 0;
    return copy;
  }

  #matches(index: number, word: string, anyCase: boolean): boolean {
    const { bytes } = this;
    const start = this.start(index);
    if (this.end(index) - start !== word.length) return false;
    for (let at = 0; at < word.length; at++) {
      const byte = bytes[start + at];
      if ((anyCase ? lowerCase(byte) : byte) !== word.charCodeAt(at)) return false;
    }
    return true;
  }
}

function lowerCase(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
}

/** An entry with its name as bytes, which compare several times faster than a string's characters. */
class Named<T> {
  readonly entry: T;
  readonly name: Uint8Array;
  /** Its first four bytes as a word, and the bits of that which a request must match. */
  readonly head: number;
  readonly headMask: number;

  constructor(entry: T, name: Uint8Array, anyCase: boolean) {
    const maskOf = (byte: number) => anyCase && lowerCase(byte ^ 0x20) === byte ? 0xdf : 0xff;
    const wordOf = (bytes: Uint8Array) => bytes.reduceRight((word, byte) => word << 8 | byte, 0);
    this.entry = entry;
    this.name = name;
    this.headMask = wordOf(name.subarray(0, 4).map(maskOf));
    this.head = wordOf(name.subarray(0, 4));
  }
}

/** Finds a command by its name, without making a string of it. */
export class NameTable<T extends { readonly name: string }> {
  readonly #buckets: Named<T>[][] = Array.from({ length: 256 }, () => []);
  readonly #anyCase: boolean;
  #last: Named<T> | null = null;

  /** Names are in lower case. */
  constructor(entries: Iterable<T>, { anyCase }: { anyCase: boolean }) {
    this.#anyCase = anyCase;
    for (const entry of entries) this.add(entry);
  }

  add(entry: T): void {
    const name = new TextEncoder().encode(entry.name);
    const bucket = this.#buckets[bucketOf(name[0], name[name.length - 1], name.length)];
    bucket.push(new Named(entry, name, this.#anyCase));
  }

  find(words: Words, index: number): T | null {
    const { bytes } = words;
    const start = words.start(index);
    const length = words.end(index) - start;
    // Commands come in runs.
    const last = this.#last;
    if (last !== null && this.#isNamed(last, bytes, start, length)) return last.entry;
    const bucket = this.#buckets[bucketOf(bytes[start], bytes[start + length - 1], length)];
    for (let at = 0; at < bucket.length; at++) {
      if (this.#isNamed(bucket[at], bytes, start, length)) return (this.#last = bucket[at]).entry;
    }
    return null;
  }

  #isNamed(named: Named<T>, bytes: Uint8Array, start: number, length: number): boolean {
    const { name } = named;
    if (name.length !== length) return false;
    const { view } = bytes as Partial<ViewedBytes>;
    let at = 0;
    if (view !== undefined && start + 4 <= bytes.length) {
      if (((view.getInt32(start, true) ^ named.head) & named.headMask) !== 0) return false;
      at = 4;
    }
    for (; at < length; at++) {
      const byte = bytes[start + at];
      if ((this.#anyCase ? lowerCase(byte) : byte) !== name[at]) return false;
    }
    return true;
  }
}

function bucketOf(first: number, last: number, length: number): number {
  return ((first & 0x1f) * 37 + (last & 0x1f) * 11 + length) & 0xff;
}

/** As C's `isspace`. */
export function isSpace(byte: number): boolean {
  return byte === 0x20 || (byte >= 0x09 && byte <= 0x0d);
}
