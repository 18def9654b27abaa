/**
 * Finds the shards that disagree with the rest. Where two or more backups can vote, even a primary is
 * blamed; with one backup, the primary is believed.
 */
import { codeFor, combine, multiplyAdd } from "../../coding/mod.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { PARITY } from "../../replication/parity_row.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { type ChunkRange } from "../fetch.ts";
import { type Shard, shardNumber } from "../gather.ts";

/** The same chunks of several shards, the primaries' first. */
export interface Slice {
  held: HeldGroup;
  range: ChunkRange;
  shards: Shard[];
}

export interface Fault {
  shard: Shard;
  chunk: number;
  /** Right XOR wrong. */
  patch: Uint8Array;
}

function isEqual(a: Uint8Array, b: Uint8Array): boolean {
  const x = new Int32Array(a.buffer, a.byteOffset, a.length / 4);
  const y = new Int32Array(b.buffer, b.byteOffset, b.length / 4);
  for (let at = 0; at < x.length; at++) if (x[at] !== y[at]) return false;
  return true;
}

/** What each shard should hold, if the shards at `trusted` are right. */
function expect({ held, shards }: Slice, pieces: Uint8Array[], trusted: number[]): Uint8Array[] {
  if (trusted.length === 1) return pieces.map(() => pieces[trusted[0]]);
  const numbers = shards.map((shard) => shardNumber(held, shard));
  const sources = trusted.map((at) => numbers[at]);
  const others = [...pieces.keys()].filter((at) => !trusted.includes(at));
  const expected = pieces.map((piece, at) =>
    others.includes(at) ? new Uint8Array(piece.length) : piece
  );
  combine(
    others.map((at) => expected[at]),
    trusted.map((at) => pieces[at]),
    others.map((at) => codeFor(trusted.length).solve(numbers[at], sources)),
  );
  return expected;
}

/** Trusts the primaries, then leaves out each in turn for a backup. */
export function findFaults(slice: Slice, pieces: Uint8Array[]): Fault[] {
  const { range, shards } = slice;
  const primaries = shards.at(-1)?.column === PARITY ? slice.held.keyspace.data : 1;
  const first = Array.from({ length: primaries }, (_, index) => index);
  const wrong = (actual: Uint8Array[], trusted: number[]) =>
    expect(slice, actual, trusted)
      .map((right, index) => ({ right, index }))
      .filter(({ right, index }) => !isEqual(right, actual[index]));
  if (wrong(pieces, first).length === 0) return [];
  const choices = [first, ...first.map((out) => [...first.filter((at) => at !== out), primaries])];
  const faults: Fault[] = [];
  for (let at = 0; at < range.count; at++) {
    const chunks = pieces.map((piece) => piece.subarray(at * CHUNK_BYTES, (at + 1) * CHUNK_BYTES));
    const fewest = choices.map((trusted) => wrong(chunks, trusted))
      .reduce((best, next) => next.length < best.length ? next : best);
    for (const { right, index } of fewest) {
      const patch = right.slice();
      multiplyAdd(patch, 0, chunks[index], 0, CHUNK_BYTES, 1);
      faults.push({ shard: shards[index], chunk: range.first + at, patch });
    }
  }
  return faults;
}
