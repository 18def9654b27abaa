/**
 * A large value that is written into free space over several updates, before any record refers to it.
 * Past the end of the arena it takes its space slice by slice, so every copy grows at the pace at which
 * the slices are admitted.
 */
import type { Edit } from "./edit.ts";
import type { Extents } from "./extents.ts";
import { NO_EXTENT } from "./record.ts";
import type { RecordCursor } from "./record_cursor.ts";

/** The most of a large value that goes into one update. */
export const STAGE_BYTES = 256 * 1024;

interface StagedValue {
  readonly extent: number;
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly length: number;
  readonly keptLength: number;
  readonly capacity: number;
  doneBytes: number;
}

export class Staging {
  #value: StagedValue | null = null;
  readonly #extents: Extents;

  constructor(extents: Extents) {
    this.#extents = extents;
  }

  /** What is still to be written of this value, or -1 if it is not the one that is staged. */
  bytesLeft(edit: Edit): number {
    const value = this.#value;
    const isSame = value !== null && value.bytes === edit.bytes && value.start === edit.start &&
      value.length === edit.length && value.keptLength === edit.keptLength;
    return isSame ? value.capacity - value.doneBytes : -1;
  }

  /** Writes the next slice, and says whether that was the last. The cursor is on the old value. */
  advance(old: RecordCursor, edit: Edit, sliceBytes: number): boolean {
    if (this.bytesLeft(edit) < 0) this.abandon();
    const { bytes, start, length, keptLength, capacity } = edit;
    const value = this.#value ??= {
      extent: this.#extents.promise(capacity),
      bytes,
      start,
      length,
      keptLength,
      capacity,
      doneBytes: 0,
    };
    const end = Math.min(capacity, value.doneBytes + sliceBytes);
    this.#extents.cover(value.extent, end);
    this.#extents.write(value.extent, old, edit, value.doneBytes, end);
    value.doneBytes = end;
    return end === capacity;
  }

  /** Hands over the extent, if all of this value is in it. */
  take(edit: Edit): number {
    if (this.bytesLeft(edit) !== 0) return NO_EXTENT;
    const { extent, length, capacity } = this.#value!;
    this.#value = null;
    this.#extents.keepSlack(extent, length, capacity);
    return extent;
  }

  abandon(): void {
    if (this.#value !== null) this.#extents.withdraw(this.#value.extent, this.#value.capacity);
    this.#value = null;
  }
}
