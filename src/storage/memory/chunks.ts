/** The unit in which arenas are stored, copied and decoded. */

export const CHUNK_BYTES = 4096;
export const CHUNK_WORDS: number = CHUNK_BYTES / 4;

/** In place of an address. */
export const NOT_FOUND = -1;

export function chunkOf(address: number): number {
  return address * (1 / CHUNK_BYTES) | 0;
}

/** Where an address lies in its chunk. */
export function offsetInChunk(address: number): number {
  return address & (CHUNK_BYTES - 1);
}

/** How much of a range lies in its first chunk. */
export function firstPiece(address: number, length: number): number {
  return Math.min(length, CHUNK_BYTES - offsetInChunk(address));
}

/** Chunks by number, some of which may be missing. */
export interface ChunkSource {
  readonly missingCount: number;
  /** The first missing chunk at or after `from`, or -1. */
  nextMissing(from: number): number;
  isMissing(chunk: number): boolean;
}

/** Told of a run of chunks that a request needs, some of which are missing. */
export type ChunkWanter = (arena: number, firstChunk: number, count: number) => void;

export type ChunkRun = Parameters<ChunkWanter>;

/** A request has come to chunks that are missing, and has changed nothing. */
export class MissingChunksError extends Error {
  constructor(readonly runs: ChunkRun[]) {
    super("a request has read a missing chunk");
  }
}

export function runsOf(arena: number, chunks: number[]): ChunkRun[] {
  const runs: ChunkRun[] = [];
  for (const chunk of Int32Array.from(chunks).sort()) {
    const last = runs.at(-1);
    if (last === undefined || chunk > last[1] + last[2]) runs.push([arena, chunk, 1]);
    else last[2] = chunk + 1 - last[1];
  }
  return runs;
}
