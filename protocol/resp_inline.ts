/** Splits an inline Redis command into words, with the quotes and escapes of `redis-cli`. */
import { FormatError } from "./bytes.ts";
import { isSpace, type Words } from "./text_input.ts";

const DOUBLE_QUOTE = 0x22;
const SINGLE_QUOTE = 0x27;
const BACKSLASH = 0x5c;
const HEX_ESCAPE = /^x[\da-fA-F]{2}$/;
const ESCAPES: Record<string, number> = { n: 0x0a, r: 0x0d, t: 0x09, b: 0x08, a: 0x07 };

export function splitInline(line: Uint8Array, words: Words): void {
  const text = words.bytes = new Uint8Array(line.length);
  words.base = words.count = 0;
  let length = 0;
  for (let at = 0; at < line.length; at++) {
    if (isSpace(line[at])) continue;
    const start = length;
    while (at < line.length && !isSpace(line[at])) {
      const quote = line[at++];
      if (quote !== DOUBLE_QUOTE && quote !== SINGLE_QUOTE) {
        text[length++] = quote;
        continue;
      }
      for (; at < line.length && line[at] !== quote; at++) {
        let byte = line[at];
        if (byte === BACKSLASH && quote === SINGLE_QUOTE) {
          if (line[at + 1] === quote) byte = line[++at];
        } else if (byte === BACKSLASH && at + 1 < line.length) {
          const escape = String.fromCharCode(...line.subarray(++at, at + 3));
          const isHex = HEX_ESCAPE.test(escape);
          byte = isHex ? parseInt(escape.slice(1), 16) : ESCAPES[escape[0]] ?? line[at];
          if (isHex) at += 2;
        }
        text[length++] = byte;
      }
      if (at++ === line.length || (at < line.length && !isSpace(line[at]))) {
        throw new FormatError("unbalanced quotes in request");
      }
    }
    words.add(start, length);
  }
}
