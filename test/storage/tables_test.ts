/** The tables and rows that all of a node's stores share. */
import assert from "node:assert/strict";
import { TIERS } from "../../protocol/admin.ts";
import { EMPTY_TABLE, firstWordOf, segmentOf } from "../../src/storage/memory/table_heap.ts";
import { createStore, Memory } from "../../src/storage/mod.ts";
import { Group, Random, seek } from "./group.ts";

Deno.test("tables match arrays while they grow, shrink and take each other's room", () => {
  const memory = new Memory();
  const heap = memory.pool.tables;
  const random = new Random(1);
  const all = Array.from({ length: 200 }, () => ({ table: EMPTY_TABLE, model: new Int32Array() }));
  const wordsOf = ({ table }) =>
    heap.words[segmentOf(table)].subarray(firstWordOf(table)).subarray(0, heap.lengthOf(table));
  for (let step = 0; step < 10_000; step++) {
    const one = random.pick(all);
    const near = Math.max(0, one.model.length + random.below(7) - 3);
    const far = random.below(random.pick([1, 10, 1100, 20_000]));
    const model = new Int32Array(random.pick([near, far, 1023 + random.below(3)]));
    model.set(one.model.subarray(0, model.length));
    one.table = heap.resize(one.table, model.length, memory);
    assert.deepEqual(wordsOf(one), model);
    assert.equal(firstWordOf(one.table) % 2, 0, "it can hold floats");
    wordsOf(one).set(one.model = model.fill(step + 1, random.below(model.length)));
  }
  for (const one of all) assert.deepEqual(wordsOf(one), one.model);
  for (const { table } of all) assert.equal(heap.resize(table, 0, memory), EMPTY_TABLE);
  assert.deepEqual([memory.usedBytes, heap.lengthOf(EMPTY_TABLE)], [0, 0]);
});

for (const tier of TIERS) {
  Deno.test(`${tier}: a released store and the one that takes its row share nothing`, () => {
    const group = new Group(tier, 1);
    group.run(1000, 200);
    const { leader: old, leader: { row }, memory } = group;
    const keys = [...group.model.keys()].map((key) => group.open(key));
    const checkEmpty = (store) => {
      assert.deepEqual([store.keyCount, store.memoryBytes], [0, 0]);
      assert.ok(keys.every((key) => !seek(store, ...key).isFound));
      assert.ok(store.arenas.every((arena) => arena.changedAt(0) === 0));
    };
    const { parity } = group;
    group.renewParity();
    for (const holder of [old, ...group.followers.splice(0), parity].reverse()) holder.release();
    const heir = createStore(tier, { sharedSeed: group.seed, memory });
    assert.equal(heir.row, row);
    checkEmpty(heir);
    group.model.clear();
    group.lead(heir);
    group.run(1000, 200);
    checkEmpty(old);
    old.hold("none");
    old.release();
    assert.throws(() => old.resize(0, 1), /released/);
    assert.throws(() => parity.forget(1, 0), /released|not coded/);
    group.checkKeys(heir);
    assert.notEqual(createStore(tier, { sharedSeed: 2, memory }).row, row);
  });
}
