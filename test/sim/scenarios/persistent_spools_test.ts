/** Backups on disk in a persistent keyspace, through power cuts. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { Cluster } from "../cluster.ts";
import { REPLICATE, scenario, type Setting, SLOW_REPAIR, type Stage } from "./stage.ts";

const MIB = 2 ** 20;

function kept(keyspace: Setting["keyspace"] = {}, setting: Setting = {}): Setting {
  return {
    tiers: REPLICATE,
    disks: true,
    keyspace: { backups: "disk", persist: "sync", ...keyspace },
    ...setting,
  };
}

/** Every process ends at once. The disks that come back are not slow any more. */
function cutPower(cluster: Cluster, lost: string[] = []): void {
  for (const address of [...cluster.addresses, ...cluster.coordinators.addresses]) {
    cluster.kill(address, { silently: true });
  }
  for (const [address, folder] of cluster.folders) cluster.folders.set(address, folder.copy());
  for (const address of lost) cluster.folders.delete(address);
}

function checkRevival(stage: Stage): void {
  stage.heal();
  stage.runUntil(() => stage.live.every(({ machine }) => machine.id !== 0), "every node joins");
  stage.checkRecovery();
}

/** After the cut only this node's disk is left of the group. */
function checkSurvivesAlone(stage: Stage, survivor: string): void {
  cutPower(stage, stage.addresses.filter((address) => address !== survivor));
  checkRevival(stage);
  assert(!stage.hasLogged(/damage/));
}

function spoolsOf(cluster: Cluster, address: string): string[] {
  const names = [...cluster.folders.get(address)!.files.keys()];
  return names.filter((name) => /^spool-[\d-]+$/.test(name));
}

function spoolBytes(cluster: Cluster, address: string): number {
  const { files } = cluster.folders.get(address)!;
  return spoolsOf(cluster, address).reduce((sum, name) => sum + files.get(name)!.length, 0);
}

for (const persist of ["sync", "async"] as const) {
  scenario(`any one disk brings a group back under ${persist}`, kept({ persist }), (stage) => {
    // The first cut finds all in the log, and the later ones find checkpoints and renewed spools.
    for (const [member, keyCount] of [[1, 3], [0, 60], [2, 60], [1, 60]]) {
      for (let round = 0; round < keyCount / 15; round++) stage.fill(keyCount);
      if (persist === "async") stage.run(500);
      checkSurvivesAlone(stage, stage.members[member]);
    }
  });
}

scenario("a keyspace with disk backups and no writes comes back", kept(), (stage) => {
  checkSurvivesAlone(stage, stage.backups[0]);
  stage.fill(5);
});

const STORIES: Record<string, (stage: Stage) => void> = {
  "a copy": (stage) => {
    stage.kill(stage.backups[0]);
    stage.runUntil(() => stage.isAdding);
  },
  "a load": (stage) => {
    for (const folder of stage.folders.values()) folder.bytesPerMs = 1000;
    stage.kill(stage.primary);
    stage.runUntil(() => stage.isDecoding);
  },
  "a hand-over": (stage) => {
    stage.admin({ command: "drain", address: stage.primary });
    stage.runUntil(() => stage.group.heirs.length > 0);
  },
  "a renewal": (stage) => {
    const [backup] = stage.backups;
    while (spoolsOf(stage, backup).length < 2) stage.fill(10);
  },
};

for (const [what, begin] of Object.entries(STORIES)) {
  const setting = kept({}, { ...SLOW_REPAIR, seeds: 2 });
  scenario(`a power cut during ${what} loses nothing`, setting, (stage) => {
    stage.fill(100);
    stage.underLoad(() => {
      begin(stage);
      stage.run(stage.world.random.between(0, 500));
      const dead = stage.addresses.filter((one) => stage.nodes.get(one)!.state === "crashed");
      const lost = [...new Set([...dead, ...stage.world.random.shuffled(stage.members)])];
      cutPower(stage, lost.slice(0, 2));
      checkRevival(stage);
    });
  });
}

scenario("a rolling restart keeps every disk backup", kept({}, { groups: 4 }), (stage) => {
  stage.fill(60);
  for (const address of stage.addresses) {
    stage.drain(address);
    stage.restart(address);
    stage.fill(10);
    stage.waitHealthy();
  }
  cutPower(stage, stage.addresses.slice(0, 2));
  checkRevival(stage);
});

