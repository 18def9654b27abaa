/**
 * Shrinks the extent arena. When much of it is free, a pass goes up through the holes and moves the
 * extent after each to the lowest place that fits, so that free space gathers at the end.
 *
 * A small extent may slide over itself. A large one is copied in slices to separate space, past the
 * end if need be, and its record changes with the last slice.
 */
import type { RecordDraft } from "./draft.ts";
import {
  CHUNK_GRANULES,
  contentsOf,
  granulesFor,
  type Move,
  SMALL_EXTENT_BYTES,
} from "./extents.ts";
import type { Leader } from "./leader.ts";
import type { RecordCursor } from "./record_cursor.ts";

const WASTE_SHARE_MAX = 1 / 8;
/** Waste that a pass could not remove must grow by this share before another is tried. */
const WASTE_SHARE_REGROWN = 1 / 32;
/** A large extent is not moved to close a hole below this share of its length. */
const HOLE_SHARE_MIN = 1 / 16;
const STEP_BYTES = 128 * 1024;
/** Finding and rewriting a record costs about as much as copying this. */
const RECORD_COST_BYTES = 1024;
const NO_PASS = -1;

const carried = new Uint8Array(SMALL_EXTENT_BYTES);

export class ExtentCompactor {
  /** The running pass has dealt with the holes that end at or below this granule. */
  #passAt = NO_PASS;
  #settledWaste = 0;
  readonly #leader: Leader;

  constructor(leader: Leader) {
    this.#leader = leader;
  }

  get isDue(): boolean {
    return this.#passAt !== NO_PASS || this.#leader.extents.needsTrim || this.#isWasteful();
  }

  step(record: RecordCursor, draft: RecordDraft): void {
    const extents = this.#leader.extents;
    if (extents.needsTrim) return extents.trim();
    if (this.#passAt === NO_PASS && this.#isWasteful()) this.#passAt = 0;
    for (
      let spent = 0;
      spent < STEP_BYTES && this.#passAt !== NO_PASS;
      spent += RECORD_COST_BYTES
    ) {
      spent += extents.moving === null
        ? this.#closeNextHole(record, draft)
        : this.#moveSlice(record, draft, extents.moving);
    }
  }

  /** Free granules below the last extent. */
  #waste(): number {
    const { holes, end, top } = this.#leader.extents;
    return holes.total - (end - top);
  }

  #isWasteful(): boolean {
    const end = this.#leader.extents.end;
    const waste = this.#waste();
    this.#settledWaste = Math.min(this.#settledWaste, waste);
    return waste > end * WASTE_SHARE_MAX + CHUNK_GRANULES &&
      waste > this.#settledWaste + end * WASTE_SHARE_REGROWN;
  }

  /** Returns how many bytes it copied. */
  #closeNextHole(owner: RecordCursor, draft: RecordDraft): number {
    const { extents, records } = this.#leader;
    const holes = extents.holes;
    if (!holes.seek(this.#passAt) || holes.end === extents.end) {
      this.#passAt = NO_PASS;
      this.#settledWaste = this.#waste();
      return 0;
    }
    const holeGranules = holes.end - holes.start;
    const source = this.#passAt = holes.end;
    // A staged value has no record yet, and stays where it is.
    if (!this.#findOwner(owner, source)) return 0;
    const length = owner.keyExtent === source ? owner.keyLength : owner.valueLength;
    if (length > SMALL_EXTENT_BYTES) {
      if (holeGranules < granulesFor(length) * HOLE_SHARE_MIN) return 0;
      extents.moving = { source, extent: extents.allocate(length), length, doneBytes: 0 };
      return 0;
    }
    records.extentArena.memory.read(contentsOf(source), length, carried, 0);
    const hash = extents.hashOf(source);
    extents.free(source, length);
    this.#repoint(owner, draft, source, extents.store(hash, carried, 0, length));
    return length;
  }

  #moveSlice(owner: RecordCursor, draft: RecordDraft, move: Move): number {
    const { extents, records: { extentArena } } = this.#leader;
    const slice = Math.min(carried.length, move.length - move.doneBytes);
    extentArena.memory.read(contentsOf(move.source) + move.doneBytes, slice, carried, 0);
    extentArena.write(contentsOf(move.extent) + move.doneBytes, slice, carried, 0);
    move.doneBytes += slice;
    if (move.doneBytes < move.length) return slice;
    extents.moving = null;
    const hash = extents.hashOf(move.source);
    if (!this.#findOwner(owner, move.source)) throw new Error(`extent ${move.source} is damaged`);
    extents.label(move.extent, hash);
    extents.free(move.source, move.length);
    this.#repoint(owner, draft, move.source, move.extent);
    return slice;
  }

  /** Puts the cursor on the extent's record, if it has one. */
  #findOwner(record: RecordCursor, extent: number): boolean {
    const hash = this.#leader.extents.hashOf(extent);
    return record.seekByHash(
      hash,
      () => record.valueExtent === extent || record.keyExtent === extent,
    );
  }

  #repoint(owner: RecordCursor, draft: RecordDraft, from: number, to: number): void {
    this.#leader.revise(owner, draft);
    if (draft.keyExtent === from) draft.keyExtent = to;
    else draft.valueExtent = to;
    this.#leader.commit(owner, draft, false);
  }
}
