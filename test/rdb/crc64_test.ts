import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { Crc64 } from "../../src/rdb/mod.ts";

Deno.test("CRC-64 has the check value of CRC-64/REDIS", () => {
  const digest = new Crc64().update(Buffer.from("123456789")).digest();
  assert.equal(Buffer.from(digest).readBigUInt64LE(), 0xe9c6d914c4b8d9can);
});

Deno.test("CRC-64 is the same for bytes taken one at a time", () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 200, size: "max" }), (bytes) => {
      const single = new Crc64();
      for (let at = 0; at < bytes.length; at++) single.update(bytes, at, at + 1);
      assert.deepEqual(new Crc64().update(bytes).digest(), single.digest());
    }),
    { seed: 1 },
  );
});
