/** A node keeps the last command's collection open. Whatever happens before the next must show. */
import assert from "node:assert/strict";
import { CHUNK_BYTES, NODE_ARENA, RECORD_ARENA } from "../../../src/storage/mod.ts";
import { bytesOf } from "../cluster.ts";
import { assertSame, elements, load, run, storeOf } from "../collections/stage.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

const ALONE = { tiers: REPLICATE, nodes: 3, groups: 6, keyspace: { tolerate: 0 } };

/** A key in another partition of the node that has `k`. */
function neighbourOf(stage: Stage): string {
  return elements(100, 6).find((key) =>
    stage.primaryOf(key) === stage.primary && stage.groupOf(key) !== stage.group
  )!;
}

scenario("a kept collection gives way to another that takes its place", ALONE, (stage) => {
  run(stage, "rpush", "k", "a", "b");
  run(stage, "rpush", "{k}other", "cdef");
  assert.equal(run(stage, "llen", "k"), 2);
  run(stage, "rename", "{k}other", "k");
  assert.deepEqual(run(stage, "lrange", "k", 0, -1), ["cdef"]);
});

scenario("a kept collection is not taken for one at its address elsewhere", ALONE, (stage) => {
  const other = neighbourOf(stage);
  for (const key of ["k", other]) run(stage, "rpush", key, key);
  for (const key of ["k", other]) assert.equal(run(stage, "lindex", key, 0), key);
});

scenario(
  "a kept collection follows its chunks into another slab",
  { ...ALONE, seeds: 6 },
  (stage) => {
    const other = neighbourOf(stage);
    stage.put(other, "v".repeat(2_000_000));
    const items = load(stage, "rpush", "k", elements(1000, 100));
    const { pool } = storeOf(stage).memory;
    assert.equal(pool.bytes.length, 2);
    run(stage, "del", other);
    while (pool.bytes.length > 1) assert.equal(run(stage, "lindex", "k", 500), items[500]);
    assertSame(run(stage, "lrange", "k", 0, -1), items);
  },
);

scenario(
  "a kept collection is read again once verify has mended it",
  { tiers: REPLICATE },
  (stage) => {
    load(stage, "rpush", "k", elements(1000, 100));
    const store = storeOf(stage);
    const record = store.newCursor();
    assert.ok(record.seek(bytesOf("k"), 0, 1));
    const page = new Uint8Array(CHUNK_BYTES);
    store.arenas[RECORD_ARENA].read(0, 1, page, 0);
    const countEnd = record.endAddress - record.valueLength + 8;
    page[countEnd - 1] ^= 8;
    store.mend(RECORD_ARENA, 0, page, 0);
    assert.equal(run(stage, "llen", "k"), 992);
    stage.admin({ command: "verify", repair: true });
    assert.equal(run(stage, "lpush", "k", "x"), 1001);
  },
);

scenario("a kept collection stamps its leaf at each change", ALONE, (stage) => {
  load(stage, "rpush", "k", elements(1000, 100));
  const { memory, row, nodeArena: { chunkCount } } = storeOf(stage);
  const stamps = () =>
    Array.from({ length: chunkCount }, (_, chunk) => memory.changedAt(row, NODE_ARENA, chunk));
  for (const letter of "xyz") {
    const before = stamps();
    run(stage, "lset", "k", 500, letter.repeat(100));
    assert.notDeepEqual(stamps(), before);
  }
});
