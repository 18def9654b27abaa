/**
 * One row of integers for each store on a node, with all that a read or an overwrite needs of it.
 * Those therefore visit none of the store's objects, which with hundreds of partitions would have
 * left the processor's cache. A row is named by its first word.
 */

/** Where each field lies in a row. */
export const Field = {
  /** Keys the hash. */
  Seed: 0,
  /** The table of the index's shards, and how far to shift a hash to find its own. */
  Directory: 1,
  DirectoryShift: 2,
  KeyCount: 3,
  /** The index's recency clock, and the weight of the uses since it last ticked. */
  Clock: 4,
  ClockWeight: 5,
  /** A bit for each arena that is coded. */
  CodedArenas: 6,
  /** A bit for each arena that has run out of addresses. */
  FullArenas: 7,
  /** By arena: the table of its chunks' cells, and of the positions at which they last changed. */
  Cells: 8,
  Stamps: 12,
} as const;

const ROW_WORDS = 16;

/** The row of a store that has been released. It reads as empty. */
export const NO_ROW = 0;

export class Rows {
  fields: Int32Array = new Int32Array(64 * ROW_WORDS);
  #end = ROW_WORDS;
  readonly #free: number[] = [];

  /** A row of zeros. */
  take(): number {
    const row = this.#free.pop();
    if (row !== undefined) return row;
    if (this.#end === this.fields.length) {
      const grown = new Int32Array(2 * this.#end);
      grown.set(this.fields);
      this.fields = grown;
    }
    return (this.#end += ROW_WORDS) - ROW_WORDS;
  }

  give(row: number): void {
    this.fields.fill(0, row, row + ROW_WORDS);
    this.#free.push(row);
  }

  set(row: number, field: number, value: number): void {
    if (row !== NO_ROW) this.fields[row + field] = value;
  }
}
