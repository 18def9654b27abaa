/** Failures, repairs and moves in a cluster that is nearly full. The simulator checks every limit. */
import assert from "node:assert/strict";
import { Ballast } from "../ballast.ts";
import { CODED, REPLICATE, scenario, type Stage } from "./stage.ts";

const MIB = 2 ** 20;
const SMALL = { maxMemoryBytes: 4 * MIB };
const FIVE = { ...SMALL, nodes: 5 };

function status(stage: Stage) {
  return stage.admin({ command: "status" });
}

function isDecoding(stage: Stage): boolean {
  return stage.keyspace().groups.some(({ primaries }) =>
    primaries.some(({ decoding }) => decoding)
  );
}

/** Waits until all that is left to repair waits for memory, and returns the status then. */
function waitForShortage(stage: Stage) {
  for (let tries = 0; tries < 300; tries++) {
    stage.run(100);
    const now = status(stage);
    if (now.repair !== null && now.repair.groupsWaiting === now.repair.groupsLeft) return now;
  }
  assert.fail(`nothing is missing: ${JSON.stringify(status(stage))}`);
}

for (const gapMs of [0, 150]) {
  const name = `full nodes lose two ${gapMs} ms apart, serve, and heal when those return`;
  scenario(name, { ...FIVE, groups: 60 }, (stage) => {
    const ballast = new Ballast(stage, { valueBytes: 3000 }).fill(0.88);
    const lost = stage.addresses.slice(0, 2);
    for (const address of lost) {
      stage.kill(address);
      stage.run(gapMs);
    }
    stage.runUntil(() => !stage.live.some(({ machine }) => machine.map!.epoch < stage.map.epoch));
    ballast.check();
    ballast.overwrite();
    stage.runUntil(() => !isDecoding(stage));
    for (const address of lost) stage.restart(address);
    stage.checkRecovery();
    ballast.check();
  });
}

scenario("a group too large to decode serves all the same", { ...FIVE, tiers: CODED }, (stage) => {
  const ballast = new Ballast(stage, { valueBytes: 200 }).add(3000);
  const large = new Ballast(stage, { prefix: "large" }).fill(0.85);
  const lost = stage.members.slice(0, 2);
  for (const address of lost) stage.kill(address);
  const { nodes, warnings } = waitForShortage(stage);
  const decoder = nodes.find(({ address }) => address === stage.primary)!;
  assert.ok(decoder.missingBytes! > 4 * MIB);
  assert.ok(warnings.some((warning) => warning.includes(`MiB on ${decoder.address}`)));
  for (const keys of [ballast, large]) {
    keys.overwrite();
    keys.check();
  }
  assert.ok(stage.isDecoding);
  for (const address of lost) stage.restart(address);
  stage.checkRecovery();
  for (const keys of [ballast, large]) keys.check();
});

const WAITING = { ...FIVE, tiers: CODED, groups: 60 };

scenario("a full node serves though no coordinator lets it drop parity", WAITING, (stage) => {
  // A few reads decode a whole column.
  const ballast = new Ballast(stage, { valueBytes: 20_000 }).fill(0.88);
  const lost = stage.addresses.slice(0, 2);
  for (const address of lost) stage.kill(address);
  const hasFailedOver = ({ machine }) =>
    machine.map.keyspaces[1].groups.every(({ primaries }) =>
      primaries.every(({ node }) => stage.processOf(node))
    );
  stage.runUntil(() => stage.live.every(hasFailedOver));
  stage.pause(stage.coordinator);
  ballast.overwrite();
  ballast.check();
  assert.ok(isDecoding(stage));
  // Chunks that are gathered with no room for them are dropped, and gathered again and again.
  for (const { machine } of stage.live) {
    const { repairBytes } = machine.stats();
    assert.ok(repairBytes < 1.5 * WAITING.maxMemoryBytes, `${repairBytes} bytes were gathered`);
  }
  stage.resume(stage.coordinator);
  stage.runUntil(() => !isDecoding(stage));
  ballast.check();
});

scenario(
  "a group takes new keys while it waits for room to decode",
  { ...FIVE, tiers: CODED },
  (stage) => {
    const old = new Ballast(stage).fill(0.7);
    const [lost] = stage.members;
    stage.kill(lost);
    stage.waitForPromotion(lost);
    const added = new Ballast(stage, { prefix: "{k}", valueBytes: 200 });
    for (let round = 0; round < 3; round++) {
      added.add(100);
      // A new role starts the decode afresh, with all that it holds as candidates to forget.
      if (round < 1) stage.kill(stage.backups.find((address) => address !== stage.primary)!);
      old.check();
    }
    assert.ok(stage.isDecoding);
    added.check();
  },
);

const ONE_LARGE = { nodes: 5, maxMemoryBytes: 8 * MIB, tiers: CODED.slice(0, 1) };

