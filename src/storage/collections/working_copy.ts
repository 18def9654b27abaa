/** A collection's value while a command works on it. It notes what changes, so that only that is stored. */
import { ViewedBytes } from "../../../protocol/bytes.ts";
import { PART_COUNT_AT, PART_TRAILER_BYTES, PARTS_MAX, TREE_PART } from "../records/parts.ts";
import type { RecordCursor } from "../records/record_cursor.ts";

export class WorkingCopy {
  bytes: ViewedBytes = new ViewedBytes(64);
  length = 0;
  partCount = 0;
  /** All from here on may differ from what is stored. */
  movedFrom = Infinity;
  /** By part, the start and end of a range that has changed where it lies. */
  readonly patches: Int32Array = new Int32Array(2 * PARTS_MAX);

  /** Takes the value under the cursor, or one whose parts are empty. */
  load(record: RecordCursor | null, partCount: number): void {
    this.partCount = partCount;
    this.length = 0;
    this.#resize(record?.valueLength ?? partCount * PART_TRAILER_BYTES);
    if (record === null) this.bytes.fill(0, 0, this.length);
    else record.copyRange(0, this.length, this.bytes, 0);
    this.movedFrom = record === null ? 0 : Infinity;
    for (let part = 0; part < partCount; part++) this.patches[2 * part + 1] = 0;
  }

  startOf(part: number): number {
    let start = 0;
    for (let before = 0; before < part; before++) start += this.lengthOf(before);
    return start;
  }

  lengthOf(part: number): number {
    return this.bytes.view.getUint16(this.#trailerOf(part));
  }

  /** Of a packed part's entries. */
  countOf(part: number): number {
    return this.bytes[this.#trailerOf(part) + PART_COUNT_AT];
  }

  isTree(part: number): boolean {
    return this.countOf(part) === TREE_PART;
  }

  get hasTrees(): boolean {
    for (let part = 0; part < this.partCount; part++) if (this.isTree(part)) return true;
    return false;
  }

  /** Replaces a range of a part by space for the caller to fill, and returns where that starts. */
  splice(part: number, offset: number, oldBytes: number, newBytes: number, count: number): number {
    const at = this.startOf(part) + offset;
    const { length } = this;
    this.#resize(length + newBytes - oldBytes);
    this.bytes.copyWithin(at + newBytes, at + oldBytes, length);
    const trailer = this.#trailerOf(part);
    this.bytes.view.setUint16(trailer, this.lengthOf(part) + newBytes - oldBytes);
    this.bytes[trailer + PART_COUNT_AT] = count;
    this.movedFrom = Math.min(this.movedFrom, at);
    return at;
  }

  /** Returns where a range of a part starts, for the caller to write over. */
  patch(part: number, offset: number, length: number): number {
    const { patches } = this;
    const at = this.startOf(part) + offset;
    const end = patches[2 * part + 1];
    patches[2 * part] = end === 0 ? at : Math.min(at, patches[2 * part]);
    patches[2 * part + 1] = Math.max(end, at + length);
    return at;
  }

  #trailerOf(part: number): number {
    return this.length - (this.partCount - part) * PART_TRAILER_BYTES;
  }

  #resize(length: number): void {
    if (length > this.bytes.length) {
      const grown = new ViewedBytes(2 * length);
      grown.set(this.bytes);
      this.bytes = grown;
    }
    this.length = length;
  }
}
