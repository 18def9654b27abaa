import assert from "node:assert/strict";
import { hopsBetween } from "../../../src/placement/paths.ts";
import { Cube } from "./cube.ts";
import { failNode, failNodeWithStraggler, failRack, failSwitch } from "./scenarios.ts";

const SMALL = { ports: 4, levels: 2, linkBytesPerMs: 25_000, partitionBytes: 200_000 };

/** Waits for repair, and asserts that the roles, not just the plan, have the rings' structure. */
function checkRestored(cube) {
  cube.cluster.waitHealthy();
  const nodeOf = (id) => cube.cluster.map.nodes.find((node) => node.id === id);
  for (const { primaries, backups, target } of cube.groups) {
    const [primary, recovery] = [primaries[0].node, target.recovery].map(nodeOf);
    assert.equal(recovery.state, "up");
    assert.equal(hopsBetween(primary, recovery), 1);
    assert(backups.some(({ node }) => hopsBetween(recovery, nodeOf(node)) === 1));
  }
  cube.checkKeys();
}

Deno.test("BCube(8,1): a node's partitions load on its 14 neighbours, each over one hop", () => {
  const cube = new Cube({ ...SMALL, ports: 8, partitionBytes: 1 });
  assert.equal(cube.groups.length, 896);
  assert.equal(failNode(cube).loaders.size, 14);
});

Deno.test("the rings are restored, so that the next failure is also one hop", () => {
  const cube = new Cube(SMALL);
  const [next] = failNode(cube).loaders;
  checkRestored(cube);
  assert.deepEqual(cube.fail([next]).requests.filter(({ hops }) => hops > 1), []);
  checkRestored(cube);
  cube.cluster.heal();
  checkRestored(cube);
});

Deno.test("a load over a detour is seen as one", () => {
  const cube = new Cube(SMALL);
  cube.fabric.failedSwitches.add("0,*");
  assert.throws(() => failNode(cube), ({ actual }) => actual[0].hops === 3);
});

Deno.test("a rack is lost, and no data with it", () => {
  const cube = new Cube(SMALL);
  failRack(cube);
  checkRestored(cube);
});

Deno.test("a slow source is left for another copy", () => {
  failNodeWithStraggler(new Cube({ ...SMALL, partitionBytes: 2 ** 21 }), SMALL.linkBytesPerMs);
});

for (const level of [0, 1]) {
  Deno.test(`a failed switch of level ${level} starts no recovery, and is used once repaired`, () => {
    const cube = new Cube(SMALL);
    failSwitch(cube, level);
    cube.fabric.failedSwitches.clear();
    cube.cluster.network.wake();
    cube.cluster.run(1500);
    failNode(cube);
  });
}

Deno.test("nodes that are slow to answer on every path still link up", () => {
  const { cluster } = new Cube({ ...SMALL, ports: 2 });
  cluster.network.delayMs = (from, to) => from.startsWith("n") && to.startsWith("n") ? 150 : 0.1;
  cluster.restart("n4:7253");
  cluster.run(8000);
  assert(cluster.live.every(({ machine }) => machine.report().reachesAll));
});

Deno.test("a busy node keeps its links", () => {
  const cube = new Cube({ ...SMALL, ports: 2 });
  const { cluster } = cube;
  cube.limitLinks();
  const before = new Set(cluster.network.ends);
  cluster.pause("n1:7253");
  cluster.run(700);
  cluster.resume("n1:7253");
  cluster.run(500);
  assert.equal(before.symmetricDifference(cluster.network.ends).size, 0);
});

Deno.test("a node that claims a place in use is refused", () => {
  const { cluster, places } = new Cube({ ...SMALL, ports: 2 });
  places.set("n5:7253", { coordinates: [1, 1], addresses: ["a:1", "b:1"] });
  cluster.addNode();
  cluster.runUntil(() => /--cube 1,1 is the place of/.test(cluster.world.logs.join()));
  assert.equal(cluster.map.nodes.length, 4);
});
