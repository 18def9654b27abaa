/** What an operator sees of a reshape, and the memory that it may take. */
import assert from "node:assert/strict";
import type { KeyspaceShape } from "../../../protocol/admin.ts";
import { Status } from "../../../protocol/operation.ts";
import { PartitionSizes } from "../../../src/coordinator/moving/sizes.ts";
import { GoalSizes } from "../../../src/coordinator/reshaping/sizes.ts";
import { SizeReporter } from "../../../src/node/sizes.ts";
import { layoutOf } from "../../../src/observe/layout.ts";
import { whyNotReady } from "../../../src/observe/readiness.ts";
import { ALL_SLOTS } from "../../../src/placement/layouts.ts";
import { fillUp, KiB, LIMIT_BYTES, limited, MiB, putStatus, sum } from "./limited.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

const SLOW = { repairBytesPerSecond: 128 * KiB };

const order = (shape: Partial<KeyspaceShape>, settings = {}) =>
  ({ command: "reshape-keyspace", name: "test", shape, settings }) as const;

function look(stage: Stage) {
  const status = stage.admin({ command: "status" });
  assert.deepEqual(status.keyspaces.map(({ name }) => name), ["default", "test"]);
  const warnings = status.warnings.filter((one) => one.startsWith("test"));
  return { status, warnings, ...status.keyspaces[1] };
}

/** Every status until `isEnough` holds, which is by default the end. */
function watch(stage: Stage, isEnough = ({ reshape }) => reshape === undefined) {
  const seen = [look(stage)];
  for (const endMs = stage.world.nowMs + 120_000; !isEnough(seen.at(-1)!); stage.run(50)) {
    assert.ok(stage.world.nowMs < endMs, JSON.stringify(seen.at(-1)));
    seen.push(look(stage));
  }
  return seen;
}

/** Payload is counted in full only once each new primary has surveyed its partition. */
function awaitEnd(stage: Stage): void {
  stage.waitHealthy();
  stage.run(1000);
}

function fillMany(stage: Stage, count: number, keyBytes: number, valueBytes: number, from = 0) {
  const value = stage.noise(valueBytes);
  for (let first = from; first < from + count; first += 100) {
    const keys = Array.from({ length: 100 }, (_, at) => `${first + at}`.padStart(keyBytes, "k"));
    for (const put of keys.map((key) => stage.startPut(key, value))) {
      assert.equal(stage.finish(put).status, Status.Ok);
    }
  }
  stage.run(300);
}

scenario(
  "status follows a reshape",
  { tiers: REPLICATE, nodes: 5, groups: 32, ...SLOW },
  (stage) => {
    fillMany(stage, 1000, 8, 1000);
    const before = look(stage);
    const goal = stage.admin(order({ tier: "all-encoding" }));
    const via = stage.node(stage.addresses[0]);
    const observed = { map: () => via.map, node: { address: stage.addresses[0] } };
    const during = watch(stage, ({ status, reshape }) => {
      if (reshape === undefined) return true;
      assert.equal(whyNotReady(observed, status), null);
      const { keyspaces } = layoutOf(stage.map, status);
      assert.match(`${keyspaces.slice(1).map(({ groups }) => groups)}`, /^(whole,?)*(moving,?)*$/);
      return false;
    }).slice(0, -1);
    assert.ok(during.length > 10);
    for (const { status, reshape, warnings, keys, storedBytes, ...rest } of during) {
      assert.deepEqual([status.health, status.repair, warnings], ["degraded", null, []]);
      assert.deepEqual([reshape.goal, reshape.turnedBack, reshape.waitsFor], [goal, false, null]);
      assert.deepEqual(
        [rest.tier, rest.partitions, rest.tolerates, rest.unavailablePartitions],
        ["replicate", 32, 2, 0],
      );
      assert.ok(keys >= 1000 || rest.undercounted, `${keys} keys, unmarked`);
      assert.ok(Math.abs(keys - 1000) < 100, `${keys} keys`);
      assert.ok(storedBytes < 1.15 * before.storedBytes);
    }
    // The nodes do not all report a switch at the same instant.
    assert.ok(during.filter(({ keys }) => keys === 1000).length > 0.8 * during.length);
    const shares = during.map(({ reshape }) => reshape.done);
    assert.deepEqual(shares, shares.toSorted((a, b) => a - b));
    assert.ok(during.at(-1)!.reshape.secondsLeft! <= 1);
    awaitEnd(stage);
    const { tier, data, partitions, keys, payloadBytes } = look(stage);
    assert.deepEqual(
      [tier, data, partitions, keys, payloadBytes],
      ["all-encoding", 3, 33, 1000, before.payloadBytes],
    );
  },
);

