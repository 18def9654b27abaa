import assert from "node:assert/strict";
import { NO_HASH } from "../../src/storage/index/hash.ts";
import { Memory } from "../../src/storage/memory/memory.ts";
import { newIndex } from "./group.ts";

Deno.test("an index sized in advance finds its entries, however many really come", () => {
  const hashOf = (address: number) => address * 41_475_559 % NO_HASH;
  for (const [reserved, count] of [[1, 500], [40, 40], [100_000, 100_000], [100_000, 3]]) {
    const memory = new Memory();
    const { index, cursor, locate } = newIndex(memory);
    index.reserve(reserved);
    for (let address = 0; address < count; address++) index.insert(hashOf(address), address);
    let scanned = 0;
    index.scan(0, Infinity, () => scanned++);
    assert.equal(scanned, count);
    for (let address = 0; address < count; address++) {
      assert(locate(hashOf(address), address));
      index.remove(cursor);
    }
    index.clear();
    assert.equal(memory.usedBytes, 0);
  }
});
