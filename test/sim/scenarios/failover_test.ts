/** Promotion, decoding and repair, within the tolerance. */
import assert from "node:assert/strict";
import { CODED, scenario, SLOW_REPAIR, type Stage } from "./stage.ts";

function missingChunks(stage: Stage): number {
  const { replicas } = stage.node(stage.primary).held(stage.keyspace().id, 0)!;
  return replicas.reduce((sum, replica) => sum + (replica?.store.missingCount ?? 0), 0);
}

for (const [who, first, second] of [["first", 0, 1], ["outer", 0, -1], ["last", -2, -1]] as const) {
  scenario(`the ${who} two members die at once`, { spares: 2 }, (stage) => {
    stage.fill(100);
    stage.underLoad(() => {
      const { members } = stage;
      stage.kill(members.at(first)!);
      stage.kill(members.at(second)!, { silently: true });
      stage.checkWritten();
    });
  });
}

for (const behind of [0, 1]) {
  scenario(`tails are levelled to the longest when backup ${behind} is behind`, {}, (stage) => {
    const { primary, backups } = stage;
    stage.fill(30);
    stage.hold(primary, backups[behind]);
    stage.startPut("k", "v", { via: primary });
    stage.run(50);
    stage.kill(primary);
    assert.equal(stage.get("k"), "v");
    stage.checkRecovery();
  });
}

const SLOW_DECODE = { ...SLOW_REPAIR, tiers: CODED, spares: 2 };

scenario("a lost key is served long before its partition is decoded", SLOW_DECODE, (stage) => {
  const value = stage.noise(1500);
  stage.fill(900, 4000);
  stage.put("k", value);
  stage.kill(stage.primary);
  stage.runUntil(() => stage.isDecoding);
  stage.run(5);
  const lostChunks = missingChunks(stage);
  stage.checkValue("k", value);
  assert.equal(stage.get("{k}absent"), null);
  assert.ok(missingChunks(stage) > lostChunks / 3, `${missingChunks(stage)} of ${lostChunks}`);
});

scenario("chunks are decoded at equal positions while writes go on", SLOW_DECODE, (stage) => {
  stage.fill(200);
  const { members: [primary, other] } = stage;
  const keys = [...stage.written.keys()].filter((key) => stage.primaryOf(key) === other);
  stage.network.latencyMs = 5;
  stage.kill(primary);
  stage.runUntil(() => stage.isDecoding);
  for (let turn = 0; stage.isDecoding; turn++) {
    const key = keys[turn % keys.length];
    stage.written.set(key, stage.noise(1500));
    stage.startPut(key, stage.written.get(key)!, { via: other });
    stage.run(2);
  }
  stage.checkRecovery();
});

scenario("a chunk is decoded before it is written", SLOW_DECODE, (stage) => {
  stage.fill(400, 4000);
  stage.kill(stage.primary);
  stage.runUntil(() => stage.isDecoding);
  stage.fill(60, 700);
  stage.checkRecovery();
});

for (const [who, victim] of [["another primary", 1], ["the promoted node", 0]] as const) {
  scenario(`${who} dies during a decode`, SLOW_DECODE, (stage) => {
    stage.fill(400, 4000);
    stage.underLoad(() => {
      stage.kill(stage.primary);
      stage.runUntil(() => stage.isDecoding);
      stage.run(700);
      assert.ok(stage.isDecoding);
      stage.kill(stage.members[victim]);
    });
  });
}

scenario("two lost partitions are decoded together while written", SLOW_DECODE, (stage) => {
  stage.fill(400, 4000);
  const decoders = () =>
    stage.group.primaries.filter(({ decoding }) => decoding).map(({ node }) => node);
  for (const address of stage.members.slice(0, 2)) stage.kill(address);
  stage.runUntil(() => decoders().length === 2);
  assert.equal(new Set(decoders()).size, 1);
  stage.fill(100, 3000);
  stage.checkRecovery();
});

scenario("the promoted node dies before it has served", { spares: 2 }, (stage) => {
  stage.fill(60);
  stage.underLoad(() => {
    const { primary } = stage;
    stage.kill(primary);
    stage.waitForPromotion(primary);
    stage.kill(stage.primary);
  });
});

scenario("the primary dies while a backup is added", { ...SLOW_REPAIR, spares: 2 }, (stage) => {
  stage.fill(200, 4000);
  stage.underLoad(() => {
    stage.kill(stage.backups[0]);
    stage.runUntil(() => stage.isAdding);
    stage.run(300);
    assert.ok(stage.isAdding);
    stage.kill(stage.primary);
  });
});

scenario("a new backup counts only once what it copied is committed", { spares: 0 }, (stage) => {
  stage.fill(30);
  const { primary, backups: [lost, kept] } = stage;
  stage.kill(lost);
  stage.runUntil(() => stage.backups.length === 1);
  stage.run(200);
  stage.hold(primary, kept);
  stage.startPut("k", "v", { via: primary });
  stage.restart(lost);
  stage.runUntil(() => stage.isAdding);
  stage.run(400);
  assert.ok(stage.isAdding);
  stage.kill(primary);
  stage.waitForPromotion(primary);
  stage.heal();
  stage.checkRecovery();
});

scenario("a primary waits on a backup before it hears that it counts", SLOW_REPAIR, (stage) => {
  stage.fill(100, 4000);
  const { primary, spare } = stage;
  stage.kill(stage.backups[0]);
  stage.runUntil(() => stage.isAdding);
  stage.run(50);
  stage.hold(stage.coordinator, primary);
  stage.runUntil(() => !stage.isAdding);
  stage.hold(primary, spare);
  const put = stage.startPut("k", "v", { via: primary });
  stage.run(80);
  assert.ok(!put.done);
});

scenario("writes made while degraded are covered once a node comes", { spares: 0 }, (stage) => {
  const [first, second, ...rest] = stage.members;
  stage.fill(60);
  stage.kill(first);
  stage.kill(second);
  stage.fill(30);
  stage.addNode();
  stage.addNode();
  stage.waitHealthy();
  for (const address of rest.slice(0, 2)) stage.kill(address);
  stage.checkWritten();
});

const TEN_NODES = { nodes: 10, groups: 10, keyspace: { data: 2, tolerate: 1 } };

scenario("seven of ten nodes are killed, one at a time", TEN_NODES, (stage) => {
  stage.fill(200, 300);
  stage.underLoad(() => {
    for (const address of stage.world.random.shuffled(stage.addresses).slice(0, 7)) {
      stage.kill(address);
      stage.runUntil(() => !stage.isUp(address));
      stage.waitHealthy();
    }
  });
  assert.equal(stage.live.length, 3);
});

scenario("a drain that is undone in the same draft holds up no move", { spares: 1 }, (stage) => {
  stage.fill(30);
  const coordinator = stage.coordinators.leader;
  const [address] = stage.backups;
  const { epoch } = stage.map;
  stage.startAdmin({ command: "set-keyspace", name: "test", settings: { tolerate: 1 } });
  stage.runUntil(() => coordinator.machine.map!.epoch > epoch);
  coordinator.after(0, () => {
    coordinator.machine.admin({ command: "drain", address }, () => {});
    coordinator.machine.admin({ command: "rejoin", address }, () => {});
  });
  stage.waitHealthy();
  stage.checkRecovery();
});

scenario("no member is given up for one that is just as dead", {}, (stage) => {
  stage.fill(30);
  const { primary, backups } = stage;
  stage.pause(primary);
  stage.run(700);
  for (const backup of backups) stage.kill(backup, { silently: true });
  stage.run(3000);
  stage.heal();
  stage.checkRecovery();
});
