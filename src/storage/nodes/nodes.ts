/** Reads and writes a store's nodes where they lie. Every write goes into the open update. */
import { copyBytes } from "../../../protocol/bytes.ts";
import type { Arena } from "../memory/arena.ts";
import { type ChunkPool, slabOf, startOf, ZERO_CELL } from "../memory/chunk_pool.ts";
import { MissingChunksError } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import type { OpenUpdate } from "../memory/open_update.ts";
import { Field, NO_ROW, type Rows } from "../memory/rows.ts";
import { cellOf, writableCellOf } from "../memory/space.ts";
import { NODE_ARENA } from "../tiers/mod.ts";
import { CHUNK_NODES, chunkOfNode, NODE_BYTES, type NodePlace } from "./node.ts";
import { NodeChanges } from "./node_changes.ts";

export interface NodeSource {
  readonly nodeArena: Arena;
}

export class Nodes {
  /** Some nodes may be missing. */
  isIncomplete = false;
  #source: NodeSource | null = null;
  #row = NO_ROW;
  readonly #changes: NodeChanges;
  readonly #pool: ChunkPool;
  readonly #rows: Rows;
  readonly #update: OpenUpdate;

  constructor(memory: Memory) {
    const { pool, rows, update } = memory;
    this.#changes = new NodeChanges(memory);
    this.#pool = pool;
    this.#rows = rows;
    this.#update = update;
  }

  open(store: NodeSource, row: number): this {
    this.#row = this.#changes.row = row;
    this.isIncomplete = this.#rows.hasBit(row, Field.IncompleteArenas, NODE_ARENA);
    if (this.isIncomplete) this.#source = store;
    return this;
  }

  lacks(node: number): boolean {
    return this.isIncomplete && this.#source!.nodeArena.isMissing(chunkOfNode(node));
  }

  locate(node: number, place: NodePlace): NodePlace {
    if (this.isIncomplete) this.#require(node);
    place.node = node;
    place.isWritable = false;
    this.#moveTo(place, cellOf(this.#pool, this.#cells(), chunkOfNode(node)));
    return place;
  }

  /** Begins a change to a range of a node, which may move it. Call {@link Nodes.done} after making it. */
  edit(place: NodePlace, offset: number, length: number): void {
    if (!place.isWritable) this.makeWritable(place);
    if (this.#update.out !== null && length > 0) this.beginChange(place, offset, length);
  }

  done(): void {
    this.#changes.end();
  }

  /** Call it when a command ends. */
  finish(): void {
    this.#changes.finish();
  }

  /** The source must not be the node itself. */
  write(place: NodePlace, offset: number, source: Uint8Array, start: number, end: number): void {
    this.edit(place, offset, end - start);
    copyBytes(place.bytes, place.base + offset, source, start, end);
    this.done();
  }

  protected makeWritable(place: NodePlace): void {
    const chunk = chunkOfNode(place.node);
    if (place.cell === ZERO_CELL) {
      this.#moveTo(place, writableCellOf(this.#pool, this.#cells(), chunk));
    }
    this.#update.stampChunk(this.#row, NODE_ARENA, chunk);
    this.#pool.viewer = null;
    place.isWritable = true;
  }

  protected beginChange(place: NodePlace, offset: number, length: number): void {
    this.#changes.begin(place, offset, length);
  }

  #require(node: number): void {
    if (this.lacks(node)) throw new MissingChunksError([[NODE_ARENA, chunkOfNode(node), 1]]);
  }

  #cells(): number {
    return this.#rows.fields[this.#row + Field.Cells + NODE_ARENA];
  }

  #moveTo(place: NodePlace, cell: number): void {
    const base = startOf(cell) + (place.node & CHUNK_NODES - 1) * NODE_BYTES;
    place.cell = cell;
    place.moveTo(this.#pool.bytes[slabOf(cell)], base);
  }
}
