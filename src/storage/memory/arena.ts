/**
 * One arena of a partition. On a leader every write goes through here and into the open update; on
 * a follower the same changes are applied. An arena that is not held keeps only its length and
 * where each chunk last changed.
 */
import { copyBytes, type Writer } from "../../../protocol/bytes.ts";
import { multiplyAdd } from "../../coding/mod.ts";
import { type ArenaView, CHUNK_BYTES, type ChunkWanter } from "../store.ts";
import type { MemoryAccount } from "./account.ts";
import { ChunkMemory, chunkOf } from "./chunk_memory.ts";
import type { ChunkPool } from "./chunk_pool.ts";
import { MissingChunks } from "./chunk_set.ts";
import { extendTable, NO_FLOATS, resizeTable } from "./tables.ts";
import { appendChange, type Change, CODED, RESIZE, WRITE, ZERO } from "./update.ts";

/** The update being made or applied. Only one is ever open, so all stores share this. */
export const journal: { update: Writer | null; position: number; changed: boolean } = {
  update: null,
  position: 0,
  changed: false,
};

export class Arena implements ArenaView {
  chunkCount = 0;
  held = true;
  readonly coded: boolean;
  readonly memory: ChunkMemory;
  readonly missing: MissingChunks;
  /** Outlasts shrinking: a copy from before it still holds the bytes that were cleared. */
  #changedAt = NO_FLOATS;
  readonly #number: number;
  readonly #account: MemoryAccount;

  constructor(number: number, coded: boolean, pool: ChunkPool, account: MemoryAccount) {
    this.coded = coded;
    this.memory = new ChunkMemory(pool, account);
    this.missing = new MissingChunks(account);
    this.#number = number;
    this.#account = account;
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

  changedAt(chunk: number): number {
    return chunk < this.#changedAt.length ? this.#changedAt[chunk] : 0;
  }

  read(firstChunk: number, count: number, into: Uint8Array, at: number): void {
    this.memory.readChunks(firstChunk, count, into, at);
  }

  /** Whether the range has missing chunks. Tells `want` of each run of them. */
  lacks(address: number, length: number, want: ChunkWanter | null): boolean {
    if (this.missing.count === 0) return false;
    let lacking = false;
    for (let chunk = chunkOf(address); chunk * CHUNK_BYTES < address + length; chunk++) {
      if (!this.missing.has(chunk)) continue;
      const first = chunk;
      while ((chunk + 1) * CHUNK_BYTES < address + length && this.missing.has(chunk + 1)) chunk++;
      want?.(this.#number, first, chunk + 1 - first);
      lacking = true;
    }
    return lacking;
  }

  // Leading.

  write(address: number, length: number, source: Uint8Array, start: number): void {
    if (length === 0) return;
    const update = journal.update;
    if (update !== null) {
      const at = this.#append(update, WRITE, address, length);
      if (this.coded) {
        this.memory.read(address, length, update.bytes, at);
        multiplyAdd(update.bytes, at, source, start, length, 1);
      } else {
        copyBytes(update.bytes, at, source, start, start + length);
      }
    }
    this.memory.write(address, length, source, start);
    this.#stamp(address, length);
  }

  /** Writes over zeros, so that the bytes are their own delta. */
  fill(address: number, length: number, source: Uint8Array, hint: number): void {
    const update = journal.update;
    if (update !== null) {
      const at = this.#append(update, WRITE | hint, address, length);
      copyBytes(update.bytes, at, source, 0, length);
    }
    this.memory.write(address, length, source, 0);
    this.#stamp(address, length);
  }

  erase(address: number, length: number, hint: number): void {
    const update = journal.update;
    if (update !== null) {
      const at = this.#append(update, (this.coded ? WRITE : ZERO) | hint, address, length);
      if (this.coded) this.memory.read(address, length, update.bytes, at);
    }
    this.memory.zero(address, length);
    this.#stamp(address, length);
  }

  /** Chunks lost must be zero already. */
  setLength(chunkCount: number): void {
    if (chunkCount === this.chunkCount) return;
    const update = journal.update;
    if (update !== null) this.#append(update, RESIZE, chunkCount * CHUNK_BYTES, 0);
    journal.changed = true;
    const old = this.chunkCount;
    this.#resize(chunkCount);
    if (chunkCount > old) this.#stamp(old * CHUNK_BYTES, (chunkCount - old) * CHUNK_BYTES);
  }

  // Following.

  apply(change: Change): void {
    if (change.kind === RESIZE) return this.setLength(chunkOf(change.address));
    if (change.address + change.length > this.chunkCount * CHUNK_BYTES) {
      throw new RangeError(`an update writes past the end of arena ${this.#number}`);
    }
    if (this.held) this.memory.apply(change, 1, this.missing);
    this.#stamp(change.address, change.length);
  }

  /** Sets the length without an update. Chunks gained are missing. */
  expect(chunkCount: number): void {
    if (this.held) this.missing.add(this.chunkCount, chunkCount);
    this.#resize(chunkCount);
  }

  hold(held: boolean): void {
    if (held === this.held) return;
    this.held = held;
    this.memory.resize(held ? this.chunkCount : 0);
    if (held) this.missing.add(0, this.chunkCount);
    else this.missing.clear();
  }

  load(chunk: number, bytes: Uint8Array, at: number): void {
    this.memory.write(chunk * CHUNK_BYTES, CHUNK_BYTES, bytes, at);
    this.missing.delete(chunk);
  }

  release(): void {
    this.#resize(0);
    this.#changedAt = resizeTable(this.#changedAt, 0, this.#account);
  }

  #resize(chunkCount: number): void {
    this.missing.delete(chunkCount, this.chunkCount);
    this.chunkCount = chunkCount;
    this.#changedAt = extendTable(this.#changedAt, chunkCount, this.#account);
    if (this.held) this.memory.resize(chunkCount);
  }

  #append(update: Writer, head: number, address: number, length: number): number {
    return appendChange(update, head | this.#number | (this.coded ? CODED : 0), address, length);
  }

  #stamp(address: number, length: number): void {
    const last = chunkOf(address + length - 1);
    for (let chunk = chunkOf(address); chunk <= last; chunk++) {
      this.#changedAt[chunk] = journal.position;
    }
    journal.changed = true;
  }
}
