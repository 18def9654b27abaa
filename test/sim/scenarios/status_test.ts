/** Incidents, in which the status must agree with real requests, and its commands must help. */
import assert from "node:assert/strict";
import type { ClusterStatus } from "../../../protocol/admin.ts";
import { Status } from "../../../protocol/operation.ts";
import { formatShare, headlineOf, savingOf } from "../../../src/status/summary.ts";
import { Field } from "../../../src/storage/mod.ts";
import { CURRENT, NEXT } from "../builds.ts";
import { askStatus, checkReads, findProblem, writeProbes } from "../incidents.ts";
import { fillUp, LIMIT_BYTES, putStatus } from "./limited.ts";
import { startReshape, waitForSeal } from "./reshaping.ts";
import { CODED, REPLICATE, scenario, SLOW_REPAIR, type Stage } from "./stage.ts";

const HYBRID = CODED.slice(0, 1);
const FIVE = { nodes: 5, groups: 10 };

function testOf({ keyspaces }: ClusterStatus) {
  return keyspaces.find(({ name }) => name === "test")!;
}

/** The simulator's clocks are apart. */
function kindsOf({ problems }: ClusterStatus): string[] {
  return [...new Set(problems.map(({ kind }) => kind))].filter((kind) => kind !== "clock-skew");
}

/** Members of one group, and a node that is none of them. */
function chooseVictims(stage: Stage, count = 3) {
  writeProbes(stage);
  stage.run(600);
  const victims = stage.members.slice(0, count);
  return { victims, via: stage.addresses.find((address) => !victims.includes(address))! };
}

scenario(
  "status advises on a dead node, and its command removes it",
  { tiers: HYBRID },
  (stage) => {
    const { primary } = stage;
    stage.kill(primary);
    stage.run(3000);
    const status = askStatus(stage);
    assert.deepEqual([status.health, kindsOf(status)], ["healthy", ["node-down"]]);
    assert.equal(findProblem(status, "node-down", primary)!.command, `weft drain ${primary}`);
    stage.drain(primary);
    stage.run(200);
    assert.deepEqual(kindsOf(askStatus(stage)), []);
  },
);

scenario("status names a dead machine once", { tiers: REPLICATE, nodes: 3, cores: 2 }, (stage) => {
  assert.equal(headlineOf(askStatus(stage)).text, "survives 2 machine failures");
  for (const address of stage.machines[0]) stage.kill(address);
  stage.run(3000);
  const status = askStatus(stage);
  const down = status.problems.filter(({ kind }) => kind === "node-down");
  assert.deepEqual(down.map(({ subject }) => subject), [{ type: "machine", name: "m1" }]);
  assert.equal(down[0].command, "weft drain --machine m1");
  assert.match(findProblem(status, "too-few-machines")!.cause, /needs 3 machines .* has 2/);
  assert.equal(headlineOf(status).text, "survives 1 machine failure");
});

scenario("status tells a wait from a loss, and counts the reads that fail", FIVE, (stage) => {
  const { victims, via } = chooseVictims(stage);
  for (const address of victims) stage.kill(address);
  stage.run(3000);
  const waiting = checkReads(stage, via);
  const { cause, command } = findProblem(waiting, "partitions-waiting")!;
  assert.ok(cause.includes(formatShare(testOf(waiting).unavailableShare)), cause);
  assert.ok(victims.every((address) => cause.includes(address)), cause);
  assert.deepEqual([command, findProblem(waiting, "partitions-lost")], [
    "weft status --watch",
    undefined,
  ]);

  for (const address of victims) stage.restart(address);
  stage.run(4000);
  const lost = checkReads(stage, via);
  assert.deepEqual([lost.health, kindsOf(lost)], ["unavailable", ["partitions-lost"]]);
  assert.equal(lost.problems[0].command, "weft keyspace accept-loss test");
  assert.match(headlineOf(lost).text, /^cannot read \d+% of test$/);
  stage.admin({ command: "accept-loss", name: "test" });
  stage.waitHealthy();
  assert.equal(checkReads(stage, via).health, "healthy");
});

scenario("status does not offer accept-loss while it would give up more", {
  tiers: REPLICATE,
  ...FIVE,
  keyspace: { tolerate: 0 },
}, (stage) => {
  const [restarted, paused] = stage.addresses;
  stage.restart(restarted);
  stage.pause(paused);
  stage.run(4000);
  const { advice, command } = findProblem(askStatus(stage), "partitions-lost")!;
  assert.deepEqual([advice.includes(paused), command], [true, null]);
});

scenario("status puts the keyspace with the widest outage first", {
  tiers: REPLICATE,
  ...FIVE,
}, (stage) => {
  stage.createKeyspace("wide", { tier: "hybrid", data: 3, tolerate: 2 });
  stage.waitHealthy();
  for (const address of chooseVictims(stage).victims) stage.restart(address);
  stage.run(4000);
  const status = askStatus(stage);
  assert.deepEqual(status.problems.slice(0, 2).map(({ subject }) => subject.name), [
    "wide",
    "test",
  ]);
  assert.match(headlineOf(status).text, /^cannot read 100% of wide and \d+% of test$/);
});

