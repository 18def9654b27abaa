/**
 * One backup's parity for a group: for each coded arena, the sum over the group's columns of a
 * coefficient times that column's arena. While a chunk is missing for a column, the sum lacks that
 * column's term, and its deltas there are passed over.
 */
import type { TierName } from "../../protocol/admin.ts";
import { MemoryAccount } from "./memory/account.ts";
import { ChunkMemory } from "./memory/chunk_memory.ts";
import { MissingChunks } from "./memory/chunk_set.ts";
import { CHUNK_BYTES, chunkOf, type ChunkSource } from "./memory/chunks.ts";
import type { Memory, ParityOwner } from "./memory/memory.ts";
import { Field, NO_ROW } from "./memory/rows.ts";
import { addToSpace, applyToSpace } from "./memory/space.ts";
import { Change, RESIZE, WRITE } from "./memory/update.ts";
import { TIER_LAYOUTS } from "./tiers/mod.ts";

interface ParityArena {
  readonly memory: ChunkMemory;
  /** By column. Marks may lie past the end of the memory. */
  readonly missing: readonly MissingChunks[];
}

export class Parity {
  /** Its row among the node's, until it is released. Adding a delta needs nothing else. */
  memoryRow: number;
  /** Knows how long the columns are, and so can trim it. */
  owner: ParityOwner | null = null;
  readonly #coefficients: ArrayLike<number>;
  readonly #node: Memory;
  readonly #account: MemoryAccount;
  /** Null where the tier mirrors the arena. */
  readonly #arenas: readonly (ParityArena | null)[];

  constructor(
    tier: TierName,
    coefficients: ArrayLike<number>,
    memory: Memory,
    parent: MemoryAccount = memory,
  ) {
    const account = new MemoryAccount(parent);
    this.memoryRow = memory.rows.take();
    this.#coefficients = coefficients;
    this.#node = memory;
    this.#account = account;
    this.#arenas = TIER_LAYOUTS[tier].coded.map((coded) => {
      if (!coded) return null;
      const missing = Array.from(coefficients, () => new MissingChunks(account));
      return { memory: new ChunkMemory(memory.pool, account), missing };
    });
  }

  get memoryBytes(): number {
    return this.#account.chargedBytes;
  }

  /** Over all columns and arenas. */
  get missingCount(): number {
    let count = 0;
    for (const arena of this.#arenas) {
      if (arena !== null) { for (const missing of arena.missing) count += missing.count; }
    }
    return count;
  }

  missing(column: number, arena: number): ChunkSource {
    return this.#arena(arena).missing[column];
  }

  /** Chunks past it are zero. */
  chunkCount(arena: number): number {
    return this.#arena(arena).memory.chunkCount;
  }

  /** Adds in the coded deltas of one column's update. */
  apply(column: number, update: Uint8Array, start: number, end: number): void {
    for (const change = new Change(); start < end;) {
      start = change.read(update, start);
      this.add(column, change, update);
    }
  }

  /** The same for one change. */
  add(column: number, change: Change, update: Uint8Array): void {
    if (change.kind === RESIZE) return this.#noteResize(change);
    if (!change.coded || change.kind !== WRITE || change.length === 0) return;
    const { pool, rows } = this.#node;
    const { arena } = change;
    const row = this.memoryRow;
    this.#cover(arena, chunkOf(change.address + change.length - 1));
    const isWhole = !rows.hasBit(row, Field.IncompleteArenas, arena);
    const missing = isWhole ? null : this.#arena(arena).missing[column];
    const cells = rows.fields[row + Field.Cells + arena];
    applyToSpace(pool, cells, change, update, this.#coefficients[column], missing);
  }

  /** Zeroes a chunk and makes it missing for every column. */
  forget(arena: number, chunk: number): void {
    const { memory, missing } = this.#arena(arena);
    this.#cover(arena, chunk);
    memory.discard(chunk);
    for (const column of missing) column.add(chunk);
    this.#noteMissing(arena);
  }

  /** Adds in a column's chunk (null if it is zero), unless that is not missing. */
  load(column: number, arena: number, chunk: number, bytes: Uint8Array | null, at: number): void {
    const { memory, missing } = this.#arena(arena);
    if (!missing[column].has(chunk)) return;
    missing[column].delete(chunk);
    this.#noteMissing(arena);
    if (bytes === null) return;
    this.#cover(arena, chunk);
    const factor = this.#coefficients[column];
    addToSpace(memory.pool, memory.cells, chunk * CHUNK_BYTES, CHUNK_BYTES, bytes, at, factor);
  }

  read(arena: number, firstChunk: number, count: number, into: Uint8Array, at: number): void {
    this.#arena(arena).memory.readChunks(firstChunk, count, into, at);
  }

  /** Gives back the memory past `chunkCount`, where every column must be zero. */
  trim(arena: number, chunkCount: number): void {
    if (chunkCount < this.chunkCount(arena)) this.#resize(arena, chunkCount);
  }

  /** Replaces a damaged chunk. */
  mend(arena: number, chunk: number, bytes: Uint8Array, at: number): void {
    this.#cover(arena, chunk);
    this.#arena(arena).memory.write(chunk * CHUNK_BYTES, CHUNK_BYTES, bytes, at);
  }

  /** It then reads as empty, and takes no more changes. */
  release(): void {
    if (this.memoryRow === NO_ROW) return;
    for (const arena of this.#arenas) {
      arena?.memory.resize(0);
      arena?.missing.forEach((missing) => missing.clear());
    }
    if (this.owner !== null) this.#node.untrimmed.delete(this.owner);
    this.#node.rows.give(this.memoryRow);
    this.memoryRow = NO_ROW;
  }

  #arena(number: number): ParityArena {
    const arena = this.#arenas[number];
    if (!arena) throw new RangeError(`arena ${number} is not coded`);
    return arena;
  }

  #noteResize({ arena, address }: Change): void {
    const chunkCount = this.#arenas[arena]?.memory.chunkCount ?? 0;
    if (chunkOf(address) < chunkCount && this.owner !== null) this.#node.untrimmed.add(this.owner);
  }

  #cover(arena: number, chunk: number): void {
    const chunkCount = this.#node.rows.fields[this.memoryRow + Field.ChunkCounts + arena];
    if (chunk >= chunkCount) this.#resize(arena, chunk + 1);
  }

  #resize(arena: number, chunkCount: number): void {
    if (this.memoryRow === NO_ROW) throw new Error("the parity has been released");
    const { memory } = this.#arena(arena);
    const { rows } = this.#node;
    memory.resize(chunkCount);
    rows.set(this.memoryRow, Field.Cells + arena, memory.cells);
    rows.set(this.memoryRow, Field.ChunkCounts + arena, chunkCount);
  }

  #noteMissing(arena: number): void {
    const isIncomplete = this.#arena(arena).missing.some(({ count }) => count > 0);
    this.#node.rows.setBit(this.memoryRow, Field.IncompleteArenas, arena, isIncomplete);
  }
}
