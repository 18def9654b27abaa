/** How many of its keys a call that only reads has found and missed. Both travel in the result's `length`. */
import { type Result, STEPS_MAX } from "../../../protocol/operation.ts";

const BASE = 2 * STEPS_MAX;

export function setLookups(result: Result, keyCount: number, failedSearches: number): void {
  // A command may search for one key twice.
  const misses = Math.min(keyCount, failedSearches);
  result.length = (keyCount - misses) * BASE + misses;
}

export function hitsOf({ length }: Result): number {
  return Math.floor(length / BASE);
}

export function missesOf({ length }: Result): number {
  return length % BASE;
}