scenario("status waits for the folders of a persistent keyspace", {
  tiers: HYBRID,
  ...FIVE,
  disks: true,
  keyspace: { persist: "sync", tolerate: 1 },
}, (stage) => {
  const { victims, via } = chooseVictims(stage, 4);
  for (const address of victims) stage.kill(address);
  for (const address of victims.slice(0, 2)) stage.restart(address);
  stage.run(5000);
  const status = checkReads(stage, via);
  assert.equal(findProblem(status, "partitions-lost"), undefined);
  const { cause, advice } = findProblem(status, "partitions-waiting")!;
  assert.ok(!cause.includes(victims[0]) && cause.includes(victims[2]), cause);
  assert.match(advice, /data folder/);
  stage.heal();
  stage.waitHealthy();
});

scenario("status never calls persistent keys lost while their nodes restart", {
  tiers: HYBRID,
  ...FIVE,
  disks: true,
  keyspace: { persist: "sync" },
}, (stage) => {
  writeProbes(stage);
  const { addresses } = stage;
  for (const address of addresses) stage.kill(address);
  addresses.forEach((address, at) => stage.world.after(700 * at, () => stage.restart(address)));
  for (let polls = 0; polls < 300; polls++) {
    stage.run(20);
    assert.equal(findProblem(askStatus(stage), "partitions-lost"), undefined);
  }
  stage.waitHealthy();
});

scenario("status offers no lower min-backups for keys that are lost", {
  tiers: REPLICATE,
  ...FIVE,
  keyspace: { minBackups: 1 },
}, (stage) => {
  for (const address of chooseVictims(stage).victims) stage.restart(address);
  stage.run(5000);
  assert.deepEqual(kindsOf(askStatus(stage)), ["partitions-lost"]);
});

scenario("status counts what stalls without a coordinator", { tiers: HYBRID, ...FIVE }, (stage) => {
  const { victims: [victim], via } = chooseVictims(stage);
  stage.kill(stage.coordinator);
  stage.run(2000);
  assert.deepEqual(kindsOf(checkReads(stage, via)), ["no-coordinator"]);
  stage.kill(victim);
  stage.run(2000);
  const status = checkReads(stage, via);
  assert.equal(status.health, "unavailable");
  assert.ok(findProblem(status, "partitions-waiting")!.cause.endsWith(`for ${victim} to return`));
  assert.equal(savingOf(status), "unknown");
});

scenario(
  "status counts what stalls while no map can be saved",
  { tiers: REPLICATE, ...FIVE },
  (stage) => {
    const { victims: [victim], via } = chooseVictims(stage);
    stage.coordinators.saveDelayMs = 60_000;
    stage.kill(victim);
    stage.run(4000);
    const status = checkReads(stage, via);
    assert.equal(status.health, "unavailable");
    assert.match(
      findProblem(status, "coordinator-waiting", stage.coordinator)!.cause,
      /cannot save/,
    );
  },
);

scenario(
  "status counts what a seal holds without a coordinator",
  { tiers: CODED, ...FIVE },
  (stage) => {
    const { via } = chooseVictims(stage);
    startReshape(stage);
    waitForSeal(stage, "k");
    stage.runUntil(() => stage.live.every(({ machine }) => machine.map!.epoch === stage.map.epoch));
    stage.kill(stage.coordinator);
    stage.run(2000);
    assert.equal(checkReads(stage, via).health, "unavailable");
  },
);

scenario("status counts on nodes that only the coordinator cannot hear", {
  tiers: HYBRID,
  ...FIVE,
}, (stage) => {
  const { victims, via } = chooseVictims(stage);
  stage.finish(stage.startGet("k", { keyspace: "test", via: victims[0] }));
  stage.run(300);
  stage.cut(victims, stage.coordinator);
  stage.run(4000);
  const status = checkReads(stage, via);
  const { traffic } = status.nodes.find(({ address }) => address === victims[0])!;
  assert.equal(traffic!.recent.operations, 0, "an old report passes for the last seconds");
  assert.deepEqual([status.health, kindsOf(status)[0]], ["degraded", "node-silent"]);
});

const SMALL = { spares: 0, groups: 4, maxMemoryBytes: LIMIT_BYTES };

for (const valueBytes of [4000, 60_000]) {
  scenario(`status names a full node that refuses ${valueBytes} bytes`, {
    ...SMALL,
    tiers: HYBRID,
  }, (stage) => {
    const keys = fillUp(stage, () => valueBytes);
    const status = askStatus(stage);
    const [{ kind, subject, cause }] = status.problems;
    assert.deepEqual([status.health, status.whole, kind], ["degraded", true, "out-of-memory"]);
    assert.ok(stage.node(subject.name).memoryBytes > 0.85 * LIMIT_BYTES);
    assert.match(cause, /partitions of test refuse/);
    assert.match(headlineOf(status).text, /^refuses some writes, survives 2/);
    for (const key of keys.slice(keys.length >> 1)) stage.delete(key);
    stage.run(3000);
    assert.equal(putStatus(stage, "k", stage.noise(valueBytes)), Status.Ok);
    assert.equal(askStatus(stage).health, "healthy");
  });
}

