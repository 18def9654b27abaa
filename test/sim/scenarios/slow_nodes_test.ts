/** A node that is alive but slow: when groups go on without it, when they must not, and its return. */
import assert from "node:assert/strict";
import type { TierName } from "../../../protocol/admin.ts";
import { isError } from "../../../protocol/operation.ts";
import { findNode, hasRoleIn, membersOf } from "../../../src/placement/map.ts";
import { unsettledGroups } from "../../../src/placement/seats.ts";
import { SLOW } from "../../support/quick.ts";
import { Cluster } from "../cluster.ts";
import { Workload } from "../workload.ts";
import { CODED, REPLICATE, scenario, type Setting, SLOW_REPAIR, type Stage } from "./stage.ts";

const LAG_MS = 50;
const LIMIT_BYTES = 8 * 2 ** 20;
const HYBRID: Setting = { tiers: ["hybrid"] };

const isMarked = (cluster: Cluster, address: string) =>
  findNode(cluster.map, cluster.node(address).id)?.slow === true;
const holdsRoles = (cluster: Cluster, address: string) =>
  hasRoleIn(cluster.keyspace(), cluster.node(address).id);
const statusOf = (cluster: Cluster) => cluster.admin({ command: "status" });
const marksOf = ({ world }: Cluster) => world.logs.filter((line) => / is slow; /.test(line)).length;

/** Returns the function that makes the node fast again. */
function setAside(stage: Stage, address: string): () => void {
  const mend = stage.network.lag([address], LAG_MS);
  stage.runUntil(() => !holdsRoles(stage, address), "the slow node is set aside", 5000);
  return mend;
}

function slowestWriteMs(stage: Stage, via: string): number {
  return Math.max(...Array.from({ length: 40 }, (_, index) => {
    const startMs = stage.world.nowMs;
    stage.put(`timed${index}`, stage.noise(100), { via });
    return stage.world.nowMs - startMs;
  }));
}

function checkSetAsideAndBack(stage: Stage): void {
  stage.fill(200);
  const { primary: slow, backups: [via] } = stage;
  const seats = structuredClone(stage.keyspace().groups.map(({ target }) => target));
  const mend = stage.network.lag([slow], LAG_MS);
  const startMs = stage.world.nowMs;
  stage.put("k", "v", { via });
  assert.ok(stage.world.nowMs > startMs + 2 * LAG_MS);
  stage.run(startMs + 5000 - stage.world.nowMs);
  assert.ok(slowestWriteMs(stage, via) < LAG_MS);
  stage.checkWritten({ via });

  const { health, nodes, keyspaces, warnings, repair } = statusOf(stage);
  assert.deepEqual([health, keyspaces[1].tolerates, repair], ["degraded", 1, null]);
  assert.deepEqual(nodes.filter((node) => node.slow).map(({ address }) => address), [slow]);
  const warning =
    /is slow, at 10\d ms a round trip: .* and 0 wait for it; .* `weft drain n\d:7253`/;
  assert.match(warnings.join("\n"), warning);

  mend();
  stage.checkRecovery();
  assert.deepEqual(stage.keyspace().groups.map(({ target }) => target), seats);
  assert.ok(holdsRoles(stage, slow) && !isMarked(stage, slow));
}

const FAST_AGAIN = "writes are fast within 5 s of a node turning slow, and it is taken back later";
scenario(FAST_AGAIN, { nodes: 5, groups: 5 }, checkSetAsideAndBack);
scenario(`${FAST_AGAIN}, with backups on disk`, {
  tiers: REPLICATE,
  nodes: 5,
  groups: 5,
  disks: true,
  keyspace: { backups: "disk" },
}, checkSetAsideAndBack);

scenario("setting a node aside and taking it back is linearizable", { spares: 0 }, (stage) => {
  stage.fill(50);
  const workload = new Workload(stage);
  const slow = stage.primary;
  const mend = stage.network.lag([slow], LAG_MS);
  for (const mark of [true, false]) {
    stage.runUntil(() => isMarked(stage, slow) === mark);
    workload.start(4);
    stage.run(700);
    workload.stop();
    mend();
  }
  workload.sweep(true);
  workload.check();
  stage.checkRecovery();
});

for (const [role, at] of [["primary", 0], ["backup", -1]] as const) {
  scenario(`a slow ${role} comes back with the bytes that it had`, { spares: 0 }, (stage) => {
    stage.fill(300, 4000);
    const slow = stage.members.at(at)!;
    const mend = setAside(stage, slow);
    stage.fill(10, 4000, { via: stage.primary });
    mend();
    stage.checkRecovery();
    const { repairBytes } = stage.node(slow).stats();
    assert.ok(repairBytes > 0 && repairBytes < 250_000, `it fetched ${repairBytes} bytes`);
  });
}

