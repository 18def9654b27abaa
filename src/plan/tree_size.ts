/**
 * The nodes that a tree takes. How full its leaves get depends on how its entries divide them, so
 * trees of about that shape are built once, and scaled.
 */
import { buildHashes, buildLists } from "./trial_store.ts";

/** Entries that go in at an end leave full leaves behind them. */
export type InsertionOrder = "appended" | "scattered";

const SLOT_BYTES = 3;
/** A hash's entry has a hash of 4 bytes and a length before its name. */
const HASH_HEAD_BYTES = 5;
const NAME_BYTES = 3;
/** A longer entry only fills more leaves to the brim. */
const ENTRY_BYTES_MAX = 16 * 1024;
/** Enough leaves to even out the luck of each. */
const TRIAL_BYTES = 128 * 1024;
/** A tree has more entries or more bytes than a packed part. */
const TREE_ENTRIES_MIN = 129;
const TREE_BYTES_MIN = 4097;
const SIZES_PER_DOUBLING = 3;

/** Bytes of nodes for each byte of entries and their slots. It has a few hundred shapes at most. */
const ratios = new Map<string, number>();

export function treeBytesOf(order: InsertionOrder, count: number, entryBytes: number): number {
  const leastBytes = HASH_HEAD_BYTES + NAME_BYTES;
  const trialBytes = nearestSize(Math.max(leastBytes, Math.min(entryBytes, ENTRY_BYTES_MAX)));
  const trialCount = Math.max(
    Math.min(nearestSize(count), Math.ceil(TRIAL_BYTES / trialBytes)),
    Math.min(TREE_ENTRIES_MIN, Math.ceil(TREE_BYTES_MIN / (trialBytes - HASH_HEAD_BYTES))),
  );
  const shape = `${order} ${trialCount} ${trialBytes}`;
  let ratio = ratios.get(shape);
  if (ratio === undefined) ratios.set(shape, ratio = measure(order, trialCount, trialBytes));
  return ratio * count * (entryBytes + SLOT_BYTES);
}

function measure(order: InsertionOrder, count: number, entryBytes: number): number {
  const bytes = count * (entryBytes + SLOT_BYTES);
  const trees = Math.ceil(TRIAL_BYTES / bytes);
  const valueBytes = entryBytes - HASH_HEAD_BYTES - NAME_BYTES;
  const { nodeBytes } = order === "appended"
    ? buildLists(trees, count, entryBytes)
    : buildHashes(trees, { fields: count, fieldBytes: NAME_BYTES }, valueBytes);
  return nodeBytes / bytes;
}

function nearestSize(size: number): number {
  return Math.round(2 ** (Math.round(SIZES_PER_DOUBLING * Math.log2(size)) / SIZES_PER_DOUBLING));
}
