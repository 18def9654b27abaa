import assert from "node:assert/strict";
import { Traffic } from "../../src/observe/page/traffic.js";

const BOUNDS_US = [100, 200];

function node(address, latency, pid = 1) {
  return { address, pid, latency, operations: latency.reduce((a, b) => a + b, 0) };
}

Deno.test("rates and percentiles are of all nodes together, and of late only", () => {
  const traffic = new Traffic();
  traffic.add(0, [node("a", [0, 0, 9000]), node("b", [0, 0, 0])], BOUNDS_US);
  traffic.add(2000, [node("a", [100, 0, 9000]), node("b", [0, 300, 0])], BOUNDS_US);
  const [{ perSecond, p50Us, p99Us }] = traffic.points;
  assert.deepEqual([perSecond, Math.round(p50Us), Math.round(p99Us)], [200, 133, 199]);
  assert.deepEqual([...traffic.rates], [["a", 50], ["b", 150]]);
});

Deno.test("a node that dies, returns or restarts makes no spike", () => {
  const lives = [[5e6, 0, 0], [], [], [], [], [5e6, 0, 0], [7, 0, 0], [7, 0, 0]];
  const traffic = new Traffic();
  lives.forEach((latency, at) =>
    traffic.add(at * 1000, [node("a", [at * 10, 0, 0]), node("b", latency)], BOUNDS_US)
  );
  assert.deepEqual(traffic.points.map(({ perSecond }) => perSecond), Array(7).fill(10));
});

Deno.test("an idle cluster has no latency, and the history is bounded", () => {
  const traffic = new Traffic();
  for (let at = 0; at < 1000; at++) traffic.add(at * 1000, [node("a", [1, 0, 0])], BOUNDS_US);
  assert.equal(traffic.points.length, 121);
  assert.deepEqual(traffic.points[120], { atMs: 999_000, perSecond: 0, p50Us: null, p99Us: null });
});
