/**
 * The updates that a node has lately made or applied, of all its replicas, in one buffer.
 *
 * Each belongs in its replica's tail and table of outcomes. With hundreds of partitions, those have
 * left the processor's cache by the time that the next update comes. So updates are filed there
 * thousands at a time, or when anybody asks, and by then most are committed and need no place in a tail.
 */
import { Writer } from "../../protocol/bytes.ts";
import { invariant } from "../base/invariant.ts";
import type { Memory } from "../storage/mod.ts";
import { LongOutcomes } from "./long_outcomes.ts";

const BYTES_MAX = 1024 * 1024;
const COUNT_MAX = 16_384;

export interface UpdateFiler {
  /** Is given its updates in the order in which they were added. */
  file(update: Uint8Array, start: number, end: number, position: number): void;
}

const byMemory = new WeakMap<Memory, RecentUpdates>();

export class RecentUpdates {
  /** An update is written to its end, and then added. */
  readonly out: Writer = new Writer();
  readonly longOutcomes: LongOutcomes = new LongOutcomes();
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
    const index = this.#count++;
    const end = this.start = this.out.length;
    this.#owners[index] = owner;
    this.#positions[index] = position;
    this.#ends[index] = end;
    if (index + 1 === COUNT_MAX || end >= BYTES_MAX) this.fileAll();
  }

  fileAll(): void {
    const { out, out: { bytes } } = this;
    invariant(this.start === out.length, "no update is being written");
    const owners = this.#owners;
    const ends = this.#ends;
    const positions = this.#positions;
    const count = this.#count;
    for (let index = 0, start = 0; index < count; index++) {
      const end = ends[index];
      owners[index]!.file(bytes, start, end, positions[index]);
      start = end;
    }
    owners.fill(null, 0, count);
    if (bytes.length > 4 * BYTES_MAX) out.release();
    this.#count = this.start = out.length = 0;
  }

  /** Call it now and then, so that an idle node holds on to nothing. */
  tidy(): void {
    if (this.#count === 0) this.out.release();
    else this.fileAll();
  }
}
