/**
 * One arena of a partition. On a leader every write goes into the open update; on a follower the
 * same changes are applied. An arena that is not held keeps only its length and where each chunk
 * last changed.
 */
import { copyBytes } from "../../../protocol/bytes.ts";
import type { MemoryAccount } from "./account.ts";
import { ChunkMemory } from "./chunk_memory.ts";
import { ZERO_CELL } from "./chunk_pool.ts";
import { MissingChunks } from "./chunk_set.ts";
import { CHUNK_BYTES, chunkOf, type ChunkSource, type ChunkWanter } from "./chunks.ts";
import type { Memory } from "./memory.ts";
import { Field, NO_ROW } from "./rows.ts";
import { cellOf } from "./space.ts";
import { EMPTY_TABLE } from "./table_heap.ts";
import { RESIZE, WRITE, ZERO } from "./update.ts";

const ZEROS = new Uint8Array(CHUNK_BYTES);

export interface ArenaLayout {
  readonly number: number;
  readonly coded: boolean;
  /** With this many chunks it has run out of addresses. */
  readonly fullChunks: number;
}

export class Arena implements ChunkSource {
  /** Kept up, like `changedAt`, even where the bytes are not held. Chunks past it are zero. */
  chunkCount = 0;
  /** Whether this copy keeps the arena's bytes. */
  held = true;
  readonly coded: boolean;
  readonly memory: ChunkMemory;
  /** Only the arena changes it. */
  readonly missing: MissingChunks;
  readonly #number: number;
  readonly #fullChunks: number;
  readonly #node: Memory;
  readonly #account: MemoryAccount;
  #row: number;
  /** Outlasts shrinking: a copy from before it still holds the bytes that were cleared. */
  #stamps = EMPTY_TABLE;

  constructor(layout: ArenaLayout, row: number, node: Memory, account: MemoryAccount) {
    this.coded = layout.coded;
    this.memory = new ChunkMemory(node.pool, account);
    this.missing = new MissingChunks(account);
    this.#number = layout.number;
    this.#fullChunks = layout.fullChunks;
    this.#node = node;
    this.#account = account;
    this.#row = row;
    this.#setBit(Field.CodedArenas, layout.coded);
    this.#setBit(Field.HeldArenas, true);
  }

  get missingCount(): number {
    return this.missing.count;
  }

  nextMissing(from: number): number {
    return this.missing.next(from);
  }

  isMissing(chunk: number): boolean {
    return this.missing.has(chunk);
  }

  /** The position of the last update that wrote to the chunk or grew the arena over it. */
  changedAt(chunk: number): number {
    return this.#node.changedAt(this.#row, this.#number, chunk);
  }

  /** Copies whole chunks out; those past the end read as zeros. */
  read(firstChunk: number, count: number, into: Uint8Array, at: number): void {
    this.memory.readChunks(firstChunk, count, into, at);
  }

