/**
 * Undoes LZF. Its data is a series of runs, each behind a control byte: under 32, that many literal
 * bytes and one more; otherwise `length:3 distance:5 [more-length:8] distance:8` of earlier output.
 */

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

/** False unless the input is well formed and fills the output exactly. */
export function expandLzf(input: Uint8Array, at: number, end: number, output: Uint8Array): boolean {
  const outputEnd = output.length;
  let to = 0;
  while (at < end) {
    const control = input[at++];
    if (control < LITERALS_MAX) {
      const runEnd = at + control + 1;
      if (runEnd > end || to + control >= outputEnd) return false;
      while (at < runEnd) output[to++] = input[at++];
      continue;
    }
    let length = control >> 5;
    if (at + (length === LONG_MATCH ? 2 : 1) > end) return false;
    if (length === LONG_MATCH) length += input[at++];
    let from = to - ((control & 31) << 8 | input[at++]) - 1;
    const runEnd = to + length + 2;
    if (from < 0 || runEnd > outputEnd) return false;
    while (to < runEnd) output[to++] = output[from++];
  }
  return to === outputEnd;
}
