/** What reads several bytes at a time must not depend on the array's class or on alignment. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { copyBytes, equalBytes, viewedRange, Writer } from "../../protocol/bytes.ts";
import { writeDecimal } from "../../protocol/text_output.ts";
import { slotOf } from "../../src/placement/slots.ts";
import { hashKey } from "../../src/storage/mod.ts";
import { Random } from "../storage/group.ts";

const SIZE = 288;
const random = new Random(1);
const NOISE = Uint8Array.from({ length: SIZE }, () => random.below(256));

/** Each makes a copy that starts at an odd place in its buffer. */
const plain = (bytes) => Uint8Array.of(0, ...bytes).subarray(1);
const viewed = (bytes) => viewedRange(plain(bytes), 0, bytes.length);
const PAIRS = [[plain, plain], [plain, viewed], [viewed, plain], [viewed, viewed]];

function forEachRange(visit) {
  for (let start = 0; start < 8; start++) {
    for (let length = 0; length <= SIZE - 16; length++) visit(start, length, random.below(8));
  }
}

Deno.test("a copy changes its range and nothing else", () => {
  for (const [ofSource, ofTarget] of PAIRS) {
    const [source, target] = [ofSource(NOISE), ofTarget(NOISE)];
    forEachRange((start, length, at) => {
      const expected = new Uint8Array(SIZE);
      expected.set(NOISE.subarray(start, start + length), at);
      copyBytes(target.fill(0), at, source, start, start + length);
      assert.equal(Buffer.compare(target, expected), 0, `${length} from ${start} to ${at}`);
    });
  }
});

Deno.test("a long copy that passes either array's end is an error", () => {
  for (const [ofSource, ofTarget] of PAIRS) {
    const [source, target] = [ofSource(NOISE), ofTarget(NOISE)];
    for (const length of [64, 280]) {
      const late = SIZE - length + 1;
      assert.throws(() => copyBytes(target, late, source, 0, length), RangeError);
      assert.throws(() => copyBytes(target, 0, source, late, late + length), RangeError);
    }
  }
});

Deno.test("a comparison sees each byte of its range and no other", () => {
  for (const [ofLeft, ofRight] of PAIRS) {
    const [left, right] = [ofLeft(NOISE), ofRight(NOISE)];
    forEachRange((start, length, at) => {
      right.fill(0).set(NOISE.subarray(start, start + length), at);
      assert.ok(equalBytes(left, start, right, at, length));
      for (let changed = at; changed < at + length; changed++) {
        right[changed] ^= 0x80;
        assert.ok(!equalBytes(left, start, right, at, length));
        right[changed] ^= 0x80;
      }
    });
  }
});

/** Redis's rule, one bit at a time. */
function slotByDefinition(key) {
  const open = key.indexOf(0x7b);
  const close = open < 0 ? -1 : key.indexOf(0x7d, open);
  let crc = 0;
  for (const byte of close > open + 1 ? key.subarray(open + 1, close) : key) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % 16384;
}

Deno.test("a key's hash and slot depend on its bytes alone", () => {
  const braces = NOISE.map((byte) => [0x7b, 0x7d][byte % 12] ?? byte);
  for (const bytes of [NOISE, braces].flatMap((one) => [plain(one), viewed(one)])) {
    forEachRange((start, length) => {
      const key = bytes.slice(start, start + length);
      assert.equal(hashKey(7, bytes, start, start + length), hashKey(7, key, 0, length));
      assert.equal(slotOf(bytes, start, start + length), slotByDefinition(key));
    });
  }
});

Deno.test("every safe integer is written with its own digits", () => {
  const edges = [2 ** 31, 2 ** 32, 2 ** 53 - 12, ...Array.from({ length: 16 }, (_, n) => 10 ** n)];
  for (const edge of edges) {
    for (let value = edge - 11; value <= edge + 11; value++) {
      const out = new Writer();
      writeDecimal(out, value);
      writeDecimal(out, -edge);
      assert.equal(Buffer.from(out.take()).toString(), `${value}-${edge}`);
    }
  }
});
