/**
 * Shrinks the extent arena. When much of it is free, a pass goes up through the holes and moves the
 * extent after each to the lowest place that fits, so that free space gathers at the end.
 *
 * A small extent may slide over itself. A large one is copied in slices to separate space, past the
 * end if need be, and its record changes with the last slice. Without room for that it slides too, in
 * one update, unless it is very large.
 *
 * A **squeeze** gives back even a little free space, at a cost in proportion: its pass begins only so
 * far below the end that what lies above could fill the holes.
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
const SQUEEZED_WASTE_SHARE_MAX = 1 / 16;
/** Waste that a pass could not remove must grow by this share before another is tried. */
const WASTE_SHARE_REGROWN = 1 / 32;
/** A large extent is not moved to close a hole below this share of its length. */
const HOLE_SHARE_MIN = 1 / 16;
const SLIDE_BYTES_MAX = 4 * 1024 * 1024;
const STEP_BYTES = 128 * 1024;
/** Finding and rewriting a record costs about as much as copying this. */
const RECORD_COST_BYTES = 1024;
const NO_PASS = -1;

const carried = new Uint8Array(SMALL_EXTENT_BYTES);

export class ExtentCompactor {
  isSqueezing = false;
  /** The running pass has dealt with the holes that end at or below this granule. */
  #passAt = NO_PASS;
  #isFullPass = false;
  /** Extents can be found only upwards from a hole. So a squeeze walks from one to where it begins. */
  #walkTo = NO_PASS;
  #settledWaste = 0;
  readonly #leader: Leader;

  constructor(leader: Leader) {
    this.#leader = leader;
  }

  get isDue(): boolean {
    return this.isSqueezing || this.#passAt !== NO_PASS || this.#leader.extents.needsTrim ||
      this.#isWasteful();
  }

