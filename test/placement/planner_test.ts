import assert from "node:assert/strict";
import fc from "fast-check";
import { copiesBetween, equalNodes, loadsOf, measurePlacement } from "../../bench/placement.ts";
import { countMachines, machineName } from "../../src/placement/machines.ts";
import { planSeats } from "../../src/placement/planner.ts";
import { Ring } from "../../src/placement/ring.ts";

const REPLICATE = { name: "r", data: 1, tolerate: 2, groupCount: 256 };
const CODED = { name: "c", data: 3, tolerate: 2, groupCount: 85 };

const spread = (counts) => Math.max(...counts) - Math.min(...counts);

/** A keyspace and a series of clusters, each an arbitrary subset of the same nodes. */
function histories(zones, sizes, machines = [undefined]) {
  const traits = fc.record({
    zone: fc.constantFrom(...zones),
    maxMemoryBytes: fc.constantFrom(...sizes),
    ...machines.length > 1 && { machine: fc.constantFrom(...machines) },
  });
  return fc.tuple(
    fc.integer({ min: 1, max: 4 }),
    fc.array(traits, { minLength: 12, maxLength: 12 }),
  )
    .chain(([data, traits]) => {
      const pool = equalNodes(12).map((node, i) => ({ ...node, ...traits[i] }));
      const step = fc.record({
        nodes: fc.shuffledSubarray(pool, { minLength: data }),
        tolerate: fc.integer({ min: 0, max: 4 }),
      });
      return fc.record({
        data: fc.constant(data),
        groupCount: fc.integer({ min: 1, max: 30 }),
        steps: fc.array(step, { minLength: 1, maxLength: 5 }),
      });
    });
}

function forEveryPlan(arbitrary, check) {
  const property = fc.property(arbitrary, ({ data, groupCount, steps }) => {
    let previous = null;
    for (const { nodes, tolerate } of steps) {
      if (countMachines(nodes) < data) continue;
      const keyspace = { name: "k", data, tolerate, groupCount };
      const plan = planSeats(keyspace, nodes, previous);
      check({ keyspace, nodes, previous, plan });
      previous = plan;
    }
  });
  fc.assert(property, { seed: 253, numRuns: 300 });
}

const MIXED = histories(["", "a", "a", "b", "b", "c"], [1e9, 1e9, 2e9, 7.3e9, 1e6]);

Deno.test("groups are full, on different nodes, and as even over zones as they can be", () => {
  forEveryPlan(MIXED, ({ keyspace, nodes, plan }) => {
    assert.equal(plan.length, keyspace.groupCount);
    for (const { primaries, backups } of plan) {
      assert.equal(primaries.length, keyspace.data);
      assert.equal(backups.length, Math.min(keyspace.tolerate, nodes.length - keyspace.data));
      const members = nodes.filter((node) => [...primaries, ...backups].includes(node.id));
      assert.equal(members.length, primaries.length + backups.length);
      const inZoneOf = (node) => members.filter((m) => m.zone && m.zone === node.zone).length;
      const deepest = Math.max(...members.map(inZoneOf));
      for (const node of nodes) assert.ok(members.includes(node) || inZoneOf(node) + 1 >= deepest);
    }
  });
});

Deno.test("a plan is a fixed point, and does not depend on the order of the nodes", () => {
  forEveryPlan(MIXED, ({ keyspace, nodes, previous, plan }) => {
    assert.deepEqual(planSeats(keyspace, nodes, plan), plan);
    assert.deepEqual(planSeats(keyspace, nodes.toReversed(), previous), plan);
  });
});

Deno.test("no group has two seats on one machine, whatever the zones", () => {
  const housed = histories(["", "", "a", "b"], [1e9, 1e9, 2e9, 1e6], [undefined, ..."vwxyz"]);
  forEveryPlan(housed, ({ keyspace, nodes, plan }) => {
    const width = Math.min(keyspace.data + keyspace.tolerate, countMachines(nodes));
    for (const { primaries, backups } of plan) {
      const members = [...primaries, ...backups].map((id) => nodes.find((node) => node.id === id));
      assert.equal(members.length, width);
      assert.equal(new Set(members.map(machineName)).size, width);
    }
    assert.deepEqual(planSeats(keyspace, nodes, plan), plan);
  });
});

