/** Machines with several nodes: they fail together, so placement and tolerance count machines. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { hasRoleIn, levelOf, membersOf } from "../../../src/placement/map.ts";
import { SLOW } from "../../support/quick.ts";
import { posingAs } from "../builds.ts";
import { Cluster } from "../cluster.ts";
import { describeMap } from "../coverage.ts";
import { checkApart, survivesAny } from "../machines.ts";
import { passSeed } from "../random_run.ts";
import { fillUp, limited, MiB } from "./limited.ts";
import { CODED, REPLICATE, scenario, type Stage } from "./stage.ts";

const TWO_CORES = { cores: 2, spares: 0, groups: 12 };
const ONE_CODED = CODED.slice(1);

const toleranceOf = (cluster: Cluster) =>
  cluster.admin({ command: "status" }).keyspaces.at(-1)!.tolerates;
const rolesAt = (stage: Stage, address: string) =>
  stage.keyspace().groups.flatMap(membersOf).filter((id) => id === stage.node(address).id).length;

function settle(stage: Stage): void {
  for (let epoch = 0, rounds = 0; epoch < stage.map.epoch; stage.run(4000)) {
    assert.ok(rounds++ < 5, `the map keeps changing: ${describeMap(stage.map)}`);
    epoch = stage.map.epoch;
  }
  assert.equal(stage.admin({ command: "status" }).repair, null);
}

/** No map from now on may be one machine's failure nearer to a loss. */
function keepTolerance(stage: Stage): void {
  stage.coordinators.onSaved = (map) =>
    assert.ok(survivesAny(map, map.keyspaces[1], 2), describeMap(map));
}

scenario("two whole machines fail, and the status counts them as two", TWO_CORES, (stage) => {
  checkApart(stage);
  assert.equal(levelOf(stage.map), FeatureLevel.Machines);
  stage.fill(100);
  stage.underLoad(() => {
    // The survivors' other nodes have room, but a shard there would add no tolerance.
    stage.coordinators.onSaved = () => checkApart(stage);
    for (const [lost, machine] of stage.machines.slice(0, 2).entries()) {
      assert.equal(toleranceOf(stage), 2 - lost);
      for (const address of machine) stage.kill(address);
      settle(stage);
    }
    assert.equal(toleranceOf(stage), 0);
    stage.checkWritten();
    stage.coordinators.onSaved = () => {};
    stage.heal();
  });
  checkApart(stage);
});

scenario("the roles of a node that fails alone pass to its machine's other", TWO_CORES, (stage) => {
  stage.fill(100);
  const [[lost, other]] = stage.machines;
  stage.kill(lost);
  settle(stage);
  assert.equal(rolesAt(stage, other), TWO_CORES.groups);
  assert.equal(toleranceOf(stage), 2);
  stage.checkRecovery();
});

Deno.test("one machine has no backups however many its nodes, and cannot code", () => {
  const cluster = new Cluster({ nodes: 1, cores: 5, defaultPartitions: 10 });
  cluster.run(3000);
  const { nodes } = cluster.admin({ command: "status" });
  assert.deepEqual(
    nodes.map(({ machine, primaries, backups }) => [machine, primaries, backups]),
    new Array(5).fill(["m1", 2, 0]),
  );
  assert.equal(toleranceOf(cluster), 0);
  const reply = cluster.tryAdmin({
    command: "create-keyspace",
    name: "coded",
    options: { tier: "hybrid" },
  });
  assert.match(reply.ok ? "" : reply.message, /needs 5 machines, and 1 is up; add machines/);
});

scenario("no step lowers the tolerance as cores and machines come and go", TWO_CORES, (stage) => {
  stage.fill(60, 300);
  keepTolerance(stage);
  for (const name of ["m1", "m2", "m6", "m6", "m7", "m3"]) {
    stage.addNode(undefined, name);
    stage.run(stage.world.random.scaled(1, 500));
  }
  stage.waitHealthy();
  for (const address of [...stage.machines[0], stage.machines[1][0]]) {
    assert.equal(stage.drain(address).roles, 0);
  }
  stage.checkRecovery();
  checkApart(stage);
});

