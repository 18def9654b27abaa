/** Owns a linear address space in the node's pool: an arena's, a parity's or an index shard's. */
import type { ViewedBytes } from "../../../protocol/bytes.ts";
import type { MemoryAccount } from "./account.ts";
import { type ChunkPool, slabOf, type Tenant, ZERO_CELL } from "./chunk_pool.ts";
import { CHUNK_BYTES, chunkOf } from "./chunks.ts";
import { cellOf, placeOf, readSpace, writeSpace, zeroSpace } from "./space.ts";
import { EMPTY_TABLE, firstWordOf, segmentOf } from "./table_heap.ts";

export class ChunkMemory implements Tenant {
  chunkCount = 0;
  /** Names the space to the functions of `space.ts`, until the next `resize`. */
  cells = EMPTY_TABLE;
  readonly pool: ChunkPool;
  protected readonly account: MemoryAccount;

  constructor(pool: ChunkPool, account: MemoryAccount) {
    this.pool = pool;
    this.account = account;
  }

  /** The array in which to read the chunk at an address, until the next write or tidying. */
  bytesOf(address: number): ViewedBytes {
    return this.pool.bytes[slabOf(cellOf(this.pool, this.cells, chunkOf(address)))];
  }

  /** Where the address lies in that array. */
  offsetOf(address: number): number {
    return placeOf(cellOf(this.pool, this.cells, chunkOf(address)), address);
  }

  /** Chunks gained are zero. */
  resize(chunkCount: number): void {
    const { pool } = this;
    for (let chunk = chunkCount; chunk < this.chunkCount; chunk++) {
      const cell = cellOf(pool, this.cells, chunk);
      if (cell !== ZERO_CELL) pool.give(cell);
    }
    this.cells = pool.tables.resize(this.cells, chunkCount, this.account);
    if (chunkCount === 0) pool.tenants.delete(this);
    else if (this.chunkCount === 0) pool.tenants.add(this);
    this.account.charge((chunkCount - this.chunkCount) * CHUNK_BYTES);
    pool.unwrittenChunks += chunkCount - this.chunkCount;
    this.chunkCount = chunkCount;
  }

  /** Gives back a chunk's memory. It then reads as zeros. */
  discard(chunk: number): void {
    const { pool, cells } = this;
    const cell = cellOf(pool, cells, chunk);
    if (cell === ZERO_CELL) return;
    pool.give(cell);
    pool.tables.words[segmentOf(cells)][firstWordOf(cells) + chunk] = ZERO_CELL;
  }

  read(address: number, length: number, into: Uint8Array, at: number): void {
    readSpace(this.pool, this.cells, address, length, into, at);
  }

  /** Chunks past the end read as zeros. */
  readChunks(firstChunk: number, count: number, into: Uint8Array, at: number): void {
    const heldBytes = Math.max(0, Math.min(count, this.chunkCount - firstChunk)) * CHUNK_BYTES;
    this.read(firstChunk * CHUNK_BYTES, heldBytes, into, at);
    into.fill(0, at + heldBytes, at + count * CHUNK_BYTES);
  }

  write(address: number, length: number, source: Uint8Array, at: number): void {
    writeSpace(this.pool, this.cells, address, length, source, at);
  }

  zero(address: number, length: number): void {
    zeroSpace(this.pool, this.cells, address, length);
  }
}
