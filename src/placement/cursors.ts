/**
 * Cursors for walking a range of slots with Scan, Clear or Count, which outlast any reshape.
 *
 * A walk takes its range a **piece** at a time: a run of slots that one store holds, in the order of that
 * store's hashes. A cursor says that all below a slot is done, and the piece that starts there up to a hash.
 * The hash means nothing to another store, or for a longer piece, so a **tag** says what it belongs to.
 * A primary that finds another's tag does no work, and answers with the start of the piece.
 *
 * Until a keyspace is first reshaped, a range is one partition and a cursor is a bare hash.
 */
import type { SlotRange } from "./layouts.ts";
import { type Keyspace, partitionCount } from "./map.ts";
import { firstSlotOf, partitionOfSlot, SLOT_COUNT } from "./slots.ts";

/** Above every cursor that a keyspace gives out before its first reshape. */
const TAGGED = 2 ** 46;
/** A key's hash has 26 bits. */
const HASHES = 2 ** 26;
/** So many keep a cursor below 2^53, where clients in JavaScript can hold it. Tags repeat after these. */
const STAGES = 2032;

export interface Piece extends SlotRange {
  readonly tag: number;
}

export function isTagged(cursor: number): boolean {
  return cursor >= TAGGED;
}

/** With a hash of 0 it is the start of a piece, which needs no tag. */
export function cursorAt(slot: number, hash = 0, tag = 0): number {
  return TAGGED + (tag * SLOT_COUNT + slot) * HASHES + hash;
}

/** `slot` is the answer for a bare hash. */
export function slotOfCursor(cursor: number, slot: number): number {
  return isTagged(cursor) ? Math.floor(cursor / HASHES) % SLOT_COUNT : slot;
}

export function hashOfCursor(cursor: number): number {
  return isTagged(cursor) ? cursor % HASHES : cursor;
}

export function tagOfCursor(cursor: number): number {
  return isTagged(cursor) ? Math.floor((cursor - TAGGED) / (SLOT_COUNT * HASHES)) : 0;
}

/**
 * With a slot, it names a store: within a stage the boundary moves one way, so no slot returns to a
 * layout. It is 0 before the first reshape.
 */
export function storeTagOf({ lineage, reshape }: Keyspace): number {
  if (lineage === undefined) return 0;
  return 2 * (1 + lineage.stage % (STAGES - 1)) + (reshape?.isNew ? 1 : 0);
}

/** The first piece of a range, for the partition that serves its start and the slots up to `servedEnd`. */
export function firstPieceOf(layout: Keyspace, servedEnd: number, range: SlotRange): Piece {
  const { first } = range;
  const tag = 2 * storeTagOf(layout);
  const end = Math.min(range.end, partitionAround(first, partitionCount(layout)).end);
  if (end <= servedEnd) return { first, end, tag };
  // It would grow as the boundary moves. A cell does not, and the tag tells the two apart.
  const cellEnd = partitionAround(first, layout.reshape!.otherPartitions).end;
  return { first, end: Math.min(cellEnd, servedEnd), tag: tag + 1 };
}

/** The slots of the partition that has this one, out of `count`. */
export function partitionAround(slot: number, count: number): SlotRange {
  const partition = partitionOfSlot(slot, count);
  return { first: firstSlotOf(partition, count), end: firstSlotOf(partition + 1, count) };
}

export const SliceEnd = {
  /** The piece goes on. */
  Inside: 0,
  /** The piece is complete. */
  Finished: 1,
  /** The piece begins again, and will repeat what it has given so far. */
  Restarted: 2,
} as const;

/** The side of the one who asks. The pieces that it finishes have each slot of the range once. */
export class RangeWalk {
  isDone = false;
  #slot: number;
  readonly #end: number;
  #cursor = 0;

  constructor({ first, end }: SlotRange) {
    this.#slot = first;
    this.#end = end;
  }

  /** Makes it the request for the next slice. */
  fill(request: { slot: number; endSlot: number; cursor: number }): void {
    request.slot = this.#slot;
    request.endSlot = this.#end;
    request.cursor = this.#cursor;
  }

  /** Takes the cursor of that slice's result, and returns a {@link SliceEnd}. */
  advance(cursor: number): number {
    const slot = this.#slot;
    this.#cursor = cursor;
    this.#slot = slotOfCursor(cursor, slot);
    this.isDone = cursor === 0;
    if (this.isDone || this.#slot !== slot) return SliceEnd.Finished;
    return hashOfCursor(cursor) === 0 ? SliceEnd.Restarted : SliceEnd.Inside;
  }
}