scenario(
  "a reshape obeys --repair-rate",
  { tiers: REPLICATE, nodes: 5, groups: 8, ...SLOW },
  (stage) => {
    fillMany(stage, 500, 8, 4000);
    const startMs = stage.world.nowMs;
    stage.admin(order({ tier: "hybrid" }));
    const { payloadBytes } = watch(stage).at(-1)!;
    const bytesPerSecond = 1000 * payloadBytes / (stage.world.nowMs - startMs);
    assert.ok(bytesPerSecond < 5 * SLOW.repairBytesPerSecond, `${bytesPerSecond} B/s`);
  },
);

scenario(
  "a reshape that lacks nodes says so",
  { tiers: REPLICATE, nodes: 5, groups: 16, ...SLOW },
  (stage) => {
    stage.fill(300);
    stage.admin(order({ tier: "hybrid" }));
    watch(stage, ({ reshape }) => reshape.done > 0);
    stage.kill(stage.addresses[0]);
    stage.run(5000);
    const { status, reshape, warnings, unavailablePartitions } = look(stage);
    assert.deepEqual([reshape.waitsFor, reshape.secondsLeft], ["nodes", null]);
    assert.deepEqual([status.onlyReshaping, unavailablePartitions], [undefined, 0]);
    assert.match(
      warnings[0],
      /needs 5 nodes, and has 4.*set test --tier replicate --partitions 16`/,
    );
    stage.admin(order({ tier: "replicate" }));
    assert.equal(look(stage).reshape.turnedBack, true);
    stage.checkRecovery();
  },
);

scenario(
  "keys that a restart would lose are warned of",
  { tiers: REPLICATE, disks: true },
  (stage) => {
    const warnings = () => (stage.run(300), look(stage).warnings);
    const setEviction = (evict) =>
      stage.admin({ command: "set-keyspace", name: "test", settings: { evict } });
    assert.deepEqual(warnings(), []);
    stage.put("k", "v");
    assert.match(
      `${warnings()}`,
      /^test is not persistent.*`weft keyspace set test --persist async`$/,
    );
    assert.equal(look(stage).status.health, "healthy");
    setEviction("lru");
    assert.deepEqual(warnings(), []);
    setEviction("none");
    stage.admin(order({ persist: "async" }));
    assert.deepEqual(watch(stage).flatMap(({ warnings }) => warnings), []);
  },
);

limited(
  "a full cluster can shrink its data",
  { tiers: REPLICATE, nodes: 5, groups: 128, maxMemoryBytes: 8 * MiB },
  (stage) => {
    const keys = fillUp(stage, () => 8000);
    const before = look(stage);
    stage.admin(order({ tier: "all-encoding" }));
    awaitEnd(stage);
    assert.equal(look(stage).keys, keys.length);
    assert.ok(look(stage).storedBytes < 0.8 * before.storedBytes);
    assert.equal(putStatus(stage, "new", stage.noise(4000)), Status.Ok);
  },
);

const CODED_SOURCE = { tiers: ["all-encoding"], nodes: 5, groups: 8 } as const;

limited("a goal that does not fit is refused, and the figure suffices", CODED_SOURCE, (stage) => {
  fillMany(stage, 1800, 8, 4000);
  const { epoch } = stage.map;
  const { message } = stage.tryAdmin(order({ tier: "replicate" }));
  assert.match(
    message,
    /^not applied: the reshape of test lacks \d+ MiB of memory \(\d MiB on n\d/,
  );
  assert.deepEqual([stage.map.epoch, stage.map.level], [epoch, undefined]);
  for (const [, missingMiB, address] of message.matchAll(/(\d+) MiB on (n\d:\d+)/g)) {
    stage.kill(address);
    stage.node(address).options.identity.maxMemoryBytes += Number(missingMiB) * MiB;
    stage.restart(address);
    stage.waitHealthy();
  }
  stage.admin(order({ tier: "replicate" }));
  assert.ok(watch(stage).every(({ reshape }) => reshape?.waitsFor !== "memory"));
});

limited("a goal that fits is refused if the way there does not", { tiers: REPLICATE }, (stage) => {
  fillMany(stage, 600, 8, 4000);
  assert.match(stage.tryAdmin(order({ partitions: 4 })).message, /lacks/);
});

limited("a cache needs no room, unless it is to stop being one", CODED_SOURCE, (stage) => {
  stage.admin({ command: "set-keyspace", name: "test", settings: { evict: "lru" } });
  fillUp(stage);
  assert.match(stage.tryAdmin(order({ tier: "replicate" }, { evict: "none" })).message, /lacks/);
  stage.admin(order({ tier: "replicate" }));
  assert.ok(watch(stage).at(-1)!.keys > 500);
});

limited(
  "a reshape waits while the data has outgrown the room",
  { ...CODED_SOURCE, ...SLOW },
  (stage) => {
    fillMany(stage, 800, 8, 4000);
    stage.admin(order({ tier: "replicate" }));
    fillMany(stage, 900, 8, 4000, 800);
    const { warnings, status } = watch(stage, ({ reshape }) => reshape.waitsFor === "memory").at(
      -1,
    )!;
    assert.match(warnings[0], /^test: the reshape lacks \d+ MiB .* --tier all-encoding --data 3`$/);
    assert.ok(status.nodes.every(({ memoryBytes }) => memoryBytes < 0.9 * LIMIT_BYTES));
    for (let key = 0; key < 900; key++) stage.delete(`${key}`.padStart(8, "k"));
    assert.equal(watch(stage).at(-1)!.tier, "replicate");
  },
);

