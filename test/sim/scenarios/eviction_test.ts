/** A cache gives way, and by no more than is needed. */
import assert from "node:assert/strict";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { Workload } from "../workload.ts";
import {
  evictedKeys,
  fillUp,
  KiB,
  LIMIT_BYTES,
  limited,
  MiB,
  payloadOf,
  putStatus,
  startMset,
  statusOf,
  sum,
} from "./limited.ts";
import { CODED, REPLICATE, type Stage } from "./stage.ts";

const CACHE = { groups: 8, keyspace: { evict: "lru" } } as const;
const MANY = { ...CACHE, tiers: REPLICATE, groups: 24 };

/** Writes it, and returns the bytes evicted over its size. */
function costOf(stage: Stage, key: string, byteCount: number): number {
  const before = sum(payloadOf(stage));
  const value = stage.noise(byteCount);
  stage.put(key, value);
  stage.run(500);
  stage.checkValue(key, value);
  return (before + byteCount - sum(payloadOf(stage))) / byteCount;
}

const SIZES: Record<string, (index: number) => number> = {
  "equal": () => 2000,
  "short": () => 200,
  "mixed": (index) => 20 << (index * 7 % 11),
};

for (const [name, sizeOf] of Object.entries(SIZES)) {
  for (const groups of [1, 8]) {
    const setting = { ...CACHE, tiers: REPLICATE, groups };
    limited(
      `a large value evicts about its size: ${name} values, ${groups} groups`,
      setting,
      (stage) => {
        fillUp(stage, sizeOf);
        for (const key of ["first", "second"]) {
          const cost = costOf(stage, key, LIMIT_BYTES / 8);
          assert.ok(cost <= 2, `${cost} times its size was evicted`);
        }
      },
    );
  }
}

limited("a large value evicts as much as its parity takes", { ...CACHE, tiers: CODED }, (stage) => {
  fillUp(stage);
  const cost = costOf(stage, "k", LIMIT_BYTES / 8);
  // The parity grows by the whole value, and shrinks by one byte for three.
  assert.ok(cost <= 3.5, `${cost} times its size was evicted`);
});

limited("a small shortage costs little", { ...CACHE, tiers: REPLICATE }, (stage) => {
  fillUp(stage, () => 2000);
  const before = sum(payloadOf(stage));
  const node = stage.node(stage.backups[0]);
  // Every partition has its turn before the first has heard that it was enough.
  stage.network.latencyMs = 20;
  node.options.identity.maxMemoryBytes = node.stats().memoryBytes / 0.93;
  stage.run(1000);
  const kept = sum(payloadOf(stage)) / before;
  assert.ok(kept > 0.93 && kept < 1, `it has kept ${kept} of its bytes`);
});

limited("small writes seldom evict large values", MANY, (stage) => {
  fillUp(stage, () => 60_000);
  stage.run(2000);
  for (const { machine } of stage.live) {
    machine.options.identity.maxMemoryBytes = machine.stats().memoryBytes / 0.905;
  }
  stage.run(100);
  const before = sum(payloadOf(stage));
  const puts = Array.from({ length: 30 }, (_, at) => stage.startPut(`small${at}`, "v"));
  for (const put of puts) assert.equal(stage.finish(put).status, Status.Ok);
  const lostBytes = before - sum(payloadOf(stage));
  assert.ok(lostBytes < 100_000, `${lostBytes} bytes were evicted`);
});

limited("a write that cannot succeed evicts nothing", { ...CACHE, tiers: REPLICATE }, (stage) => {
  const key = fillUp(stage).at(-1)!;
  const evicted = evictedKeys(stage);
  assert.equal(putStatus(stage, "k", new Uint8Array(LIMIT_BYTES)), Status.OutOfMemory);
  const ifAbsent = (request) => request.setValue(new Uint8Array(MiB)).flags = Flag.IfAbsent;
  assert.equal(statusOf(stage, Kind.Put, key, ifAbsent), Status.ConditionFailed);
  for (let left = 20; left > 0; left--) stage.put(key, stage.noise(4000));
  stage.run(500);
  assert.equal(evictedKeys(stage), evicted);
});

limited("a cache gives way to a keyspace that does not evict", CACHE, (stage) => {
  fillUp(stage);
  const before = payloadOf(stage);
  const { tier, data } = stage.keyspace();
  stage.createKeyspace("kept", { tier, partitions: 4 * data, ...data > 1 && { data } });
  stage.waitHealthy();
  stage.fill(200, 4000);
  stage.written.set("k", stage.noise(600 * KiB));
  stage.put("k", stage.written.get("k")!);
  assert.equal(stage.finish(startMset(stage, "m", Array(2000).fill(stage.noise(200)))).status, 0);
  stage.checkWritten();
  const kept = payloadOf(stage).map((bytes, at) => bytes / before[at]);
  assert.ok(Math.min(...kept) > 0.4, `partitions have kept ${kept} of their bytes`);
});

limited("a cache shrinks for a backup, in proportion and no further", CACHE, (stage) => {
  fillUp(stage);
  const before = payloadOf(stage);
  const node = stage.node(stage.backups[0]);
  const { identity } = node.options;
  // The pressure is all that its primaries learn of this.
  const usedShare = () => node.stats().memoryBytes / identity.maxMemoryBytes;
  for (let left = 5; left > 0; left--) {
    identity.maxMemoryBytes *= 0.95;
    stage.run(20);
    stage.runUntil(() => usedShare() < 0.92, "the backup has room", 1000);
  }
  stage.run(1000);
  assert.ok(usedShare() > 0.88, `it is left at ${usedShare()} of its limit`);
  const kept = payloadOf(stage).map((bytes, at) => bytes / before[at]);
  assert.ok(Math.min(...kept) > 0.6, `partitions have kept ${kept} of their bytes`);
});

limited(
  "a full cache stays linearizable",
  { ...CACHE, groups: 2, maxMemoryBytes: 2 * MiB },
  (stage) => {
    fillUp(stage);
    const workload = new Workload(stage, { isMemoryShort: true });
    workload.start(8);
    workload.startCaching();
    for (let round = 0; round < 15; round++) {
      stage.put(`large${round}`, new Uint8Array(200 * KiB));
      stage.run(50);
    }
    workload.stop();
    workload.sweep(true);
    workload.check();
  },
);

limited("a full cache heals after a failure", { ...CACHE, spares: 1 }, (stage) => {
  const keys = fillUp(stage);
  const before = sum(payloadOf(stage));
  const values = keys.map((key) => stage.getBytes(key));
  stage.kill(stage.primary);
  stage.run(1000);
  stage.waitHealthy();
  const kept = sum(payloadOf(stage)) / before;
  const fits = stage.live.length / stage.nodes.size;
  assert.ok(kept > 0.75 * fits, `it has kept ${kept} of its bytes`);
  keys.forEach((key, at) => stage.getBytes(key) === null || stage.checkValue(key, values[at]));
});
