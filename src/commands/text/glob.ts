/**
 * Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\x`. Only the latest star is ever retried,
 * so the work is at worst the product of the two lengths.
 */

const STAR = 0x2a;
const ANY = 0x3f;
const OPEN = 0x5b;
const ESCAPE = 0x5c;
const CLOSE = 0x5d;
const NOT = 0x5e;
const DASH = 0x2d;
const NO_MATCH = -1;

export function matchesGlob(
  pattern: Uint8Array,
  text: Uint8Array,
  start: number,
  end: number,
): boolean {
  let at = 0;
  let afterStar = NO_MATCH;
  let starEnd = start;
  for (let position = start; position < end;) {
    if (pattern[at] === STAR) {
      afterStar = ++at;
      starEnd = position;
      if (at === pattern.length) return true;
      continue;
    }
    at = at < pattern.length ? matchOne(pattern, at, text[position++]) : NO_MATCH;
    if (at !== NO_MATCH) continue;
    if (afterStar === NO_MATCH) return false;
    at = afterStar;
    position = ++starEnd;
  }
  while (pattern[at] === STAR) at++;
  return at === pattern.length;
}

/** Where the pattern goes on if its element at `at` matches the byte. */
function matchOne(pattern: Uint8Array, at: number, byte: number): number {
  if (pattern[at] === ANY) return at + 1;
  if (pattern[at] === OPEN) return matchClass(pattern, at + 1, byte);
  if (pattern[at] === ESCAPE && at + 1 < pattern.length) at++;
  return pattern[at] === byte ? at + 1 : NO_MATCH;
}

/** A class that is never closed ends with the pattern. */
function matchClass(pattern: Uint8Array, at: number, byte: number): number {
  const negated = pattern[at] === NOT;
  let matched = false;
  for (at += negated ? 1 : 0; at < pattern.length && pattern[at] !== CLOSE; at++) {
    let low = pattern[at];
    let high = low;
    if (low === ESCAPE && at + 1 < pattern.length) low = high = pattern[++at];
    else if (pattern[at + 1] === DASH && at + 2 < pattern.length) high = pattern[at += 2];
    if (byte >= Math.min(low, high) && byte <= Math.max(low, high)) matched = true;
  }
  return matched === negated ? NO_MATCH : Math.min(at + 1, pattern.length);
}
