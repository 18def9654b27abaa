/**
 * A collection's value while a command works on it. It is read where it is stored, if that is in one piece,
 * and copied at the first change. It notes what changes, so that only that is stored again.
 */
import { copyBytes, moveBytes, ViewedBytes } from "../../../protocol/bytes.ts";
import { PART_COUNT_AT, PART_TRAILER_BYTES, PARTS_MAX, TREE_PART } from "../records/parts.ts";
import type { RecordCursor } from "../records/record_cursor.ts";

/** One part of the value. */
export class PartRange {
  /** In the value's `bytes`. */
  start = 0;
  length = 0;
  /** Of its packed entries, or `TREE_PART`. */
  count = 0;
  /** Within the value, what has changed where it lies. */
  patchStart = 0;
  patchEnd = 0;
}

export class WorkingCopy {
  #own = new ViewedBytes(64);
  bytes: ViewedBytes = this.#own;
  length = 0;
  partCount = 0;
  /** Whether its length has changed, or it is new, and then from where on it may differ from what is stored. */
  hasMoved = false;
  movedFrom = 0;
  readonly parts: readonly PartRange[] = Array.from({ length: PARTS_MAX }, () => new PartRange());

  /** Takes the value under the cursor, or one whose parts are empty. */
  load(record: RecordCursor | null, partCount: number): void {
    const length = this.length = record?.valueLength ?? partCount * PART_TRAILER_BYTES;
    const stored = record?.locateValue() ?? null;
    const start = stored === null ? 0 : record!.loadedAt;
    const bytes = this.bytes = stored ?? this.#reserve(length);
    if (record === null) { for (let at = 0; at < length; at++) bytes[at] = 0; }
    else if (stored === null) record.copyRange(0, length, bytes, 0);
    this.partCount = partCount;
    this.hasMoved = record === null;
    this.movedFrom = record === null ? 0 : length;
    let trailer = start + length - partCount * PART_TRAILER_BYTES;
    for (let index = 0, at = start; index < partCount; index++, trailer += PART_TRAILER_BYTES) {
      const part = this.parts[index];
      part.start = at;
      at += part.length = bytes.view.getUint16(trailer);
      part.count = bytes.view.getUint8(trailer + PART_COUNT_AT);
      part.patchEnd = 0;
    }
  }

  get hasTrees(): boolean {
    for (let index = 0; index < this.partCount; index++) {
      if (this.parts[index].count === TREE_PART) return true;
    }
    return false;
  }

  /** All of it is to be stored anew. */
  detach(): void {
    this.#copy(0);
    this.hasMoved = true;
    this.movedFrom = 0;
  }

  /** Replaces a range of a part by space for the caller to fill, and returns where that starts. */
  splice(index: number, offset: number, oldBytes: number, newBytes: number, count: number): number {
    const { parts, length, partCount } = this;
    const part = parts[index];
    const addedBytes = newBytes - oldBytes;
    const bytes = this.#copy(Math.max(0, addedBytes));
    const at = part.start + offset;
    moveBytes(bytes, at + newBytes, at + oldBytes, length);
    for (let later = index + 1; later < partCount; later++) parts[later].start += addedBytes;
    const trailer = (this.length += addedBytes) - (partCount - index) * PART_TRAILER_BYTES;
    bytes.view.setUint16(trailer, part.length += addedBytes);
    bytes.view.setUint8(trailer + PART_COUNT_AT, part.count = count);
    this.hasMoved = true;
    this.movedFrom = Math.min(this.movedFrom, at);
    return at;
  }

  /** Returns where a range of a part starts, for the caller to write over. */
  patch(part: PartRange, offset: number, length: number): number {
    this.#copy(0);
    const at = part.start + offset;
    part.patchStart = part.patchEnd === 0 ? at : Math.min(at, part.patchStart);
    part.patchEnd = Math.max(part.patchEnd, at + length);
    return at;
  }

  /** Has it in a buffer of its own, from the start, with room to grow. */
  #copy(addedBytes: number): ViewedBytes {
    const { bytes, length, parts } = this;
    const own = this.#reserve(length + addedBytes);
    if (own === bytes) return own;
    const { start } = parts[0];
    copyBytes(own, 0, bytes, start, start + length);
    for (let index = 0; index < this.partCount; index++) parts[index].start -= start;
    return this.bytes = own;
  }

  #reserve(length: number): ViewedBytes {
    return length <= this.#own.length ? this.#own : this.#own = new ViewedBytes(2 * length);
  }
}