const PAIR = kept({ tolerate: 1 });

/** Takes the spare node out, so that the backup is the one to load the partition. */
function pairUp(stage: Stage): void {
  stage.admin({ command: "set-keyspace", name: "default", settings: { tolerate: 1 } });
  stage.drain(stage.spare);
}

scenario("the last backup logs what it serves before its load is reported", PAIR, (stage) => {
  pairUp(stage);
  stage.fill(40);
  const { primary, backups: [loader] } = stage;
  Object.assign(stage.folders.get(loader)!, { bytesPerMs: 1000, checkpointDelayMs: 60_000 });
  stage.kill(primary);
  stage.runUntil(() => stage.node(loader).held(stage.keyspace().id, 0)!.leads(0));
  stage.hold(loader, stage.coordinator);
  // A read needs the inherited updates to commit, with no write to carry them along.
  stage.checkWritten({ via: loader });
  stage.fill(30, 1500, { via: loader });
  assert(stage.isDecoding);
  checkSurvivesAlone(stage, loader);
});

scenario(
  "a loader's own spool is levelled with the one that it loads",
  kept({}, { spares: 0 }),
  (stage) => {
    stage.fill(40);
    stage.run(3000);
    const { primary } = stage;
    const { id } = stage.keyspace();
    // A first failure shows which backup is the one to load.
    stage.kill(primary);
    stage.runUntil(() => stage.isDecoding);
    const loader = stage.primary;
    stage.restart(primary);
    stage.waitHealthy();
    assert.equal(stage.primary, primary);
    // Its own disk is too slow to load from, and the other backup has a write that it lacks.
    stage.folders.get(loader)!.bytesPerMs = 0.01;
    stage.hold(primary, loader);
    stage.startPut("k", "late", { via: primary });
    stage.run(50);
    stage.kill(primary);
    stage.runUntil(() => stage.node(loader).held(id, 0)!.leads(0));
    stage.hold(loader, stage.coordinator);
    assert.equal(stage.get("k", { via: loader }), "late");
    stage.fill(5, 1500, { via: loader });
    checkSurvivesAlone(stage, loader);
    assert.equal(stage.get("k"), "late");
  },
);

scenario("a load goes on after its sources have restarted", kept({ tolerate: 1 }), (stage) => {
  stage.fill(100);
  const { primary, backups: [source] } = stage;
  stage.folders.get(source)!.bytesPerMs = 1;
  // The backup may not lead, so the spare loads.
  stage.kill(primary);
  stage.admin({ command: "drain", address: source });
  stage.runUntil(() => stage.isDecoding);
  stage.run(200);
  assert.notEqual(stage.primary, source);
  stage.kill(source);
  stage.folders.set(source, stage.folders.get(source)!.copy());
  stage.restart(source);
  stage.checkWritten();
});

scenario("a spool never runs ahead of the log", kept({ persist: "async" }), (stage) => {
  stage.fill(20);
  stage.run(500);
  const [backup] = stage.backups;
  stage.folders.get(backup)!.logDelayMs = 10_000;
  // The first write's block is in flight at the cut, and may survive it. The others cannot.
  stage.put("k", "v");
  stage.run(100);
  for (let turn = 0; turn < 30; turn++) stage.put("k", stage.noise(1500));
  stage.run(100);
  checkSurvivesAlone(stage, backup);
});

scenario("the log is kept for a spool that lags", kept(), (stage) => {
  stage.fill(20);
  const [backup] = stage.backups;
  stage.folders.get(backup)!.spoolDelayMs = 60_000;
  stage.fill(60);
  stage.run(4000);
  checkSurvivesAlone(stage, backup);
});

scenario(
  "a finished copy outlasts a change of the map",
  kept({ tolerate: 0 }, { nodes: 3 }),
  (stage) => {
    stage.fill(100);
    const [slow, quick] = stage.addresses.filter((address) => address !== stage.primary);
    stage.folders.get(quick)!.checkpointDelayMs = 300;
    stage.folders.get(slow)!.checkpointDelayMs = 1000;
    stage.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 2 } });
    stage.run(1500);
    assert.equal(stage.node(slow).stats().repairBytes, stage.node(quick).stats().repairBytes);
    stage.waitHealthy();
    checkSurvivesAlone(stage, slow);
  },
);

