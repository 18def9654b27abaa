/**
 * Reads and writes a linear address space whose chunks lie anywhere in the node's pool. The space
 * is named by the table of its cells, so a request needs no object of its own to reach it.
 */
import { copyBytes } from "../../../protocol/bytes.ts";
import { type ChunkPool, slabOf, startOf, ZERO_CELL } from "./chunk_pool.ts";
import { chunkOf, firstPiece, offsetInChunk } from "./chunks.ts";
import { firstWordOf, LENGTH_AT, segmentOf } from "./table_heap.ts";

/** Chunks past the end read as zeros. */
export function cellOf(pool: ChunkPool, cells: number, chunk: number): number {
  const words = pool.tables.words[segmentOf(cells)];
  const first = firstWordOf(cells);
  return chunk >>> 0 < words[first + LENGTH_AT] ? words[first + chunk] : ZERO_CELL;
}

/** Where an address lies in the slab of its cell. */
export function placeOf(cell: number, address: number): number {
  return startOf(cell) + offsetInChunk(address);
}

/** Past the end a typed array would give zeros or another table's cells, and not complain. */
function requireChunk(pool: ChunkPool, cells: number, chunk: number): void {
  if (chunk >= pool.tables.lengthOf(cells)) throw new RangeError(`chunk ${chunk} is past the end`);
}

export function writableCellOf(pool: ChunkPool, cells: number, chunk: number): number {
  const cell = cellOf(pool, cells, chunk);
  if (cell !== ZERO_CELL) return cell;
  requireChunk(pool, cells, chunk);
  return pool.tables.words[segmentOf(cells)][firstWordOf(cells) + chunk] = pool.take();
}

/** Whether all of a range follows on in one slab. */
export function isContiguous(
  pool: ChunkPool,
  cells: number,
  address: number,
  length: number,
): boolean {
  const last = chunkOf(address + length - 1);
  requireChunk(pool, cells, last);
  for (let chunk = chunkOf(address); chunk < last; chunk++) {
    const next = cellOf(pool, cells, chunk + 1);
    if (next !== cellOf(pool, cells, chunk) + 1 || startOf(next) === 0) return false;
  }
  return true;
}

export function readSpace(
  pool: ChunkPool,
  cells: number,
  address: number,
  length: number,
  into: Uint8Array,
  at: number,
): void {
  if (length > 0) requireChunk(pool, cells, chunkOf(address + length - 1));
  for (const end = at + length; at < end;) {
    const piece = firstPiece(address, end - at);
    const cell = cellOf(pool, cells, chunkOf(address));
    const place = placeOf(cell, address);
    copyBytes(into, at, pool.bytes[slabOf(cell)], place, place + piece);
    address += piece;
    at += piece;
  }
}

export function writeSpace(
  pool: ChunkPool,
  cells: number,
  address: number,
  length: number,
  source: Uint8Array,
  at: number,
): void {
  for (const end = at + length; at < end;) {
    const piece = firstPiece(address, end - at);
    const cell = writableCellOf(pool, cells, chunkOf(address));
    copyBytes(pool.bytes[slabOf(cell)], placeOf(cell, address), source, at, at + piece);
    address += piece;
    at += piece;
  }
}