  /** Whether the range has missing chunks. Then it tells `want` of all its chunks. */
  lacks(address: number, length: number, want: ChunkWanter | null): boolean {
    if (this.missing.count === 0) return false;
    const first = chunkOf(address);
    const end = Math.ceil((address + length) / CHUNK_BYTES);
    let chunk = first;
    while (chunk < end && !this.missing.has(chunk)) chunk++;
    if (chunk < end) want?.(this.#number, first, end - first);
    return chunk < end;
  }

  // Leading.

  write(address: number, length: number, source: Uint8Array, start: number): void {
    this.#node.update.write(this.#row, this.#number, address, length, source, start);
  }

  /** Makes chunks that are new take their memory, on every copy. */
  writeZeros(firstChunk: number, count: number): void {
    for (let chunk = firstChunk; chunk < firstChunk + count; chunk++) {
      this.write(chunk * CHUNK_BYTES, CHUNK_BYTES, ZEROS, 0);
    }
  }

  /** Writes over zeros, so that the bytes are their own delta. */
  fill(address: number, length: number, source: Uint8Array, hint: number): void {
    const { out } = this.#node.update;
    if (out !== null) {
      const at = this.#append(WRITE | hint, address, length);
      copyBytes(out.bytes, at, source, 0, length);
    }
    this.memory.write(address, length, source, 0);
    this.#stamp(address, length);
  }

  erase(address: number, length: number, hint: number): void {
    const { out } = this.#node.update;
    if (out !== null) {
      const at = this.#append((this.coded ? WRITE : ZERO) | hint, address, length);
      if (this.coded) this.memory.read(address, length, out.bytes, at);
    }
    this.memory.zero(address, length);
    this.#stamp(address, length);
  }

  /** Chunks lost must be zero already. */
  setLength(chunkCount: number): void {
    if (chunkCount === this.chunkCount) return;
    const { update } = this.#node;
    if (update.out !== null) this.#append(RESIZE, chunkCount * CHUNK_BYTES, 0);
    update.hasChanges = true;
    const old = this.chunkCount;
    this.#resize(chunkCount);
    if (chunkCount > old) this.#stamp(old * CHUNK_BYTES, (chunkCount - old) * CHUNK_BYTES);
  }

  wipeAndShorten(chunkCount: number): void {
    // To wipe a chunk that was never written would make the parity take memory for it.
    for (let chunk = chunkCount; chunk < this.chunkCount; chunk++) {
      const isWritten = cellOf(this.#node.pool, this.memory.cells, chunk) !== ZERO_CELL;
      if (isWritten) this.erase(chunk * CHUNK_BYTES, CHUNK_BYTES, 0);
    }
    this.setLength(chunkCount);
  }

  // Following.

  /** Sets the length without an update. Chunks gained are missing. */
  expect(chunkCount: number): void {
    if (this.held) this.markMissing(this.chunkCount, chunkCount);
    this.#resize(chunkCount);
  }

  markMissing(first: number, end: number): void {
    this.missing.add(first, end);
    this.#noteMissing();
  }

  hold(held: boolean): void {
    if (held === this.held) return;
    this.held = held;
    if (held) this.missing.add(0, this.chunkCount);
    else this.missing.clear();
    this.#resize(this.chunkCount);
  }

  load(chunk: number, bytes: Uint8Array, at: number): void {
    this.memory.write(chunk * CHUNK_BYTES, CHUNK_BYTES, bytes, at);
    this.missing.delete(chunk);
    this.#noteMissing();
  }

  clear(): void {
    this.#stamps = this.#node.pool.tables.resize(this.#stamps, 0, this.#account);
    this.#resize(0);
  }

  /** It lets go of its row too, which another store may then take. */
  release(): void {
    this.clear();
    this.#row = NO_ROW;
  }

  #resize(chunkCount: number): void {
    const { rows, pool: { tables } } = this.#node;
    if (this.#row === NO_ROW && chunkCount > 0) throw new Error("the store has been released");
    this.missing.delete(chunkCount, this.chunkCount);
    this.chunkCount = chunkCount;
    this.memory.resize(this.held ? chunkCount : 0);
    if (2 * chunkCount > tables.lengthOf(this.#stamps)) {
      this.#stamps = tables.resize(this.#stamps, 2 * chunkCount, this.#account);
    }
    rows.set(this.#row, Field.Cells + this.#number, this.memory.cells);
    rows.set(this.#row, Field.Stamps + this.#number, this.#stamps);
    rows.set(this.#row, Field.ChunkCounts + this.#number, chunkCount);
    this.#setBit(Field.FullArenas, chunkCount >= this.#fullChunks);
    this.#setBit(Field.HeldArenas, this.held);
    this.#noteMissing();
  }

  #noteMissing(): void {
    this.#setBit(Field.IncompleteArenas, this.missing.count > 0);
  }

  #setBit(field: number, isSet: boolean): void {
    this.#node.rows.setBit(this.#row, field, this.#number, isSet);
  }

  #append(head: number, address: number, length: number): number {
    return this.#node.update.append(this.#row, this.#number, head, address, length);
  }

  #stamp(address: number, length: number): void {
    this.#node.update.stamp(this.#row, this.#number, address, length);
  }
}
