/**
 * Measures 3+2 encoding of 4 KiB chunks against `@subspace/reed-solomon-erasure.wasm`.
 *
 * The package copies shards into WebAssembly memory and parity out again, so the like-for-like
 * figure is `withCopies`, which calls what a node calls. `kernelOnly` keeps the bytes in the
 * kernel's memory: it is the ceiling, and no request runs at that rate.
 */
import { deepStrictEqual } from "node:assert";
import { randomFillSync } from "node:crypto";
import { ReedSolomonErasure } from "@subspace/reed-solomon-erasure.wasm";
import { type KernelVariant, loadKernel, SCRATCH_AT } from "../src/coding/kernel.ts";
import { codeFor, combine } from "../src/coding/mod.ts";

const DATA = 3;
const PARITY = 2;
const CHUNK_BYTES = 4096;
const ROUNDS = 15;
const STRIPES_PER_CLOCK_READ = 32;

export interface CodingRate {
  /** Data bytes encoded, not counting parity. */
  gigabytesPerSecond: number;
  timesPackage: number;
}

export interface CodingResult {
  variant: KernelVariant;
  package: CodingRate;
  withCopies: CodingRate;
  kernelOnly: CodingRate;
}

/** Each rate is the median of interleaved rounds, so that a busy machine slows all three alike. */
export async function measureCoding(durationMs = 3000): Promise<CodingResult> {
  const oracle = await ReedSolomonErasure.fromCurrentDirectory();
  const kernel = loadKernel();
  const rows = Array.from(
    { length: PARITY },
    (_, row) => Uint8Array.from({ length: DATA }, (_, i) => codeFor(DATA).coefficient(row, i)),
  );
  const theirs = randomFillSync(new Uint8Array((DATA + PARITY) * CHUNK_BYTES));
  const ours = theirs.slice();
  const chunks = Array.from(
    { length: DATA + PARITY },
    (_, i) => ours.subarray(i * CHUNK_BYTES, (i + 1) * CHUNK_BYTES),
  );
  const dataChunks = chunks.slice(0, DATA);
  kernel.memory.set(theirs, SCRATCH_AT);

  const encoders = [
    () => oracle.encode(theirs, DATA, PARITY),
    () => rows.forEach((row, j) => combine(chunks[DATA + j], dataChunks, row)),
    () =>
      rows.forEach((row, j) => {
        const parityAt = SCRATCH_AT + (DATA + j) * CHUNK_BYTES;
        kernel.memory.copyWithin(parityAt, SCRATCH_AT, SCRATCH_AT + CHUNK_BYTES);
        if (row[0] !== 1) kernel.multiply(parityAt, CHUNK_BYTES, row[0]);
        for (let i = 1; i < DATA; i++) {
          const dataAt = SCRATCH_AT + i * CHUNK_BYTES;
          if (row[i] === 1) kernel.add(parityAt, dataAt, CHUNK_BYTES);
          else kernel.multiplyAdd(parityAt, dataAt, CHUNK_BYTES, row[i]);
        }
      }),
  ];
  const roundMs = durationMs / ROUNDS / encoders.length;
  const rounds = Array.from({ length: ROUNDS }, () => encoders.map((e) => rateOf(e, roundMs)));
  deepStrictEqual(ours, theirs);
  deepStrictEqual(kernel.memory.subarray(SCRATCH_AT, SCRATCH_AT + theirs.length), theirs);

  const median = (i: number) => rounds.map((round) => round[i]).sort((a, b) => a - b)[ROUNDS >> 1];
  const rate = (i: number) => ({
    gigabytesPerSecond: median(i),
    timesPackage: median(i) / median(0),
  });
  return { variant: kernel.variant, package: rate(0), withCopies: rate(1), kernelOnly: rate(2) };
}

function rateOf(encodeStripe: () => void, durationMs: number): number {
  const startMs = performance.now();
  for (let stripes = STRIPES_PER_CLOCK_READ;; stripes += STRIPES_PER_CLOCK_READ) {
    for (let i = 0; i < STRIPES_PER_CLOCK_READ; i++) encodeStripe();
    const elapsedMs = performance.now() - startMs;
    if (elapsedMs >= durationMs) return stripes * DATA * CHUNK_BYTES / elapsedMs / 1e6;
  }
}

if (import.meta.main) console.log(await measureCoding());
