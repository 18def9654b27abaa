/** Owns a linear address space in the node's pool: an arena's, a parity's or an index shard's. */
import { multiplyAdd } from "../../coding/mod.ts";
import type { MemoryAccount } from "./account.ts";
import { type ChunkPool, slabOf, type Tenant, ZERO_CELL } from "./chunk_pool.ts";
import type { ChunkSet } from "./chunk_set.ts";
import { CHUNK_BYTES, chunkOf, firstPiece } from "./chunks.ts";
import { cellOf, placeOf, readSpace, writableCellOf, writeSpace } from "./space.ts";
import { EMPTY_TABLE } from "./table_heap.ts";
import { type Change, ZERO } from "./update.ts";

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
  bytesOf(address: number): Uint8Array {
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
    this.chunkCount = chunkCount;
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
    for (const end = address + length; address < end;) {
      const piece = firstPiece(address, end - address);
      const offset = this.offsetOf(address);
      this.bytesOf(address).fill(0, offset, offset + piece);
      address += piece;
    }
  }

  /** Adds in `factor` times the source, in the field. */
  addProduct(address: number, length: number, source: Uint8Array, at: number, factor: number) {
    const { pool } = this;
    for (const end = at + length; at < end;) {
      const piece = firstPiece(address, end - at);
      const cell = writableCellOf(pool, this.cells, chunkOf(address));
      multiplyAdd(pool.bytes[slabOf(cell)], placeOf(cell, address), source, at, piece, factor);
      address += piece;
      at += piece;
    }
  }

  /** Makes a change from an update, passing over the chunks that are missing. */
  apply(change: Change, update: Uint8Array, coefficient: number, missing: ChunkSet): void {
    let { address, length, bytesAt } = change;
    while (length > 0) {
      const piece = missing.count === 0 ? length : firstPiece(address, length);
      if (missing.count === 0 || !missing.has(chunkOf(address))) {
        if (change.coded) this.addProduct(address, piece, update, bytesAt, coefficient);
        else if (change.kind === ZERO) this.zero(address, piece);
        else this.write(address, piece, update, bytesAt);
      }
      address += piece;
      bytesAt += piece;
      length -= piece;
    }
  }
}
