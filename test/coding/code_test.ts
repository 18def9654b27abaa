import assert from "node:assert/strict";
import { ReedSolomonErasure } from "@subspace/reed-solomon-erasure.wasm";
import fc from "fast-check";
import { codeFor, combine, DATA_MAX, multiplyAdd, PARITY_MAX } from "../../src/coding/mod.ts";
import { seededBytes } from "./seeded_bytes.ts";

const oracle = await ReedSolomonErasure.fromCurrentDirectory();
const SHARD_BYTES = 333;
const range = (length) => Array.from({ length }, (_, i) => i);
const shardOf = (stripe, i) => stripe.subarray(i * SHARD_BYTES, (i + 1) * SHARD_BYTES);

function oracleStripe(data, parity) {
  const stripe = seededBytes((data + parity) * SHARD_BYTES, data);
  assert.equal(oracle.encode(stripe, data, parity), ReedSolomonErasure.RESULT_OK);
  return stripe;
}

Deno.test("parity rows are the package's, however many parities a group has", () => {
  for (let data = 1; data <= DATA_MAX; data++) {
    for (let parity = 1; parity <= PARITY_MAX; parity++) {
      const stripe = oracleStripe(data, parity);
      for (const row of range(parity)) {
        const sum = new Uint8Array(SHARD_BYTES);
        for (const column of range(data)) {
          const coefficient = codeFor(data).coefficient(row, column);
          multiplyAdd(sum, 0, stripe, column * SHARD_BYTES, SHARD_BYTES, coefficient);
        }
        assert.deepEqual(sum, shardOf(stripe, data + row), `${data}+${parity}, row ${row}`);
      }
    }
  }
});

for (const [data, parity, patterns] of [[3, 2, 16], [4, 2, 22], [8, 2, 56], [10, 4, 1471]]) {
  Deno.test(`${data}+${parity} decodes as the package does for every erasure pattern`, async () => {
    const stripe = oracleStripe(data, parity);
    const shards = range(data + parity);
    let tried = 0;
    for (let lostMask = 0; lostMask < 1 << shards.length; lostMask++) {
      const present = shards.map((shard) => (lostMask >> shard & 1) === 0);
      const survivors = shards.filter((shard) => present[shard]);
      if (survivors.length < data) continue;
      tried++;
      const lost = shards.filter((shard) => !present[shard]);
      const ours = stripe.slice();
      for (const shard of lost) shardOf(ours, shard).fill(0xee);
      const theirs = ours.slice();
      // An instance misreads the flags of every `reconstruct` after its first.
      const fresh = await ReedSolomonErasure.fromCurrentDirectory();
      assert.equal(fresh.reconstruct(theirs, data, parity, present), ReedSolomonErasure.RESULT_OK);
      oracle.encode(theirs, data, parity);

      const sources = survivors.slice(-data).reverse();
      const sourceBytes = sources.map((shard) => shardOf(ours, shard));
      const rows = lost.map((shard) => codeFor(data).solve(shard, sources));
      combine(lost.map((shard) => shardOf(ours, shard)), sourceBytes, rows);
      assert.deepEqual(ours, theirs, `lost ${lost}`);
      assert.deepEqual(ours, stripe, `lost ${lost}`);
    }
    assert.equal(tried, patterns);
  });
}

Deno.test("any shard follows from any others, at every width", () => {
  const cases = fc.integer({ min: 1, max: DATA_MAX }).chain((data) =>
    fc.tuple(
      fc.nat(data + PARITY_MAX - 1),
      fc.shuffledSubarray(range(data + PARITY_MAX), { minLength: data, maxLength: data }),
    )
  );
  fc.assert(
    fc.property(cases, ([target, sources]) => {
      const stripe = oracleStripe(sources.length, PARITY_MAX);
      const decoded = new Uint8Array(SHARD_BYTES);
      const coefficients = codeFor(sources.length).solve(target, sources);
      combine([decoded], sources.map((shard) => shardOf(stripe, shard)), [coefficients]);
      assert.deepEqual(decoded, shardOf(stripe, target));
    }),
    { seed: 1 },
  );
});

Deno.test("a code refuses shapes and shards that it does not have", () => {
  assert.throws(() => codeFor(0), /data must be an integer from 1 to 16, not 0/);
  assert.throws(() => codeFor(17), /not 17/);
  assert.throws(() => codeFor(3).coefficient(16, 0), /parity row/);
  assert.throws(() => codeFor(3).coefficient(0, 3), /data column/);
  assert.throws(() => codeFor(3).solve(0, [1, 2]), /3 distinct shards/);
  assert.throws(() => codeFor(3).solve(0, [1, 2, 2]), /3 distinct shards/);
  assert.throws(() => codeFor(3).solve(19, [0, 1, 2]), /shard must be/);
});
