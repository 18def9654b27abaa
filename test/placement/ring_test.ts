import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { equalNodes } from "../../bench/placement.ts";
import { neighboursOf, Ring } from "../../src/placement/ring.ts";

Deno.test("neighbours are the two before and two after, by the MD5 of the first point", () => {
  const nodes = equalNodes(9);
  const digest = (node) => createHash("md5").update(`${node.address}#0`).digest("hex");
  const order = nodes.toSorted((a, b) => digest(a) < digest(b) ? -1 : 1).map((node) => node.id);
  order.forEach((id, at) => {
    assert.deepEqual(neighboursOf(nodes, id), [7, 8, 1, 2].map((step) => order[(at + step) % 9]));
  });
});

Deno.test("neighbours repeat in a small cluster, and include a node itself only when alone", () => {
  assert.deepEqual(neighboursOf(equalNodes(1), 1), [1, 1, 1, 1]);
  assert.deepEqual(neighboursOf(equalNodes(2), 1), [2, 2, 2, 2]);
  assert.deepEqual(neighboursOf(equalNodes(3), 1).sort(), [2, 2, 3, 3]);
  assert.throws(() => neighboursOf(equalNodes(3), 4), /not on the ring/);
});

Deno.test("a walk meets every node once, and a join leaves the others' order alone", () => {
  const [small, large] = [new Ring(equalNodes(7)), new Ring(equalNodes(8))];
  const firsts = new Set();
  for (let group = 0; group < 100; group++) {
    const walk = [...small.clockwiseFrom(`g${group}`)];
    assert.deepEqual(walk.toSorted(), [0, 1, 2, 3, 4, 5, 6]);
    assert.deepEqual([...large.clockwiseFrom(`g${group}`)].filter((node) => node !== 7), walk);
    firsts.add(walk[0]);
  }
  assert.equal(firsts.size, 7);
});
