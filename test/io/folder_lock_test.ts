import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { lockFolder } from "../../src/io/os/folder_lock.ts";
import { Scratch } from "../disk/real_cluster.ts";

function tryLock(folder) {
  return lockFolder(folder, { role: "node", dataDir: folder, warn: assert.fail }).catch((error) => {
    assert.match(error.message, /is in use by another node/);
    return null;
  });
}

Deno.test("of those that race for a folder, exactly one gets it", async () => {
  using scratch = new Scratch();
  for (let round = 0; round < 10; round++) {
    const unlocks = await Promise.all([1, 2, 3, 4].map(() => tryLock(scratch.root)));
    assert.equal(unlocks.filter(Boolean).length, 1);
    await unlocks.find(Boolean)();
  }
  assert.deepEqual(readdirSync(scratch.root), []);
});

Deno.test("a folder has one holder at a time while they come and go", async () => {
  using scratch = new Scratch();
  let holders = 0;
  let turns = 0;
  await Promise.all([1, 2, 3, 4].map(async () => {
    while (turns < 40) {
      const unlock = await tryLock(scratch.root);
      if (unlock === null) continue;
      assert.equal(++holders, 1);
      assert.equal(await tryLock(scratch.root), null);
      holders--;
      turns++;
      await unlock();
    }
  }));
});

Deno.test("a pid file counts only if its writer did not hold the lock", async () => {
  using scratch = new Scratch();
  const unlock = await tryLock(scratch.root);
  const name = readdirSync(scratch.root).find((one) => one.startsWith("node."))!;
  const mark = readFileSync(scratch.path(name));
  await unlock();
  // It names a process that is alive, as a dead one's does once its pid has been used again.
  const stale = scratch.path(name.replace("node", "coordinator"));
  writeFileSync(stale, "");
  assert.equal(await tryLock(scratch.root), null);
  writeFileSync(stale, mark);
  await (await tryLock(scratch.root))();
  assert.deepEqual(readdirSync(scratch.root), []);
});
