import assert from "node:assert/strict";
import { KeyChooser } from "../../src/workload/key_chooser.ts";
import { Random, Zipf } from "../../src/workload/random.ts";
import { scramble } from "../../src/workload/scramble.ts";

const DRAWS = 200_000;
/** YCSB's constant: the sum of the weights of ten billion ranks. */
const YCSB_ZETA = 26.46902820178302;

function weightOfTop(count) {
  return Array.from({ length: count }, (_, at) => (at + 1) ** -0.99).reduce((a, b) => a + b);
}

function assertNear(actual, expected, margin) {
  assert.ok(Math.abs(actual - expected) < margin, `${actual} is not near ${expected}`);
}

function shareOf(draws, test) {
  return draws.filter(test).length / draws.length;
}

Deno.test("Zipf gives the top ranks their share", () => {
  const count = 100_000;
  const [zipf, random] = [new Zipf(count), new Random(1)];
  const ranks = Array.from({ length: DRAWS }, () => zipf.rank(random.fraction()));
  for (const top of [1, 2, 100, 10_000, count]) {
    assertNear(shareOf(ranks, (rank) => rank < top), weightOfTop(top) / weightOfTop(count), 0.015);
  }
});

Deno.test("the weights of ten billion ranks add up to YCSB's constant", () => {
  const zipf = new Zipf(1e10);
  assert.deepEqual([1 - 1e-9, 1 + 1e-9].map((mass) => zipf.rank(mass / YCSB_ZETA)), [0, 1]);
});

Deno.test("a rank is scrambled as FNV-1a 64 on Java's longs would", () => {
  const hash = (rank) => {
    let sum = 0xcbf29ce484222325n;
    for (let shift = 0n; shift < 64n; shift += 8n) {
      sum = BigInt.asIntN(64, (sum ^ BigInt(rank) >> shift & 0xffn) * 0x100000001b3n);
    }
    return sum < 0n ? -sum : sum;
  };
  // YCSB names its first record with the same hash: user6284781860667377211.
  assert.equal(hash(0), 6284781860667377211n);
  const random = new Random(1);
  const ranks = Array.from({ length: 2000 }, () => Math.floor(random.fraction() * 1e10));
  for (const rank of [0, 1, 2 ** 32 - 1, 2 ** 32, ...ranks]) {
    for (const count of [1, 1000, 999_999_937]) {
      assert.equal(scramble(rank, count), Number(hash(rank) % BigInt(count)));
    }
  }
});

Deno.test("the most popular records get YCSB's shares, however many records there are", () => {
  for (const count of [10_000, 1_000_000]) {
    const chooser = new KeyChooser(count, "zipf", false, new Random(1));
    const records = Array.from({ length: DRAWS }, () => chooser.existing());
    const shares = [...Map.groupBy(records, (record) => record).values()]
      .map(({ length }) => length / DRAWS).sort((a, b) => b - a);
    assertNear(shares[0], 1 / YCSB_ZETA, 0.002);
    assertNear(shares[1], 2 ** -0.99 / YCSB_ZETA, 0.002);
    assertNear(shares.slice(0, 100).reduce((a, b) => a + b), weightOfTop(100) / YCSB_ZETA, 0.02);
    assert.ok(records.every((record) => record >= 0 && record < count));
  }
});

Deno.test("`latest` is Zipf from the newest record back to the first, as records are added", () => {
  const [loaded, count] = [100, 10_000];
  const chooser = new KeyChooser(loaded, "zipf", true, new Random(1));
  for (let at = loaded; at < count; at++) chooser.inserted(chooser.fresh());
  const ages = Array.from({ length: DRAWS }, () => count - 1 - chooser.existing());
  for (const top of [1, 100, 1000, count]) {
    assertNear(shareOf(ages, (age) => age < top), weightOfTop(top) / weightOfTop(count), 0.015);
  }
});
