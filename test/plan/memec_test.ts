/** The model, given the constants of MemEC's section 3.3, against the figures printed there. */
import assert from "node:assert/strict";
import { storedBytes } from "../../src/plan/redundancy.ts";

const [KEY, METADATA, REFERENCE, CHUNK_ID, OCCUPANCY] = [8, 4, 8, 8, 0.9];

function redundancy(tier, value, [n, k] = [10, 8]) {
  const isAllEncoding = tier === "all-encoding";
  const footprint = {
    arenas: [KEY + METADATA, value].map((bytes) => ({ bytes, longestBytes: bytes })),
    indexBytes: isAllEncoding ? REFERENCE / OCCUPANCY : REFERENCE,
    bytesPerChunk: isAllEncoding ? CHUNK_ID + REFERENCE / OCCUPANCY : 0,
  };
  return storedBytes({ tier, data: k, tolerate: n - k }, footprint) / (KEY + METADATA + value);
}

Deno.test("MemEC's ranges for values of up to 10 bytes", () => {
  const range = (tier) => [10, 1].map((value) => redundancy(tier, value).toFixed(1)).join("-");
  assert.equal(range("replicate"), "4.1-4.8");
  assert.equal(range("hybrid"), "3.3-4.7");
  assert.equal(range("all-encoding"), "1.7-1.9");
});

Deno.test("MemEC's reductions of up to 60.0% and 58.9%", () => {
  for (const [tier, percent] of [["replicate", 60.0], ["hybrid", 58.9]]) {
    const reductions = Array.from(
      { length: 10 },
      (_, at) => 100 * (1 - redundancy("all-encoding", at + 1) / redundancy(tier, at + 1)),
    );
    assert.ok(Math.abs(Math.max(...reductions) - percent) < 0.1, `${tier}: ${reductions}`);
  }
});

Deno.test("MemEC's value sizes at which redundancy comes down to 1.3", () => {
  assert.ok(redundancy("hybrid", 880) > 1.3 && redundancy("hybrid", 890) < 1.3);
  // The paper gives 180. Its own formula is at 1.301 there, and passes 1.3 at 187.
  assert.equal(redundancy("all-encoding", 180).toFixed(2), "1.30");
  assert.ok(redundancy("all-encoding", 186) > 1.3 && redundancy("all-encoding", 187) < 1.3);
});

Deno.test("both coded tiers approach n/k", () => {
  for (const tier of ["hybrid", "all-encoding"]) {
    assert.equal(redundancy(tier, 2 ** 20, [14, 10]).toFixed(1), "1.4");
  }
});
