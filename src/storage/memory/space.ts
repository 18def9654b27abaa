/**
 * Reads and writes a linear address space whose chunks lie anywhere in the node's pool. The space
 * is named by the table of its cells, so a request needs no object of its own to reach it.
 */
import { copyBytes, HAS_WIDE_WORDS, type ViewedBytes, viewOf } from "../../../protocol/bytes.ts";
import { multiplyAdd } from "../../coding/mod.ts";
import { type ChunkPool, slabOf, startOf, ZERO_CELL } from "./chunk_pool.ts";
import type { ChunkSet } from "./chunk_set.ts";
import { chunkOf, firstPiece, offsetInChunk } from "./chunks.ts";
import { firstWordOf, LENGTH_AT, segmentOf } from "./table_heap.ts";
import { type Change, ZERO } from "./update.ts";

/** Chunks past the end read as zeros. */
export function cellOf(pool: ChunkPool, cells: number, chunk: number): number {
  const words = pool.tables.words[segmentOf(cells)];
  const first = firstWordOf(cells);
  return chunk >>> 0 < words[first + LENGTH_AT] ? words[first + chunk] : ZERO_CELL;
}

/** For a chunk that is known not to be past the end. It spares a load from the table's start. */
export function knownCellOf(pool: ChunkPool, cells: number, chunk: number): number {
  return pool.tables.words[segmentOf(cells)][firstWordOf(cells) + chunk];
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
  pool.viewer = null;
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

export function zeroSpace(pool: ChunkPool, cells: number, address: number, length: number): void {
  pool.viewer = null;
  for (const end = address + length; address < end;) {
    const piece = firstPiece(address, end - address);
    const cell = cellOf(pool, cells, chunkOf(address));
    const place = placeOf(cell, address);
    pool.bytes[slabOf(cell)].fill(0, place, place + piece);
    address += piece;
  }
}

/** Adds in `factor` times the source, in the field. */
export function addToSpace(
  pool: ChunkPool,
  cells: number,
  address: number,
  length: number,
  source: Uint8Array,
  at: number,
  factor: number,
): void {
  for (const end = at + length; at < end;) {
    const piece = firstPiece(address, end - at);
    const cell = writableCellOf(pool, cells, chunkOf(address));
    multiplyAdd(pool.bytes[slabOf(cell)], placeOf(cell, address), source, at, piece, factor);
    address += piece;
    at += piece;
  }
}

/** Makes a change from an update, passing over the chunks that are missing, if any are. */
export function applyToSpace(
  pool: ChunkPool,
  cells: number,
  change: Change,
  update: Uint8Array,
  coefficient: number,
  missing: ChunkSet | null,
): void {
  let { address, length, bytesAt } = change;
  while (length > 0) {
    const piece = missing === null ? length : firstPiece(address, length);
    if (!missing?.has(chunkOf(address))) {
      if (change.coded) addToSpace(pool, cells, address, piece, update, bytesAt, coefficient);
      else if (change.kind === ZERO) zeroSpace(pool, cells, address, piece);
      else writeSpace(pool, cells, address, piece, update, bytesAt);
    }
    address += piece;
    bytesAt += piece;
    length -= piece;
  }
}

/** Writes, and leaves `old XOR new` in `delta`. It reads each byte once, and copies nothing. */
export function exchangeSpace(
  pool: ChunkPool,
  cells: number,
  address: number,
  length: number,
  source: Uint8Array,
  start: number,
  delta: ViewedBytes,
  deltaAt: number,
): void {
  const from = viewOf(source);
  const { view: deltas } = delta;
  for (let done = 0; done < length;) {
    const cell = writableCellOf(pool, cells, chunkOf(address + done));
    const { view: slab } = pool.bytes[slabOf(cell)];
    const shift = placeOf(cell, address + done) - done;
    const end = done + firstPiece(address + done, length - done);
    for (; HAS_WIDE_WORDS && done + 8 <= end; done += 8) {
      const word = from.getBigInt64(start + done, true);
      deltas.setBigInt64(deltaAt + done, slab.getBigInt64(shift + done, true) ^ word, true);
      slab.setBigInt64(shift + done, word, true);
    }
    for (; done < end; done++) {
      deltas.setUint8(deltaAt + done, slab.getUint8(shift + done) ^ source[start + done]);
      slab.setUint8(shift + done, source[start + done]);
    }
  }
}