scenario("an old spool stays until the new one is on disk", kept(), (stage) => {
  const [backup] = stage.backups;
  const spool = () => stage.node(backup).held(stage.keyspace().id, 0)!.backup.spool;
  stage.fill(20);
  stage.run(3000);
  stage.folders.get(backup)!.checkpointDelayMs = 60_000;
  for (const old = spool(); spool() === old;) stage.fill(20);
  stage.run(1000);
  checkSurvivesAlone(stage, backup);
});

scenario("a spool outlasts its role until the log has heard of that", kept(), (stage) => {
  stage.fill(40);
  stage.run(3000);
  for (const backup of stage.backups) stage.folders.get(backup)!.logDelayMs = 10_000;
  // Its map is the block in flight, so that the next one's is certain to be lost.
  stage.admin({ command: "set-keyspace", name: "test", settings: { multiPerKey: true } });
  stage.run(100);
  const { backups } = stage;
  stage.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 0 } });
  stage.run(1000);
  cutPower(stage);
  checkRevival(stage);
  assert(!stage.hasLogged(/damage/));
  for (const backup of backups) assert.deepEqual(spoolsOf(stage, backup), []);
});

for (const keepsFailedWrites of [false, true]) {
  const writes = keepsFailedWrites ? "whole" : "torn";
  scenario(
    `a spool that has met a full disk comes back, with writes ${writes}`,
    kept({}, { seeds: 3 }),
    (stage) => {
      const [backup] = stage.backups;
      const folder = stage.folders.get(backup)!;
      stage.fill(20);
      // The log gets through, and the spool's appends fail one after the other.
      folder.spoolDelayMs = 200;
      stage.fill(10);
      Object.assign(folder, { isFull: true, keepsFailedWrites });
      stage.run(1500);
      assert.equal(stage.finish(stage.startPut("k", "v")).status, Status.DiskFailed);
      folder.isFull = false;
      stage.run(1500);
      stage.fill(10);
      checkSurvivesAlone(stage, backup);
    },
  );
}

const SPOILERS: Record<string, (stage: Stage, address: string, name: string) => void> = {
  damaged: (stage, address, name) => stage.folders.get(address)!.flip(name, 0.5),
  cut: (stage, address, name) => stage.folders.get(address)!.files.get(name)!.length -= 100,
  missing: (stage, address, name) => stage.folders.get(address)!.files.delete(name),
};

for (const [how, spoil] of Object.entries(SPOILERS)) {
  scenario(
    `a ${how} spool is named and not counted`,
    kept({ tolerate: 0 }, { nodes: 3 }),
    (stage) => {
      stage.fill(60);
      // The spools are then all chunks, and a position does not show that some are missing.
      stage.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 2 } });
      stage.run(4000);
      const { primary, backups: [spoilt, sound] } = stage;
      cutPower(stage, [primary]);
      spoil(stage, spoilt, spoolsOf(stage, spoilt)[0]);
      stage.coordinators.restart();
      for (const address of stage.addresses) if (address !== sound) stage.restart(address);
      stage.run(5000);
      assert(stage.hasLogged(new RegExp(`damage in ${spoilt}/data: .*spool`)));
      assert.equal(stage.finish(stage.startGet("key0")).status, Status.Unavailable);
      checkRevival(stage);
    },
  );
}

scenario("a folder from before its node kept a spool is no backup", PAIR, (stage) => {
  pairUp(stage);
  stage.fill(20);
  const { primary, backups: [backup] } = stage;
  stage.kill(primary);
  stage.runUntil(() => stage.primary === backup && !stage.isDecoding);
  stage.run(1000);
  const old = stage.folders.get(backup)!.copy();
  stage.restart(primary);
  stage.run(1000);
  stage.waitHealthy();
  assert.deepEqual(stage.backups, [backup]);
  cutPower(stage);
  stage.folders.set(backup, old);
  checkRevival(stage);
});

