/** Releases in one cluster: which link version they speak, and when the feature level may rise. */
import assert from "node:assert/strict";
import type { AdminReply } from "../../../protocol/admin.ts";
import { FolderRefused } from "../../../src/node/mod.ts";
import { levelOf } from "../../../src/placement/map.ts";
import { CURRENT, NEXT, posingAs } from "../builds.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

/** A new cluster is at level 1, whatever its processes support. */
const LEVEL = CURRENT.release.level;
const FIRST_USE = { command: "raise-level", level: LEVEL + 1, feature: "teleporting" } as const;
const UPGRADED = { tiers: REPLICATE, mix: { older: NEXT, newer: NEXT, olderShare: 0 } };

function refusalOf(reply: AdminReply): string {
  assert(!reply.ok, "the feature was allowed");
  return reply.message;
}

function rollBack(stage: Stage, address: string): string {
  stage.restart(address, CURRENT);
  stage.waitHealthy();
  return address;
}

function speaking(lowest: number, highest: number) {
  return posingAs({ version: `${lowest}-${highest}`, link: { lowest, highest } });
}

const WIDE = speaking(1, 4);
const WIDELY_SPOKEN = { tiers: REPLICATE, mix: { older: WIDE, newer: WIDE, olderShare: 0 } };

scenario("two ends speak the highest link version that they share", WIDELY_SPOKEN, (stage) => {
  const [early, late] = [stage.addNode(speaking(1, 2)), stage.addNode(speaking(2, 9))];
  stage.waitHealthy();
  const [wide] = stage.addresses;
  for (const [a, b, version] of [[early, late, 2], [early, wide, 2], [late, wide, 4]]) {
    for (const [from, to] of [[a, b], [b, a]]) {
      assert(stage.hasLogged(new RegExp(`${from} .* link to ${to} speaks version ${version}$`)));
    }
  }
});

scenario("a node that shares no link version with a member is refused", WIDELY_SPOKEN, (stage) => {
  const early = stage.addNode(speaking(1, 2));
  stage.waitHealthy();
  const { epoch } = stage.map;
  stage.addNode(speaking(3, 4));
  stage.addNode(speaking(5, 6));
  stage.run(3000);
  assert(stage.hasLogged(new RegExp(`link version 3 to 4, and node ${early} .* speaks 1 to 2`)));
  assert(stage.hasLogged(/one end speaks link version 5 to 6 and the other 1 to 4/));
  assert.equal(stage.map.epoch, epoch);
});

scenario("a new feature is refused while any node is behind", UPGRADED, (stage) => {
  stage.fill(20);
  const [running, paused] = stage.addresses.slice(0, 2).map((one) => rollBack(stage, one));
  stage.pause(paused);
  stage.runUntil(() => !stage.isUp(paused));
  const { version } = CURRENT.release;
  assert.equal(
    refusalOf(stage.tryAdmin(FIRST_USE)),
    `not applied: feature level ${LEVEL + 1} is needed for teleporting; first upgrade ` +
      `node ${running} (Weft ${version}), node ${paused} (Weft ${version}, down: restart or drain it)`,
  );
  assert.equal(levelOf(stage.map), 1);

  stage.admin({ command: "drain", address: paused });
  stage.restart(running);
  stage.run(2000);
  stage.admin(FIRST_USE);
  assert.equal(stage.admin({ command: "status" }).level, LEVEL + 1);
  stage.checkWritten();
});

const STANDBY = { ...UPGRADED, coordinators: 2 };

