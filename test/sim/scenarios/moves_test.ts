/** Joining, draining and changing the tolerance while serving. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { machinesIn } from "../../../src/placement/machines.ts";
import { membersOf } from "../../../src/placement/map.ts";
import { weakestTolerance } from "../../../src/placement/tolerance.ts";
import { describeMap } from "../coverage.ts";
import { CODED, scenario, SLOW_REPAIR, type Stage, textOf } from "./stage.ts";

for (const end of ["source", "target"] as const) {
  scenario(`the ${end} of a move is killed`, { ...SLOW_REPAIR, spares: 2 }, (stage) => {
    stage.fill(200, 12_000);
    stage.underLoad(() => {
      const source = stage.primary;
      const copy = () => stage.group.heirs[0] ?? stage.group.backups.find(({ ready }) => !ready);
      stage.admin({ command: "drain", address: source });
      stage.runUntil(() => copy() !== undefined);
      stage.run(50);
      stage.kill(end === "source" ? source : stage.addressOf(copy().node));
      stage.runUntil(() => !stage.members.includes(source));
    });
  });
}

/** Grows the cluster by three nodes, and then drains three of the first. */
function growAndShrink(stage: Stage): void {
  for (let count = 0; count < 3; count++) {
    const address = stage.addNode();
    stage.runUntil(() => stage.isUp(address));
    stage.waitHealthy();
  }
  for (const address of stage.addresses.slice(0, 3)) assert.equal(stage.drain(address).roles, 0);
}

scenario("counters count each add once through moves, and none fails", { groups: 4 }, (stage) => {
  const via = stage.addresses.at(-1)!;
  const counts = new Array(12).fill(0);
  let isMoving = true;
  const keepAdding = (counter: number) => {
    const add = stage.startAdd(`counter${counter}`, () => {}, { via });
    const poll = () => {
      if (!add.done) return stage.world.after(2, poll);
      assert.equal(add.result.status, Status.Ok);
      assert.equal(textOf(add.result), String(++counts[counter]));
      if (isMoving) keepAdding(counter);
    };
    poll();
  };
  for (const counter of counts.keys()) keepAdding(counter);
  growAndShrink(stage);
  isMoving = false;
  stage.run(1000);
  assert.ok(stage.world.coverage["hand-over"] > 0 && Math.min(...counts) > 50);
  assert.deepEqual(counts.map((_, counter) => Number(stage.get(`counter${counter}`))), counts);
});

scenario(
  "no step of a join or a drain lowers the tolerance",
  { spares: 0, groups: 40 },
  (stage) => {
    stage.fill(100, 300);
    stage.coordinators.onSaved = (map) =>
      assert.ok(
        weakestTolerance(map.keyspaces[1], () => true, machinesIn(map)) >= 2,
        `map ${map.epoch}`,
      );
    growAndShrink(stage);
    stage.checkRecovery();
  },
);

scenario("a drain that no node can take over says what tolerance is left", {}, (stage) => {
  stage.drain(stage.spare);
  const { tolerance } = stage.admin({ command: "drain", address: stage.primary });
  assert.deepEqual(tolerance[1], { keyspace: "test", tolerate: 2, tolerates: 1 });
});

scenario("the tolerance is raised while serving, and then holds", { spares: 1 }, (stage) => {
  stage.fill(60);
  stage.underLoad(() => {
    stage.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 3 } });
  });
  for (const address of stage.members.slice(0, 3)) stage.kill(address);
  stage.checkWritten();
});

scenario("a copy under a full write load completes at its first try", SLOW_REPAIR, (stage) => {
  stage.fill(100, 4000);
  const { primary: via, backups: [lost] } = stage;
  stage.kill(lost);
  stage.runUntil(() => stage.isAdding);
  const { since } = stage.group.backups.at(-1)!;
  for (let rounds = 0; stage.isAdding; rounds++) {
    assert.ok(rounds < 100, "the copy keeps up");
    stage.fill(100, 4000, { via });
  }
  assert.equal(stage.group.backups.at(-1)!.since, since);
  stage.checkRecovery();
});

/** Stands in for the planner, which may choose any seats. */
function retarget(stage: Stage, primaries: number[], backups: number[]): void {
  stage.runUntil(() => stage.coordinators.saving.size === 0);
  stage.group.target = { primaries, backups };
  stage.coordinators.restart();
}

function outsiders(stage: Stage): number[] {
  return stage.map.nodes.map(({ id }) => id).filter((id) => !membersOf(stage.group).includes(id));
}

scenario("no step lowers the tolerance while members swap roles", { tiers: CODED }, (stage) => {
  stage.fill(40);
  const [p0, , p2, b0, b1] = membersOf(stage.group);
  const [newcomer] = outsiders(stage);
  stage.coordinators.onSaved = (map) =>
    assert.ok(
      weakestTolerance(map.keyspaces[1], () => true, machinesIn(map)) >= 2,
      describeMap(map),
    );
  stage.network.slow(stage.addressOf(newcomer), 40);
  retarget(stage, [newcomer, b0, p2], [p0, b1]);
  stage.checkRecovery();
});

const WIDE = { tiers: CODED.slice(1), nodes: 24, keyspace: { data: 2, tolerate: 4 } };

scenario("backups do not pile up while targets keep changing", WIDE, (stage) => {
  stage.fill(40);
  for (let round = 0; round < 4; round++) {
    const free = outsiders(stage);
    const wanted = free.slice(0, 4);
    retarget(stage, free.slice(-2), wanted);
    const isReady = (id: number) => stage.group.backups.some((one) => one.node === id && one.ready);
    stage.runUntil(() => wanted.every(isReady));
  }
  stage.checkRecovery();
});