  squeeze(isThorough: boolean): void {
    const { holes, top, end } = this.#leader.extents;
    const waste = this.#waste();
    this.isSqueezing = true;
    if (this.#passAt !== NO_PASS || waste < CHUNK_GRANULES) return;
    if (isThorough) return this.#beginFullPass();
    let distance = waste;
    while (!holes.seek(Math.max(0, top - distance)) || holes.end === end) distance *= 2;
    this.#passAt = holes.start;
    this.#walkTo = top - waste;
  }

  step(record: RecordCursor, draft: RecordDraft, spareBytes: number): void {
    const extents = this.#leader.extents;
    if (spareBytes <= 0 && extents.moving?.isPastEnd) extents.cancelMove();
    if (extents.needsTrim) return extents.trim();
    if (this.#passAt === NO_PASS && this.#isWasteful()) this.#beginFullPass();
    for (
      let spent = 0;
      spent < STEP_BYTES && this.#passAt !== NO_PASS;
      spent += RECORD_COST_BYTES
    ) {
      if (extents.moving !== null) spent += this.#moveSlice(record, draft, extents.moving);
      else if (this.#walkTo !== NO_PASS) spent += this.#walk(record, draft);
      else spent += this.#closeNextHole(record, draft, spareBytes);
    }
    if (!this.isSqueezing || this.#passAt !== NO_PASS) return;
    if (extents.freeEndChunks > 0) extents.trim();
    this.isSqueezing = extents.freeEndChunks > 0 || this.#isWasteful();
  }

  /** Free granules below the last extent. */
  #waste(): number {
    const { holes, end, top } = this.#leader.extents;
    return holes.total - (end - top);
  }

  #isWasteful(): boolean {
    const end = this.#leader.extents.end;
    const waste = this.#waste();
    const shareMax = this.isSqueezing ? SQUEEZED_WASTE_SHARE_MAX : WASTE_SHARE_MAX;
    this.#settledWaste = Math.min(this.#settledWaste, waste);
    return waste > end * shareMax + CHUNK_GRANULES &&
      waste > this.#settledWaste + end * WASTE_SHARE_REGROWN;
  }

  #beginFullPass(): void {
    this.#passAt = 0;
    this.#isFullPass = true;
  }

  #endPass(): number {
    if (this.#isFullPass) this.#settledWaste = this.#waste();
    this.#passAt = this.#walkTo = NO_PASS;
    this.#isFullPass = false;
    return 0;
  }

  /** Passes a hole or an extent, until it can leave a hole to go on from. Returns the bytes copied. */
  #walk(owner: RecordCursor, draft: RecordDraft): number {
    const { extents, extents: { holes } } = this.#leader;
    const at = this.#passAt;
    if (holes.seek(at) && holes.start <= at) {
      if (holes.end >= this.#walkTo) this.#walkTo = NO_PASS;
      else this.#passAt = holes.end;
      return 0;
    }
    // Writes may have put the middle of an extent here since the last step.
    if (at >= extents.end || !this.#findOwner(owner, at)) return this.#endPass();
    const length = lengthOf(owner, at);
    const granules = granulesFor(extents.capacityOf(at, length));
    if (at + granules <= this.#walkTo || !this.#fitsBelow(at, granules)) {
      this.#passAt += granules;
      return 0;
    }
    this.#walkTo = NO_PASS;
    return length > SMALL_EXTENT_BYTES
      ? this.#beginMove(at, length)
      : this.#slide(owner, draft, at);
  }

  /** Returns how many bytes it copied. */
  #closeNextHole(owner: RecordCursor, draft: RecordDraft, spareBytes: number): number {
    const { extents, extents: { holes } } = this.#leader;
    if (!holes.seek(this.#passAt) || holes.end === extents.end) return this.#endPass();
    const holeGranules = holes.end - holes.start;
    const source = this.#passAt = holes.end;
    // A staged value has no record yet, and stays where it is.
    if (!this.#findOwner(owner, source)) return 0;
    const length = lengthOf(owner, source);
    if (length <= SMALL_EXTENT_BYTES) return this.#slide(owner, draft, source);
    const granules = granulesFor(extents.capacityOf(source, length));
    if (this.#fitsBelow(source, granules)) return this.#beginMove(source, length);
    if (holeGranules < granules * HOLE_SHARE_MIN) return 0;
    const mayMoveUp = !this.isSqueezing && extents.growthFor(granules) < spareBytes;
    if (mayMoveUp) return this.#beginMove(source, length);
    return length <= SLIDE_BYTES_MAX ? this.#slide(owner, draft, source) : 0;
  }

  #fitsBelow(extent: number, granules: number): boolean {
    const hole = this.#leader.extents.firstFit(granules);
    return hole >= 0 && hole < extent;
  }

  /** Moves an extent down at once. Copying upwards, it overwrites nothing that it has yet to read. */
  #slide(owner: RecordCursor, draft: RecordDraft, source: number): number {
    const { extents } = this.#leader;
    const length = lengthOf(owner, source);
    const capacity = extents.capacityOf(source, length);
    const hash = extents.hashOf(source);
    extents.free(source, length);
    const extent = extents.allocate(capacity);
    extents.keepSlack(extent, length, capacity);
    extents.label(extent, hash);
    for (let done = 0; done < length;) done += this.#copySlice(source, extent, done, length);
    this.#repoint(owner, draft, source, extent);
    return length;
  }

  #beginMove(source: number, length: number): number {
    const { extents } = this.#leader;
    const capacity = extents.capacityOf(source, length);
    const isPastEnd = extents.growthFor(granulesFor(capacity)) > 0;
    const extent = extents.allocate(capacity);
    extents.moving = { source, extent, length, capacity, isPastEnd, doneBytes: 0 };
    return 0;
  }

  #moveSlice(owner: RecordCursor, draft: RecordDraft, move: Move): number {
    const { extents } = this.#leader;
    const slice = this.#copySlice(move.source, move.extent, move.doneBytes, move.capacity);
    move.doneBytes += slice;
    if (move.doneBytes < move.capacity) return slice;
    extents.moving = null;
    const hash = extents.hashOf(move.source);
    if (!this.#findOwner(owner, move.source)) throw new Error(`extent ${move.source} is damaged`);
    extents.label(move.extent, hash);
    extents.keepSlack(move.extent, move.length, move.capacity);
    extents.free(move.source, move.length);
    this.#repoint(owner, draft, move.source, move.extent);
    return slice;
  }

  #copySlice(source: number, extent: number, offset: number, length: number): number {
    const { extentArena } = this.#leader.records;
    const slice = Math.min(carried.length, length - offset);
    extentArena.memory.read(contentsOf(source) + offset, slice, carried, 0);
    extentArena.write(contentsOf(extent) + offset, slice, carried, 0);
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

function lengthOf(owner: RecordCursor, extent: number): number {
  return owner.keyExtent === extent ? owner.keyLength : owner.valueLength;
}
