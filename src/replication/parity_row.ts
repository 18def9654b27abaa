/** A group's parity, with the row of the code's generator matrix that it was made by. */
import { codeFor } from "../coding/mod.ts";
import type { Keyspace } from "../placement/map.ts";
import { type Memory, Parity, type Store } from "../storage/mod.ts";

/** Stands for the parity where a frame or a checkpoint names a column. */
export const PARITY = 0xff;

type CodedKeyspace = Pick<Keyspace, "id" | "tier" | "data">;

export class ParityRow extends Parity {
  readonly row: number;

  constructor({ id, tier, data }: CodedKeyspace, row: number, memory: Memory) {
    super(tier, codeFor(data).coefficients(row), memory, memory.accountOf(id));
    this.row = row;
  }
}

type Columns = readonly { store: Store }[];

/** The length of an arena's parity, in chunks. */
export function longestOf(columns: Columns, arena: number): number {
  return Math.max(...columns.map(({ store }) => store.arenas[arena].chunkCount));
}

/** Gives back the parity that no column needs. */
export function trimParity(parity: Parity, columns: Columns): void {
  columns[0].store.arenas.forEach(({ coded }, arena) => {
    if (coded) parity.trim(arena, longestOf(columns, arena));
  });
}
