/** Whatever is done to a dump, the reader gives an error with an offset, soon, and takes little memory. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import process from "node:process";
import fc from "fast-check";
import { RdbError } from "../../src/rdb/mod.ts";
import { checkDump } from "../../src/transfer/mod.ts";
import { dump, join, length, little, string } from "./build.ts";
import { contentsOfRecords, recordsOf, storedDumps } from "./contents.ts";

const SETTINGS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 400) };
const DUMPS = storedDumps();
const SUMMED = DUMPS.filter(({ name }) => !/unsummed|old/.test(name));
/** The dumps have some 200 KB once they are expanded. */
const EXPANDED_BYTES_MAX = 1024 * 1024;

const pieceSizes = fc.constantFrom(Infinity, 4096, 61);
const lies = fc.constantFrom(2 ** 16, 2 ** 24, 2 ** 30, 2 ** 32 - 1, 2 ** 53, 2n ** 64n - 1n);

/** A dump and a place in it. Half of the places are near a key's start, where the lengths are. */
function placesIn(dumps) {
  return fc.oneof(...dumps.map(({ bytes }) => {
    const starts = recordsOf(bytes).flatMap(({ kind, offset }) => kind === "part" ? offset : []);
    const nearStart = fc.tuple(fc.constantFrom(...starts), fc.nat(80))
      .map(([start, step]) => Math.min(start + step, bytes.length - 1));
    return fc.record({
      bytes: fc.constant(bytes),
      at: fc.oneof(fc.nat(bytes.length - 1), nearStart),
    });
  }));
}

/** The reader's error, or null. Any other kind of error fails the test. */
function faultOf(bytes, pieceBytes, knowsLength = false) {
  let expanded = 0;
  let fields = 0;
  const options = {
    byteCount: knowsLength ? bytes.length : undefined,
    willExpand: (count) => assert((expanded += count) < EXPANDED_BYTES_MAX, "it takes too much"),
    willRead: (count) => assert((fields += count) < 20 * bytes.length + 100, "it takes too long"),
  };
  try {
    recordsOf(bytes, pieceBytes, options);
    return null;
  } catch (error) {
    if (!(error instanceof RdbError)) throw error;
    assert(Number.isInteger(error.offset) && error.offset >= 0 && error.offset <= bytes.length);
    assert(error.message.startsWith(`at byte ${error.offset}: `));
    return error;
  }
}

function replaced(bytes, at, count, others) {
  return Buffer.concat([bytes.subarray(0, at), others, bytes.subarray(at + count)]);
}

Deno.test("a dump that is cut short fails", () => {
  fc.assert(
    fc.property(placesIn(DUMPS), pieceSizes, fc.boolean(), ({ bytes, at }, size, knowsLength) => {
      assert.match(faultOf(bytes.subarray(0, at), size, knowsLength).reason, /it ends|a count/);
    }),
    SETTINGS,
  );
});

Deno.test("a dump with a byte changed fails, at the same offset in pieces of any size", () => {
  const masks = fc.integer({ min: 1, max: 255 });
  fc.assert(
    fc.property(placesIn(SUMMED), masks, pieceSizes, ({ bytes, at }, mask, size) => {
      // A version before 5 has no checksum.
      fc.pre(at > 8);
      const damaged = replaced(bytes, at, 1, Buffer.of(bytes[at] ^ mask));
      assert.equal(faultOf(damaged, size).message, faultOf(damaged, Infinity).message);
    }),
    SETTINGS,
  );
});

Deno.test("without a checksum, any damage gives an error with its offset, or keys", () => {
  const damage = fc.oneof(
    fc.uint8Array({ maxLength: 6 }),
    lies.map(length),
    lies.map((lie) => little(4, lie)),
    lies.map((lie) => join(0xc3, 3, length(lie))),
  );
  let faultCount = 0;
  fc.assert(
    fc.property(placesIn(DUMPS), fc.nat(6), damage, ({ bytes, at }, count, others) => {
      const damaged = replaced(
        replaced(bytes, bytes.length - 8, 8, little(8, 0)),
        at,
        count,
        others,
      );
      if (faultOf(damaged, Infinity) !== null) faultCount++;
      else contentsOfRecords(recordsOf(damaged));
    }),
    { ...SETTINGS, numRuns: 3 * SETTINGS.numRuns },
  );
  assert(faultCount > SETTINGS.numRuns);
});

Deno.test("a length that lies fails where it stands, before any memory is taken", () => {
  const types = fc.constantFrom(
    0,
    1,
    2,
    3,
    4,
    5,
    9,
    10,
    11,
    12,
    13,
    14,
    15,
    16,
    17,
    18,
    19,
    20,
    21,
    28,
  );
  fc.assert(
    fc.property(types, lies, (type, lie) => {
      const bytes = dump("REDIS0014", type, string("k"), length(lie), "x".repeat(100));
      const { offset } = faultOf(bytes, Infinity, true);
      assert(offset === 12 || offset === 12 + length(lie).length, `${offset}`);
      assert.notEqual(faultOf(bytes, 7), null);
    }),
    { ...SETTINGS, numRuns: 200 },
  );
  const before = process.memoryUsage().arrayBuffers + process.memoryUsage().external;
  const compressed = dump("REDIS0011", 0, string("k"), 0xc3, 2, length(2 ** 30), 0, "x");
  assert.match(faultOf(compressed, 7).message, /^at byte 12: a compressed string does not expand/);
  const plain = dump("REDIS0011", 0, string("k"), length(2 ** 30), "x");
  assert.match(faultOf(plain, 7).message, /^at byte 17: it ends at byte 27, inside a field/);
  assert(process.memoryUsage().arrayBuffers + process.memoryUsage().external < before + 2 ** 28);
});

Deno.test("the check of a file agrees with the reader", async () => {
  await fc.assert(
    fc.asyncProperty(placesIn(DUMPS), fc.nat(1), fc.nat(2), async ({ bytes, at }, cut, added) => {
      // Zeros at the start leave a checksum as it is. The reader refuses them before any key.
      fc.pre(at > 0);
      const file = replaced(bytes, at, cut, Buffer.alloc(added));
      async function* read() {
        yield* [file.subarray(0, -3), file.subarray(-3)];
      }
      const fault = await checkDump({ byteCount: file.length, read }).catch((error) => error);
      assert.equal(fault?.message, faultOf(file, Infinity, true)?.message);
    }),
    { ...SETTINGS, numRuns: 100 },
  );
});
