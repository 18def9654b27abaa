/**
 * Parses memcached's text protocol, all but the meta commands' flags. A line that is wrong yields a request with a `fault`, in
 * memcached's own words, and parsing goes on after its data. If the end of that data is in doubt, the
 * stream is given up, so that data is never read as commands.
 */
import { FormatError } from "./bytes.ts";
import { RESP_ARRAY } from "./resp_types.ts";
import { hasStorageShape, isBinary, isHttpRequest } from "./text_foreign.ts";
import { CR, LF, NameTable, type Unread, Words } from "./text_input.ts";

export const MEMCACHED_KEY_BYTES_MAX = 250;
/** A `get` may name thousands of keys. */
export const LINE_BYTES_MAX = 1024 * 1024;

export const UNKNOWN_COMMAND = "ERROR";
export const BAD_FORMAT = "CLIENT_ERROR bad command line format";
export const TOO_LARGE = "SERVER_ERROR object too large for cache";
const BAD_EXPIRY = "CLIENT_ERROR invalid exptime argument";
const BAD_DATA = "CLIENT_ERROR bad data chunk";
const NOT_TEXT = "CLIENT_ERROR a line of the text protocol cannot start with this byte";
const WRONG_PORT = "CLIENT_ERROR this port speaks the memcached text protocol, not";
const BAD_DELETE = `${BAD_FORMAT}.  Usage: delete <key> [noreply]`;

const SPACE = 0x20;
const INT32_MAX = 2 ** 31 - 1;

/** Each command's form, and its fewest and most words with the name counted. */
const SYNTAX = {
  get: ["retrieve", 2, Infinity],
  gets: ["retrieve", 2, Infinity],
  gat: ["refresh", 2, Infinity],
  gats: ["refresh", 2, Infinity],
  set: ["store", 5, 6],
  add: ["store", 5, 6],
  replace: ["store", 5, 6],
  append: ["store", 5, 6],
  prepend: ["store", 5, 6],
  cas: ["store", 6, 7],
  incr: ["count", 3, 4],
  decr: ["count", 3, 4],
  touch: ["touch", 3, 4],
  delete: ["delete", 2, 4],
  flush_all: ["flush", 1, 3],
  verbosity: ["level", 2, 3],
  mg: ["meta", 2, Infinity],
  md: ["meta", 2, Infinity],
  ma: ["meta", 2, Infinity],
  me: ["meta", 1, Infinity],
  ms: ["metaStore", 2, Infinity],
  mn: ["plain", 1, Infinity],
  stats: ["plain", 1, Infinity],
  version: ["plain", 1, Infinity],
  quit: ["plain", 1, Infinity],
} as const;

export type CommandName = keyof typeof SYNTAX;

const COMMANDS = new NameTable(
  Object.entries(SYNTAX).map(([name, [form, wordsMin, wordsMax]]) => (
    { name: name as CommandName, form, wordsMin, wordsMax }
  )),
  { anyCase: false },
);

/**
 * The commands that data follows: the word that gives its length, and how many words they have
 * besides `noreply`. The meta command `ms` takes any number of flags.
 */
const DATA_COMMANDS = new NameTable([
  ...Object.entries(SYNTAX).filter(([, [form]]) => form === "store")
    .map(([name, [, wordCount]]) => ({ name, lengthAt: 4, wordCount: wordCount as number | null })),
  { name: "ms", lengthAt: 2, wordCount: null },
], { anyCase: true });

/** The fields describe the request that `next` found. */
export class MemcachedParser {
  readonly words: Words = new Words();
  command: CommandName = "get";
  /** The error line to answer with, in place of running the command. */
  fault: string | null = null;
  noreply = false;
  /** The index of the first word that is a key. */
  firstKey = 1;
  clientFlags = 0;
  /** As sent: seconds from now, or a Unix time if over 30 days. */
  exptime = 0;
  /** A range of `words.bytes`. */
  dataStart = 0;
  dataEnd = 0;
  valueBytesMax: number;
  lineBytesMax: number = LINE_BYTES_MAX;
  readonly #input: Unread;
  /** How much of the line in hand has been searched for its end. */
  #searchedBytes = 0;
  /** The size of the request in hand, once its line is known and its data is awaited. */
  #awaitedBytes = 0;
  /** What remains of a value that was refused, with the line end after it. */
  #discardBytes = 0;

