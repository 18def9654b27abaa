/**
 * Parses memcached's text protocol. A line that is wrong yields a request with a `fault`, in
 * memcached's own words, and parsing goes on with the next line.
 */
import { FormatError } from "./bytes.ts";
import { CR, LF, NameTable, type Unread, Words } from "./text_input.ts";

export const MEMCACHED_KEY_BYTES_MAX = 250;
/** A `get` may name thousands of keys. */
export const LINE_BYTES_MAX = 1024 * 1024;

export const UNKNOWN_COMMAND = "ERROR";
export const BAD_FORMAT = "CLIENT_ERROR bad command line format";
export const TOO_LARGE = "SERVER_ERROR object too large for cache";
const BAD_EXPIRY = "CLIENT_ERROR invalid exptime argument";
const BAD_DATA = "CLIENT_ERROR bad data chunk";
const BAD_DELETE = `${BAD_FORMAT}.  Usage: delete <key> [noreply]`;

const BINARY_MAGIC = 0x80;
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
  readonly #input: Unread;
  readonly #valueBytesMax: number;
  /** How much of the line in hand has been searched for its end. */
  #searchedBytes = 0;
  /** The size of the request in hand, once its line is known and its data is awaited. */
  #awaitedBytes = 0;
  /** What remains of a value that was refused. */
  #discardBytes = 0;
  #started = false;

  constructor(input: Unread, valueBytesMax: number) {
    this.#input = input;
    this.#valueBytesMax = valueBytesMax;
  }

  /** Whether there is another whole request. After a {@link FormatError} the stream is lost. */
  next(): boolean {
    const input = this.#input;
    const discarded = Math.min(this.#discardBytes, input.end - input.at);
    this.#discardBytes -= discarded;
    input.at += discarded;
    if (input.at === input.end) {
      this.words.release();
      return false;
    }
    if (!this.#started && input.bytes[input.at] === BINARY_MAGIC) {
      throw new FormatError("the binary protocol is not supported; use the text protocol");
    }
    this.#started = true;
    if (input.end - input.at < this.#awaitedBytes) return false;
    const lineFeed = this.#findLineFeed();
    this.#searchedBytes = (lineFeed < 0 ? input.end : lineFeed) - input.at;
    if (this.#searchedBytes > LINE_BYTES_MAX) throw new FormatError("line too long");
    if (lineFeed < 0) return false;
    this.#split(input.bytes[lineFeed - 1] === CR ? lineFeed - 1 : lineFeed);
    this.dataStart = this.dataEnd = lineFeed + 1;
    this.#awaitedBytes = this.dataStart - input.at;
    this.fault = this.#readLine();
    if (input.end - input.at < this.#awaitedBytes) return false;
    input.at += this.#awaitedBytes;
    this.#awaitedBytes = this.#searchedBytes = 0;
    if (input.bytes[input.at - 1] !== LF || input.bytes[input.at - 2] !== CR) {
      if (input.at > this.dataStart) this.fault = BAD_DATA;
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
    // A web page can make a browser post to this port, and the body would be run as commands.
    if (syntax === null && count > 0 && words.text(count - 1, 5) === "HTTP/") {
      throw new FormatError("this port speaks the memcached text protocol, not HTTP");
    }
    if (syntax === null || count < syntax.wordsMin || count > syntax.wordsMax) {
      return UNKNOWN_COMMAND;
    }
    const { form } = syntax;
    this.command = syntax.name;
    if (form === "plain") return null;
    if (form === "retrieve" || form === "refresh") return this.#readKeys(form === "refresh");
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

  /** Wherever the length can be read, the data is passed over, so that it is never run as commands. */
  #readStore(): string | null {
    const length = this.#number(4);
    if (!(length >= 0 && length <= INT32_MAX - 2)) return BAD_FORMAT;
    this.clientFlags = this.#number(2);
    const isWellFormed = this.words.length(1) <= MEMCACHED_KEY_BYTES_MAX &&
      this.clientFlags >= 0 && this.clientFlags < 2 ** 32 && this.#readExpiry(3) === null;
    if (!isWellFormed || length > this.#valueBytesMax) {
      this.#discardBytes = length + 2;
      return isWellFormed ? TOO_LARGE : BAD_FORMAT;
    }
    this.dataEnd += length;
    this.#awaitedBytes += length + 2;
    return null;
  }

  #readExpiry(index: number): string | null {
    this.exptime = this.#number(index);
    return Math.abs(this.exptime) < 2 ** 63 ? null : BAD_EXPIRY;
  }

  /** NaN unless the word is decimal digits, perhaps after a sign. */
  #number(index: number): number {
    const { bytes } = this.words;
    const end = this.words.end(index);
    let at = this.words.start(index);
    const sign = bytes[at] === 0x2d ? -1 : 1;
    if (sign < 0 || bytes[at] === 0x2b) at++;
    let value = at < end ? 0 : NaN;
    for (; at < end; at++) {
      const digit = bytes[at] - 0x30;
      value = digit >= 0 && digit <= 9 ? value * 10 + digit : NaN;
    }
    return sign * value + 0;
  }
}
