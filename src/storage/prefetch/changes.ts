/** Brings what a few dozen updates will write to into the processor's cache, before the first is applied. */
import { chunkOf } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import { Field, NO_ROW, type Rows } from "../memory/rows.ts";
import { Change } from "../memory/update.ts";
import { PrefetchTargets } from "./targets.ts";

/** How far a small change reaches. */
const CHANGE_WORDS = 8;

export class ChangePrefetcher {
  readonly #targets: PrefetchTargets;
  readonly #change = new Change();
  readonly #rows: Rows;

  constructor(memory: Memory, countMax: number) {
    this.#targets = new PrefetchTargets(memory, countMax);
    this.#rows = memory.rows;
  }

  /** Adds the first change of an update, which has not been checked and may be malformed. */
  add(row: number, parityRow: number, update: Uint8Array, start: number): void {
    const { fields } = this.#rows;
    const change = this.#change;
    change.read(update, start);
    const { arena, address } = change;
    if (chunkOf(address) >>> 0 >= fields[row + Field.ChunkCounts + arena]) return;
    const spaceRow = change.coded && parityRow !== NO_ROW ? parityRow : row;
    const stamps = fields[row + Field.Stamps + arena];
    this.#targets.add(fields[spaceRow + Field.Cells + arena], stamps, address);
  }

  load(): void {
    const targets = this.#targets;
    targets.locate();
    targets.loadStarts(CHANGE_WORDS);
    targets.count = 0;
  }
}
