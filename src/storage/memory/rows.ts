/**
 * One row of integers for each store on a node, with all that a read or an overwrite needs of it.
 * Those therefore visit none of the store's objects, which with hundreds of partitions would have
 * left the processor's cache. Parity has a row too. A row is named by its first word.
 */

/** Where each field lies in a row. */
export const Field = {
  /** Keys the hash. */
  Seed: 0,
  /** The index's shard, as its table of cells and its shape, while it has only one. */
  SoleShard: 1,
  /** Otherwise a table of such pairs, and how far to shift a hash to find its own. */
  Directory: 3,
  DirectoryShift: 4,
  /** By arena, the table of its chunks' cells. */
  Cells: 5,
  /** The index's recency clock, and the weight of the uses since it last ticked. */
  Clock: 9,
  ClockWeight: 10,
  KeyCount: 11,
  /** A bit for each arena that is coded. */
  CodedArenas: 12,
  /** A bit for each arena that has run out of addresses. */
  FullArenas: 13,
  /** By arena, the table of the positions at which its chunks last changed. */
  Stamps: 14,
  /** By arena, its length in chunks. */
  ChunkCounts: 18,
  /** A bit for each arena whose bytes this copy keeps, and for each that lacks some of them. */
  HeldArenas: 22,
  IncompleteArenas: 23,
  ArenaCount: 24,
} as const;

const ROW_WORDS = 25;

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

  hasBit(row: number, field: number, arena: number): boolean {
    return (this.fields[row + field] >> arena & 1) !== 0;
  }

  setBit(row: number, field: number, arena: number, isSet: boolean): void {
    this.set(row, field, this.fields[row + field] & ~(1 << arena) | +isSet << arena);
  }
}
