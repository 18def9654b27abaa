/** Beyond the tolerance: errors, the two cases that start empty, and the operator's way on. */
import assert from "node:assert/strict";
import { isError, Status } from "../../../protocol/operation.ts";
import { slotOf } from "../../../src/placement/slots.ts";
import { bytesOf } from "../cluster.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

const STARTS_EMPTY = /test: \d+ lost partitions start empty/;

/** The primary of `k` and two more: one over the tolerance. */
function victimsOf(stage: Stage): string[] {
  return stage.members.slice(0, 3);
}

/** Each key gives its value or an error, and `k` gives an error. */
function checkErrorsOnly(stage: Stage): void {
  assert.equal(stage.finish(stage.startGet("k")).status, Status.Unavailable);
  assert.equal(stage.finish(stage.startPut("k", "v")).status, Status.Unavailable);
  for (const [key, value] of stage.written) {
    if (!isError(stage.finish(stage.startGet(key)).status)) stage.checkValue(key, value);
  }
  assert.ok(!stage.hasLogged(STARTS_EMPTY));
}

function restartAll(stage: Stage, addresses: string[]): void {
  for (const address of addresses) stage.restart(address);
  stage.run(3000);
}

scenario("beyond the tolerance come errors, until the loss is accepted", { groups: 6 }, (stage) => {
  stage.fill(80, 300);
  const victims = victimsOf(stage);
  for (const address of victims) stage.kill(address);
  stage.run(2000);
  checkErrorsOnly(stage);
  restartAll(stage, victims);
  checkErrorsOnly(stage);
  assert.equal(stage.admin({ command: "status" }).health, "unavailable");

  const lost = stage.admin({ command: "accept-loss", name: "test" });
  const gone = [...stage.written.keys()].filter((key) => {
    const slot = slotOf(bytesOf(key), 0, key.length);
    return lost.some(({ firstSlot, lastSlot }) => slot >= firstSlot && slot <= lastSlot);
  });
  assert.ok(gone.length > 0 && gone.length < stage.written.size);
  for (const key of gone) stage.written.set(key, null);
  stage.checkRecovery();
  stage.put("k", "v");
});

scenario("accept-loss gives up nothing that can be rebuilt", {}, (stage) => {
  stage.fill(30);
  const { primary } = stage;
  stage.kill(primary);
  stage.waitForPromotion(primary);
  assert.deepEqual(stage.admin({ command: "accept-loss", name: "test" }), []);
  stage.checkRecovery();
});

scenario("nodes that return after accept-loss bring no old value back", {}, (stage) => {
  stage.put("k", "old");
  const victims = victimsOf(stage);
  for (const address of victims) stage.pause(address);
  stage.runUntil(() => !victims.some((address) => stage.isUp(address)));
  stage.admin({ command: "accept-loss", name: "test" });
  stage.put("{k}fresh", "new");
  stage.heal();
  stage.checkNeverReads("old", victims[0], 500);
  stage.checkRecovery();
  assert.deepEqual([stage.get("k"), stage.get("{k}fresh")], [null, "new"]);
});

const GUARDED = { spares: 0, keyspace: { minBackups: 2 } };

scenario("min-backups refuses writes, but not reads, until the repair", GUARDED, (stage) => {
  stage.put("k", "old");
  const [backup] = stage.backups;
  stage.kill(backup);
  stage.run(500);
  assert.equal(stage.finish(stage.startPut("k", "new")).status, Status.TooFewBackups);
  assert.equal(stage.get("k"), "old");
  stage.restart(backup);
  stage.waitHealthy();
  stage.put("k", "new");
});

const CACHE = { groups: 6, keyspace: { evict: "lru" } } as const;

scenario("a cache's lost partitions start empty, and say so", CACHE, (stage) => {
  stage.put("k", "old");
  const victims = victimsOf(stage);
  for (const address of victims) stage.kill(address);
  restartAll(stage, victims);
  assert.ok(stage.hasLogged(STARTS_EMPTY));
  assert.equal(stage.get("k"), null);
  stage.checkRecovery();
});

scenario("a cache does not start empty while its primary may be serving", CACHE, (stage) => {
  const { members, primary: via, spare, coordinator } = stage;
  stage.cut(members, [spare, coordinator]);
  stage.run(4000);
  stage.put("k", "v", { via });
  assert.equal(stage.finish(stage.startGet("k", { via: spare })).status, Status.Unavailable);
  stage.heal();
  stage.waitHealthy();
  assert.equal(stage.get("k"), "v");
});

scenario("a keyspace starts empty once its last node has restarted", { spares: 0 }, (stage) => {
  stage.fill(20);
  const [last, ...others] = stage.members.reverse();
  stage.pause(last);
  restartAll(stage, others);
  checkErrorsOnly(stage);
  restartAll(stage, [last]);
  assert.ok(stage.hasLogged(STARTS_EMPTY));
  assert.equal(stage.get("key0"), null);
  stage.waitHealthy();
});

scenario("a node that was only suspected has not restarted", { spares: 0 }, (stage) => {
  stage.fill(20);
  const [suspect, ...others] = stage.members.reverse();
  stage.pause(suspect);
  stage.runUntil(() => !stage.members.includes(suspect));
  restartAll(stage, others);
  checkErrorsOnly(stage);
  stage.resume(suspect);
  stage.run(3000);
  checkErrorsOnly(stage);
});

scenario("a cache keeps its keys while its nodes return one by one", CACHE, (stage) => {
  stage.fill(40, 300);
  const { addresses } = stage;
  for (const address of addresses) stage.pause(address);
  stage.runUntil(() => !addresses.some((address) => stage.isUp(address)));
  for (const address of addresses) {
    stage.resume(address);
    stage.run(300);
  }
  stage.checkRecovery();
});

scenario(
  "a keyspace does not start empty on a node that has died unnoticed",
  { tiers: REPLICATE, nodes: 3, groups: 3, keyspace: { tolerate: 0 } },
  (stage) => {
    const { addresses } = stage;
    for (const address of addresses) stage.kill(address, { silently: true });
    for (const address of addresses) {
      stage.restart(address);
      stage.runUntil(() => stage.node(address).id !== 0, "it joins");
      if (address === addresses[0]) stage.kill(address, { silently: true });
    }
    stage.run(100);
    stage.restart(addresses[0]);
    stage.waitHealthy();
    assert.ok(stage.hasLogged(STARTS_EMPTY));
  },
);