scenario(
  "a large value is kept until it is whole, however far the others are",
  ONE_LARGE,
  (stage) => {
    const [before, after] = [stage.noise(MIB / 2), stage.noise(MIB / 2)];
    stage.put("k", before);
    new Ballast(stage, { valueBytes: 30_000 }).fill(0.885);
    for (const address of stage.members.slice(0, 2)) stage.kill(address);
    stage.run(1500);
    stage.network.latencyMs = 60;
    stage.checkValue("k", before);
    stage.put("k", after);
    stage.run(3000);
    stage.checkValue("k", after);
    assert.ok(stage.isDecoding);
  },
);

const UNPROTECTED = { ...SMALL, nodes: 3, tiers: REPLICATE, groups: 24, keyspace: { tolerate: 0 } };

scenario("a tolerance that does not fit waits, and says what is missing", UNPROTECTED, (stage) => {
  const ballast = new Ballast(stage).fill(0.72);
  stage.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 2 } });
  const { health, repair, nodes, warnings, keyspaces } = waitForShortage(stage);
  assert.deepEqual([health, repair!.secondsLeft, keyspaces[1].tolerates], ["degraded", null, 0]);
  assert.match(
    warnings.join(),
    /repair lacks \d+ MiB of memory \(\d+ MiB on n\d:7253, .*add a node/,
  );
  stage.put("there is room left", "for writes");

  // The figure is true: nodes with that much more take all the copies.
  stage.maxMemoryBytes += Math.max(...nodes.map(({ missingBytes }) => missingBytes!));
  const small = stage.addresses;
  for (const _ of small) stage.addNode();
  stage.runUntil(() => stage.addresses.every((address) => stage.isUp(address)));
  for (const address of small) stage.admin({ command: "drain", address });
  for (const address of small) assert.equal(stage.drain(address).roles, 0);
  stage.checkRecovery();
  assert.ok(stage.live.some(({ machine }) => machine.memoryBytes > 0.85 * stage.maxMemoryBytes));
  ballast.check();
});

scenario("a new coordinator learns all sizes before it moves anything", {
  ...UNPROTECTED,
  nodes: 5,
  groups: 60,
}, (stage) => {
  new Ballast(stage).fill(0.72);
  stage.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 1 } });
  const heldBytes = () => waitForShortage(stage).nodes.map(({ memoryBytes }) => memoryBytes);
  const before = heldBytes();
  const release = stage.hold(stage.addresses[0], stage.coordinator);
  stage.coordinators.restart();
  stage.run(300);
  release();
  stage.run(1500);
  assert.deepEqual(heldBytes(), before);
});

scenario("a repair that waits goes on once keys are deleted", { ...SMALL, groups: 30 }, (stage) => {
  const kept = new Ballast(stage, { prefix: "kept" }).fill(0.4);
  const deleted = new Ballast(stage).fill(0.88);
  stage.kill(stage.primary);
  assert.ok(waitForShortage(stage).nodes.some(({ missingBytes }) => missingBytes! > 0));
  deleted.remove();
  stage.checkRecovery();
  kept.check();
  assert.doesNotMatch(status(stage).warnings.join(), /lacks/);
});

scenario("a drain with no room says that it is stuck", { ...SMALL, groups: 30 }, (stage) => {
  const ballast = new Ballast(stage).fill(0.88);
  const { roles, stuck } = stage.drain(stage.primary);
  assert.ok(stuck && roles > 0);
  ballast.check();
});

scenario("one large hash tag does not stall the repair of the rest", {
  ...SMALL,
  spares: 4,
  groups: 30,
}, (stage) => {
  const rest = new Ballast(stage).fill(0.25);
  const tagged = new Ballast(stage, { prefix: "{k}" }).fill(0.88);
  stage.waitHealthy();
  stage.kill(stage.spare);
  stage.run(1500);
  stage.checkRecovery();
  for (const keys of [rest, tagged]) keys.check();
});

scenario(
  "other keys move away from a hash tag that grows",
  { ...SMALL, spares: 4, groups: 30 },
  (stage) => {
    const rest = new Ballast(stage).fill(0.3);
    const tagged = new Ballast(stage, { prefix: "{k}" });
    // It comes to 70% of a node.
    for (let round = 0; round < 20; round++) {
      tagged.add(24);
      stage.run(1200);
    }
    stage.checkRecovery();
    for (const keys of [rest, tagged]) keys.check();
  },
);

scenario(
  "a full cache heals after a failure",
  { ...SMALL, groups: 30, keyspace: { evict: "lru" } },
  (stage) => {
    const ballast = new Ballast(stage).fill(0.9);
    ballast.add(ballast.count);
    const before = ballast.check();
    stage.kill(stage.primary);
    stage.run(1500);
    stage.checkRecovery();
    const share = ballast.check() / before;
    assert.ok(share > 0.6 && share < 0.95, `${share} of its keys are left`);
  },
);

