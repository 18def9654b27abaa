/** Backups on disk, when the disk or the primary fails. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { copiesOf, isDecoding } from "../../../src/placement/map.ts";
import { elements, load, run } from "../collections/stage.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

const ON_DISK = { tiers: REPLICATE, disks: true, keyspace: { backups: "disk" } } as const;

function fillDisk(stage: Stage) {
  const folder = stage.folders.get(stage.backups[0])!;
  folder.isFull = true;
  stage.fill(1);
  stage.run(3000);
  assert.equal(stage.finish(stage.startPut("k", "v")).status, Status.DiskFailed);
  return folder;
}

scenario("a backup's full disk refuses writes until it has room", ON_DISK, (stage) => {
  fillDisk(stage).isFull = false;
  stage.waitHealthy();
  stage.fill(20);
  stage.checkRecovery();
});

scenario("a full disk is no fault once its backup has gone", ON_DISK, (stage) => {
  fillDisk(stage);
  stage.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 0 } });
  stage.checkRecovery();
});

scenario("a partition is unavailable from its primary's verdict until loaded", ON_DISK, (stage) => {
  stage.fill(200);
  const { primary } = stage;
  stage.kill(primary);
  stage.runUntil(() => stage.hasLogged(/node .* is down/));
  const isUnavailable = () => stage.admin({ command: "status" }).health === "unavailable";
  assert.ok(isUnavailable());
  for (let waitedMs = 0; waitedMs < 5000 && isUnavailable(); waitedMs++) stage.run(1);
  assert.ok(stage.primary !== primary && !stage.isDecoding);
  stage.checkRecovery();
});

scenario(
  "moves wait for a slow load from disk, but not for long",
  { ...ON_DISK, groups: 200, isSlow: true },
  (stage) => {
    stage.fill(200);
    // Small values may still be in the spools' buffers, and then load at once.
    stage.put("k", stage.noise(40_000));
    stage.run(200);
    const lost = stage.primary;
    const isMoving = () => stage.keyspace().groups.some((group) => copiesOf(group).length > 0);
    for (const folder of stage.folders.values()) folder.bytesPerMs = 3;
    stage.kill(lost);
    stage.runUntil(() => stage.hasLogged(/node .* is down/));
    assert.equal(stage.world.runUntil(isMoving, 1500), false);
    stage.runUntil(isMoving, "moves begin", 2000);
    assert.ok(stage.keyspace().groups.some(isDecoding));
    for (const folder of stage.folders.values()) folder.bytesPerMs = Infinity;
    stage.checkRecovery();
  },
);

const LIMIT_BYTES = 4 * 2 ** 20;
const CACHE_ON_DISK = {
  ...ON_DISK,
  nodes: 3,
  groups: 3,
  maxMemoryBytes: LIMIT_BYTES,
  keyspace: { backups: "disk", evict: "lru" },
} as const;

scenario("partitions that once did not fit together are loaded in turn", CACHE_ON_DISK, (stage) => {
  const lost = stage.addresses.slice(1);
  const tags = lost.map((address) =>
    elements(20, 6).find((tag) => stage.primaryOf(tag) === address)
  );
  for (const [at, tag] of tags.entries()) {
    for (let key = 0; stage.node(lost[at]).memoryBytes < 0.44 * LIMIT_BYTES; key++) {
      stage.put(`{${tag}}${key}`, stage.noise(8000));
    }
    // A load passes through this, at the very end.
    load(stage, "rpush", `{${tag}}list`, elements(600, 1000));
    run(stage, "del", `{${tag}}list`);
  }
  stage.run(200);
  for (const address of lost) stage.kill(address);
  const isLoaded = (group) => !isDecoding(group) && stage.processOf(group.primaries[0].node);
  stage.runUntil(() => stage.keyspace().groups.every(isLoaded));
  for (const tag of tags) {
    assert.ok(
      Array.from({ length: 50 }, (_, key) => stage.getBytes(`{${tag}}${key}`)).some(Boolean),
    );
  }
});
