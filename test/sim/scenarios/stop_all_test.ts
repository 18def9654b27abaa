/** An orchestrator stops a whole cluster with SIGTERM, so every node begins a hand-over. */
import assert from "node:assert/strict";
import { drainNode } from "../../../src/frontend/drain.ts";
import { membersOf } from "../../../src/placement/map.ts";
import { REPLICATE, scenario, type Setting, SLOW_REPAIR, type Stage } from "./stage.ts";

const STOP_MS = 10_000;
const SETTING: Setting = {
  ...SLOW_REPAIR,
  tiers: ["replicate", "hybrid"],
  disks: true,
  nodes: 5,
  groups: 5,
  keyspace: { persist: "async" },
};
const ONE_GROUP: Setting = { tiers: REPLICATE, disks: true, keyspace: { persist: "async" } };

/** As `NodeStop` does it. The nodes of one server exit together. */
function terminate(stage: Stage, server: string[], afterMs: number): void {
  let unfinished = server.length;
  const exit = () => --unfinished === 0 && server.forEach((address) => stage.kill(address));
  for (const address of server) {
    const process = stage.nodes.get(address)!;
    const node = process.machine;
    const options = { retriesMax: 2, siblings: server.filter((one) => one !== address) };
    const finish = () => process.after(200, () => node.sync(exit));
    process.after(afterMs, () => drainNode(node, process, finish, options));
  }
}

function awaitExits(stage: Stage): void {
  stage.runUntil(() => stage.live.length === 0, "all to stop", STOP_MS);
}

for (const cores of [undefined, 2]) {
  const name = `SIGTERM to one ${cores ? "server" : "node"}, then all,`;
  scenario(`${name} leaves the others' copies on disk`, { ...SETTING, cores }, (stage) => {
    stage.fill(60);
    const { addresses, machines } = stage;
    const sizes = () => stage.keyspace("test").groups.map((one) => new Set(membersOf(one)).size);
    // The first cannot be told from one that leaves alone, and may have dropped its backups.
    const least = sizes().map((size) => size - Number(size === machines.length));
    machines.forEach((server, at) => terminate(stage, server, at * 200));
    awaitExits(stage);
    stage.run(5000);
    assert.ok(sizes().every((size, at) => size >= least[at]), `groups of ${sizes()} nodes`);
    for (const address of machines.at(-1)!) stage.folders.delete(address);
    for (const address of addresses) stage.restart(address);
    stage.checkRecovery();
  });
}

scenario("SIGTERM to all over some seconds loses no persistent key", SETTING, (stage) => {
  const { coordinator, world: { random } } = stage;
  stage.fill(60);
  stage.createKeyspace("volatile", { tier: "hybrid", partitions: 6 });
  const spreadMs = random.scaled(50, 3000);
  for (const server of stage.machines) terminate(stage, server, random.between(0, spreadMs));
  stage.run(random.between(0, spreadMs));
  if (random.chance(0.5)) stage.kill(coordinator);
  awaitExits(stage);
  stage.coordinators.restart(coordinator);
  const pauseMs = random.pick([0, 3000]);
  for (const address of stage.addresses) {
    stage.restart(address);
    stage.run(pauseMs);
  }
  stage.waitHealthy();
  stage.checkWritten({ keyspace: "test" });
  stage.checkRedundancy();
});

scenario("failover resumes if the last node drained stays", ONE_GROUP, (stage) => {
  stage.fill(20);
  const { primary, spare } = stage;
  for (const address of [...stage.members, spare]) stage.startAdmin({ command: "drain", address });
  stage.run(100);
  stage.kill(primary);
  stage.checkWritten();
});