  constructor(input: Unread, valueBytesMax: number) {
    this.#input = input;
    this.valueBytesMax = valueBytesMax;
  }

  /**
   * Whether there is another whole request. After a {@link FormatError} the stream is lost, and its
   * message is the line to answer with.
   */
  next(): boolean {
    const input = this.#input;
    if (this.#discardBytes > 0) this.#discard();
    if (input.at === input.end) {
      this.words.release();
      return false;
    }
    if (isBinary(input.bytes[input.at])) throw new FormatError(NOT_TEXT);
    if (input.end - input.at < this.#awaitedBytes) return false;
    const lineFeed = this.#findLineFeed();
    this.#searchedBytes = (lineFeed < 0 ? input.end : lineFeed) - input.at;
    if (this.#searchedBytes > this.lineBytesMax) {
      throw new FormatError("CLIENT_ERROR line too long");
    }
    if (lineFeed < 0) return false;
    this.#split(input.bytes[lineFeed - 1] === CR ? lineFeed - 1 : lineFeed);
    this.dataStart = this.dataEnd = lineFeed + 1;
    this.#awaitedBytes = this.dataStart - input.at;
    this.fault = this.#readLine();
    if (this.fault !== null) this.#refuseData(this.fault);
    if (input.end - input.at < this.#awaitedBytes) return false;
    input.at += this.#awaitedBytes;
    this.#awaitedBytes = this.#searchedBytes = 0;
    if (input.bytes[input.at - 1] !== LF || input.bytes[input.at - 2] !== CR) {
      if (input.at > this.dataStart) throw new FormatError(BAD_DATA);
    }
    return true;
  }

  #discard(): void {
    const input = this.#input;
    const count = Math.min(Math.max(this.#discardBytes - 2, 0), input.end - input.at);
    this.#discardBytes -= count;
    input.at += count;
    while (this.#discardBytes > 0 && input.at < input.end) {
      const expected = this.#discardBytes-- === 2 ? CR : LF;
      if (input.bytes[input.at++] !== expected) throw new FormatError(BAD_DATA);
    }
  }

  /** Arranges to pass over the data of a refused line, or throws if its length is in doubt. */
  #refuseData(fault: string): void {
    const { words } = this;
    const { count } = words;
    if (count === 0) return;
    if (isHttpRequest(words)) throw new FormatError(`${WRONG_PORT} HTTP`);
    if (words.bytes[words.start(0)] === RESP_ARRAY) throw new FormatError(`${WRONG_PORT} RESP`);
    const command = DATA_COMMANDS.find(words, 0);
    if (command === null) {
      if (COMMANDS.find(words, 0) === null && hasStorageShape(words)) throw new FormatError(fault);
      return;
    }
    // A key that is empty or has a space in it shifts the words, and another is taken for the length.
    const { lengthAt, wordCount } = command;
    const isInPlace = wordCount === null
      ? count > lengthAt && this.#areFlags(lengthAt + 1)
      : count === wordCount + (words.is(count - 1, "noreply") ? 1 : 0);
    const length = isInPlace ? this.#number(lengthAt) : NaN;
    if (!isLength(length)) throw new FormatError(fault);
    this.#discardBytes = length + 2;
  }

  /** Whether the words from `first` on could be meta flags, none of which is a number. */
  #areFlags(first: number): boolean {
    for (let index = first; index < this.words.count; index++) {
      if (!Number.isNaN(this.#number(index))) return false;
    }
    return true;
  }

  #findLineFeed(): number {
    const { bytes, at: start, end } = this.#input;
    for (let at = start + this.#searchedBytes; at < end; at++) if (bytes[at] === LF) return at;
    return -1;
  }

  #split(end: number): void {
    const { words } = this;
    const { bytes, at: base } = this.#input;
    words.bytes = bytes;
    words.base = base;
    words.count = 0;
    for (let at = base; at < end; at++) {
      const start = at;
      while (at < end && bytes[at] !== SPACE) at++;
      if (at > start) words.add(start - base, at - base);
    }
  }

  /** Returns the line's fault, if it has one. */
  #readLine(): string | null {
    const { words } = this;
    const { count } = words;
    this.noreply = false;
    const syntax = count === 0 ? null : COMMANDS.find(words, 0);
    if (syntax === null || count < syntax.wordsMin || count > syntax.wordsMax) {
      return UNKNOWN_COMMAND;
    }
    const { form } = syntax;
    this.command = syntax.name;
    if (form === "plain") return null;
    if (form === "retrieve" || form === "refresh") return this.#readKeys(form === "refresh");
    if (form === "meta") {
      return count > 1 && words.length(1) <= MEMCACHED_KEY_BYTES_MAX ? null : BAD_FORMAT;
    }
    if (form === "metaStore") return this.#readMetaStore();
    const noreply = this.noreply = words.is(count - 1, "noreply") &&
      (form !== "delete" || count > 2);
    if (form === "level") return this.#number(1) >= 0 ? null : BAD_FORMAT;
    if (form === "flush") {
      this.exptime = 0;
      return count === (noreply ? 2 : 1) ? null : this.#readExpiry(1);
    }
    if (form === "delete") {
      const delays = count - (noreply ? 3 : 2);
      if (delays > 1 || (delays === 1 && !words.is(2, "0"))) return BAD_DELETE;
    }
    if (form === "store") return this.#readStore();
    if (words.length(1) > MEMCACHED_KEY_BYTES_MAX) return BAD_FORMAT;
    return form === "touch" ? this.#readExpiry(2) : null;
  }

  #readKeys(hasExpiry: boolean): string | null {
    const { words } = this;
    if (hasExpiry && this.#readExpiry(1) !== null) return BAD_EXPIRY;
    this.firstKey = hasExpiry ? 2 : 1;
    for (let index = this.firstKey; index < words.count; index++) {
      if (words.length(index) > MEMCACHED_KEY_BYTES_MAX) return BAD_FORMAT;
    }
    return null;
  }

  #readStore(): string | null {
    const length = this.#number(4);
    if (!isLength(length)) return BAD_FORMAT;
    this.clientFlags = this.#number(2);
    const lacksToken = this.command === "cas" && this.noreply && this.words.count === 6;
    const isWellFormed = !lacksToken && this.words.length(1) <= MEMCACHED_KEY_BYTES_MAX &&
      isClientFlags(this.clientFlags) && this.#readExpiry(3) === null;
    return isWellFormed ? this.#awaitData(length) : BAD_FORMAT;
  }

  #readMetaStore(): string | null {
    const { words } = this;
    const length = words.count > 2 && this.#areFlags(3) ? this.#number(2) : NaN;
    const isWellFormed = isLength(length) && words.length(1) <= MEMCACHED_KEY_BYTES_MAX;
    return isWellFormed ? this.#awaitData(length) : BAD_FORMAT;
  }

