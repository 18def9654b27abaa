/** What every tier must do while chunks are missing or damaged. */
import assert from "node:assert/strict";
import { TIERS } from "../../protocol/admin.ts";
import { CHUNK_BYTES } from "../../src/storage/mod.ts";
import { oneIfQuick } from "../support/quick.ts";
import { chunkOf, contents, Group, keyOf, seek } from "./group.ts";

function pickMissing(random, source, chunkCount) {
  const chunk = source.nextMissing(random.below(chunkCount));
  return chunk >= 0 ? chunk : source.nextMissing(0);
}

function loadAny(group, store, source) {
  const arena = group.random.below(store.arenas.length);
  const chunk = pickMissing(group.random, store.arenas[arena], store.arenas[arena].chunkCount);
  if (chunk >= 0) store.load(arena, chunk, chunkOf(source, arena, chunk), 0);
}

/** Promotes the backup. The mirror stands in for decoding, as it has every chunk. */
function promote(group) {
  const store = group.backup;
  const loads = { count: 0 };
  store.hold("all");
  group.lead(store);
  group.prepare = (key) => {
    const wanted = [];
    const want = (arena, first, count) => {
      for (let i = 0; i < count; i++) wanted.push([arena, first + i]);
    };
    while (store.wants(store.newCursor(), ...key, want)) {
      assert(wanted.length > 0);
      loads.count += wanted.length;
      for (const [arena, chunk] of wanted.splice(0)) {
        store.load(arena, chunk, chunkOf(group.mirror, arena, chunk), 0);
      }
    }
  };
  return loads;
}

/** Copies into a store, and rebuilds the parity, while updates go on. */
function copyUnderWrites(group, store) {
  const { leader, parity, random } = group;
  leader.arenas.forEach(({ coded, chunkCount }, arena) => {
    store.resize(arena, chunkCount);
    for (let chunk = 0; coded && chunk < chunkCount; chunk += 2) parity.forget(arena, chunk);
  });
  group.followers.push(store);
  while (store.missingCount + parity.missingCount > 0) {
    group.step();
    if (random.below(2)) group.delete(keyOf(random.below(3000)));
    loadAny(group, store, leader);
    leader.arenas.forEach(({ coded, chunkCount }, arena) => {
      const chunk = coded ? pickMissing(random, parity.missing(0, arena), chunkCount) : -1;
      if (chunk < 0) return;
      parity.load(0, arena, chunk, chunkOf(leader, arena, chunk), 0);
      parity.load(1, arena, chunk, null, 0);
    });
  }
}

for (const tier of oneIfQuick(TIERS, "recovery")) {
  Deno.test(`${tier}: a promoted backup serves while it decodes in any order`, () => {
    const group = new Group(tier, 21);
    group.run(6000);
    for (let round = 0; round < 3; round++) {
      const old = group.leader;
      promote(group);
      old.follow();
      old.hold("mirrored");
      group.followers.push(group.backup = old);
      while (!group.leader.isSurveyed) {
        group.step();
        loadAny(group, group.leader, group.mirror);
      }
      group.run(1000);
      group.check();
    }
  });

  Deno.test(`${tier}: a key is found or proved absent by decoding few chunks`, () => {
    const group = new Group(tier, 22);
    const value = group.random.bytes(200);
    for (let id = 0; id < 20_000; id++) group.put(`key:${id}`, value);
    group.settle();
    const loads = promote(group);
    for (const key of ["key:0", "key:19999", "absent"]) {
      loads.count = 0;
      group.checkKey(key);
      assert(loads.count <= (tier === "all-encoding" ? 48 : 2), `${loads.count} chunks`);
    }
  });

  Deno.test(`${tier}: a new follower is copied under writes, and then leads`, () => {
    const group = new Group(tier, 23);
    group.run(6000);
    const store = group.newStore(true);
    copyUnderWrites(group, store);
    group.check();
    group.lead(store);
    group.run(2000);
    group.check();
  });

  Deno.test(`${tier}: a deposed leader takes only what changed, and leads again`, () => {
    const group = new Group(tier, 24);
    group.run(5000);
    for (let round = 0; round < 4; round++) {
      const { leader: old, position: committed } = group;
      group.writer.begin(old, null, committed + 1);
      const value = group.random.bytes(round * 100);
      for (let id = 0; id < 200; id++) {
        const key = group.open(keyOf(id));
        group.writer.put(seek(old, ...key), ...key, value, 0, value.length, 0, 0);
      }
      group.writer.end();
      old.follow();
      group.lead(group.mirror);
      group.run(300);
      group.leader.arenas.forEach((view, arena) => {
        for (let chunk = 0; chunk < old.arenas[arena].chunkCount; chunk++) {
          const changedAt = Math.max(view.changedAt(chunk), old.arenas[arena].changedAt(chunk));
          if (changedAt > committed) old.forget(arena, chunk);
        }
      });
      copyUnderWrites(group, group.mirror = old);
      group.check();
    }
  });

  Deno.test(`${tier}: mending a chunk restores what was derived from it`, () => {
    const group = new Group(tier, 25);
    group.run(3000);
    for (const store of [group.leader, group.mirror]) {
      store.arenas.forEach(({ coded, chunkCount }, arena) => {
        if (chunkCount === 0) return;
        const chunk = group.random.below(chunkCount);
        const good = chunkOf(store, arena, chunk);
        const bad = group.random.bytes(CHUNK_BYTES);
        for (const holder of coded ? [store, group.parity] : [store]) {
          const intact = new Uint8Array(CHUNK_BYTES);
          if (holder === store) intact.set(good);
          else holder.read(arena, chunk, 1, intact, 0);
          holder.mend(arena, chunk, bad, 0);
          assert.throws(() => group.checkCopies(), /differs/);
          holder.mend(arena, chunk, intact, 0);
        }
        assert(contents(group.leader, arena).equals(contents(group.mirror, arena)));
      });
      group.run(1000);
      group.check();
    }
  });

  Deno.test(`${tier}: trimmed parity gives back its memory and keeps its missing marks`, () => {
    const group = new Group(tier, 26);
    group.put("a", group.random.bytes(200_000));
    group.delete("a");
    group.settle();
    group.leader.arenas.forEach(({ coded }, arena) => {
      if (!coded) return assert.throws(() => group.parity.trim(arena, 0), /not coded/);
      group.parity.forget(arena, 70);
      group.parity.trim(arena, 0);
      assert.equal(group.parity.missing(1, arena).nextMissing(0), 70);
    });
    assert(group.parity.memoryBytes < CHUNK_BYTES);
    group.checkCopies();
  });
}

Deno.test("extents work past 4 GiB", () => {
  // Missing chunks stand in for data, and take no memory until they are loaded.
  const group = new Group("hybrid", 27);
  const chunkCount = 2 ** 32 / CHUNK_BYTES - 1;
  group.leader.follow();
  for (const store of [group.leader, ...group.followers]) store.resize(1, chunkCount);
  group.lead(group.leader);
  for (const key of ["a", "b", "a"]) group.put(key, group.random.bytes(10_000));
  for (const store of [group.leader, group.mirror]) group.checkKeys(store);
  assert(group.backup.arenas[1].changedAt(chunkCount + 2) > 0);
  for (const holder of [group.leader, ...group.followers, group.parity]) holder.release();
  assert.equal(group.memory.usedBytes, 0);
});
