/** Reads and writes a store's nodes where they lie. Every write goes into the open update. */
import { copyBytes, NO_BYTES, type ViewedBytes } from "../../../protocol/bytes.ts";
import type { Arena } from "../memory/arena.ts";
import { slabOf } from "../memory/chunk_pool.ts";
import { MissingChunksError } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import { Field, NO_ROW } from "../memory/rows.ts";
import { cellOf, placeOf, writableCellOf } from "../memory/space.ts";
import { WRITE } from "../memory/update.ts";
import { NODE_ARENA } from "../tiers/mod.ts";
import { chunkOfNode, NODE_BYTES } from "./node.ts";

export interface NodeSource {
  readonly nodeArena: Arena;
}

export class Nodes {
  /** Where the node that was last located or edited lies. */
  bytes: ViewedBytes = NO_BYTES;
  view: DataView = NO_BYTES.view;
  /** Some nodes may be missing. */
  isIncomplete = false;
  #source: NodeSource | null = null;
  #row = NO_ROW;
  /** The range that is being edited, and where the update carries it. */
  #editStart = 0;
  #editEnd = 0;
  #changeAt = -1;
  readonly #memory: Memory;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  open(store: NodeSource, row: number): this {
    this.#source = store;
    this.#row = row;
    this.isIncomplete = this.#memory.rows.hasBit(row, Field.IncompleteArenas, NODE_ARENA);
    return this;
  }

  lacks(node: number): boolean {
    return this.isIncomplete && this.#source!.nodeArena.isMissing(chunkOfNode(node));
  }

  /** Returns where the node starts in `bytes`. */
  locate(node: number): number {
    if (this.lacks(node)) throw new MissingChunksError([[NODE_ARENA, chunkOfNode(node), 1]]);
    return this.#place(cellOf(this.#memory.pool, this.#cells, chunkOfNode(node)), node);
  }

  /** Locates a node that is present, to change a range of it. Call {@link Nodes.done} next. */
  edit(node: number, offset: number, length: number): number {
    const { pool, update, rows } = this.#memory;
    const row = this.#row;
    const address = node * NODE_BYTES + offset;
    const base = this.#place(writableCellOf(pool, this.#cells, chunkOfNode(node)), node);
    update.stamp(row, NODE_ARENA, address, 1);
    if (update.out === null || length === 0) return base;
    const start = this.#editStart = base + offset;
    const end = this.#editEnd = start + length;
    const at = this.#changeAt = update.append(row, NODE_ARENA, WRITE, address, length);
    if (rows.hasBit(row, Field.CodedArenas, NODE_ARENA)) {
      copyBytes(update.out.bytes, at, this.bytes, start, end);
    }
    return base;
  }

  done(): void {
    if (this.#changeAt >= 0) this.#fillChange();
  }

  /** The source must not be the node itself. */
  write(node: number, offset: number, source: Uint8Array, start: number, end: number): void {
    const base = this.edit(node, offset, end - start);
    copyBytes(this.bytes, base + offset, source, start, end);
    this.done();
  }

  get #cells(): number {
    return this.#memory.rows.fields[this.#row + Field.Cells + NODE_ARENA];
  }

  #place(cell: number, node: number): number {
    this.view = (this.bytes = this.#memory.pool.bytes[slabOf(cell)]).view;
    return placeOf(cell, node * NODE_BYTES);
  }

  #fillChange(): void {
    const { update, rows } = this.#memory;
    const { bytes, view } = update.out!;
    const end = this.#editEnd;
    let from = this.#editStart;
    let at = this.#changeAt;
    this.#changeAt = -1;
    if (!rows.hasBit(this.#row, Field.CodedArenas, NODE_ARENA)) {
      return copyBytes(bytes, at, this.bytes, from, end);
    }
    for (; from + 4 <= end; from += 4, at += 4) {
      view.setInt32(at, view.getInt32(at, true) ^ this.view.getInt32(from, true), true);
    }
    while (from < end) bytes[at++] ^= this.bytes[from++];
  }
}