for (const [keyBytes, valueBytes, count] of [[24, 8, 12_000], [100, 8, 6000], [24, 1000, 1500]]) {
  scenario(`sizes are foreseen for keys of ${keyBytes} B and values of ${valueBytes} B`, {
    tiers: REPLICATE,
    nodes: 5,
    groups: 3,
  }, (stage) => {
    fillMany(stage, count, keyBytes, valueBytes);
    for (const tier of ["hybrid", "all-encoding", "hybrid", "replicate"] as const) {
      const source = stage.keyspace("test");
      const { sizes, reports } = reportedSizes(stage);
      stage.admin(order({ tier }));
      awaitEnd(stage);
      const goal = stage.keyspace("test");
      const empty = { ...goal, reshape: { boundary: 0, isNew: true } };
      const estimate = new GoalSizes(source, empty, (one) => sizes.of(one, () => null), reports);
      estimate.add(ALL_SLOTS);
      const bytes = sum(goal.groups.map((_, index) => {
        const { columnBytes, backupBytes } = estimate.of(index);
        return sum(columnBytes) + 2 * backupBytes;
      }));
      const ratio = bytes / look(stage).storedBytes;
      assert.ok(ratio > 0.94 && ratio < 1.06, `${source.tier} to ${tier}: ${ratio}`);
    }
  });
}

function reportedSizes(stage: Stage) {
  const keyspace = stage.keyspace("test");
  const primaries = keyspace.groups.flatMap((group, index) =>
    group.primaries.map(({ node }, column) => {
      const held = stage.processOf(node)!.machine.held(keyspace.id, index)!;
      const replica = held.replicas[column]!;
      return { keyspace, partition: index * keyspace.data + column, store: replica.store };
    })
  );
  const sizes = new PartitionSizes();
  sizes.take({ epoch: 1, sizes: new SizeReporter().takeChanges(primaries) });
  const usage = primaries.map(({ store: { keyCount, keyBytes, payloadBytes } }) => (
    { keyspace: keyspace.id, keys: keyCount, keyBytes, payloadBytes }
  ));
  return { sizes, reports: [{ usage }] };
}
