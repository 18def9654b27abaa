import assert from "node:assert/strict";
import fc from "fast-check";
import { backupRing, rackOf, recoveryRing } from "../../src/placement/cube.ts";
import { hopsBetween } from "../../src/placement/paths.ts";
import { planSeats } from "../../src/placement/planner.ts";
import { plan } from "../../src/placement/policy.ts";
import { nodesOf } from "./bcube.ts";

const KEYSPACE = { name: "k", data: 1, tolerate: 2, groupCount: 896, backups: "disk" };
const CUBE = nodesOf({ ports: 8, levels: 2 });

function counts(ids) {
  return [...Map.groupBy(ids, (id) => id).values()].map(({ length }) => length);
}

/** Asserts the structure wherever the rings allow it, and says how many partitions have it. */
function checkRings(seats, nodes, tolerate) {
  const nodeOf = (id) => nodes.find((node) => node.id === id) ?? assert.fail(`${id} has left`);
  for (const [id, own] of Map.groupBy(seats, ({ primaries }) => primaries[0])) {
    const primary = nodeOf(id);
    const ring = recoveryRing(primary, nodes)
      .filter((node) => backupRing(primary, node, nodes).length > 0);
    for (const { backups, recovery } of own) {
      const members = new Set([id, ...backups].map(nodeOf));
      assert.equal(members.size, Math.min(1 + tolerate, nodes.length));
      assert.equal(recovery !== undefined, ring.length > 0);
      if (recovery === undefined) continue;
      assert.equal(hopsBetween(primary, nodeOf(recovery)), 1);
      assert.equal(hopsBetween(nodeOf(recovery), nodeOf(backups[0])), 1);
      assert.equal(hopsBetween(primary, nodeOf(backups[0])), 2);
      const racks = (some) => new Set([...some].map(({ cube }) => rackOf(cube))).size;
      assert.equal(racks(members), Math.min(members.size, racks(nodes)));
    }
    const most = Math.max(...counts(own.map(({ recovery }) => recovery)));
    assert(most <= Math.ceil(own.length / ring.length), `a recovery node of ${id} has ${most}`);
  }
  return seats.filter(({ recovery }) => recovery !== undefined).length;
}

Deno.test("a whole cube is level, and its plan is stable", () => {
  const seats = plan(KEYSPACE, CUBE, null);
  assert.equal(checkRings(seats, CUBE, 2), 896);
  assert.deepEqual(counts(seats.map(({ primaries }) => primaries[0])), Array(64).fill(14));
  assert(Math.max(...counts(seats.flatMap(({ backups }) => backups))) <= 30);
  assert.deepEqual(plan(KEYSPACE, CUBE.toReversed(), seats), seats);
});

Deno.test("the ring check fails on ordinary placement", () => {
  assert.throws(() => checkRings(planSeats(KEYSPACE, CUBE, null), CUBE, 2));
});

Deno.test("each failure moves only its own primaries, to their recovery nodes", () => {
  let nodes = CUBE;
  let seats = plan(KEYSPACE, nodes, null);
  for (const lost of [1, 2, 9, 28, 64, 3]) {
    nodes = nodes.filter(({ id }) => id !== lost);
    const next = plan(KEYSPACE, nodes, seats);
    assert.equal(checkRings(next, nodes, 2), 896);
    let copies = 0;
    let touched = 0;
    seats.forEach(({ primaries: [primary], backups, recovery }, index) => {
      assert.deepEqual(next[index].primaries, [primary === lost ? recovery : primary]);
      copies += next[index].backups.filter((id) => !backups.includes(id)).length;
      touched += Number([primary, recovery, ...backups].includes(lost));
    });
    assert(copies <= 1.5 * touched, `${copies} copies for ${touched} partitions`);
    seats = next;
  }
});

Deno.test("a node that joins takes its share of all three roles", () => {
  const seats = plan(KEYSPACE, CUBE, plan(KEYSPACE, CUBE.slice(1), null));
  checkRings(seats, CUBE, 2);
  assert.equal(seats.filter(({ primaries }) => primaries[0] === 1).length, 14);
  assert(seats.filter(({ recovery }) => recovery === 1).length >= 7);
  assert(seats.some(({ backups }) => backups.includes(1)));
});

Deno.test("with its rings run out, a keyspace is placed without them", () => {
  const rack = CUBE.slice(0, 8);
  const seats = plan(KEYSPACE, rack, plan(KEYSPACE, CUBE, null));
  assert.equal(checkRings(seats, rack, 2), 0);
  assert.deepEqual(counts(seats.map(({ primaries }) => primaries[0])), Array(8).fill(112));
  assert.equal(checkRings(plan(KEYSPACE, CUBE, seats), CUBE, 2), 896);
});

Deno.test("the rings are for disk backups, where every node has a place", () => {
  const mixed = CUBE.with(5, { ...CUBE[5], cube: undefined });
  assert.deepEqual(plan(KEYSPACE, mixed, null), planSeats(KEYSPACE, mixed, null));
  for (const seats of plan({ ...KEYSPACE, backups: "memory" }, CUBE, null)) {
    assert.equal(seats.recovery, undefined);
    const racks = [...seats.primaries, ...seats.backups].map((id) => rackOf(CUBE[id - 1].cube));
    assert.equal(new Set(racks).size, 3);
  }
});

Deno.test("the structure holds through any series of parts of a cube", () => {
  const shapes = [[2, 2], [3, 2], [4, 2], [3, 3]];
  const history = fc.constantFrom(...shapes).chain(([ports, levels]) =>
    fc.array(
      fc.record({
        nodes: fc.shuffledSubarray(nodesOf({ ports, levels }), { minLength: 1 }),
        tolerate: fc.integer({ min: 1, max: 4 }),
      }),
      { minLength: 1, maxLength: 5 },
    )
  );
  const property = fc.property(history, fc.integer({ min: 1, max: 90 }), (steps, groupCount) => {
    let seats = null;
    for (const { nodes, tolerate } of steps) {
      seats = plan({ ...KEYSPACE, groupCount, tolerate }, nodes, seats);
      checkRings(seats, nodes, tolerate);
    }
  });
  fc.assert(property, { seed: 7, numRuns: 300 });
});