const ANY_TARGET = { tiers: ONE_CODED, cores: 2, spares: 1 };

scenario("no step towards any target crowds shards onto one machine", ANY_TARGET, (stage) => {
  stage.fill(20);
  keepTolerance(stage);
  const { random } = stage.world;
  for (let round = 0; round < 25; round++) {
    const ids = random.shuffled(stage.machines).map((nodes) => stage.node(random.pick(nodes)).id);
    // One heir finishes after the others.
    const mend = stage.network.slow(stage.addressOf(random.pick(ids.slice(0, 3))), 15);
    stage.runUntil(() => stage.coordinators.saving.size === 0);
    stage.group.target = { primaries: ids.slice(0, 3), backups: ids.slice(3, 5) };
    stage.coordinators.restart();
    stage.waitHealthy();
    mend();
  }
  stage.checkRecovery();
});

const NO_SPARE = { ...TWO_CORES, tiers: ONE_CODED };

scenario("a machine drains with no spare, and not onto its own nodes", NO_SPARE, (stage) => {
  stage.fill(100);
  const [leaving] = stage.machines;
  const [address, ...siblings] = leaving;
  const drain = () => stage.admin({ command: "drain", address, siblings });
  const held = leaving.map((one) => rolesAt(stage, one));
  stage.coordinators.onSaved = () =>
    assert.ok(leaving.every((one, at) => rolesAt(stage, one) <= held[at]), "one gains a role");
  assert.ok(drain().roles >= TWO_CORES.groups);
  settle(stage);
  stage.coordinators.onSaved = () => {};
  const { roles, tolerance } = drain();
  assert.deepEqual([roles, tolerance.at(-1)!.tolerates], [0, 1]);
  checkApart(stage);
  assert.equal(toleranceOf(stage), 1);
  for (const address of leaving) stage.restart(address);
  stage.checkRecovery();
});

const PERSISTENT = { spares: 0, groups: 4, disks: true, keyspace: { persist: "sync" } } as const;

scenario("nodes that turn out to share a machine are counted as one", PERSISTENT, (stage) => {
  stage.fill(50);
  const [a, b] = stage.addresses;
  for (const address of [a, b]) stage.machineNames.set(address, "shared");
  for (const address of stage.addresses) stage.restart(address);
  settle(stage);
  assert.equal(toleranceOf(stage), 1);
  stage.addNode();
  stage.checkRecovery();
  checkApart(stage);
});

const MIN_BACKUPS = {
  ...PERSISTENT,
  tiers: REPLICATE,
  keyspace: { persist: "sync", minBackups: 2 },
};

scenario("a backup on the primary's machine is none for --min-backups", MIN_BACKUPS, (stage) => {
  for (const address of stage.addresses.slice(0, 2)) stage.machineNames.set(address, "shared");
  for (const address of stage.addresses) stage.restart(address);
  // Every copy is back, and no later map drops the one too many.
  stage.coordinators.onSaved = (map) => {
    const isBack = map.keyspaces[1].groups.flatMap(membersOf).every((id) => stage.processOf(id));
    if (isBack) stage.coordinators.saveDelayMs = 20_000;
  };
  stage.run(8000);
  assert.equal(stage.group.backups.filter(({ ready }) => ready).length, 2);
  assert.equal(stage.finish(stage.startPut("k", "v")).status, Status.TooFewBackups);
});

