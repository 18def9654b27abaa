import assert from "node:assert/strict";
import fc from "fast-check";
import { advise } from "../../src/plan/mod.ts";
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
  ];
  for (const [flags, pattern] of cases) {
    const { code, stderr } = await weft(`plan ${flags}`);
    assert.match(stderr, pattern);
    assert.equal(code, 2);
  }
});
