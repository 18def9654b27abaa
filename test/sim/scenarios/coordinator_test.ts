/** The coordinator fails, forgets, or is deposed. */
import assert from "node:assert/strict";
import type { AdminReply } from "../../../protocol/admin.ts";
import { Status } from "../../../protocol/operation.ts";
import { REPLICATE, scenario } from "./stage.ts";

const ANY_TIER = { tiers: REPLICATE };

scenario("traffic goes on without a coordinator, and a failover waits for it", {}, (stage) => {
  stage.kill(stage.coordinator);
  stage.run(5000);
  stage.fill(30);
  stage.kill(stage.primary);
  const put = stage.startPut("k", "v", { via: stage.spare });
  stage.run(3000);
  assert.ok(!put.done);
  stage.coordinators.restart();
  assert.equal(stage.finish(put).status, Status.Ok);
  stage.checkRecovery();
});

scenario("a blank coordinator relearns the map and resets nothing", {}, (stage) => {
  stage.fill(30);
  const { clusterId, keyspaces } = stage.map;
  stage.underLoad(() => stage.coordinators.restart(stage.coordinator, { blank: true }));
  assert.equal(stage.coordinators.stored!.clusterId, clusterId);
  assert.deepEqual(stage.map.keyspaces, keyspaces);
});

scenario("a blank coordinator builds on no map while a node may have a newer", {}, (stage) => {
  stage.put("k", "old");
  const { primary, members, coordinator } = stage;
  // The deposed primary's map is out of date, and only it can reach the blank coordinator.
  stage.cut(primary, stage.addresses);
  const reconnect = stage.cut(primary, coordinator);
  stage.put("k", "new", { via: members[1] });
  stage.cut(coordinator, stage.addresses.filter((address) => address !== primary));
  stage.coordinators.restart(coordinator, { blank: true });
  reconnect();
  stage.run(3000);
  stage.checkNeverReads("old", primary, 2000);
  assert.equal(stage.coordinators.stored, null);
  stage.heal();
  stage.waitHealthy();
  assert.equal(stage.get("k"), "new");
});

scenario("a blank coordinator goes on once a dead node is written off", ANY_TIER, (stage) => {
  stage.fill(30);
  const { primary } = stage;
  stage.kill(primary);
  stage.coordinators.restart(stage.coordinator, { blank: true });
  stage.run(3000);
  assert.match(stage.admin({ command: "status" }).warnings.join(), new RegExp(primary));
  stage.admin({ command: "drain", address: primary });
  stage.checkRecovery();
});

scenario("a blank coordinator does not wait for a node that has left", ANY_TIER, (stage) => {
  stage.fill(30);
  const { primary: address } = stage;
  stage.runUntil(() => stage.admin({ command: "drain", address }).roles === 0, "it is drained");
  stage.kill(address);
  stage.coordinators.restart(stage.coordinator, { blank: true });
  stage.run(3000);
  stage.checkRecovery();
});

scenario("a cluster that nobody has joined yields even after a restart", ANY_TIER, (stage) => {
  stage.fill(30);
  const { addresses, coordinator, map: { clusterId } } = stage;
  for (const address of addresses) stage.pause(address);
  stage.coordinators.restart(coordinator, { blank: true });
  stage.runUntil(() => stage.coordinators.stored !== null, "it founds a cluster");
  stage.coordinators.restart(coordinator);
  for (const address of addresses) stage.resume(address);
  stage.checkRecovery();
  assert.equal(stage.map.clusterId, clusterId);
});

scenario("a cluster founded in error yields to the older one", ANY_TIER, (stage) => {
  stage.fill(30);
  const { clusterId } = stage.map;
  stage.cut(stage.coordinator, stage.addresses);
  stage.coordinators.restart(stage.coordinator, { blank: true });
  const newcomer = stage.addNode();
  stage.runUntil(() => stage.node(newcomer).map !== null);
  assert.notEqual(stage.map.clusterId, clusterId);
  stage.heal();
  stage.runUntil(() => stage.node(newcomer).map?.clusterId === clusterId);
  stage.checkRecovery();
});

scenario("the leader and a primary die together", { coordinators: 2 }, (stage) => {
  stage.fill(30);
  stage.underLoad(() => {
    stage.kill(stage.primary);
    stage.kill(stage.coordinator);
    stage.run(500);
    stage.coordinators.elect(stage.coordinators.addresses[1]);
  });
});

scenario("a deposed leader changes nothing", { ...ANY_TIER, coordinators: 2 }, (stage) => {
  const { coordinators, primary, spare } = stage;
  const { epoch } = stage.map;
  stage.cut(coordinators.addresses[1], stage.addresses);
  stage.kill(primary);
  stage.run(50);
  coordinators.elect(coordinators.addresses[1]);
  stage.runUntil(() => stage.world.coverage["deposed save"] > 0);
  stage.run(500);
  assert.equal(stage.node(spare).map!.epoch, epoch);
  stage.heal();
  stage.checkRecovery();
});

scenario(
  "a request whose map is never saved is still answered",
  { tiers: ["replicate"] },
  (stage) => {
    const { coordinators } = stage;
    const answers: AdminReply[] = [];
    coordinators.saveDelayMs = 20_000;
    stage.startAdmin({ command: "drain", address: stage.spare }, (reply) => answers.push(reply));
    stage.runUntil(() => answers.length > 0, "an answer", 10_000);
    assert.match(
      JSON.stringify(answers),
      /outcome unknown: the coordinator's store does not answer/,
    );
    coordinators.saveDelayMs = 0;
    stage.run(20_000);
    assert.equal(answers.length, 1);
  },
);

scenario("a request that is turned down says that it was not applied", {
  tiers: REPLICATE,
}, (stage) => {
  const options = { tier: "hybrid", data: 16 } as const;
  const reply = stage.tryAdmin({ command: "create-keyspace", name: "wide", options });
  assert(!reply.ok);
  assert.equal(reply.outcome, "not-applied");
  // A client of the first release goes by these words.
  assert.match(reply.message, /^not applied: --data 16 .* needs \d+ nodes/);
});
