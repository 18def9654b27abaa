/** Writing the lines of the two text protocols, without making strings of numbers. */
import type { Writer } from "./bytes.ts";
import { CRLF } from "./text_input.ts";

/** Writes one byte for each character. */
export function writeLatin1(out: Writer, text: string): void {
  const at = out.reserve(text.length);
  const { bytes } = out;
  for (let index = 0; index < text.length; index++) bytes[at + index] = text.charCodeAt(index);
}

export function endLine(out: Writer): void {
  out.u16(CRLF);
}

/** Of a safe integer, with its sign. */
export function decimalLength(value: number): number {
  const size = Math.abs(value);
  let length = value < 0 ? 2 : 1;
  for (let bound = 10; size >= bound; bound *= 10) length++;
  return length;
}

/** `value` must be a safe integer. */
export function writeDecimal(out: Writer, value: number): void {
  if (value < 0) out.u8(0x2d);
  let rest = Math.abs(value);
  const start = out.reserve(decimalLength(rest));
  const { bytes } = out;
  let at = out.length;
  for (; rest > 0x7fffffff; rest = Math.floor(rest / 10)) {
    bytes[--at] = 0x30 + (rest - 10 * Math.floor(rest / 10));
  }
  // Integers divide far faster than doubles.
  for (let low = rest | 0; at > start; low = low / 10 | 0) bytes[--at] = 0x30 + low % 10;
}

/** Text that may quote a user's bytes. Control characters would end the line, or reach a terminal. */
export function writeLine(out: Writer, text: string): void {
  const start = out.length;
  writeLatin1(out, text);
  const { bytes } = out;
  for (let at = start; at < out.length; at++) {
    if (bytes[at] < 0x20 || bytes[at] === 0x7f) bytes[at] = 0x20;
  }
  endLine(out);
}
