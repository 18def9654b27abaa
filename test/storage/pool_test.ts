/** Address spaces that share one pool, while it grows over several slabs and gives them back. */
import assert from "node:assert/strict";
import { ChunkMemory } from "../../src/storage/memory/chunk_memory.ts";
import { isContiguous } from "../../src/storage/memory/space.ts";
import { CHUNK_BYTES, createStore, Memory, Parity } from "../../src/storage/mod.ts";
import { TIER_LAYOUTS } from "../../src/storage/tiers/mod.ts";
import { Random, seek, writerFor } from "./group.ts";

/** Each chunk starts and ends with a mark of its own. */
class Marked {
  marks = [];

  constructor(memory) {
    this.space = new ChunkMemory(memory.pool, memory);
  }

  resize(count, random) {
    this.space.resize(count);
    this.marks.length = Math.min(count, this.marks.length);
    for (let chunk = this.marks.length; chunk < count; chunk++) {
      assert.deepEqual(this.endsOf(chunk), [0, 0], "a chunk that is gained is zero");
      const mark = 1 + random.below(255);
      this.marks.push(mark);
      this.space.write(chunk * CHUNK_BYTES, 1, Uint8Array.of(mark), 0);
      this.space.write((chunk + 1) * CHUNK_BYTES - 1, 1, Uint8Array.of(mark), 0);
    }
  }

  endsOf(chunk) {
    const ends = new Uint8Array(2);
    this.space.read(chunk * CHUNK_BYTES, 1, ends, 0);
    this.space.read((chunk + 1) * CHUNK_BYTES - 1, 1, ends, 1);
    return [...ends];
  }

  check() {
    this.marks.forEach((mark, chunk) => assert.deepEqual(this.endsOf(chunk), [mark, mark]));
  }
}

function tidy({ pool }) {
  for (let slices = 0; pool.needsTidying; slices++) {
    assert(slices < 10_000, "tidying ends");
    pool.tidy();
  }
}

Deno.test("chunks keep their bytes while the pool moves them and gives slabs back", () => {
  const memory = new Memory();
  const random = new Random(1);
  const spaces = Array.from({ length: 20 }, () => new Marked(memory));
  for (let count = 100; count <= 1200; count += 100) {
    for (const one of spaces) one.resize(count, random);
  }
  assert.equal(memory.pool.bytes.length, 4);
  for (const one of spaces.slice(0, 12)) one.resize(0, random);
  for (let step = 0; step < 300; step++) {
    memory.pool.tidy();
    random.pick(spaces).resize(random.below(step % 100 < 50 ? 300 : 900), random);
  }
  for (const one of spaces) one.resize(300, random);
  tidy(memory);
  assert.equal(memory.pool.bytes.length, 2);
  for (const one of spaces) one.check();
  for (const one of spaces) one.resize(0, random);
  tidy(memory);
  assert.deepEqual([memory.pool.bytes.length, memory.pool.tenants.size], [1, 0]);
  assert.equal(memory.usedBytes, 0);
});

Deno.test("keys and values read back whole after their index and extents have moved", () => {
  const memory = new Memory();
  const random = new Random(2);
  const [dropped, kept] = [1, 2].map((sharedSeed) =>
    createStore("replicate", { sharedSeed, memory })
  );
  const noise = Uint8Array.from({ length: 300_000 }, () => random.below(256));
  const keyOf = (at) => noise.subarray(at, at + (at % 5 === 0 ? 3000 : 20));
  const valueOf = (at) => noise.subarray(at, at + [30, 1000, 9000, 200_000][at % 4]);
  for (const [store, count] of [[dropped, 800], [kept, 200]]) {
    const writer = writerFor(store);
    for (let at = 0; at < count; at++) {
      writer.put(
        seek(store, keyOf(at)),
        keyOf(at),
        0,
        keyOf(at).length,
        valueOf(at),
        0,
        valueOf(at).length,
        0,
        0,
      );
    }
    writer.end();
  }
  assert.equal(memory.pool.bytes.length, 3);
  dropped.release();
  tidy(memory);
  assert.equal(memory.pool.bytes.length, 2);
  for (let at = 0; at < 200; at++) {
    const record = seek(kept, keyOf(at));
    assert(record.isFound);
    record.loadValue();
    const { value, valueStart, valueLength } = record;
    assert.deepEqual(value.subarray(valueStart, valueStart + valueLength), valueOf(at));
  }
});

Deno.test("a range of a scattered value is read without gathering the rest", () => {
  const store = createStore("hybrid", { sharedSeed: 1, memory: new Memory() });
  const key = Uint8Array.of(1);
  // Longer than the first slab, so that it cannot lie in one piece.
  const whole = Uint8Array.from(new Random(3).bytes(2 ** 21));
  const writer = writerFor(store);
  writer.put(seek(store, key), key, 0, 1, whole, 0, whole.length, 0, 0);
  writer.end();
  for (let offset = 0; offset < whole.length; offset += CHUNK_BYTES - 10) {
    const record = seek(store, key);
    record.loadRange(offset, 100);
    const { value, valueStart, valueIsCopy } = record;
    assert(!valueIsCopy);
    assert.deepEqual(value.slice(valueStart, valueStart + 100), whole.slice(offset, offset + 100));
  }
});

Deno.test("a range past the end is refused, and never read as zeros", () => {
  const memory = new Memory();
  const space = new ChunkMemory(memory.pool, memory);
  space.resize(1);
  const bytes = new Uint8Array(2);
  assert.throws(() => space.read(CHUNK_BYTES - 1, 2, bytes, 0), RangeError);
  assert.throws(() => space.write(CHUNK_BYTES, 2, bytes, 0), RangeError);
  assert.throws(() => isContiguous(memory.pool, space.cells, 0, 2 ** 28), RangeError);
});

Deno.test("missing chunks take no cell, and discarded ones are used before fresh memory", () => {
  const memory = new Memory();
  const parity = new Parity("hybrid", [1, 2, 3], memory);
  const arena = TIER_LAYOUTS.hybrid.coded.indexOf(true);
  const noise = new Uint8Array(CHUNK_BYTES).fill(7);
  const forEachChunk = (visit) => Array.from({ length: 200 }, (_, chunk) => visit(chunk));
  const usedChunks = () => Math.floor(memory.usedBytes / CHUNK_BYTES);
  forEachChunk((chunk) => parity.forget(arena, chunk));
  assert.equal(usedChunks(), 0);
  forEachChunk((chunk) => parity.load(0, arena, chunk, noise, 0));
  assert.equal(usedChunks(), 200);
  forEachChunk((chunk) => parity.forget(arena, chunk));
  assert.equal(usedChunks(), 0);

  const other = new Marked(memory);
  other.resize(200, new Random(1));
  other.check();
  assert.equal(memory.pool.bytes.length, 1, "the first slab holds 256 chunks");
});
