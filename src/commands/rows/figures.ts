/**
 * What a primary reports of a call or a transaction, for the statistics of the node that its client is on.
 * Their results have no `length` of their own, so the figures share that number.
 */
import { type Result, STEPS_MAX } from "../../../protocol/operation.ts";

const HIT = 2 * STEPS_MAX;
const MICROSECOND = HIT * HIT;
const RUN_US_MAX = Math.floor(Number.MAX_SAFE_INTEGER / MICROSECOND);

/** For a call that only reads. It may have searched for one key twice. */
export function setLookups(result: Result, keyCount: number, failedSearches: number): void {
  const misses = Math.min(keyCount, failedSearches);
  result.length = (keyCount - misses) * HIT + misses;
}

/** Only one that does much work is timed. */
export function addRunTime(result: Result, durationMs: number): void {
  result.length += Math.min(Math.round(durationMs * 1000), RUN_US_MAX) * MICROSECOND;
}

export function hitsOf({ length }: Result): number {
  return Math.floor(length / HIT) % HIT;
}

export function missesOf({ length }: Result): number {
  return length % HIT;
}

export function runMsOf({ length }: Result): number {
  return Math.floor(length / MICROSECOND) / 1000;
}