scenario("a node that is slow on and off is set aside once", HYBRID, (stage) => {
  const slow = stage.primary;
  for (let round = 0; round < 4; round++) {
    const mend = stage.network.lag([slow], LAG_MS);
    stage.run(3000);
    mend();
    stage.run(5000);
    assert.ok(!holdsRoles(stage, slow));
  }
  assert.equal(marksOf(stage), 1);
});

scenario("each relapse doubles a slow node's hold-off", { tiers: REPLICATE }, (stage) => {
  const slow = stage.primary;
  const holdOffsS = [0, 1, 2].map(() => {
    setAside(stage, slow)();
    const startMs = stage.world.nowMs;
    stage.runUntil(() => !isMarked(stage, slow));
    const tookMs = stage.world.nowMs - startMs;
    stage.waitHealthy();
    return Math.round(tookMs / 10_000) * 10;
  });
  assert.deepEqual(holdOffsS, [10, 20, 40]);
});

scenario("a short delay, or a small one, marks nobody", HYBRID, (stage) => {
  const mend = stage.network.lag([stage.primary], LAG_MS);
  stage.run(1200);
  mend();
  stage.network.lag([stage.primary], 6);
  stage.run(5000);
  assert.equal(marksOf(stage), 0);
});

scenario("a cluster that is slow everywhere removes nobody", HYBRID, (stage) => {
  const { epoch } = stage.map;
  for (const address of stage.addresses) stage.network.lag([address], LAG_MS);
  stage.run(6000);
  assert.equal(stage.map.epoch, epoch);
});

scenario("one slow link between two nodes marks neither", HYBRID, (stage) => {
  const { network, members: [a, b] } = stage;
  const delayMs = network.delayMs.bind(network);
  network.delayMs = (from, to) => delayMs(from, to) + (from === a && to === b ? 2 * LAG_MS : 0);
  stage.run(6000);
  assert.equal(marksOf(stage), 0);
});

for (const far of [["n5:7253"], ["n4:7253", "n5:7253"]]) {
  Deno.test(`a far zone of ${far.length} is not slow, until a node in it turns slower`, () => {
    const cluster = new Cluster({
      nodes: 3,
      configure: ({ identity }) => identity.zone = far.includes(identity.address) ? "far" : "near",
    });
    cluster.network.lag(far, 15);
    cluster.addNode();
    cluster.addNode();
    cluster.run(6000);
    assert.equal(marksOf(cluster), 0);
    cluster.network.lag([far[0]], 2 * LAG_MS);
    cluster.run(4000);
    assert.deepEqual(cluster.addresses.filter((one) => isMarked(cluster, one)), [far[0]]);
  });
}

scenario(
  "a node is marked only once its copy has ended",
  { ...HYBRID, ...SLOW_REPAIR },
  (stage) => {
    stage.fill(600, 4000);
    const { backups: [lost], spare } = stage;
    stage.kill(lost);
    stage.runUntil(() => stage.isAdding);
    stage.network.lag([spare], LAG_MS);
    stage.runUntil(() => isMarked(stage, spare));
    assert.ok(stage.backups.includes(spare) && !stage.isAdding);
  },
);

for (
  const [what, keyspace] of [
    ["its last backup", { tolerate: 1 }],
    ["the backups that --min-backups asks for", { tolerate: 2, minBackups: 2 }],
  ] as const
) {
  scenario(
    `a group keeps a slow node rather than lose ${what}`,
    { keyspace, nodes: 5 },
    (stage) => {
      const slow = stage.backups[0];
      stage.network.lag([slow], LAG_MS);
      stage.run(5000);
      const { keyspaces, warnings } = statusOf(stage);
      assert.ok(isMarked(stage, slow) && holdsRoles(stage, slow));
      assert.equal(keyspaces[1].tolerates, keyspace.tolerate);
      assert.match(warnings.join("\n"), / and 1 wait for it/);
      stage.put("k", "v");
    },
  );
}

scenario("of two slow members, a group spares only one", { spares: 2 }, (stage) => {
  const slow = stage.backups;
  for (const address of slow) stage.network.lag([address], LAG_MS);
  stage.run(5000);
  assert.ok(slow.every((address) => isMarked(stage, address)));
  assert.equal(slow.filter((address) => holdsRoles(stage, address)).length, 1);
});