for (const backups of ["memory", "disk"] as const) {
  const setting = { ...TWO_CORES, tiers: REPLICATE, spares: 1, disks: true, keyspace: { backups } };
  scenario(`groups with backups in ${backups} go on without a slow machine`, setting, (stage) => {
    stage.fill(60);
    const [slow] = stage.machines;
    const mend = stage.network.lag(slow, 50);
    const hasRole = (address: string) => hasRoleIn(stage.keyspace(), stage.node(address).id);
    stage.coordinators.onSaved = () => checkApart(stage);
    stage.runUntil(() => !slow.some(hasRole), "the machine is set aside", 10_000);
    stage.coordinators.onSaved = () => {};
    mend();
    stage.checkRecovery();
  });
}

const SINGLE_CORES = { tiers: ONE_CODED, cores: 1, spares: 0, groups: 12 };

/** Gives the first machine more nodes than all the others have together. */
function enlargeOne(stage: Stage): { large: string[]; small: string[] } {
  stage.addMachine(5, "m1");
  stage.waitHealthy();
  stage.fill(40);
  const [large, ...others] = stage.machines;
  return { large, small: others.flat() };
}

scenario("a large machine that is cut off does not outvote the rest", SINGLE_CORES, (stage) => {
  const { large, small } = enlargeOne(stage);
  const mend = stage.cut(large, small);
  stage.run(8000);
  assert.deepEqual(stage.addresses.filter((address) => stage.isUp(address)), small);
  stage.checkWritten();
  mend();
  stage.checkRecovery();
});

scenario("a large machine that is slow does not outvote the rest", SINGLE_CORES, (stage) => {
  const { large } = enlargeOne(stage);
  const mend = stage.network.lag(large, 50);
  stage.run(6000);
  const slow = stage.map.nodes.filter(({ slow }) => slow).map(({ address }) => address);
  assert.deepEqual(slow.sort(), large.sort());
  mend();
  stage.checkRecovery();
});

const UNEVEN = { tiers: REPLICATE, cores: 3, nodes: 4, groups: 24 };

limited("a full node passes seats only to machines outside the group", UNEVEN, (stage) => {
  const value = stage.noise(4000);
  for (let index = 0; index < 0.6 * MiB / 1000; index++) stage.put(`{big}${index}`, value);
  const targets = () => JSON.stringify(stage.keyspace().groups.map(({ target }) => target));
  const before = targets();
  fillUp(stage);
  stage.waitHealthyOrShort();
  assert.notEqual(targets(), before);
  checkApart(stage);
  stage.admin({ command: "drop-keyspace", name: "test" });
});

const EARLIER = posingAs({ version: "earlier", level: FeatureLevel.Machines - 1 });

scenario("a node that names its machine waits for the upgrade", { tiers: REPLICATE }, (stage) => {
  const [behind] = stage.addresses;
  const isRefused = (reason: RegExp) => {
    const address = stage.addNode(undefined, "m");
    stage.run(3000);
    assert.equal(stage.node(address).id, 0);
    assert.ok(stage.hasLogged(reason));
    return address;
  };
  stage.restart(behind, EARLIER);
  stage.waitHealthy();
  const first = isRefused(/needed for --machine and --cores; first upgrade node n1:7253 \(Weft/);
  stage.coordinators.restart(undefined, { build: EARLIER });
  stage.restart(behind);
  const second = isRefused(/runs Weft earlier, which would not keep this machine's nodes apart/);
  assert.equal(levelOf(stage.map), 1);
  stage.coordinators.restart();
  stage.runUntil(() => stage.isUp(first) && stage.isUp(second));
  assert.equal(levelOf(stage.map), FeatureLevel.Machines);
});

Deno.test("machines keep every promise in random runs", SLOW, () => {
  const coverage: Record<string, number> = {};
  const unreached = () =>
    ["machine crash", "double machine crash", "machine pause", "machine drain", "core added"]
      .filter((what) => !coverage[what]);
  for (let seed = 1; seed <= 6 || seed < 60 && unreached().length > 0; seed++) {
    passSeed(seed, coverage, { machines: true });
  }
  assert.deepEqual(unreached(), []);
});
