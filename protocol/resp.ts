/**
 * Parses Redis requests: arrays of bulk strings, and inline commands. It resumes where the input ran
 * out, so a request costs the same however it is cut. Error texts are those that Redis gives.
 */
import { FormatError, viewOf } from "./bytes.ts";
import { splitInline } from "./resp_inline.ts";
import { RESP_ARRAY, RESP_BULK } from "./resp_types.ts";
import { hasStorageShape, isBinary, isHttpRequest } from "./text_foreign.ts";
import { CR, CRLF, LF, type Unread, Words } from "./text_input.ts";

export const INLINE_BYTES_MAX = 64 * 1024;
const WORDS_MAX = 1024 * 1024;

const ZERO = 0x30;
const MINUS = 0x2d;
const LENGTH_DIGITS_MAX = 12;

const HTTP_METHOD = /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE|PRI)$/i;
const MEMCACHED_STORE = /^(set|add|replace|append|prepend|cas)$/;

const INCOMPLETE = -2;
const MALFORMED = -3;
const NEGATIVE = -1;

export class RespParser {
  /** The request that `next` found. */
  readonly words: Words = new Words();
  /** May change between requests. */
  requestBytesMax: number;
  /** How much of the request in hand is parsed or, if it is inline, searched. */
  #offset = 0;
  #wordsLeft = 0;
  /** Where the line that `#readLength` read ends. */
  #lineEnd = 0;

  constructor(requestBytesMax: number) {
    this.requestBytesMax = requestBytesMax;
  }

  /** Whether there is another whole request. After a {@link FormatError} the stream is lost. */
  next(input: Unread): boolean {
    const { words } = this;
    while (input.at < input.end) {
      const isArray = input.bytes[input.at] === RESP_ARRAY;
      if (!(isArray ? this.#readArray(input) : this.#readInline(input))) return false;
      if (words.count > 0) return true;
    }
    words.release();
    return false;
  }

  #readArray(input: Unread): boolean {
    const { words } = this;
    const { bytes, at: base, end } = input;
    let at = base + this.#offset;
    let left = this.#wordsLeft;
    const view = viewOf(bytes);
    if (at === base) {
      left = this.#readLength(bytes, view, at + 1, end);
      if (left === INCOMPLETE) return false;
      if (left === MALFORMED || left > WORDS_MAX) throw new FormatError("invalid multibulk length");
      at = this.#lineEnd;
      words.count = 0;
    }
    for (; left > 0 && at < end; left--) {
      if (bytes[at] !== RESP_BULK) {
        throw new FormatError(`expected '$', got '${String.fromCharCode(bytes[at])}'`);
      }
      const length = this.#readLength(bytes, view, at + 1, end);
      if (length === INCOMPLETE) break;
      if (length < 0) throw new FormatError("invalid bulk length");
      const stop = this.#lineEnd + length;
      if (stop - base > this.requestBytesMax) {
        const limit = `a request may have ${this.requestBytesMax} bytes`;
        throw new FormatError(`invalid bulk length: ${limit}`);
      }
      if (stop + 2 > end) break;
      if (view.getUint16(stop) !== CRLF) {
        throw new FormatError("a bulk string is longer than its length says");
      }
      words.add(this.#lineEnd - base, stop - base);
      at = stop + 2;
    }
    if (left > 0) {
      this.#offset = at - base;
      this.#wordsLeft = left;
      return false;
    }
    words.bytes = bytes;
    words.base = base;
    input.at = at;
    this.#offset = 0;
    return true;
  }

  #readLength(bytes: Uint8Array, view: DataView, at: number, end: number): number {
    if (at + 4 <= end) {
      // Most lengths have one or two digits, and are read with their line's end in one load.
      const word = view.getInt32(at);
      const first = (word >>> 24) - ZERO;
      const second = (word >> 16 & 0xff) - ZERO;
      if ((word >> 8 & 0xffff) === CRLF && first >>> 0 <= 9) {
        this.#lineEnd = at + 3;
        return first;
      }
      if ((word & 0xffff) === CRLF && first >= 1 && first <= 9 && second >>> 0 <= 9) {
        this.#lineEnd = at + 4;
        return 10 * first + second;
      }
    }
    return this.#readAnyLength(bytes, at, end);
  }

  #readAnyLength(bytes: Uint8Array, at: number, end: number): number {
    const negative = at < end && bytes[at] === MINUS;
    const first = negative ? at + 1 : at;
    let value = 0;
    for (at = first; at < end && bytes[at] !== CR; at++) {
      const digit = bytes[at] - ZERO;
      if (digit < 0 || digit > 9 || at - first >= LENGTH_DIGITS_MAX) return MALFORMED;
      value = value * 10 + digit;
    }
    if (at + 2 > end) return INCOMPLETE;
    if (at === first || bytes[at + 1] !== LF) return MALFORMED;
    if (bytes[first] === ZERO && (negative || at > first + 1)) return MALFORMED;
    this.#lineEnd = at + 2;
    return negative ? NEGATIVE : value;
  }

  #readInline(input: Unread): boolean {
    const first = input.bytes[input.at];
    // The array before it had more strings than it said, and this one's data would run.
    if (first === RESP_BULK) throw new FormatError("expected '*', got '$'");
    if (isBinary(first)) throw new FormatError("this port speaks RESP, not a binary protocol");
    const lineFeed = input.bytes.subarray(0, input.end).indexOf(LF, input.at + this.#offset);
    const length = (lineFeed < 0 ? input.end : lineFeed) - input.at;
    if (length > Math.min(INLINE_BYTES_MAX, this.requestBytesMax)) {
      throw new FormatError("too big inline request");
    }
    this.#offset = lineFeed < 0 ? length : 0;
    if (lineFeed < 0) return false;
    splitInline(input.bytes.subarray(input.at, lineFeed), this.words);
    refuseForeign(this.words);
    input.at = lineFeed + 1;
    return true;
  }
}

/** None of these lines is a valid inline command. */
function refuseForeign(words: Words): void {
  if (words.count < 3) return;
  const name = words.text(0, 8);
  if (HTTP_METHOD.test(name) && isHttpRequest(words)) {
    throw new FormatError("this port speaks RESP, not HTTP");
  }
  if (name === "ms" || (MEMCACHED_STORE.test(name) && hasStorageShape(words))) {
    throw new FormatError("this port speaks RESP, not the memcached protocol");
  }
}