Deno.test("the cores of equal machines get equal shares, also when they are added", () => {
  for (const [keyspace, machines] of [[REPLICATE, 1], [REPLICATE, 3], [CODED, 5], [CODED, 7]]) {
    const nodes = equalNodes(4 * machines).map((node, i) => ({
      ...node,
      machine: `${i % machines}`,
    }));
    for (const previous of [null, planSeats(keyspace, nodes.slice(0, machines), null)]) {
      const { roles, primaries } = loadsOf(planSeats(keyspace, nodes, previous), nodes);
      assert.ok(spread(roles) <= 1, `roles ${roles}`);
      assert.ok(spread(primaries) <= 2, `primaries ${primaries}`);
    }
  }
});

Deno.test("equal nodes differ by one role at most, whatever came before", () => {
  forEveryPlan(histories([""], [1e9]), ({ nodes, plan }) => {
    const { roles, primaries } = loadsOf(plan, nodes);
    assert.ok(spread(roles) <= 1, `roles ${roles}`);
    assert.ok(spread(primaries) <= 2, `primaries ${primaries}`);
  });
});

Deno.test("a first plan seats a group on its ring neighbours", () => {
  const nodes = equalNodes(10);
  const plan = planSeats(REPLICATE, nodes, null);
  const ring = new Ring(nodes);
  const onNeighbours = plan.filter(({ primaries, backups }, group) =>
    [...ring.clockwiseFrom(`r/${group}`)].slice(0, 3)
      .every((index) => [...primaries, ...backups].includes(nodes[index].id))
  );
  assert.ok(onNeighbours.length > plan.length * 0.6, `${onNeighbours.length} groups`);
});

Deno.test("shares follow memory, up to one role in each group", () => {
  const sized = (sizes) => equalNodes(6).map((node, i) => ({ ...node, maxMemoryBytes: sizes[i] }));
  const keyspace = { ...REPLICATE, groupCount: 80 };
  const nodes = sized([1, 1, 1, 1, 2, 2]);
  const even = planSeats(keyspace, equalNodes(6), null);
  for (const previous of [null, even]) {
    assert.deepEqual(loadsOf(planSeats(keyspace, nodes, previous), nodes), {
      roles: [30, 30, 30, 30, 60, 60],
      primaries: [10, 10, 10, 10, 20, 20],
    });
  }
  const lopsided = planSeats(keyspace, sized([1, 1, 1, 1, 1, 100]), even);
  assert.deepEqual(loadsOf(lopsided, nodes).roles, [32, 32, 32, 32, 32, 80]);
});

Deno.test("growing to 200 nodes keeps the balance and moves little", () => {
  const keyspaces = [{ ...REPLICATE, groupCount: 100 }, { ...CODED, groupCount: 320 }];
  for (const figures of measurePlacement(keyspaces)) {
    assert.ok(figures.busiestOverMean <= 1.15, JSON.stringify(figures));
    assert.ok(figures.movedOverMinimum <= 1.5, JSON.stringify(figures));
  }
});

Deno.test("losing or replacing a node copies little more than its roles", () => {
  for (const keyspace of [REPLICATE, CODED]) {
    for (const count of [6, 7, 10, 25, 50]) {
      const before = planSeats(keyspace, equalNodes(count), null);
      const lost = loadsOf(before, equalNodes(count)).roles[0];
      for (const nodes of [equalNodes(count).slice(1), equalNodes(count + 1).slice(1)]) {
        const copies = copiesBetween(before, planSeats(keyspace, nodes, before));
        assert.ok(copies <= lost * 1.25, `${keyspace.name} on ${count}: ${copies} for ${lost}`);
      }
    }
  }
});

Deno.test("a lost primary of a replicated group goes to one of its backups", () => {
  const before = planSeats(REPLICATE, equalNodes(5), null);
  planSeats(REPLICATE, equalNodes(5).slice(1), before).forEach(
    ({ primaries: [primary] }, group) => {
      const { primaries: [old], backups } = before[group];
      assert.ok(old === 1 ? backups.includes(primary) : primary === old, `group ${group}`);
    },
  );
});

Deno.test("changing the tolerance copies only the new backups", () => {
  const nodes = equalNodes(9);
  for (const keyspace of [REPLICATE, CODED]) {
    const before = planSeats(keyspace, nodes, null);
    const copiesFor = (tolerate) =>
      copiesBetween(before, planSeats({ ...keyspace, tolerate }, nodes, before));
    assert.deepEqual([0, 1, 3].map(copiesFor), [0, 0, keyspace.groupCount]);
  }
});

Deno.test("fewer nodes than primaries is refused", () => {
  assert.throws(() => planSeats(CODED, equalNodes(2), null), /3 primaries .* 2 machines/);
});
