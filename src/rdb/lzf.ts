/**
 * Undoes LZF. Its data is a series of runs, each behind a control byte: under 32, that many literal
 * bytes and one more; otherwise `length:3 distance:5 [more-length:8] distance:8` of earlier output.
 */
import { type ViewedBytes, viewOf } from "../../protocol/bytes.ts";
import { SLACK_BYTES } from "./slab.ts";
import type { Span } from "./span.ts";

const LITERALS_MAX = 32;
const LONG_MATCH = 7;

/** How long the output will be, without making it. It does not look for faults. */
export function lzfLength(input: Uint8Array, at: number, end: number): number {
  let length = 0;
  while (at < end) {
    const control = input[at++];
    if (control < LITERALS_MAX) {
      length += control + 1;
      at += control + 1;
    } else {
      length += (control >> 5) + 2 + (control >> 5 === LONG_MATCH ? input[at++] : 0);
      at++;
    }
  }
  return length;
}

/**
 * False unless the input is well formed and fills the range of `output` exactly. Runs are short, so it
 * copies eight bytes at a time, and may write into the range's slack.
 */
export function expandLzf(
  input: Uint8Array,
  at: number,
  end: number,
  output: ViewedBytes,
  { start, end: outputEnd }: Span,
): boolean {
  const source = viewOf(input), target = output.view;
  const wordsEnd = input.length - SLACK_BYTES;
  let to = start;
  while (at < end) {
    const control = input[at++];
    if (control < LITERALS_MAX) {
      const runEnd = to + control + 1;
      let from = at;
      at += control + 1;
      if (at > end || runEnd > outputEnd) return false;
      if (at > wordsEnd) { while (to < runEnd) output[to++] = input[from++]; }
      for (; to < runEnd; to += 8, from += 8) copyEight(target, to, source, from);
      to = runEnd;
      continue;
    }
    let length = control >> 5;
    if (at + (length === LONG_MATCH ? 2 : 1) > end) return false;
    if (length === LONG_MATCH) length += input[at++];
    let from = to - ((control & 31) << 8 | input[at++]) - 1;
    const runEnd = to + length + 2;
    if (from < start || runEnd > outputEnd) return false;
    // A run that is this close repeats its own bytes.
    if (to - from < 4) { while (to < runEnd) output[to++] = output[from++]; }
    for (; to < runEnd; to += 8, from += 8) copyEight(target, to, target, from);
    to = runEnd;
  }
  return to === outputEnd;
}

function copyEight(target: DataView, to: number, source: DataView, from: number): void {
  target.setInt32(to, source.getInt32(from, true), true);
  target.setInt32(to + 4, source.getInt32(from + 4, true), true);
}
