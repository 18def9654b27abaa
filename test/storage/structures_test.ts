/** The index and the free list, at sizes that the tier suite does not reach. */
import assert from "node:assert/strict";
import { NO_HASH } from "../../src/storage/index/hash.ts";
import { EMPTY, IndexShard, STAMP_BITS } from "../../src/storage/index/index_shard.ts";
import { Memory } from "../../src/storage/memory/memory.ts";
import { Holes } from "../../src/storage/records/holes.ts";
import { newIndex, Random } from "./group.ts";

Deno.test("the index keeps every entry through splits, collisions and shrinking", () => {
  const memory = new Memory();
  const { index, cursor, locate } = newIndex(memory);
  const random = new Random(1);
  const hashes = Array.from(
    { length: 150_000 },
    (_, i) => i % 500 === 0 ? random.pick([0, NO_HASH - 1]) : random.below(NO_HASH),
  );
  const addressOf = (i) => i * 28_000;
  hashes.forEach((hash, i) => index.insert(hash, addressOf(i)));
  const seen = [];
  let from = 0;
  do from = index.scan(from, 7, (address) => seen.push(address)); while (from !== 0);
  assert.deepEqual(seen.sort((a, b) => a - b), hashes.map((_, i) => addressOf(i)));
  index.purge(addressOf(100_000), Infinity);
  hashes.forEach((hash, i) => {
    assert.equal(locate(hash, addressOf(i)), i < 100_000);
    if (i < 100_000) index.remove(cursor);
  });
  assert.equal(index.count, 0);
  assert.equal(memory.usedBytes, 0);
});

Deno.test("holes match a bitmap", () => {
  const holes = new Holes(new Memory());
  const free = new Uint8Array(8000);
  const random = new Random(2);
  for (let step = 0; step < 20_000; step++) {
    const start = random.below(free.length);
    const end = Math.min(free.length, start + 1 + random.below(step % 2000 ? 8 : 3000));
    const isFree = random.below(2);
    free.fill(isFree, start, end);
    if (isFree) holes.add(start, end);
    else holes.remove(start, end);
    if (step % 100) continue;
    const text = free.join("");
    const length = 1 + random.below(30);
    assert.equal(holes.firstFit(length), text.indexOf("1".repeat(length)));
    const listed = [];
    for (let at = 0; holes.seek(at); at = holes.end) listed.push([holes.start, holes.end]);
    assert.deepEqual(
      listed,
      [...text.matchAll(/1+/g)].map((m) => [m.index, m.index + m[0].length]),
    );
    assert.equal(holes.total, text.replaceAll("0", "").length);
  }
});

Deno.test("deleting in scan order, as a flush does, leaves no long run in the index", () => {
  const memory = new Memory();
  const shard = new IndexShard(0, 0, memory.pool, memory);
  const hashes = Array.from({ length: 8000 }, (_, at) => Math.imul(at, 0x9e3779b1) >>> STAMP_BITS);
  hashes.forEach((hash, at) => shard.insert(hash, 0, at));
  for (const hash of hashes.sort((a, b) => a - b).slice(0, 6000)) shard.remove(shard.seek(hash));
  const words = Array.from({ length: shard.end / 2 }, (_, slot) => shard.word(2 * slot));
  const runs = Array.from(words, (word) => word === EMPTY ? " " : "x").join("").split(" ");
  assert(runs.every((run) => run.length < 500));
});

Deno.test("a shard holds a run that spills far past its last home slot", () => {
  const memory = new Memory();
  const { index, cursor, locate } = newIndex(memory);
  const hashOf = (address) => NO_HASH - 1 - address % 3;
  for (let address = 0; address < 3000; address++) {
    index.insert(hashOf(address), address);
    assert(locate(hashOf(address), address));
  }
  for (let address = 0; address < 3000; address++) {
    assert(locate(hashOf(address), address));
    index.remove(cursor);
  }
  assert.equal(memory.usedBytes, 0);
});
