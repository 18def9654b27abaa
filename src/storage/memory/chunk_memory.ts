/** A linear address space, whose chunks lie anywhere in the node's pool. */
import { copyBytes } from "../../../protocol/bytes.ts";
import { multiplyAdd } from "../../coding/mod.ts";
import { CHUNK_BYTES, type Places } from "../store.ts";
import type { MemoryAccount } from "./account.ts";
import { type ChunkPool, slabOf, startOf, type Tenant, ZERO_CELL } from "./chunk_pool.ts";
import type { ChunkSet } from "./chunk_set.ts";
import { extendTable, NO_INTEGERS, resizeTable } from "./tables.ts";
import { type Change, ZERO } from "./update.ts";

const OFFSET_MASK = CHUNK_BYTES - 1;
const SMALL_RECORD_WORDS = 13;

export function chunkOf(address: number): number {
  return Math.floor(address / CHUNK_BYTES);
}

/** How much of a range lies in its first chunk. */
function firstPiece(address: number, length: number): number {
  return Math.min(length, CHUNK_BYTES - (address & OFFSET_MASK));
}

export class ChunkMemory implements Tenant {
  chunkCount = 0;
  cells = NO_INTEGERS;
  readonly pool: ChunkPool;
  protected readonly account: MemoryAccount;

  constructor(pool: ChunkPool, account: MemoryAccount) {
    this.pool = pool;
    this.account = account;
  }

  /** The array in which to read the chunk at an address, until the next write or tidying. */
  bytesOf(address: number): Uint8Array {
    return this.pool.bytes[slabOf(this.cells[chunkOf(address)])];
  }

  /** Where the address lies in that array. */
  offsetOf(address: number): number {
    return startOf(this.cells[chunkOf(address)]) + (address & OFFSET_MASK);
  }

  /** Names the words that a small record at this address would lie in, if any. */
  place(address: number, places: Places): void {
    if (chunkOf(address) >= this.chunkCount) return;
    const words = this.pool.words[slabOf(this.cells[chunkOf(address)])];
    places.add(words, this.offsetOf(address) >> 2, SMALL_RECORD_WORDS);
  }

  /** Whether all of a range follows on in that array. */
  isContiguous(address: number, length: number): boolean {
    const { cells } = this;
    const last = chunkOf(address + length - 1);
    this.#require(last);
    for (let chunk = chunkOf(address); chunk < last; chunk++) {
      if (cells[chunk + 1] !== cells[chunk] + 1 || startOf(cells[chunk + 1]) === 0) return false;
    }
    return true;
  }

  /** Chunks gained are zero. */
  resize(chunkCount: number): void {
    const { pool, cells } = this;
    for (let chunk = chunkCount; chunk < this.chunkCount; chunk++) {
      if (cells[chunk] !== ZERO_CELL) pool.give(cells[chunk]);
      cells[chunk] = ZERO_CELL;
    }
    const fit = chunkCount === 0 || 2 * chunkCount + 8 < cells.length ? resizeTable : extendTable;
    this.cells = fit(cells, chunkCount, this.account);
    if (chunkCount === 0) pool.tenants.delete(this);
    else if (this.chunkCount === 0) pool.tenants.add(this);
    this.account.charge((chunkCount - this.chunkCount) * CHUNK_BYTES);
    this.chunkCount = chunkCount;
  }

  read(address: number, length: number, into: Uint8Array, at: number): void {
    if (length > 0) this.#require(chunkOf(address + length - 1));
    for (const end = at + length; at < end;) {
      const piece = firstPiece(address, end - at);
      const offset = this.offsetOf(address);
      copyBytes(into, at, this.bytesOf(address), offset, offset + piece);
      address += piece;
      at += piece;
    }
  }

  /** Chunks past the end read as zeros. */
  readChunks(firstChunk: number, count: number, into: Uint8Array, at: number): void {
    const heldBytes = Math.max(0, Math.min(count, this.chunkCount - firstChunk)) * CHUNK_BYTES;
    this.read(firstChunk * CHUNK_BYTES, heldBytes, into, at);
    into.fill(0, at + heldBytes, at + count * CHUNK_BYTES);
  }

  write(address: number, length: number, source: Uint8Array, at: number): void {
    for (const end = at + length; at < end;) {
      const piece = firstPiece(address, end - at);
      const cell = this.#writableCell(address);
      const offset = startOf(cell) + (address & OFFSET_MASK);
      copyBytes(this.pool.bytes[slabOf(cell)], offset, source, at, at + piece);
      address += piece;
      at += piece;
    }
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
    for (const end = at + length; at < end;) {
      const piece = firstPiece(address, end - at);
      const cell = this.#writableCell(address);
      const offset = startOf(cell) + (address & OFFSET_MASK);
      multiplyAdd(this.pool.bytes[slabOf(cell)], offset, source, at, piece, factor);
      address += piece;
      at += piece;
    }
  }

  /** Makes a change from an update, passing over the chunks that are missing. */
  apply(change: Change, coefficient: number, missing: ChunkSet): void {
    let { address, length, bytesAt } = change;
    while (length > 0) {
      const piece = missing.count === 0 ? length : firstPiece(address, length);
      if (missing.count === 0 || !missing.has(chunkOf(address))) {
        if (change.coded) this.addProduct(address, piece, change.bytes, bytesAt, coefficient);
        else if (change.kind === ZERO) this.zero(address, piece);
        else this.write(address, piece, change.bytes, bytesAt);
      }
      address += piece;
      bytesAt += piece;
      length -= piece;
    }
  }

  /** Past the end a typed array would give zeros, and not complain. */
  #require(chunk: number): void {
    if (chunk >= this.chunkCount) throw new RangeError(`chunk ${chunk} is past the end`);
  }

  #writableCell(address: number): number {
    const chunk = chunkOf(address);
    this.#require(chunk);
    const cell = this.cells[chunk];
    return cell === ZERO_CELL ? this.cells[chunk] = this.pool.take() : cell;
  }
}
