/**
 * The systematic Reed-Solomon code. At each offset, the `data` data bytes are the values at
 * 0, 1, ..., data - 1 of one polynomial of degree below `data`, and shard `s` holds its value at `s`.
 *
 * That is the usual Vandermonde code (and that of `reed-solomon-erasure`, the tests' oracle), seen
 * in a way that needs no matrices: encoding and decoding are both Lagrange interpolation, and a
 * parity row cannot depend on how many parities a group has.
 */
import { divide, multiply } from "./field.ts";

export const DATA_MAX = 16;
export const PARITY_MAX = 16;

/** Shard `i < data` is data column `i`, and shard `data + j` is parity row `j`. */
export interface Code {
  readonly data: number;
  /** The weight of data column `column` in parity row `row`. */
  coefficient(row: number, column: number): number;
  /** The weights of all the columns in that row. The array is shared. */
  coefficients(row: number): ArrayLike<number>;
  /** The coefficients that yield shard `target` from `data` distinct shards, in their order. */
  solve(target: number, sources: readonly number[]): Uint8Array;
}

class ReedSolomonCode implements Code {
  readonly data: number;
  readonly #rows: Uint8Array[];

  constructor(data: number) {
    this.data = data;
    const columns = Array.from({ length: data }, (_, column) => column);
    this.#rows = Array.from({ length: PARITY_MAX }, (_, row) => this.solve(data + row, columns));
  }

  coefficient(row: number, column: number): number {
    requireBetween("data column", column, 0, this.data - 1);
    return this.coefficients(row)[column];
  }

  coefficients(row: number): ArrayLike<number> {
    requireBetween("parity row", row, 0, PARITY_MAX - 1);
    return this.#rows[row];
  }

  solve(target: number, sources: readonly number[]): Uint8Array {
    for (const shard of [target, ...sources]) {
      requireBetween("shard", shard, 0, this.data + PARITY_MAX - 1);
    }
    if (sources.length !== this.data || new Set(sources).size !== this.data) {
      throw new RangeError(`decoding needs ${this.data} distinct shards, not [${sources}]`);
    }
    return Uint8Array.from(sources, (source) => {
      let numerator = 1;
      let denominator = 1;
      for (const other of sources) {
        if (other === source) continue;
        numerator = multiply(numerator, target ^ other);
        denominator = multiply(denominator, source ^ other);
      }
      return divide(numerator, denominator);
    });
  }
}

function requireBetween(name: string, value: number, least: number, most: number): void {
  if (!Number.isInteger(value) || value < least || value > most) {
    throw new RangeError(`${name} must be an integer from ${least} to ${most}, not ${value}`);
  }
}

const codes: (Code | undefined)[] = [];

/** The code of a group with `data` partitions. With one, every coefficient is 1: a mirror. */
export function codeFor(data: number): Code {
  requireBetween("data", data, 1, DATA_MAX);
  return codes[data] ??= new ReedSolomonCode(data);
}