scenario("a new feature is refused while a standby is behind or silent", STANDBY, (stage) => {
  const [leader, standby] = stage.coordinators.addresses;
  stage.coordinators.restart(standby, { build: CURRENT });
  stage.run(2500);
  assert.deepEqual(stage.admin({ command: "status" }).coordinators, [
    { address: leader, version: "next", supportedLevel: LEVEL + 1 },
    { address: standby, version: CURRENT.release.version, supportedLevel: LEVEL },
  ]);
  assert.match(refusalOf(stage.tryAdmin(FIRST_USE)), /first upgrade coordinator c2:7400 \(Weft/);
  stage.coordinators.restart(standby);
  stage.pause(standby);
  stage.run(4500);
  assert.match(refusalOf(stage.tryAdmin(FIRST_USE)), /coordinator c2:7400 \(it does not answer\)/);
  stage.resume(standby);
  stage.run(2500);
  stage.admin(FIRST_USE);
});

scenario("upgrading alone raises no level, and an unknown level is refused", UPGRADED, (stage) => {
  assert.match(refusalOf(stage.tryAdmin({ ...FIRST_USE, level: 99 })), /first upgrade node n/);
  assert.match(refusalOf(stage.tryAdmin({ ...FIRST_USE, level: 1.5 })), /takes a whole/);
  assert.equal(stage.admin({ command: "status" }).level, 1);
});

scenario("once the level has risen, an older node is refused", UPGRADED, (stage) => {
  stage.coordinators.saveMsMax = 2000;
  stage.startAdmin(FIRST_USE);
  stage.runUntil(() => stage.coordinators.saving.size > 0);
  // It registers while the level is still the old one.
  const racing = stage.addNode(CURRENT);
  stage.runUntil(() => levelOf(stage.map) > LEVEL);
  const late = stage.addNode(CURRENT);
  stage.run(5000);
  for (const address of [racing, late]) {
    assert.equal(stage.node(address).map, null);
    assert(stage.hasLogged(new RegExp(`${address} .* refuses us: the cluster uses feature level`)));
  }
});

scenario("once the level has risen, nodes refuse an older coordinator", UPGRADED, (stage) => {
  stage.fill(20);
  stage.admin(FIRST_USE);
  const { clusterId, epoch } = stage.map;
  stage.coordinators.restart(undefined, { blank: true, build: CURRENT });
  stage.run(3000);
  assert(stage.hasLogged(/the coordinator at c1:7400 runs Weft .*; upgrade it/));
  for (const { machine } of stage.live) assert.equal(machine.map!.epoch, epoch);
  stage.coordinators.restart();
  stage.runUntil(() => stage.map.clusterId === clusterId);
  stage.checkRecovery();
});

const ON_DISK = { ...UPGRADED, disks: true, keyspace: { persist: "sync" } } as const;

scenario("a folder opens in an older release until the level rises", ON_DISK, (stage) => {
  stage.fill(20);
  const address = rollBack(stage, stage.primary);
  stage.restart(address);
  stage.checkRecovery();
  stage.admin(FIRST_USE);
  stage.put("k", "v");
  for (const one of stage.addresses) stage.kill(one);
  for (const member of stage.members) {
    const { byteCount } = stage.folders.get(member)!;
    assert.throws(() => stage.restart(member, CURRENT), FolderRefused);
    assert.equal(stage.folders.get(member)!.byteCount, byteCount);
  }
  stage.heal();
  stage.checkRecovery();
});

scenario(
  "a map that an older coordinator has carried on never lowers the level",
  UPGRADED,
  (stage) => {
    stage.fill(20);
    const backup = structuredClone(stage.map);
    stage.admin(FIRST_USE);
    const { epoch } = stage.map;
    stage.coordinators.stored = backup;
    stage.coordinators.restart(undefined, { build: CURRENT });
    stage.runUntil(() => stage.map.epoch >= epoch);
    stage.coordinators.restart();
    stage.runUntil(() => levelOf(stage.map) > LEVEL);
    stage.checkRecovery();
    for (const { machine } of stage.live) assert.equal(levelOf(machine.map), LEVEL + 1);
  },
);

const LEVEL_ONE = posingAs({ version: "old", level: 1 });
const KEPT_ON_DISK = {
  tier: "replicate",
  backups: "disk",
  persist: "sync",
  partitions: 2,
} as const;

scenario("persistent disk backups wait for level 2, and raise it", {
  tiers: REPLICATE,
  disks: true,
}, (stage) => {
  const create = (name: string, options: object) =>
    stage.tryAdmin({ command: "create-keyspace", name, options: { ...KEPT_ON_DISK, ...options } });
  const behind = stage.addNode(LEVEL_ONE);
  stage.waitHealthy();
  assert.equal(
    refusalOf(create("kept", {})),
    "not applied: feature level 2 is needed for --backups disk with --persist; " +
      `first upgrade node ${behind} (Weft old)`,
  );
  assert(create("scratch", { persist: "off" }).ok && create("mirrored", { backups: "memory" }).ok);

  stage.drain(behind);
  stage.restart(behind);
  stage.waitHealthy();
  assert.match(refusalOf(create("kept", { tolerate: 9 })), /--tolerate must be/);
  assert.equal(levelOf(stage.map), 1);
  stage.createKeyspace("kept", KEPT_ON_DISK);
  assert.equal(levelOf(stage.map), 2);
  stage.put("k", "v");
  assert.throws(() => stage.restart(stage.backups[0], LEVEL_ONE), FolderRefused);
});