for (const spares of [0, 1]) {
  const name = `after a failure the slow node is used where needed, with ${spares} spare`;
  scenario(name, { spares }, (stage) => {
    stage.fill(100);
    const slow = stage.primary;
    setAside(stage, slow);
    stage.kill(stage.primary);
    stage.runUntil(() => stage.group.aside === undefined, "the slow node is needed");
    stage.run(2000);
    assert.equal(statusOf(stage).keyspaces[1].tolerates, 1);
    assert.equal(holdsRoles(stage, slow), spares === 0);
    stage.kill(stage.members.find((address) => address !== slow)!);
    stage.run(1000);
    stage.checkWritten();
  });
}

scenario("a drain takes back the slow node first", { spares: 0, tiers: CODED }, (stage) => {
  const [slow, leaving] = stage.backups;
  setAside(stage, slow);
  stage.coordinators.onSaved = () => {
    assert.ok(new Set(stage.members).size >= 4, "the group never runs out of backups");
  };
  assert.equal(stage.drain(leaving).tolerance[1].tolerates, 1);
});

for (const backups of ["memory", "disk"] as const) {
  const setting = { tiers: REPLICATE, nodes: 5, groups: 20, disks: true, keyspace: { backups } };
  scenario(`a node drains beside a slow one, with ${backups} backups`, setting, (stage) => {
    stage.fill(50);
    const [slow, leaving] = stage.addresses;
    const mend = setAside(stage, slow);
    assert.equal(stage.drain(leaving).roles, 0);
    stage.runUntil(() => unsettledGroups(stage.map) === 0);
    for (const members of stage.keyspace().groups.map(membersOf)) {
      assert.ok(members.length >= 2 && new Set(members).size === members.length, `${members}`);
    }
    assert.ok(!holdsRoles(stage, slow));
    mend();
    stage.checkRecovery();
  });
}

scenario("a slow node is not given up for members that have died unnoticed", {}, (stage) => {
  stage.fill(50);
  const [slow, ...others] = stage.members.toReversed();
  stage.network.lag([slow], LAG_MS);
  stage.coordinators.saveDelayMs = 20;
  stage.runUntil(() => [...stage.coordinators.saving].length > 0, "the mark is being saved");
  for (const address of others.slice(0, 2)) stage.kill(address, { silently: true });
  stage.run(3000);
  stage.checkWritten();
});

scenario("a keyspace does not start empty while a slow node runs on", { spares: 0 }, (stage) => {
  stage.put("k", "v");
  const [slow, ...others] = stage.members.toReversed();
  setAside(stage, slow);
  for (const address of others) stage.restart(address);
  stage.run(4000);
  assert.ok(isError(stage.finish(stage.startGet("k")).status));
});

/** Five nodes with 3+2, filled until the fullest has this share of its limit. */
function nearlyFull(tier: TierName, partitions: number, share: number) {
  const cluster = new Cluster({
    nodes: 5,
    configure: ({ identity }) => identity.maxMemoryBytes = LIMIT_BYTES,
  });
  cluster.createKeyspace("test", { tier, partitions });
  cluster.waitHealthy();
  const fullestBytes = () =>
    Math.max(...cluster.live.map(({ machine }) => machine.stats().memoryBytes));
  const keys: string[] = [];
  while (fullestBytes() < share * LIMIT_BYTES) {
    keys.push(`key${keys.length}`);
    cluster.put(keys.at(-1)!, keys.at(-1)!.padEnd(16_000, "."));
  }
  cluster.run(1000);
  return { cluster, keys, fullestBytes };
}

for (const tier of CODED) {
  Deno.test(`a nearly full cluster spares a slow node within its memory (${tier})`, SLOW, () => {
    const { cluster, keys, fullestBytes } = nearlyFull(tier, 60, 0.8);
    const slow = cluster.primaryOf("k");
    const withinLimit = (condition: () => boolean) =>
      cluster.runUntil(() => (assert.ok(fullestBytes() <= LIMIT_BYTES), condition()));
    const mend = cluster.network.lag([slow], LAG_MS);
    withinLimit(() => !holdsRoles(cluster, slow) && unsettledGroups(cluster.map) === 0);
    assert.equal(statusOf(cluster).keyspaces[1].tolerates, 1);
    mend();
    withinLimit(() => !isMarked(cluster, slow) && unsettledGroups(cluster.map) === 0);
    cluster.waitHealthy();
    for (const key of keys) assert.equal(cluster.get(key), key.padEnd(16_000, "."));
    cluster.checkRedundancy();
  });
}

Deno.test("a column stays on a slow node if no backup has room for it", () => {
  const { cluster } = nearlyFull("hybrid", 3, 0.6);
  const slow = cluster.primaryOf("k");
  cluster.network.lag([slow], LAG_MS);
  cluster.run(5000);
  assert.ok(isMarked(cluster, slow));
  assert.equal(cluster.primaryOf("k"), slow);
});
