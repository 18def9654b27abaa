import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { RdbError, RdbReader, rdbVersionOf } from "../../src/rdb/mod.ts";
import { dump, join, length, listpack, little, string } from "./build.ts";
import { contentsOfRecords, recordsOf, storedDumps } from "./contents.ts";

const DUMPS = storedDumps();
const KEY = [0, string("k"), string("v")];
/** The module type `ReJSON-RL`, version 3. */
const MODULE_ID = join(0x81, Buffer.from("45e25238df912c03", "hex"));
/** One of each kind, and the end. */
const MODULE_FIELDS = [1, 5, 2, length(2 ** 40), 3, "1234", 4, "12345678", 5, string("text"), 0];

for (const { name, bytes, keys } of DUMPS) {
  Deno.test(`${name} holds what its server said, in pieces of any size`, () => {
    for (const pieceBytes of [Infinity, 1, 7, 1500]) {
      assert.deepEqual(contentsOfRecords(recordsOf(bytes, pieceBytes)), keys);
    }
  });
}

Deno.test("the stored dumps have every type that Weft reads", () => {
  const types = DUMPS.flatMap(({ bytes }) =>
    recordsOf(bytes).filter(({ key }) => key).map(({ offset }) => bytes[offset])
  );
  const all = Array.from({ length: 29 }, (_, type) => type);
  assert.deepEqual(all.filter((type) => !types.includes(type)), [6, 8]);
});

Deno.test("a dump's facts, and what is passed over, are reported", () => {
  const records = recordsOf(DUMPS.find(({ name }) => name === "redis-8.8.rdb").bytes);
  const ofKind = (wanted) => records.filter(({ kind }) => kind === wanted);
  assert.match(
    `${Buffer.from(ofKind("aux").find(({ name }) => name === "redis-ver").value)}`,
    /^8/,
  );
  assert.deepEqual(ofKind("size").at(-1), { kind: "size", database: 3, keyCount: 2 });
  assert.deepEqual(ofKind("extra"), [{ kind: "extra", what: "function", name: "greetings" }]);
  assert.equal(records.reduce((sum, one) => sum + (one.stream?.idempotencyIdCount ?? 0), 0), 1);
});

Deno.test("the same opcode is modules' metadata in Redis, and a migration in Valkey", () => {
  const summary = (bytes) =>
    recordsOf(bytes, 1).map(({ kind, what, name, type }) =>
      `${what ?? kind} ${name ?? type ?? ""}`
    );
  const modules = [[247, MODULE_ID, MODULE_FIELDS], [7, string("json"), MODULE_ID, MODULE_FIELDS]];
  const metadata = [243, 2, "abcd", MODULE_FIELDS, "efgh", 0];
  assert.deepEqual(summary(dump("REDIS0013", modules, metadata, KEY)), [
    "module-data ReJSON-RL",
    "foreign ReJSON-RL",
    "key-metadata ",
    "string ",
  ]);
  const migration = [243, string("job"), 2, 0, length(100), length(200), length(16383)];
  assert.deepEqual(summary(dump("VALKEY080", migration, KEY)), ["slot-import job", "string "]);
});

Deno.test("an expiry is for one key, and is cut to what Weft can hold", () => {
  const times = [-1n, -5n, 0n, 1234n, 2n ** 62n].map((time) => [252, little(8, time), 248, 9, KEY]);
  const expiries = recordsOf(dump("REDIS0009", times, KEY)).map((one) => one.expiresAtMs);
  assert.deepEqual(expiries, [0, 1, 1, 1234, Number.MAX_SAFE_INTEGER, 0]);
});

Deno.test("a newer version is read until it has something unknown", () => {
  assert.equal(recordsOf(dump("REDIS0099", KEY)).length, 1);
  const faultOf = (...records) => {
    try {
      recordsOf(dump(...records));
    } catch (error) {
      return error instanceof RdbError && error.message;
    }
  };
  assert.equal(
    faultOf("REDIS0015", KEY, 29),
    "at byte 14: Weft knows no type 29 in RDB version 15",
  );
  assert.equal(faultOf("VALKEY081", 24), "at byte 9: Weft knows no type 24 in RDB version 81");
  assert.match(faultOf("REDIS0008", 6, string("k"), MODULE_ID), /^at byte 9: only.*ReJSON-RL/);
  assert.match(faultOf("REDIS,key"), /^at byte 0: it does not begin as a dump/);
  const heads = ["REDIS0011x", "VALKEY080", "REDIS001", "REDIS,key"];
  assert.deepEqual(heads.map((head) => rdbVersionOf(join(head))), [11, 80, null, null]);
});

Deno.test("the bytes after a dump's end are left to the caller", () => {
  const bytes = dump("REDIS0011", KEY, [20, string("s"), listpack("a", 5n)]);
  const cuts = fc.array(fc.nat(bytes.length + 20), { maxLength: 5 });
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 20 }), cuts, (after, cuts) => {
      const all = join(bytes, after);
      const reader = new RdbReader();
      let given = 0;
      for (const cut of [...cuts.sort((a, b) => a - b), Infinity]) {
        if (!reader.isDone) Array.from(reader.read(all.subarray(given, given = cut)));
      }
      assert.deepEqual([reader.isDone, reader.offset], [true, bytes.length]);
      assert.deepEqual(join(reader.rest, all.subarray(given)), join(after));
    }),
    { seed: 1 },
  );
});

Deno.test("a collection of any size comes in small batches, each before the next is read", () => {
  const thousandElements = join(Array(1000).fill(string("element")));
  // 264 bytes for each three.
  const expanding = join(
    0xc3,
    length(302),
    length(26_401),
    0,
    "x",
    Array(100).fill([0xe0, 255, 0]),
  );
  for (
    const [piece, count] of [[thousandElements, 1000], [join(Array(200).fill(expanding)), 200]]
  ) {
    const reader = new RdbReader();
    Array.from(reader.read(join("REDIS0011", 1, string("endless"), length(2 ** 40))));
    let found = 0;
    for (let given = 1; given <= 20; given++) {
      for (const batch of reader.read(piece)) {
        assert(batch.reduce((sum, { elements }) => sum + elements.bytes.length, 0) < 300_000);
        for (const { elements } of batch) found += elements.count;
      }
      assert(given * count - found <= 2000);
    }
  }
});
