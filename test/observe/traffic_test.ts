import assert from "node:assert/strict";
import { Traffic } from "../../src/observe/page/traffic.ts";
import { nodeStatus, nodeTraffic, snapshotOf } from "./snapshots.ts";

/** Without `counts`, it is of a release that counts only operations. */
function node(address, latency, counts?) {
  const operations = latency.reduce((a, b) => a + b, 0);
  return nodeStatus(address, { latency, operations, traffic: counts && nodeTraffic(counts) });
}

/** Each reading is `[the page's time, the nodes, the server's time]`. */
function trafficOf(...readings) {
  const traffic = new Traffic();
  for (const [nowMs, nodes, atMs = nowMs] of readings) {
    traffic.add(snapshotOf({ nodes }, atMs), nowMs);
  }
  return traffic;
}

const servedOf = ({ points }) => points.map(({ served }) => served);

Deno.test("rates and percentiles are of all nodes together, and of late only", () => {
  const traffic = trafficOf(
    [0, [node("a", [0, 0, 9000]), node("b", [0, 0, 0])]],
    [2000, [node("a", [100, 0, 9000]), node("b", [0, 300, 0])]],
  );
  const [{ served, failed, p50Us, p99Us }] = traffic.points;
  assert.deepEqual([served, failed, Math.round(p50Us), Math.round(p99Us)], [200, null, 133, 199]);
  assert.deepEqual([...traffic.rates.values()].map(({ served }) => served), [50, 150]);
});

Deno.test("failed requests are no part of those served", () => {
  const failures = { outOfMemory: 30, unavailable: 10 };
  const keyspaces = [{ name: "k", hits: 45, misses: 15, failed: 40 }];
  const traffic = trafficOf(
    [0, [node("a", [0, 0, 0], {})]],
    [1000, [
      node("a", [100, 0, 0], { countedMs: 1000, failures, hits: 45, misses: 15, keyspaces }),
    ]],
  );
  assert.deepEqual(traffic.rates.get("a"), { served: 60, failed: 40 });
  assert.deepEqual([...traffic.hitRates], [["k", 0.75]]);
});

Deno.test("a node that dies, returns or restarts makes no spike", () => {
  const lives = [[5e6, 0, 0], [], [], [], [], [5e6, 0, 0], [7, 0, 0], [7, 0, 0]];
  const readings = lives.map((latency, at) => [
    at * 1000,
    [node("a", [at * 10, 0, 0]), node("b", latency)],
  ]);
  assert.deepEqual(servedOf(trafficOf(...readings)), Array(7).fill(10));
});

Deno.test("a restart shows even with the same pid and higher counters", () => {
  const traffic = trafficOf(
    [0, [node("a", [0, 0, 0], { countedMs: 500, hits: 9 })]],
    [1000, [node("a", [900, 0, 0], { countedMs: 501, startedAtMs: 2 })]],
  );
  assert.deepEqual(traffic.points, []);
});

Deno.test("a report that comes late makes no spike", () => {
  const readings = [0, 0, 0, 0, 0, 5, 6].map((second, at) => [
    at * 1000,
    [node("a", [second * 10, 0, 0], { countedMs: second * 1000 })],
  ]);
  assert.deepEqual(servedOf(trafficOf(...readings)), [10, 10]);
});

Deno.test("no jump of either clock makes a rate wrong", () => {
  const at = (second, pageMs, serverMs) => [pageMs, [node("a", [second * 10, 0, 0])], serverMs];
  const start = [at(0, 9e6, 8000), at(1, 9e6 + 1000, 9000)];
  const jumps = {
    "the server restarts": [at(2, 9e6 + 2000, 300), at(3, 9e6 + 3000, 1300)],
    "the tab sleeps": [at(3600, 13e6, 36e5), at(3601, 13e6 + 1000, 36e5 + 1000)],
    "both of those": [at(3600, 13e6, 9001), at(3601, 13e6 + 1000, 10_001)],
    "the page's clock is set back": [at(2, 0, 10_000), at(3, 1000, 11_000)],
  };
  for (const [jump, readings] of Object.entries(jumps)) {
    assert.deepEqual(new Set(servedOf(trafficOf(...start, ...readings))), new Set([10]), jump);
  }
});

Deno.test("an idle cluster has no latency, and the history is bounded", () => {
  const readings = Array.from({ length: 1000 }, (_, at) => [at * 1000, [node("a", [1, 0, 0])]]);
  const { points } = trafficOf(...readings);
  assert.equal(points.length, 120);
  assert.deepEqual(points[119], {
    atMs: 999_000,
    served: 0,
    failed: null,
    p50Us: null,
    p99Us: null,
  });
});