scenario("a restarted backup holds no partition in memory, even one it led", PAIR, (stage) => {
  pairUp(stage);
  stage.fill(300);
  const { primary, backups: [backup] } = stage;
  stage.kill(primary);
  stage.runUntil(() => stage.primary === backup && !stage.isDecoding);
  stage.restart(primary);
  stage.runUntil(() => stage.primary !== backup);
  stage.run(300);
  cutPower(stage);
  for (const address of stage.addresses) stage.restart(address);
  const memoryOf = (address: string) => stage.node(address).stats().memoryBytes;
  assert(memoryOf(backup) < memoryOf(primary) / 10, `the backup has ${memoryOf(backup)} bytes`);
  checkRevival(stage);
});

// The copy is slow, or the spool could be there before the next tick.
scenario("a primary that steps down drops its checkpoint before it has a spool", {
  ...PAIR,
  ...SLOW_REPAIR,
}, (stage) => {
  pairUp(stage);
  stage.fill(300);
  const { primary, backups: [backup] } = stage;
  const folder = stage.folders.get(backup)!;
  stage.kill(primary);
  stage.runUntil(() => stage.primary === backup && !stage.isDecoding);
  const ledBytes = folder.checkpointBytes;
  folder.spoolDelayMs = 60_000;
  stage.restart(primary);
  stage.runUntil(() => stage.primary !== backup);
  stage.run(300);
  assert(
    folder.checkpointBytes < ledBytes / 10,
    `${folder.checkpointBytes} of ${ledBytes} bytes are left`,
  );
  cutPower(stage);
  checkRevival(stage);
});

/** One partition of 8 MiB. Each node starts with the memory that `memory` then has for it. */
function startLarge(tolerate: number, nodes: number) {
  const memory = new Map<string, number>();
  const cluster = new Cluster({
    nodes,
    disks: true,
    configure({ identity, storage }) {
      identity.maxMemoryBytes = memory.get(identity.address) ?? 32 * MIB;
      Object.assign(storage!, { segmentBytes: MIB, sliceChunks: 64, runBytes: 120_000 });
    },
  });
  cluster.admin({ command: "set-keyspace", name: "default", settings: { evict: "lru" } });
  const options = { tier: "replicate", backups: "disk", persist: "sync", partitions: 1 } as const;
  cluster.createKeyspace("test", { ...options, tolerate });
  const value = new Uint8Array(MIB / 8).fill(7);
  for (let index = 0; index < 64; index++) cluster.put(`key${index}`, value);
  cluster.put("k", "v");
  return { cluster, memory };
}

Deno.test("a copy onto a slow disk does not pile up in memory", () => {
  const { cluster } = startLarge(0, 3);
  for (const folder of cluster.folders.values()) folder.spoolDelayMs = 200;
  cluster.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 1 } });
  cluster.runUntil(() => cluster.backupsOf("k").length > 0);
  const [backup] = cluster.backupsOf("k");
  cluster.runUntil(() => {
    const waitingBytes = cluster.node(backup).stats().repairBytes - spoolBytes(cluster, backup);
    assert(waitingBytes < 2.5 * MIB, `${waitingBytes} bytes wait for the disk`);
    return cluster.groupOf("k").backups[0].ready;
  });
});

Deno.test("after a power cut, a partition that fits nowhere waits on disk for room", () => {
  const { cluster, memory } = startLarge(2, 3);
  const [primary, backups] = [cluster.primaryOf("k"), cluster.backupsOf("k")];
  cutPower(cluster, [primary]);
  for (const address of cluster.addresses) memory.set(address, 4 * MIB);
  cluster.heal();
  cluster.run(5000);
  assert.match(cluster.admin({ command: "status" }).warnings.join(), /1 partition is loading/);
  for (const { machine } of cluster.live) assert(machine.stats().memoryBytes < MIB);

  // One backup returns with room. It must not be given the load at the price of its spool.
  assert.equal(cluster.primaryOf("k"), primary);
  for (const backup of backups) cluster.kill(backup);
  cluster.run(2000);
  memory.set(backups[0], 32 * MIB);
  cluster.restart(backups[0]);
  cluster.run(5000);
  assert.equal(cluster.get("k"), "v");
});
