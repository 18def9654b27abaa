import assert from "node:assert/strict";
import fc from "fast-check";
import { firstSlotOf, partitionOfSlot, SLOT_COUNT, slotOf } from "../../src/placement/slots.ts";

function slot(text) {
  const bytes = new TextEncoder().encode(`{x${text}}`);
  return slotOf(bytes, 2, bytes.length - 1);
}

function bitwiseSlot(text) {
  let crc = 0;
  for (const byte of new TextEncoder().encode(/^[^{]*\{([^}]+)\}/.exec(text)?.[1] ?? text)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOT_COUNT;
}

Deno.test("slots are those of Redis Cluster", () => {
  assert.deepEqual(["123456789", "foo", "bar", ""].map(slot), [0x31c3, 12182, 5061, 0]);
  assert.equal(slot("a{foo}{bar}"), 12182);
});

Deno.test("hash tags follow the first opening brace and the next closing one", () => {
  const keys = fc.string({ unit: fc.constantFrom("{", "}", "a", "é") });
  fc.assert(fc.property(keys, (key) => slot(key) === bitwiseSlot(key)), { seed: 1, numRuns: 2000 });
});

Deno.test("partitions split the slots into even runs", () => {
  for (const count of [1, 3, 255, 256, 2049, SLOT_COUNT]) {
    assert.equal(firstSlotOf(0, count), 0);
    assert.equal(firstSlotOf(count, count), SLOT_COUNT);
    for (let partition = 0; partition < count; partition++) {
      const [first, end] = [firstSlotOf(partition, count), firstSlotOf(partition + 1, count)];
      assert.ok(Math.abs(end - first - SLOT_COUNT / count) < 1);
      assert.equal(partitionOfSlot(first, count), partition);
      assert.equal(partitionOfSlot(end - 1, count), partition);
    }
  }
});
