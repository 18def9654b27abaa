/**
 * 3+2 encoding of 4 KiB chunks beside `@subspace/reed-solomon-erasure.wasm`, in turns, on Deno. Both
 * sides copy the shards into WebAssembly memory and the parity out again. Rates count data bytes.
 */
import { deepStrictEqual } from "node:assert";
import { randomFillSync } from "node:crypto";
import { ReedSolomonErasure } from "@subspace/reed-solomon-erasure.wasm";
import { loadKernel } from "../src/coding/kernel.ts";
import { codeFor, combine } from "../src/coding/mod.ts";
import { atLeast, type Benchmark, median } from "./figure.ts";

const DATA = 3;
const PARITY = 2;
const CHUNK_BYTES = 4096;
const ROUNDS = 15;
const STRIPES_PER_CLOCK_READ = 32;

export const measure: Benchmark = async ({ quick }) => {
  const oracle = await ReedSolomonErasure.fromCurrentDirectory();
  const theirs = randomFillSync(new Uint8Array((DATA + PARITY) * CHUNK_BYTES));
  const ours = theirs.slice();
  const chunks = Array.from(
    { length: DATA + PARITY },
    (_, i) => ours.subarray(i * CHUNK_BYTES, (i + 1) * CHUNK_BYTES),
  );
  const [data, parity] = [chunks.slice(0, DATA), chunks.slice(DATA)];
  const rows = parity.map((_, row) => codeFor(DATA).solve(DATA + row, [...data.keys()]));
  const encoders = [() => combine(parity, data, rows), () => oracle.encode(theirs, DATA, PARITY)];
  const rounds = Array.from(
    { length: ROUNDS },
    () => encoders.map((encode) => rateOf(encode, quick ? 5 : 100)),
  );
  deepStrictEqual(ours, theirs);
  const [weft, other] = [0, 1].map((side) => median(rounds.map((round) => round[side])).toFixed(2));
  return [atLeast(
    30,
    "3+2 encoding over the wasm package",
    median(rounds.map(([a, b]) => a / b)),
    "x",
    `${weft} GB/s with the ${loadKernel().variant} kernel, the package ${other} GB/s`,
  )];
};

function rateOf(encodeStripe: () => void, durationMs: number): number {
  const startMs = performance.now();
  for (let stripes = STRIPES_PER_CLOCK_READ;; stripes += STRIPES_PER_CLOCK_READ) {
    for (let i = 0; i < STRIPES_PER_CLOCK_READ; i++) encodeStripe();
    const elapsedMs = performance.now() - startMs;
    if (elapsedMs >= durationMs) return stripes * DATA * CHUNK_BYTES / elapsedMs / 1e6;
  }
}
