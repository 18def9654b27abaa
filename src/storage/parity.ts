/**
 * One backup's parity for a group: for each coded arena, the sum over the group's columns of a
 * coefficient times that column's arena. While a chunk is missing for a column, the sum lacks that
 * column's term, and its deltas there are passed over.
 */
import type { TierName } from "../../protocol/admin.ts";
import { MemoryAccount } from "./memory/account.ts";
import { ChunkMemory } from "./memory/chunk_memory.ts";
import { MissingChunks } from "./memory/chunk_set.ts";
import { CHUNK_BYTES, type ChunkSource } from "./memory/chunks.ts";
import type { Memory } from "./memory/memory.ts";
import { Change, WRITE } from "./memory/update.ts";
import { TIER_LAYOUTS } from "./tiers/mod.ts";

interface ParityArena {
  readonly memory: ChunkMemory;
  /** By column. Marks may lie past the end of the memory. */
  readonly missing: readonly MissingChunks[];
}

export class Parity {
  readonly #coefficients: readonly number[];
  readonly #account: MemoryAccount;
  /** Null where the tier mirrors the arena. */
  readonly #arenas: readonly (ParityArena | null)[];

  constructor(tier: TierName, coefficients: readonly number[], memory: Memory) {
    const account = new MemoryAccount(memory);
    this.#coefficients = coefficients;
    this.#account = account;
    this.#arenas = TIER_LAYOUTS[tier].coded.map((coded) => {
      if (!coded) return null;
      const missing = coefficients.map(() => new MissingChunks(account));
      return { memory: new ChunkMemory(memory.pool, account), missing };
    });
  }

  get memoryBytes(): number {
    return this.#account.usedBytes;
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

  /** For prefetching. Null if the change is to a mirrored arena. */
  arenaFor(change: Change): { readonly memory: ChunkMemory } | null {
    return this.#arenas[change.arena];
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
    if (!change.coded || change.kind !== WRITE) return;
    const { memory, missing } = this.#arena(change.arena);
    cover(memory, Math.ceil((change.address + change.length) / CHUNK_BYTES));
    memory.apply(change, update, this.#coefficients[column], missing[column]);
  }

  /** Zeroes a chunk and makes it missing for every column. */
  forget(arena: number, chunk: number): void {
    const { memory, missing } = this.#arena(arena);
    if (chunk < memory.chunkCount) memory.zero(chunk * CHUNK_BYTES, CHUNK_BYTES);
    else cover(memory, chunk + 1);
    for (const column of missing) column.add(chunk);
  }

  /** Adds in a column's chunk (null if it is zero), unless that is not missing. */
  load(column: number, arena: number, chunk: number, bytes: Uint8Array | null, at: number): void {
    const { memory, missing } = this.#arena(arena);
    if (!missing[column].has(chunk)) return;
    missing[column].delete(chunk);
    if (bytes === null) return;
    cover(memory, chunk + 1);
    memory.addProduct(chunk * CHUNK_BYTES, CHUNK_BYTES, bytes, at, this.#coefficients[column]);
  }

  read(arena: number, firstChunk: number, count: number, into: Uint8Array, at: number): void {
    this.#arena(arena).memory.readChunks(firstChunk, count, into, at);
  }

  /** Gives back the memory past `chunkCount`, where every column must be zero. */
  trim(arena: number, chunkCount: number): void {
    const { memory } = this.#arena(arena);
    if (chunkCount < memory.chunkCount) memory.resize(chunkCount);
  }

  /** Replaces a damaged chunk. */
  mend(arena: number, chunk: number, bytes: Uint8Array, at: number): void {
    const { memory } = this.#arena(arena);
    cover(memory, chunk + 1);
    memory.write(chunk * CHUNK_BYTES, CHUNK_BYTES, bytes, at);
  }

  release(): void {
    for (const arena of this.#arenas) {
      arena?.memory.resize(0);
      arena?.missing.forEach((missing) => missing.clear());
    }
  }

  #arena(number: number): ParityArena {
    const arena = this.#arenas[number];
    if (!arena) throw new RangeError(`arena ${number} is not coded`);
    return arena;
  }
}

function cover(memory: ChunkMemory, chunkCount: number): void {
  if (chunkCount > memory.chunkCount) memory.resize(chunkCount);
}
