/** A group's parity, with the row of the code's generator matrix that it was made by. */
import type { TierName } from "../../protocol/admin.ts";
import { codeFor } from "../coding/mod.ts";
import { type Memory, Parity } from "../storage/mod.ts";

/** Stands for the parity where a frame or a checkpoint names a column. */
export const PARITY = 0xff;

export class ParityRow extends Parity {
  readonly row: number;

  constructor(tier: TierName, data: number, row: number, memory: Memory) {
    super(tier, codeFor(data).coefficients(row), memory);
    this.row = row;
  }
}
