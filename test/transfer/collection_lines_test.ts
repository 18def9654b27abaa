/** Collections in JSON Lines: what is written is read back, and what is wrong is named. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { contentsOf } from "../../src/transfer/collection_part.ts";
import { BadInput, readFile } from "../../src/transfer/mod.ts";
import { jsonLines, smallBytes } from "./entries.ts";

async function read(...lines) {
  const input = ReadableStream.from([Buffer.from(lines.join("\n"))]);
  const found = (await Array.fromAsync(readFile(input, {}, { nowMs: () => 0, note() {} }))).flat();
  const faults = found.filter((one) => one instanceof BadInput).map(({ message }) => message);
  return { faults, entries: found.filter((one) => !(one instanceof BadInput)) };
}

const id = fc.tuple(...Array(2).fill(fc.bigInt(0n, 2n ** 64n - 1n))).map((both) => both.join("-"));
const count = fc.bigInt(0n, 2n ** 63n - 1n).map(String);
const score = fc.oneof(
  fc.constantFrom("inf", "-inf", "-0"),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
);
const some = (item) => fc.array(item, { minLength: 1, maxLength: 4 });
const record = (fields) => fc.record(fields).map((made) => ({ ...made }));
const withItems = (type, ...words) =>
  some(fc.tuple(...words)).map((items) => ({ type, ...contentsOf(items) }));
const anyContents = fc.oneof(
  withItems("hash", smallBytes, smallBytes),
  withItems("list", smallBytes),
  withItems("set", smallBytes),
  withItems("zset", smallBytes, score.map((text) => Buffer.from(text))),
  record({
    type: fc.constant("stream"),
    items: some(fc.tuple(id.map((text) => Buffer.from(text)), smallBytes, smallBytes)),
    groups: some(
      record({
        name: smallBytes,
        lastId: id,
        entriesRead: fc.option(count),
        consumers: some(smallBytes),
      }),
    ),
    pending: some(
      record({
        id,
        group: smallBytes,
        consumer: smallBytes,
        deliveredAtMs: fc.nat(),
        deliveries: count,
      }),
    ),
    counters: record({ lastId: id, entriesAdded: fc.option(count), maxDeletedId: fc.option(id) }),
  }),
);

Deno.test("any collection survives its line", async () => {
  await fc.assert(
    fc.asyncProperty(smallBytes, anyContents, async (key, contents) => {
      const part = { ...contents, key, part: 1, end: "whole", expiresAtMs: 2 ** 53 - 1, line: 1 };
      assert.deepEqual(await read(jsonLines([part])), { faults: [], entries: [part] });
    }),
    { seed: 16, numRuns: 300 },
  );
});

Deno.test("a line that is no collection is reported with its cause", async () => {
  for (
    const [fields, cause] of [
      ['"type":"Hash","items":[["f","v"]]', /type has "Hash", and needs one of hash, list/],
      ['"items":["a"]', /items but no type/],
      ['"type":"hash","items":{"f":"v"}', /items has .* needs an array/],
      ['"type":"hash","items":[["f"]]', /items\[0\] .* needs \[field, value\]/],
      ['"type":"list","items":["a",5]', /items\[1\] has 5, and needs text in quotes/],
      ['"type":"list","items":[{"base64":"!"}]', /is not base64/],
      ['"type":"set","items":[]', /a set cannot be empty/],
      ['"type":"set","items":["a"],"expiresAt":1', /"expiresAt" is not a field/],
      ['"type":"set","items":["a"],"more":true,"ttlMs":1', /belongs on a collection's last line/],
      ['"type":"zset","items":[["m","1,5"]]', /needs a score/],
      ['"type":"zset","items":[["m",1e999]]', /needs a score/],
      ['"type":"stream","items":[["*","f","v"]]', /needs an id/],
      ['"type":"stream","entriesAdded":1', /lastId is missing/],
      ['"type":"stream","lastId":"1-0","entriesAdded":9007199254740993', /in quotes if it is over/],
    ]
  ) {
    const { faults, entries } = await read(`{"key":"k",${fields}}`);
    assert.deepEqual(entries, []);
    assert.match(faults[0], cause);
    assert.match(faults[0], /^line 1: /);
  }
});

Deno.test("a collection whose lines are lost or out of order never reaches its end", async () => {
  const [first, second, last] = ['"part":1,"more":true', '"part":2,"more":true', '"part":3']
    .map((place) => `{"key":"k","type":"list",${place},"items":["a"]}`);
  const other = '{"key":"other","value":""}';
  const outcome = async (...lines) => {
    const { faults, entries } = await read(...lines);
    return [entries.filter(({ end }) => end === "whole").length, ...faults].join(" | ");
  };
  assert.equal(await outcome(first, second, last, first, second, last), "2");
  assert.match(
    await outcome(first, second),
    /^0 \| line 2: part 3 of the list "k" does not follow/,
  );
  assert.match(await outcome(first, last), /^0 \| line 1: part 2 [^|]*$/);
  assert.match(await outcome(first, other, second, last), /^0 \| line 1: part 2 /);
  assert.match(await outcome(first, second.slice(1), last), /^0 \| line 2: it is not JSON.*part 2/);
  assert.match(await outcome(second, last), /^0 \| line 1: part 2 .* follow its part 1[^|]*$/);
  assert.match(await outcome(first, first, second, last), /^1 \| line 1: part 2 /);
});
