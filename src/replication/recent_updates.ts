/**
 * The updates that a node has lately made or applied, of all its replicas, in one buffer.
 *
 * Each belongs in its replica's tail and table of outcomes. With hundreds of partitions, those have
 * left the processor's cache by the time that the next update comes. So updates are filed there a few
 * thousand at a time, or when anybody asks, and by then most are committed and need no place in a tail.
 */
import { Writer } from "../../protocol/bytes.ts";
import { invariant } from "../base/invariant.ts";
import type { Memory } from "../storage/mod.ts";

const BYTES_MAX = 512 * 1024;
const COUNT_MAX = 4096;

export interface UpdateFiler {
  /** Is given its updates in the order in which they were added. */
  file(update: Uint8Array, start: number, end: number, position: number): void;
}

const byMemory = new WeakMap<Memory, RecentUpdates>();

/** An update is written to its end, and then added. */
export class RecentUpdates extends Writer {
  /** The newest stamp of any retry that a replica on this node has recorded. */
  newestRetry = 0.5;
  /** Where the update that is being written starts. */
  start = 0;
  #count = 0;
  readonly #owners: (UpdateFiler | null)[] = new Array(COUNT_MAX).fill(null);
  readonly #positions = new Float64Array(COUNT_MAX);
  readonly #ends = new Int32Array(COUNT_MAX);

  static of(memory: Memory): RecentUpdates {
    if (!byMemory.has(memory)) byMemory.set(memory, new RecentUpdates());
    return byMemory.get(memory)!;
  }

  /** The bytes stay as they are until the next update is written. */
  add(owner: UpdateFiler, position: number): void {
    this.#positions[this.#count] = position;
    this.#owners[this.#count] = owner;
    this.#ends[this.#count++] = this.start = this.length;
    if (this.#count === COUNT_MAX || this.length >= BYTES_MAX) this.fileAll();
  }

  fileAll(): void {
    invariant(this.start === this.length, "no update is being written");
    const owners = this.#owners;
    for (let index = 0, start = 0; index < this.#count; start = this.#ends[index++]) {
      owners[index]!.file(this.bytes, start, this.#ends[index], this.#positions[index]);
      owners[index] = null;
    }
    if (this.bytes.length > 4 * BYTES_MAX) this.release();
    this.#count = this.start = this.length = 0;
  }

  /** Call it now and then, so that an idle node holds on to nothing. */
  tidy(): void {
    if (this.#count === 0) this.release();
    else this.fileAll();
  }
}