  #awaitData(length: number): string | null {
    if (length > this.valueBytesMax) return TOO_LARGE;
    this.dataEnd += length;
    this.#awaitedBytes += length + 2;
    return null;
  }

  #readExpiry(index: number): string | null {
    this.exptime = this.#number(index);
    return isExptime(this.exptime) ? null : BAD_EXPIRY;
  }

  #number(index: number): number {
    const { words } = this;
    return parseDecimal(words.bytes, words.start(index), words.end(index));
  }
}

/** NaN unless the range is decimal digits, perhaps after a sign. */
export function parseDecimal(bytes: Uint8Array, at: number, end: number): number {
  const sign = bytes[at] === 0x2d ? -1 : 1;
  if (sign < 0 || bytes[at] === 0x2b) at++;
  let value = at < end ? 0 : NaN;
  for (; at < end; at++) {
    const digit = bytes[at] - 0x30;
    value = digit >= 0 && digit <= 9 ? value * 10 + digit : NaN;
  }
  return sign * value + 0;
}

export function isExptime(value: number): boolean {
  return Math.abs(value) < 2 ** 63;
}

export function isClientFlags(value: number): boolean {
  return value >= 0 && value < 2 ** 32;
}

function isLength(value: number): boolean {
  return value >= 0 && value <= INT32_MAX - 2;
}