scenario("a cache gives way to another keyspace's repair", { ...SMALL, groups: 30 }, (stage) => {
  const ballast = new Ballast(stage).fill(0.5);
  const lost = stage.primary;
  stage.createKeyspace("cache", { tier: "replicate", tolerate: 1, evict: "lru", partitions: 30 });
  stage.waitHealthy();
  const cached = new Ballast(stage).fill(0.9);
  cached.add(cached.count);
  stage.kill(lost);
  stage.run(1500);
  stage.checkRecovery();
  ballast.check();
  assert.ok(cached.check() > 0);
});

const SPOOLED = { ...SMALL, tiers: REPLICATE, groups: 30, disks: true };

for (const evict of ["none", "lru"] as const) {
  const name = `a cache gives way to a load from disk backups, with --evict ${evict}`;
  scenario(name, { ...SPOOLED, keyspace: { backups: "disk", evict } }, (stage) => {
    const ballast = new Ballast(stage).fill(0.5);
    const lost = stage.primary;
    stage.createKeyspace("cache", { tier: "replicate", tolerate: 1, evict: "lru", partitions: 30 });
    stage.waitHealthy();
    new Ballast(stage).fill(0.9).add(100);
    stage.kill(lost);
    stage.run(1500);
    stage.waitHealthy();
    assert.ok(ballast.check() > 0.6 * ballast.count && !stage.hasLogged(/starts empty/));
  });
}

const NO_ROOM_TO_LOAD = { ...SPOOLED, groups: 24, keyspace: { backups: "disk" } } as const;

scenario("of several loads that were declined, those that fit go on", NO_ROOM_TO_LOAD, (stage) => {
  new Ballast(stage).fill(0.75);
  stage.createKeyspace("other", { tier: "replicate", tolerate: 0, partitions: 24 });
  stage.waitHealthy();
  new Ballast(stage).fill(0.9);
  stage.kill(stage.addresses[0]);
  const unavailable = () => waitForShortage(stage).keyspaces[1].unavailablePartitions;
  const before = unavailable();
  stage.admin({ command: "drop-keyspace", name: "other" });
  stage.run(2000);
  assert.ok(unavailable() < before);
  assert.match(status(stage).warnings.join(), /repair lacks/);
});

scenario("a cache that shrinks to nothing does not stall its own copies", {
  ...SMALL,
  tiers: CODED.slice(0, 1),
  groups: 60,
}, (stage) => {
  new Ballast(stage).fill(0.79);
  stage.createKeyspace("cache", { tier: "hybrid", tolerate: 1, evict: "lru", partitions: 30 });
  stage.waitHealthy();
  new Ballast(stage).fill(0.9).add(200);
  stage.kill(stage.addresses[0]);
  stage.run(1000);
  stage.waitHealthyOrShort();
  const isCopied = ({ backups }) => backups.every(({ ready }) => ready);
  stage.runUntil(
    () => stage.map.keyspaces.every(({ groups }) => groups.every(isCopied)),
    "every copy ends",
    10_000,
  );
});

/** Begins a repair on a node, which then hears from no peer while a cache takes all its room. */
function fillDuringSilence(stage: Stage, target: string, beginRepair: () => void): void {
  const ballast = new Ballast(stage).fill(0.4);
  stage.createKeyspace("cache", { tier: "replicate", tolerate: 0, evict: "lru", partitions: 20 });
  stage.waitHealthy();
  const key = Array.from({ length: 99 }, (_, at) => `{${at}}`)
    .find((tag) => stage.primaryOf(tag) === target);
  const before = stage.node(target).memoryBytes;
  beginRepair();
  stage.runUntil(() => stage.node(target).memoryBytes > before + 64 * 1024);
  const sources = stage.live.filter(({ address }) => address !== target);
  const releases = sources.map(({ address }) => stage.hold(address, target));
  stage.run(1200);
  const noise = stage.noise(6000);
  for (let at = 0; at < 500; at++) stage.put(`${key}${at}`, noise, { via: target });
  releases.forEach((release) => release());
  stage.waitHealthy();
  assert.ok(ballast.check() > 0);
}

scenario("chunks from a peer that was silent are dropped if their room has gone", {
  ...FIVE,
  tiers: REPLICATE,
  groups: 20,
  keyspace: { tolerate: 0 },
}, (stage) => {
  const settings = { tolerate: 1 };
  const copy = () => stage.startAdmin({ command: "set-keyspace", name: "test", settings });
  fillDuringSilence(stage, stage.addresses[0], copy);
});

scenario("a gather whose sources were silent is dropped if its room has gone", {
  nodes: 5,
  maxMemoryBytes: 2 * MIB,
  tiers: ["hybrid"],
}, (stage) => {
  const { primary, backups: [heir] } = stage;
  fillDuringSilence(stage, heir, () => stage.restart(primary));
});
