/** What every tier must do while one store leads. */
import assert from "node:assert/strict";
import { TIERS } from "../../protocol/admin.ts";
import {
  CHUNK_BYTES,
  createStore,
  Edit,
  Memory,
  replayOnto,
  STAGE_BYTES,
} from "../../src/storage/mod.ts";
import { oneIfQuick } from "../support/quick.ts";
import { contents, Group, keyOf, Random, seek, textOf, writerFor } from "./group.ts";

for (const tier of oneIfQuick(TIERS, "store")) {
  Deno.test(`${tier}: leader, followers and parity match a Map`, () => {
    for (const [seed, keyCount] of [[1, 5], [2, 100], [3, 4000]]) {
      const group = new Group(tier, seed);
      for (let round = 0; round < 3; round++) {
        group.run(3000, keyCount);
        group.check();
      }
      for (const key of [...group.model.keys()]) group.delete(key);
      group.check();
      assert.equal(group.arenaBytes(), 0);
      const holders = [group.leader, ...group.followers, group.parity];
      assert.equal(group.memory.chargedBytes, holders.reduce((sum, h) => sum + h.memoryBytes, 0));
      group.run(500);
      for (const holder of holders) holder.release();
      assert.equal(group.memory.usedBytes, 0);
    }
  });

  Deno.test(`${tier}: the checks notice a lost update`, () => {
    const group = new Group(tier, 1);
    group.put("a", group.random.bytes(9));
    group.followers = [];
    group.put("a", group.random.bytes(9));
    group.followers = [group.mirror];
    assert.throws(() => group.checkCopies(), /differs/);
    assert.throws(() => group.checkKeys(group.mirror), /value/);
  });

  Deno.test(`${tier}: changedAt and replayOnto follow every changed chunk`, () => {
    const group = new Group(tier, 4);
    group.run(2000, 300);
    const since = group.position;
    const span = 200;
    const before = group.leader.arenas.map((_, arena) => contents(group.leader, arena, span));
    const copies = before.map((bytes) => Uint8Array.from(bytes.subarray(CHUNK_BYTES)));
    group.onUpdate = (update) =>
      copies.forEach((copy, arena) => replayOnto(update, 0, update.length, arena, 1, copy, 1));
    group.run(300, 300);
    for (let id = 0; id < 200; id++) group.delete(keyOf(id));
    group.settle();
    group.leader.arenas.forEach((view, arena) => {
      const now = contents(group.leader, arena, span);
      assert(now.subarray(CHUNK_BYTES).equals(copies[arena]));
      for (let chunk = 0; chunk < span; chunk++) {
        const [start, end] = [chunk * CHUNK_BYTES, (chunk + 1) * CHUNK_BYTES];
        if (now.compare(before[arena], start, end, start, end)) {
          assert(view.changedAt(chunk) > since);
        }
        assert.equal(group.backup.arenas[arena].changedAt(chunk), view.changedAt(chunk));
      }
    });
  });

  Deno.test(`${tier}: a large value is written, moved and freed in small updates`, () => {
    const group = new Group(tier, 5);
    group.put("low", group.random.bytes(6_000_000));
    group.put("big", group.random.bytes(17_000_000), 0, 0, () => {
      group.put(`small:${group.position}`, group.random.bytes(700));
      group.checkKey("big");
    });
    assert(group.checkKey("big").valueIsCopy);
    group.delete("low");
    group.check();
    assert(group.arenaBytes() < 17_500_000);
    assert(group.largestUpdateBytes < STAGE_BYTES + 100);
  });

  Deno.test(`${tier}: overwriting a value while it moves calls the move off`, () => {
    const group = new Group(tier, 6);
    for (const key of ["a", "b"]) group.put(key, group.random.bytes(1_000_000));
    group.delete("a");
    for (let i = 0; i < 3; i++) assert(group.maintain());
    group.put("b", group.random.bytes(1000));
    group.check();
    assert(group.arenaBytes() < 20_000);
  });

  Deno.test(`${tier}: a large value that is edited all the time is still moved down`, () => {
    const group = new Group(tier, 9);
    const { random } = group;
    for (const key of ["edited", "deleted"]) group.put(key, random.bytes(1_000_000));
    group.edit("edited", 1_000_000, random.bytes(100), false);
    group.delete("deleted");
    while (group.maintain()) {
      const { length } = group.model.get("edited").value;
      group.edit("edited", random.pick([length, random.below(length)]), random.bytes(100), false);
    }
    group.check();
    assert(group.arenaBytes() < 1_300_000);
  });

  Deno.test(`${tier}: unpublished space is freed by unstage and by promotion`, () => {
    const group = new Group(tier, 7);
    const value = group.random.bytes(3 * STAGE_BYTES);
    for (const abandon of [() => group.leader.unstage(), () => group.lead(group.mirror)]) {
      assert(
        !group.update((writer) =>
          writer.stage(null, new Edit().set(value, 0, value.length), STAGE_BYTES)
        ),
      );
      group.settle();
      assert(group.arenaBytes() > STAGE_BYTES);
      abandon();
      group.check();
      assert.equal(group.arenaBytes(), 0);
    }
  });

  Deno.test(`${tier}: a scan meets every lasting key, across copies, growth and shrinking`, () => {
    const group = new Group(tier, 8);
    const value = group.random.bytes(3);
    for (let id = 0; id < 1000; id++) group.put(keyOf(id), value);
    const unseen = new Set(group.model.keys());
    let [cursor, calls, extra] = [0, 0, 0];
    do {
      const store = calls % 2 ? group.mirror : group.leader;
      const record = store.newCursor();
      cursor = store.scan(record, cursor, 40, () => {
        const key = textOf(record.key, record.keyStart, record.keyStart + record.keyLength);
        assert(group.model.has(key));
        unseen.delete(key);
      });
      if (++calls < 10) { for (let i = 0; i < 500; i++) group.put(`extra:${extra++}`, value); }
      else for (let i = 0; i < 500 && extra > 0; i++) group.delete(`extra:${--extra}`);
      group.maintain();
    } while (cursor !== 0);
    assert(calls > 20);
    assert.equal(unseen.size, 0);
  });

  Deno.test(`${tier}: expired keys go unread, and nothing is due before`, () => {
    const group = new Group(tier, 9);
    const start = group.wallMs;
    for (let id = 0; id < 3000; id++) {
      group.put(keyOf(id), group.random.bytes(30), id % 3 && start + id % 3 * 1000);
    }
    group.lead(group.mirror);
    for (const [elapsedMs, left] of [[1000, 2000], [2000, 1000]]) {
      group.settle();
      assert(!group.leader.needsMaintenance(start + elapsedMs - 1));
      group.wallMs = start + elapsedMs;
      group.check();
      assert.equal(group.model.size, left);
    }
    group.wallMs += 1000;
    group.settle();
    assert(!group.leader.needsMaintenance(Number.MAX_SAFE_INTEGER));
  });

  Deno.test(`${tier}: space is reused and given back`, () => {
    for (const bound of [60, 3000]) {
      const group = new Group(tier, 10);
      const count = bound === 60 ? 8000 : 1500;
      const write = (id) => group.put(`key:${id}`, group.random.bytes(group.random.below(bound)));
      for (let id = 0; id < count; id++) write(id);
      const freshBytes = group.arenaBytes();
      for (let i = 0; i < 3 * count; i++) write(group.random.below(count));
      assert(group.arenaBytes() < freshBytes * 1.4, "holes are reused without maintenance");
      group.settle();
      assert(group.arenaBytes() < freshBytes * 1.2);
      const { freeBytes, memoryBytes } = group.leader;
      for (let id = 0; id < count; id++) if (id % 4) group.delete(`key:${id}`);
      assert(group.leader.freeBytes > freeBytes + freshBytes / 2);
      group.check();
      assert(group.leader.memoryBytes < memoryBytes * 0.36);
    }
  });

  Deno.test(`${tier}: eviction hits within two points of exact LRU`, () => {
    const [keyCount, capacity, requests] = [20_000, 3000, 100_000];
    const store = createStore(tier, { sharedSeed: 1, memory: new Memory() });
    const writer = writerFor(store);
    const random = new Random(11);
    const exact = new Set();
    const oldest = exact.values();
    const key = new Uint8Array(4);
    let lead = 0;
    for (let i = 0; i < requests; i++) {
      // Log-uniform ranks are Zipf with exponent 1. Halfway, other keys become the popular ones.
      const id = Math.floor(keyCount ** (random.below(1e9) / 1e9)) + (i < requests / 2 ? 0 : 5000);
      if (exact.delete(id)) lead--;
      else if (exact.size === capacity) exact.delete(oldest.next().value);
      exact.add(id);
      key.set([id, id >> 8]);
      if (seek(store, key).isFound) {
        lead++;
        continue;
      }
      if (store.keyCount === capacity) assert(writer.evict());
      writer.put(seek(store, key), key, 0, 4, key, 0, 4, 0, 0);
    }
    assert(Math.abs(lead) < requests * 0.02, `${lead} hits apart`);
    assert(store.memoryBytes < capacity * 60);
    while (writer.evict());
    assert.equal(store.keyCount, 0);
  });
}
