/**
 * What the operations on **items** carry. An item is a string as memcached's meta commands and binary
 * protocol see it: one step reads or changes its value, its expiry, its version and its marks.
 */
import { readF64 } from "./bytes.ts";
import type { Request } from "./operation.ts";

/** The bits of an item request's `count`. */
export const ItemOption = {
  /** Gives the item the request's expiry. */
  Touch: 1 << 0,
  /** The caller takes the right to refresh the item, if that is due and nobody has it. */
  Claim: 1 << 1,
  /** Creates an absent item. */
  Create: 1 << 2,
  /** A refresh is due if the item expires before the recache time. */
  Recache: 1 << 3,
  /** That goes by the expiry after the touch. */
  TouchFirst: 1 << 4,
  /**
   * On TouchItem: marks it stale, under a new version. On StoreItem: only if the request's `version`
   * is the item's or older, and then the new value is stale.
   */
  Invalidate: 1 << 5,
  /** Does not count as a use of the item. */
  Peek: 1 << 6,
  /** On StoreItem: adds to the value, as Append does. */
  Append: 1 << 7,
} as const;

/** The bits of a result's `marks`. The first two are stored, and go when the item's version does. */
export const Mark = {
  Stale: 1 << 0,
  /** A client has won the right to refresh it. In a result, an earlier one. */
  Claimed: 1 << 1,
  /** This request has won that right. */
  Won: 1 << 2,
  Created: 1 << 3,
  /** It had been read since it was written. */
  Fetched: 1 << 4,
} as const;

/** An **exptime** is 0 for never, seconds from now up to this, and a Unix time above it. */
const RELATIVE_SECONDS_MAX: number = 30 * 24 * 60 * 60;
const LONG_AGO_MS = 1;

export function isRelative(exptime: number): boolean {
  return exptime > 0 && exptime <= RELATIVE_SECONDS_MAX;
}

/** A Unix time, or 0 for never. A negative exptime has passed. */
export function deadlineOf(exptime: number, wallMs: number): number {
  if (exptime < 0) return LONG_AGO_MS;
  const fromMs = isRelative(exptime) ? Math.floor(wallMs) : 0;
  return Math.min(fromMs + exptime * 1000, Number.MAX_SAFE_INTEGER);
}

/** With Create or Recache the `argument` is two exptimes, as floats, and a new item's value. */
export const ITEM_VALUE_AT = 16;
const RECACHE_AT = 8;

export function itemArgument(
  createExptime: number,
  recacheExptime: number,
  value: ArrayLike<number> = [],
): Uint8Array {
  const argument = new Uint8Array(ITEM_VALUE_AT + value.length);
  const view = new DataView(argument.buffer);
  view.setFloat64(0, createExptime);
  view.setFloat64(RECACHE_AT, recacheExptime);
  argument.set(value, ITEM_VALUE_AT);
  return argument;
}

export function createExptimeOf({ argument }: Request): number {
  return readF64(argument, 0);
}

export function recacheExptimeOf({ argument }: Request): number {
  return readF64(argument, RECACHE_AT);
}
