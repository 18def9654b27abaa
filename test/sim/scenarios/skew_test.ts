/** `status` says when uneven partitions cost much of what coding would save. */
import assert from "node:assert/strict";
import { Kind, Status } from "../../../protocol/operation.ts";
import { renderMetrics } from "../../../src/observe/metrics.ts";
import { slotOf } from "../../../src/placement/slots.ts";
import { bytesOf, Cluster } from "../cluster.ts";
import { setCall } from "../rows.ts";

const MIB = 2 ** 20;
const CONNECTIONS = { open: 0, accepted: 0, refused: 0, receivedBytes: 0, sentBytes: 0 };
const OBSERVED = { node: null, map: () => null, connections: CONNECTIONS };

function start(options) {
  const cluster = new Cluster({ nodes: 6 });
  cluster.createKeyspace("boards", { partitions: 12, ...options });
  cluster.waitHealthy();
  return cluster;
}

function pushMiB(cluster, key, count) {
  const elements = Array(16).fill("e".repeat(MIB / 16));
  for (; count > 0; count--) {
    const push = cluster.start(
      Kind.Call,
      key,
      (request) => setCall(request, "rpush", key, ...elements),
    );
    assert.equal(cluster.finish(push).status, Status.Ok);
  }
}

function look(cluster) {
  cluster.run(500);
  const status = cluster.admin({ command: "status" });
  const { health, keyspaces } = status;
  // The simulator's clocks are apart, which has warnings of its own.
  const warnings = status.warnings.filter((one) => one.startsWith("boards:"));
  return { health, warnings, ...keyspaces[1], metrics: renderMetrics(OBSERVED, status) };
}

function assertQuiet({ warnings, skewed, metrics }) {
  assert.deepEqual([warnings, skewed], [[], undefined]);
  assert.match(metrics, /^weft_keyspace_skewed{keyspace="boards"} 0$/m);
}

function parityBytesIn(cluster) {
  return cluster.live.reduce((sum, { machine }) => sum + machine.stats().memory.parity, 0);
}

for (const options of [{ tier: "hybrid" }, { tier: "all-encoding", evict: "lru" }]) {
  Deno.test(`one large list is warned of until it is deleted: ${JSON.stringify(options)}`, () => {
    const cluster = start({ ...options, data: 3 });
    pushMiB(cluster, "large", 4);
    assertQuiet(look(cluster));

    pushMiB(cluster, "large", 10);
    const { health, warnings, skewed, skewBytes, metrics } = look(cluster);
    assert.deepEqual([health, warnings.length, skewed], ["healthy", 1, true]);
    // Spread over its group, the list would have a third of the parity.
    assert.ok(Math.abs(skewBytes / parityBytesIn(cluster) - 2 / 3) < 0.01);
    const [, costMiB, first, last] = warnings[0].match(
      /^boards: uneven partitions cost (\d+) MiB of parity, 100% of .*slots (\d+)-(\d+) hold.*; split/,
    ).map(Number);
    const slot = slotOf(bytesOf("large"), 0, 5);
    assert.equal(costMiB, Math.ceil(skewBytes / MIB));
    assert.ok(first <= slot && slot <= last && last - first < 16384 / 12);
    assert.ok(metrics.includes(`weft_keyspace_skew_bytes{keyspace="boards"} ${skewBytes}\n`));
    assert.match(metrics, /^weft_keyspace_skewed{keyspace="boards"} 1$/m);

    cluster.delete("large");
    cluster.runUntil(() => parityBytesIn(cluster) < MIB);
    assertQuiet(look(cluster));
  });
}

Deno.test("a large key is not warned of beside enough evenly spread data", () => {
  const cluster = start({ tier: "hybrid", data: 3 });
  const value = new Uint8Array(MIB / 16);
  for (let key = 0; key < 1200; key++) cluster.put(`${key}`, value);
  assert.ok(look(cluster).skewBytes < 4 * MIB);
  pushMiB(cluster, "large", 14);
  const seen = look(cluster);
  assert.ok(seen.skewBytes > 16 * MIB);
  assertQuiet(seen);
});

Deno.test("copies have no skew", () => {
  const cluster = start({ tier: "replicate" });
  pushMiB(cluster, "large", 14);
  const seen = look(cluster);
  assert.equal(seen.skewBytes, 0);
  assertQuiet(seen);
});

Deno.test("the warning pauses for a repair, and a new coordinator gives it too", () => {
  const cluster = start({ tier: "hybrid", data: 3 });
  pushMiB(cluster, "large", 14);
  const before = look(cluster);
  cluster.kill(cluster.primaryOf("large"));
  const during = look(cluster);
  assert.deepEqual([during.health, during.skewBytes], ["degraded", undefined]);
  assert.match(during.metrics, /^weft_keyspace_skew_bytes{keyspace="boards"} NaN$/m);
  assertQuiet(during);
  cluster.waitHealthy();
  assert.deepEqual(look(cluster).warnings, before.warnings);
  cluster.coordinators.restart(cluster.coordinators.addresses[0]);
  cluster.coordinators.announceLeader();
  cluster.waitHealthy();
  assert.deepEqual(look(cluster).warnings, before.warnings);
});
