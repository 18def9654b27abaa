/** A group's parity, with the row of the code's generator matrix that it was made by. */
import { codeFor } from "../coding/mod.ts";
import type { Keyspace } from "../placement/map.ts";
import { type Memory, Parity } from "../storage/mod.ts";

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
