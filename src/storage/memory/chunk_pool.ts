/**
 * All of a node's chunks, in a few large slabs. Each lies in a numbered cell, and its owner keeps a
 * table from its own chunk numbers to cells. So arenas grow without copying, what one frees another
 * takes without a page fault, and every access is to an ordinary typed array: a resizable buffer for
 * each arena would do the first too, but costs three times as much to read.
 *
 * Memory goes back to the system a slab at a time, once `tidy` has moved the last slab's chunks down.
 */
import { ViewedBytes } from "../../../protocol/bytes.ts";
import { MemoryAccount } from "./account.ts";
import { ChunkSet } from "./chunk_set.ts";
import { CHUNK_BYTES } from "./chunks.ts";
import { firstWordOf, segmentOf, TableHeap } from "./table_heap.ts";

/** 32 MiB. The C library maps a block this large by itself, so freeing it always lowers RSS. */
const SLAB_CELLS = 8192;
/** The first slab stays, and is short. The cells that it lacks are never used. */
const FIRST_SLAB_CELLS = 256;
/** A slab goes only if this many cells are free without it, or it would come and go. */
const SPARE_CELLS = 128;

/** A slice of tidying checks this many cells, and a move counts as {@link MOVE_COST} of them. */
const SLICE_COST = 32 * 1024;
const MOVE_COST = 256;

/** Holds zeros, and stands for every chunk that has not been written yet. */
export const ZERO_CELL = 0;

export function slabOf(cell: number): number {
  return cell >> 13;
}

/** Where a cell starts in its slab. */
export function startOf(cell: number): number {
  return (cell & (SLAB_CELLS - 1)) * CHUNK_BYTES;
}

export interface Tenant {
  /** The table of its cells, by chunk. The pool changes an entry when it moves that chunk. */
  readonly cells: number;
}

export class ChunkPool {
  /** By slab, two views of its memory. */
  readonly bytes: ViewedBytes[] = [];
  readonly words: Int32Array[] = [];
  readonly tables: TableHeap = new TableHeap();
  /** Those that have any cell. */
  readonly tenants: Set<Tenant> = new Set();
  /** Chunks of its tenants that have no cell yet. Tenants count what they gain and lose. */
  unwrittenChunks = 0;
  /** Whoever keeps views of chunks from one command to the next, until any chunk is written or moved. */
  viewer: object | null = null;
  /** By slab, how many of its cells are taken. */
  readonly #taken: number[] = [];
  readonly #free = new ChunkSet(new MemoryAccount());
  /** Cells from here on are still as the system gave them. */
  #cleanFrom = 0;
  #pass: Generator<void> | null = null;

  constructor() {
    this.#addSlab(FIRST_SLAB_CELLS);
    this.take();
    this.unwrittenChunks = 0;
  }

  /** The lowest free cell, filled with zeros. */
  take(): number {
    if (this.#free.count === 0) this.#addSlab(SLAB_CELLS);
    const cell = this.#free.next(0);
    this.#free.delete(cell);
    this.#taken[slabOf(cell)]++;
    this.unwrittenChunks--;
    const slab = this.bytes[slabOf(cell)];
    if (cell < this.#cleanFrom) slab.fill(0, startOf(cell), startOf(cell) + CHUNK_BYTES);
    else {
      this.#cleanFrom = cell + 1;
      // A fresh page that is read before it is written, as parity is, would fault twice.
      slab[startOf(cell) + CHUNK_BYTES - 1] = 0;
    }
    return cell;
  }

  give(cell: number): void {
    this.viewer = null;
    this.#free.add(cell);
    this.#taken[slabOf(cell)]--;
    this.unwrittenChunks++;
  }

  get needsTidying(): boolean {
    return this.#pass !== null || this.#spareSlabs() > 0;
  }

  /** Does a slice of giving memory back. No view of any chunk may be in use. */
  tidy(): void {
    if (this.#spareSlabs() > 0 && this.#taken.at(-1) === 0) return this.#dropSlab();
    if (this.needsTidying && (this.#pass ??= this.#moveDown()).next().done) this.#pass = null;
  }

  #spareSlabs(): number {
    return Math.floor((this.#free.count - SPARE_CELLS) / SLAB_CELLS);
  }

  /** Empties the slabs that are not needed, judged anew for each chunk since writes go on. */
  *#moveDown(): Generator<void> {
    let cost = 0;
    for (const tenant of this.tenants) {
      for (let chunk = 0; chunk < this.tables.lengthOf(tenant.cells); chunk++) {
        const cells = this.tables.words[segmentOf(tenant.cells)];
        const at = firstWordOf(tenant.cells) + chunk;
        if (slabOf(cells[at]) >= this.bytes.length - this.#spareSlabs()) {
          cells[at] = this.#move(cells[at]);
          cost += MOVE_COST;
        }
        if (++cost < SLICE_COST) continue;
        cost = 0;
        yield;
      }
    }
  }

  #move(from: number): number {
    const to = this.take();
    const chunk = this.bytes[slabOf(from)].subarray(startOf(from), startOf(from) + CHUNK_BYTES);
    this.bytes[slabOf(to)].set(chunk, startOf(to));
    this.give(from);
    return to;
  }

  #addSlab(cellCount: number): void {
    const first = this.bytes.length * SLAB_CELLS;
    const buffer = new ArrayBuffer(cellCount * CHUNK_BYTES);
    this.bytes.push(new ViewedBytes(buffer));
    this.words.push(new Int32Array(buffer));
    this.#taken.push(0);
    this.#free.add(first, first + cellCount);
  }

  #dropSlab(): void {
    // Node 20 has no `transfer`, and there the slab waits for the collector.
    this.bytes.pop()?.buffer.transfer?.(0);
    this.words.pop();
    this.#taken.pop();
    const first = this.bytes.length * SLAB_CELLS;
    this.#free.delete(first, first + SLAB_CELLS);
    this.#cleanFrom = Math.min(this.#cleanFrom, first);
  }
}