scenario("status names a partition that can grow no further", { tiers: REPLICATE }, (stage) => {
  const { store } = stage.node(stage.primary).held(stage.keyspace().id, 0)!.replicas[0]!;
  // It would take gigabytes to get there.
  store.memory.rows.set(store.row, Field.FullArenas, 1);
  assert.equal(putStatus(stage, "k", stage.noise(100)), Status.OutOfMemory);
  stage.run(200);
  assert.deepEqual(kindsOf(askStatus(stage)), ["partition-full"]);
});

scenario("status takes a full cache for healthy", {
  ...SMALL,
  tiers: REPLICATE,
  keyspace: { evict: "lru" },
}, (stage) => {
  stage.admin({ command: "set-keyspace", name: "default", settings: { evict: "none" } });
  fillUp(stage);
  assert.equal(askStatus(stage).health, "healthy");
});

scenario("status gives the share of writes that min-backups refuses", {
  tiers: REPLICATE,
  nodes: 3,
  groups: 6,
  keyspace: { minBackups: 2 },
}, (stage) => {
  stage.kill(stage.primary);
  stage.run(3000);
  const { cause, command } = findProblem(askStatus(stage), "too-few-backups")!;
  assert.ok(cause.includes(formatShare(writeProbes(stage).get(Status.TooFewBackups)!)), cause);
  assert.equal(command, "weft keyspace set test --min-backups 1");
  stage.admin({ command: "set-keyspace", name: "test", settings: { minBackups: 1 } });
  assert.equal(writeProbes(stage).get(Status.Ok), 1);
  assert.equal(findProblem(askStatus(stage), "too-few-backups"), undefined);
});

scenario("status names a full disk, and what it refuses", {
  tiers: REPLICATE,
  disks: true,
  keyspace: { persist: "async" },
}, (stage) => {
  const { primary } = stage;
  stage.folders.get(primary)!.isFull = true;
  writeProbes(stage);
  stage.run(1000);
  assert.equal(writeProbes(stage).get(Status.DiskFailed), 1);
  const [{ kind, severity, subject, cause }] = askStatus(stage).problems;
  assert.deepEqual([kind, severity, subject.name], ["disk-fault", "critical", primary]);
  assert.match(cause, /of test refuse writes/);
});

scenario("status marks every count that is too low, and shows no saving in a repair", {
  nodes: 6,
  groups: 3,
  ...SLOW_REPAIR,
}, (stage) => {
  stage.fill(900);
  stage.run(500);
  const before = askStatus(stage);
  const { keys, payloadBytes } = testOf(before);
  assert.equal(typeof savingOf(before), "object");
  const { primary } = stage;
  stage.kill(primary);
  stage.waitForPromotion(primary);
  // The successor's last report is from before it knew.
  stage.world.after(30, stage.holdAll(stage.coordinator, stage.addresses));
  let marked = 0;
  for (let status = askStatus(stage); marked === 0 || status.health !== "healthy";) {
    stage.run(10);
    status = askStatus(stage);
    const now = testOf(status);
    if (now.undercounted) marked++;
    else assert.ok(now.keys >= keys && now.payloadBytes >= payloadBytes, JSON.stringify(now));
    if (status.health !== "healthy" && now.tolerates < 2) {
      assert.equal(savingOf(status), "redundancy is missing");
    }
  }
});

scenario("status says that expiry is held, until the hold ends", { tiers: REPLICATE }, (stage) => {
  stage.admin({ command: "hold-expiry", name: "test", forMs: 5000 });
  assert.match(findProblem(askStatus(stage), "expiry-held")!.advice, /ends in 5 s/);
  stage.run(5100);
  assert.deepEqual(kindsOf(askStatus(stage)), []);
});

scenario("status names the processes that hold the feature level back", {
  tiers: REPLICATE,
  mix: { older: CURRENT, newer: NEXT, olderShare: 1 },
}, (stage) => {
  assert.deepEqual(kindsOf(askStatus(stage)), []);
  stage.addNode(NEXT);
  stage.run(1000);
  assert.match(findProblem(askStatus(stage), "feature-level", "")!.advice, /^upgrade node n\d/);
});

scenario("status offers a lower tolerance only where no node is missing", {
  tiers: REPLICATE,
  nodes: 3,
}, (stage) => {
  const commandNow = () => findProblem(askStatus(stage), "too-few-machines")!.command;
  const [address] = stage.addresses;
  stage.drain(address);
  assert.equal(commandNow(), `weft rejoin ${address}`);
  stage.kill(address);
  stage.run(3000);
  assert.equal(commandNow(), "weft keyspace set test --tolerate 1");
  stage.kill(stage.addresses[1]);
  stage.run(3000);
  assert.equal(commandNow(), null);
});
