import assert from "node:assert/strict";
import fc from "fast-check";
import { advise } from "../../src/plan/mod.ts";
import { valkeyBytesPerKey } from "../../src/plan/valkey.ts";
import { weft } from "../cli/weft.ts";

const USUAL = { keyBytes: 24, expires: false, count: 1e7, nodes: 5, tolerate: 2, partitions: 256 };

Deno.test("the simplest tier that is nearly the smallest is recommended", () => {
  const pick = (change) => advise({ ...USUAL, ...change }).recommended;
  assert.equal(pick({ valueBytes: 32 }), "all-encoding");
  assert.equal(pick({ valueBytes: 4096 }), "hybrid");
  assert.equal(pick({ valueBytes: 4096, nodes: 3 }), "replicate");
  assert.equal(pick({ valueBytes: 4096, tolerate: 0 }), "replicate");
  assert.equal(pick({ valueBytes: 2 ** 20, count: 10 }), "replicate");
});

Deno.test("any question gets finite estimates that hold the payload", () => {
  const questions = fc.record({
    keyBytes: fc.integer({ min: 1, max: 65_535 }),
    valueBytes: fc.oneof(fc.nat(300), fc.nat(2 ** 26)),
    expires: fc.boolean(),
    count: fc.nat(12).map((power) => 10 ** power),
    nodes: fc.integer({ min: 5, max: 100 }),
    tolerate: fc.nat(4),
    partitions: fc.integer({ min: 1, max: 4096 }),
  });
  fc.assert(
    fc.property(questions, (question) => {
      const { estimates, ruledOut, payloadBytes } = advise(question);
      assert.equal(estimates.length + ruledOut.length, 3);
      for (const { storedBytes, bytesPerNode, maxMemoryBytes, data, tolerate } of estimates) {
        assert.ok(storedBytes >= 0.99 * payloadBytes * (1 + tolerate / data));
        assert.ok(maxMemoryBytes > bytesPerNode && Number.isFinite(maxMemoryBytes));
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});

Deno.test("any hash gets finite estimates that hold the payload", () => {
  const length = fc.oneof(fc.nat(300), fc.nat(2 ** 20));
  const questions = fc.record({
    valueBytes: length,
    hash: fc.record({
      fields: fc.nat(24).map((power) => Math.ceil(1.5 ** power)),
      fieldBytes: length.map((bytes) => bytes + 2),
    }),
  });
  fc.assert(
    fc.property(questions, (question) => {
      const { estimates, payloadBytes } = advise({ ...USUAL, ...question, count: 100 });
      const { storedBytes } = estimates.find(({ tier }) => tier === "replicate");
      assert.ok(storedBytes >= 3 * payloadBytes && storedBytes < 12 * payloadBytes + 2 ** 23);
    }),
    { seed: 1, numRuns: 40 },
  );
});

/** Fields, the bytes of a name and of a value, and the `used_memory` of Valkey 9.1 for each key. */
const VALKEY_LISTPACKS = [[1, 8, 8, 97], [10, 6, 20, 384], [10, 20, 20, 509], [100, 10, 64, 8253], [
  500,
  10,
  20,
  20_558,
]];
const VALKEY_TABLES = [
  [513, 10, 20, 29_535],
  [3, 10, 65, 511],
  [10, 10, 112, 1566],
  [10, 10, 120, 1806],
  [10, 70, 10, 1249],
  [20, 10, 1000, 21_424],
  [1000, 10, 20, 65_999],
  [5000, 10, 20, 274_036],
  [30_000, 12, 50, 3_265_560],
  [100_000, 12, 8, 4_542_253],
];

Deno.test("the figure for hashes in Valkey is near what the server reported", () => {
  // A table that has just doubled keeps its old buckets for a while, which the model leaves out.
  for (const [rows, error] of [[VALKEY_LISTPACKS, 0.02], [VALKEY_TABLES, 0.16]]) {
    for (const [fields, fieldBytes, valueBytes, bytes] of rows) {
      const planned = valkeyBytesPerKey({ ...USUAL, valueBytes, hash: { fields, fieldBytes } });
      assert.ok(Math.abs(planned / bytes - 1) < error, `${planned} in place of ${bytes}`);
    }
  }
});

Deno.test("weft plan sizes hashes", async () => {
  const { stdout } = await weft("plan --count 10M --fields 10 --field-size 6 --value-size 20");
  assert.match(stdout, /of 24 B, each a hash of 10 fields of 6 B with values of 20 B: 2\.6 GiB/);
  assert.match(stdout, /Valkey 9\.1 hold 10\.7 GiB/);
});

Deno.test("weft plan prints the tiers and the commands to run", async () => {
  const { stdout } = await weft("plan --count 1.5M --value-size 4KiB --nodes 8");
  assert.match(stdout, /^1,500,000 keys of 24 B with values of 4\.0 KiB/);
  assert.match(stdout, /^replicate x3 .*\nhybrid 5\+2 .*\nall-encoding 5\+2 /m);
  assert.match(stdout, /weft keyspace create NAME --tier hybrid --data 5 --tolerate 2\n$/);
  const small = JSON.parse((await weft("plan --count 100 --value-size 1 --nodes 3 --json")).stdout);
  assert.deepEqual(small.ruledOut[0], { tier: "hybrid", reason: "needs 4 nodes" });
});

Deno.test("weft plan names what is wrong with a question", async () => {
  const cases = [
    ["--count many --value-size 1", /--count.*such as/],
    ["--count 1 --value-size 1 --nodes 2", /--tolerate 2 needs 3 nodes/],
    ["--count 1000G --value-size 1MiB", /raise --partitions/],
    ["--count 1 --value-size 1 --field-size 4", /give --fields too/],
    ["--count 1 --value-size 1 --fields 257 --field-size 1", /too short to name 257 fields/],
    ["--count 1 --value-size 1MiB --fields 5000", /a hash holds up to 3\.7 GiB/],
  ];
  for (const [flags, pattern] of cases) {
    const { code, stderr } = await weft(`plan ${flags}`);
    assert.match(stderr, pattern);
    assert.equal(code, 2);
  }
});

Deno.test("tolerance is counted in machines, and their cores share --max-memory", () => {
  const plan = (nodes, cores) => advise({ ...USUAL, valueBytes: 400, nodes, cores });
  assert.deepEqual(plan(12, 4).ruledOut.map(({ reason }) => reason), [
    "needs 4 machines",
    "needs 4 machines",
  ]);
  for (const [index, shared] of plan(20, 4).estimates.entries()) {
    const alone = plan(5, 1).estimates[index];
    assert.deepEqual([shared.data, shared.storedBytes], [alone.data, alone.storedBytes]);
    assert.equal(shared.buyBytes, 5 * shared.maxMemoryBytes);
    assert.equal(shared.healingBuyBytes === null, alone.healingBuyBytes === null);
    // Each node needs its own room to decode in.
    assert.ok(shared.buyBytes > alone.buyBytes && shared.buyBytes < 1.25 * alone.buyBytes);
  }
});

Deno.test("the command plans for machines, and refuses too few", async () => {
  const [planned, tooFew, uneven] = await Promise.all(
    ["--cores 4", "--nodes 8 --cores 4", "--nodes 7 --cores 2"].map((flags) =>
      weft(`plan --count 10M --value-size 400 ${flags}`)
    ),
  );
  assert.match(planned.stdout, /on 5 machines of 4 cores, surviving the loss of 2/);
  assert.match(planned.stdout, /weft serve --cores 4 --max-memory \d+MiB/);
  assert.match(tooFew.stderr, /--tolerate 2 needs 3 machines or more/);
  assert.match(uneven.stderr, /--nodes 7 is not a whole number of machines/);
  assert.deepEqual([planned.code, tooFew.code, uneven.code], [0, 2, 2]);
});
