/**
 * Recognises another protocol's request on a port that reads lines. Such a request ends the
 * connection, because the lines of its data would otherwise run as commands. Clients get ports wrong,
 * and a web page can make a browser post to any.
 */
import type { Words } from "./text_input.ts";

const HTTP_VERSION = /^HTTP\/\d/;
const INTEGER = /^[-+]?\d+$/;

/** Whether no line of text starts with this byte. X253, TLS and binary memcached start so. */
export function isBinary(byte: number): boolean {
  const startsUtf8 = byte >= 0xc2 && byte <= 0xf4;
  return (byte > 0x7e && !startsUtf8) || (byte < 0x20 && (byte < 0x09 || byte > 0x0d));
}

/** Whether the line ends as an HTTP request's first does. So may a valid command. */
export function isHttpRequest(words: Words): boolean {
  return words.count > 0 && HTTP_VERSION.test(words.text(words.count - 1, 6));
}

/** Whether the line goes on as memcached's storage commands do: a key and three numbers. */
export function hasStorageShape(words: Words): boolean {
  return words.count >= 5 && [2, 3, 4].every((index) => INTEGER.test(words.text(index)));
}
