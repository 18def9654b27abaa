/**
 * The flags of a meta command. Each is a word: a letter, and for some a token behind it. As in
 * memcached, any command takes any known flag, and ignores those that mean nothing to it.
 */
import { BAD_FORMAT, isClientFlags, isExptime, parseDecimal } from "../../../protocol/memcached.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { parseUnsigned } from "../../commands/mod.ts";

const code = (letter: string) => letter.charCodeAt(0);

export const Letter = {
  Base64: code("b"),
  Cas: code("c"),
  ClientFlags: code("f"),
  Fetched: code("h"),
  Key: code("k"),
  Idle: code("l"),
  Quiet: code("q"),
  Size: code("s"),
  Ttl: code("t"),
  Peek: code("u"),
  Value: code("v"),
  IfCas: code("C"),
  Delta: code("D"),
  SetClientFlags: code("F"),
  Invalidate: code("I"),
  Initial: code("J"),
  Mode: code("M"),
  Create: code("N"),
  Opaque: code("O"),
  Recache: code("R"),
  SetTtl: code("T"),
  /** These two are for proxies. */
  Path: code("P"),
  Location: code("L"),
} as const;

/** With its letter. */
const OPAQUE_BYTES_MAX = 32;
const LETTERS_END = 127;
const BAD_TOKEN = "CLIENT_ERROR bad token in command line format";
const IS_KNOWN = new Uint8Array(LETTERS_END);
for (const letter of Object.values(Letter)) IS_KNOWN[letter] = 1;

/** Describes the line that it last read, for as long as that line's words last. */
export class MetaFlags {
  readonly #words: Words;
  /** By letter, the index of its word, or 0. */
  readonly #places = new Uint8Array(LETTERS_END);
  readonly #letters: number[] = [];

  constructor(words: Words) {
    this.#words = words;
  }

  /** Reads the words from `first` on, and returns their fault if they have one. */
  read(first: number): string | null {
    const words = this.#words;
    const places = this.#places;
    while (this.#letters.length > 0) places[this.#letters.pop()!] = 0;
    let fault: string | null = null;
    for (let index = first; index < words.count; index++) {
      const letter = words.bytes[words.start(index)];
      if (letter >= LETTERS_END || places[letter] !== 0) return "CLIENT_ERROR duplicate flag";
      if (IS_KNOWN[letter] === 0) return "CLIENT_ERROR invalid flag";
      places[letter] = index;
      this.#letters.push(letter);
      fault = this.#faultOf(letter) ?? fault;
    }
    return fault;
  }

  has(letter: number): boolean {
    return this.#places[letter] !== 0;
  }

  /** Whether it has both, in this order. Flags take effect from left to right. */
  precedes(first: number, second: number): boolean {
    return this.has(first) && this.#places[first] < this.#places[second];
  }

  /** Where a flag's token lies in the words' bytes. */
  start(letter: number): number {
    return this.#words.start(this.#places[letter]) + 1;
  }

  end(letter: number): number {
    return this.#words.end(this.#places[letter]);
  }

  /** A flag's token, or 0 without the flag. */
  number(letter: number): number {
    if (!this.has(letter)) return 0;
    return parseDecimal(this.#words.bytes, this.start(letter), this.end(letter));
  }

  unsigned(letter: number): number | bigint | null {
    if (!this.has(letter)) return 0;
    return parseUnsigned(this.#words.bytes, this.start(letter), this.end(letter));
  }

  /** Empty without the flag. */
  get mode(): string {
    if (!this.has(Letter.Mode)) return "";
    return String.fromCharCode(this.#words.bytes[this.start(Letter.Mode)]);
  }

  get hasLongOpaque(): boolean {
    return this.has(Letter.Opaque) &&
      this.#words.length(this.#places[Letter.Opaque]) > OPAQUE_BYTES_MAX;
  }

  #faultOf(letter: number): string | null {
    switch (letter) {
      case Letter.Create:
      case Letter.Recache:
      case Letter.SetTtl:
        return isExptime(this.number(letter)) ? null : BAD_TOKEN;
      case Letter.IfCas:
        return this.unsigned(letter) === null ? BAD_TOKEN : null;
      case Letter.SetClientFlags:
        return isClientFlags(this.number(letter)) ? null : BAD_FORMAT;
      case Letter.Delta:
        return this.unsigned(letter) === null ? "CLIENT_ERROR invalid numeric delta value" : null;
      case Letter.Initial:
        return this.unsigned(letter) === null ? "CLIENT_ERROR invalid numeric initial value" : null;
      case Letter.Mode:
        return this.end(letter) === this.start(letter) + 1
          ? null
          : "CLIENT_ERROR incorrect length for M token";
      default:
        return null;
    }
  }
}
