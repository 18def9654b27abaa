import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { loadKernel, SCRATCH_AT } from "../../src/coding/kernel.ts";
import { combine, multiplyAdd } from "../../src/coding/mod.ts";
import { generateKernelModule, KERNEL_MODULE_URL } from "../../tools/build_kernel.ts";
import { SLOW } from "../support/quick.ts";
import { seededBytes } from "./seeded_bytes.ts";

/** Shift-and-add multiplication, which shares no table with the code under test. */
function product(a, b) {
  let sum = 0;
  for (; b > 0; b >>= 1, a = a & 0x80 ? a << 1 ^ 0x11d : a << 1) if (b & 1) sum ^= a;
  return sum;
}

const coefficients = fc.oneof(fc.constantFrom(0, 1), fc.nat(255), fc.nat(255));
const lengths = fc.oneof(fc.nat(300), fc.nat(20_000), fc.constantFrom(4096, 8192, 8193, 65_536));

Deno.test("multiplyAdd changes exactly its range, at any length and alignment", () => {
  const margin = fc.nat(70);
  fc.assert(
    fc.property(lengths, margin, margin, margin, coefficients, (length, to, from, after, c) => {
      const target = seededBytes(3 + to + length + after, 1).subarray(3);
      const source = Buffer.from(seededBytes(5 + from + length, 2)).subarray(5);
      const expected = target.slice();
      for (let i = 0; i < length; i++) expected[to + i] ^= product(c, source[from + i]);
      multiplyAdd(target, to, source, from, length, c);
      assert.deepEqual(target, expected);
    }),
    { seed: 1, numRuns: 400 },
  );
});

Deno.test("combine pads short sources, cuts long ones and overwrites the target", () => {
  const terms = fc.array(fc.tuple(lengths, coefficients), { maxLength: 16 });
  fc.assert(
    fc.property(lengths, terms, (length, terms) => {
      const sources = terms.map(([sourceLength], i) => seededBytes(sourceLength, i));
      const target = seededBytes(length, 99);
      const expected = target.map((_, at) =>
        terms.reduce((sum, [, c], i) => sum ^ product(c, sources[i][at] ?? 0), 0)
      );
      combine([target], sources, [Uint8Array.from(terms, ([, c]) => c)]);
      assert.deepEqual(target, expected);
    }),
    { seed: 1, numRuns: 100 },
  );
});

Deno.test("combine may write over its sources", () => {
  const [a, b] = [seededBytes(20_000, 1), seededBytes(20_000, 2)];
  const expected = a.map((_, at) => product(7, a[at]) ^ product(9, b[at]));
  const sum = a.map((_, at) => a[at] ^ b[at]);
  combine([b, a], [a, b], [Uint8Array.of(7, 9), Uint8Array.of(1, 1)]);
  assert.deepEqual([b, a], [expected, sum]);
});

Deno.test("bad ranges and coefficients are refused before any byte changes", () => {
  const target = new Uint8Array(8);
  const source = new Uint8Array(8).fill(1);
  assert.throws(() => multiplyAdd(target, 1, source, 0, 8, 2), /do not fit/);
  assert.throws(() => multiplyAdd(target, 0, source, 1, 8, 2), /do not fit/);
  assert.throws(() => multiplyAdd(target, -1, source, 0, 4, 2), /do not fit/);
  assert.throws(() => multiplyAdd(target, 0, source, 0, 8, 256), /not 256/);
  const row = Uint8Array.of(1);
  assert.throws(() => combine([target], [source, source], [row]), /2 sources have 1 coefficients/);
  assert.throws(() => combine([target], [source], []), /1 targets have 0 rows/);
  assert.throws(() => combine([target, row], [source], [row, row]), /differ in length/);
  assert.deepEqual(target, new Uint8Array(8));
});

for (const variant of ["simd", "relaxed-simd"]) {
  Deno.test(`the ${variant} kernel gets every product right`, () => {
    const kernel = loadKernel(variant);
    const bytes = Uint8Array.from({ length: 256 }, (_, i) => i);
    for (let c = 0; c < 256; c++) {
      kernel.memory.set(bytes, SCRATCH_AT);
      kernel.memory.set(bytes, SCRATCH_AT + 256);
      kernel.multiplyAdd(SCRATCH_AT, SCRATCH_AT + 256, 256, c);
      const sum = kernel.memory.subarray(SCRATCH_AT, SCRATCH_AT + 256);
      assert.deepEqual(sum, bytes.map((byte) => byte ^ product(c, byte)));
      kernel.add(SCRATCH_AT, SCRATCH_AT + 256, 256);
      assert.deepEqual(sum, bytes.map((byte) => product(c, byte)));
      const plainAt = SCRATCH_AT + 256;
      kernel.sumThree(SCRATCH_AT, SCRATCH_AT, plainAt, plainAt, 256, c, 2, 3);
      assert.deepEqual(sum, bytes.map((byte) => byte ^ product(c, product(c, byte))));
      kernel.addThree(SCRATCH_AT, SCRATCH_AT, plainAt, SCRATCH_AT, 256);
      assert.deepEqual(sum, bytes);
    }
  });
}

Deno.test("relaxed SIMD is chosen where the runtime has it", () => {
  assert.equal(loadKernel().variant, "relaxed-simd");
});

Deno.test("the committed kernel is what its source compiles to", SLOW, async () => {
  const committed = readFileSync(KERNEL_MODULE_URL, "utf8");
  assert.equal(committed, await generateKernelModule(), "run `deno task kernel`");
});
