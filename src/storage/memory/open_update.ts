/**
 * The update that a node is making or applying. A leader's every write to an arena goes through
 * here, and so into the update. Only one is open at a time.
 */
import { copyBytes, type Writer } from "../../../protocol/bytes.ts";
import type { ChunkPool } from "./chunk_pool.ts";
import { chunkOf } from "./chunks.ts";
import { Field, type Rows } from "./rows.ts";
import { exchangeSpace, writeSpace } from "./space.ts";
import { firstWordOf, segmentOf } from "./table_heap.ts";
import { appendChange, CODED, WRITE } from "./update.ts";

export class OpenUpdate {
  /** Null where nobody needs the changes. */
  out: Writer | null = null;
  position = 0;
  hasChanges = false;
  hasDeletions = false;
  readonly #pool: ChunkPool;
  readonly #rows: Rows;

  constructor(pool: ChunkPool, rows: Rows) {
    this.#pool = pool;
    this.#rows = rows;
  }

  begin(out: Writer | null, position: number): void {
    this.out = out;
    this.position = position;
    this.hasChanges = this.hasDeletions = false;
  }

  /** Appends a change, and returns where the bytes of a write go. There must be an `out`. */
  append(row: number, arena: number, head: number, address: number, length: number): number {
    const coding = this.#isCoded(row, arena) ? CODED : 0;
    return appendChange(this.out!, head | coding | arena, address, length);
  }

  write(
    row: number,
    arena: number,
    address: number,
    length: number,
    source: Uint8Array,
    start: number,
  ): void {
    if (length === 0) return;
    const { out } = this;
    const cells = this.#rows.fields[row + Field.Cells + arena];
    if (out !== null) {
      const at = this.append(row, arena, WRITE, address, length);
      if (this.#isCoded(row, arena)) {
        exchangeSpace(this.#pool, cells, address, length, source, start, out.bytes, at);
        return this.stamp(row, arena, address, length);
      }
      copyBytes(out.bytes, at, source, start, start + length);
    }
    writeSpace(this.#pool, cells, address, length, source, start);
    this.stamp(row, arena, address, length);
  }

  /** Notes that this update changes the chunks of a range, which must lie in the arena. */
  stamp(row: number, arena: number, address: number, length: number): void {
    const last = chunkOf(address + length - 1);
    for (let chunk = chunkOf(address); chunk <= last; chunk++) this.stampChunk(row, arena, chunk);
  }

  /** The same for one chunk. */
  stampChunk(row: number, arena: number, chunk: number): void {
    const stamps = this.#rows.fields[row + Field.Stamps + arena];
    this.#pool.tables.floats[segmentOf(stamps)][(firstWordOf(stamps) >> 1) + chunk] = this.position;
    this.hasChanges = true;
  }

  #isCoded(row: number, arena: number): boolean {
    return this.#rows.hasBit(row, Field.CodedArenas, arena);
  }
}
