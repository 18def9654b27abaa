/** A write is charged for what it adds, once, and ships what it changes. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { bytesOf } from "../cluster.ts";
import {
  fillUp,
  KiB,
  LIMIT_BYTES,
  limited,
  MiB,
  putStatus,
  replicasOf,
  startMset,
  statusOf,
} from "./limited.ts";
import { CODED, REPLICATE, scenario, type Stage } from "./stage.ts";

const X = bytesOf("x");

/** Counts the bytes of the updates that the first backup of `k` applies from now on. */
function meter(stage: Stage): { bytes: number; largest: number } {
  const shipped = { bytes: 0, largest: 0 };
  for (const replica of replicasOf(stage, stage.backups[0])) {
    const apply = replica.apply.bind(replica);
    replica.apply = (update, start, end) => {
      shipped.bytes += end - start;
      shipped.largest = Math.max(shipped.largest, end - start);
      apply(update, start, end);
    };
  }
  return shipped;
}

function setRange(stage: Stage, key: string, offset: number, bytes = X): number {
  return statusOf(stage, Kind.SetRange, key, (request) => request.setValue(bytes).offset = offset);
}

function append(stage: Stage, key: string, bytes = X): void {
  assert.equal(statusOf(stage, Kind.Append, key, (request) => request.setValue(bytes)), Status.Ok);
}

limited("an empty node takes most of its limit in one value, again and again", {}, (stage) => {
  for (const share of [5 / 8, 5 / 8, 6 / 8, 1 / 2]) {
    const value = stage.noise(share * LIMIT_BYTES);
    stage.put("k", value);
    stage.checkValue("k", value);
  }
  assert.equal(putStatus(stage, "k", new Uint8Array(LIMIT_BYTES)), Status.OutOfMemory);
});

limited("SETRANGE is charged for the length that it leaves", { groups: 4 }, (stage) => {
  const puts = Array.from(
    { length: 30 },
    (_, at) => stage.start(Kind.SetRange, `k${at}`, (request) => request.setValue(X).offset = MiB),
  );
  const statuses = puts.map((put) => stage.finish(put).status);
  assert.deepEqual(new Set(statuses), new Set([Status.Ok, Status.OutOfMemory]));
  stage.checkValue(`k${statuses.indexOf(Status.Ok)}`, Buffer.concat([Buffer.alloc(MiB), X]));
});

limited("large writes on different primaries do not overshoot together", {
  groups: 6,
  spares: 1,
}, (stage) => {
  const value = stage.noise(2.5 * MiB);
  const values = Array(50).fill(value.subarray(0, 50 * KiB));
  const writes = [..."abcdefgh"].map((key, at) =>
    at % 2 === 0 ? stage.startPut(key, value) : startMset(stage, key, values)
  );
  const statuses = writes.map((write) => stage.finish(write).status);
  assert.deepEqual(new Set(statuses), new Set([Status.Ok, Status.OutOfMemory]));
});

limited("a transaction is charged for the sum of its steps", {}, (stage) => {
  const mset = (count: number) =>
    stage.finish(startMset(stage, "k", Array(count).fill(stage.noise(100 * KiB)))).status;
  assert.deepEqual([mset(40), mset(30), mset(30), mset(34), mset(40)], [
    Status.OutOfMemory,
    Status.Ok,
    Status.Ok,
    Status.Ok,
    Status.OutOfMemory,
  ]);
});

limited("a full cluster runs every write that adds nothing", { groups: 2 }, (stage) => {
  stage.put("k", stage.noise(MiB));
  stage.put("counter", "10");
  const keys = fillUp(stage);
  for (const { machine } of stage.live) {
    machine.options.identity.maxMemoryBytes = machine.stats().memoryBytes / 0.98;
  }
  stage.run(200);
  assert.equal(putStatus(stage, "new", X), Status.OutOfMemory);
  for (const key of keys.slice(0, 50)) stage.put(key, stage.noise(4000));
  for (const key of keys.slice(0, 50)) stage.put(key, stage.noise(3000));
  const value = stage.noise(MiB);
  stage.put("k", value);
  assert.equal(setRange(stage, "k", 5), Status.Ok);
  assert.equal(statusOf(stage, Kind.Add, "counter", (one) => one.setValue(bytesOf("1"))), 0);
  const ifAbsent = (request) => request.setValue(X).flags = Flag.IfPresent;
  assert.equal(statusOf(stage, Kind.Put, "new", ifAbsent), Status.ConditionFailed);
  stage.checkValue("k", value.fill(X[0], 5, 6));
  for (const key of keys.slice(0, keys.length / 2)) stage.delete(key);
  stage.run(500);
  stage.put("new", stage.noise(100 * KiB));
});

scenario("a promoted backup overwrites in place before its survey", {
  tiers: CODED,
  repairBytesPerSecond: 2 ** 16,
}, (stage) => {
  const sizes = { "{k}large": 300 * KiB, "{k}medium": 100 * KiB, "{k}small": 1000 };
  for (const [key, size] of Object.entries(sizes)) stage.put(key, stage.noise(size));
  stage.written.set("{k}next", stage.noise(1000));
  stage.put("{k}next", stage.written.get("{k}next")!);
  stage.put("{k}undecoded", stage.noise(2 * MiB));
  const { primary } = stage;
  stage.kill(primary);
  stage.waitForPromotion(primary);
  stage.get("k");
  const { store } = replicasOf(stage, stage.primary).find(({ store }) => store.leadership)!;
  const chunkCount = store.extentArena.chunkCount;
  for (const [key, size] of Object.entries(sizes)) {
    stage.written.set(key, stage.noise(size));
    const expiring = { flags: Flag.RelativeExpiry, expiresAtMs: 1e9 };
    const fill = (request) => Object.assign(request.setValue(stage.written.get(key)), expiring);
    assert.equal(statusOf(stage, Kind.Put, key, fill), Status.Ok);
  }
  assert.deepEqual([store.isSurveyed, store.extentArena.chunkCount], [false, chunkCount]);
  // The space behind it only seems to be free.
  append(stage, "{k}small", Buffer.alloc(100));
  stage.written.set("{k}small", Buffer.concat([stage.written.get("{k}small")!, Buffer.alloc(100)]));
  stage.checkWritten();
});

scenario("writes that wait for memory leave reads their turn", {
  tiers: ["hybrid"],
  repairBytesPerSecond: 2 ** 16,
}, (stage) => {
  stage.put("{k}undecoded", stage.noise(2 * MiB));
  stage.put("k", "v");
  const keys = Array.from({ length: 400 }, (_, at) => `new${at}`)
    .filter((key) => stage.primaryOf(key) === stage.primary);
  const { primary } = stage;
  stage.kill(primary);
  stage.waitForPromotion(primary);
  const via = stage.primary;
  stage.get(keys[0], { via });
  // Stopped, as by chunks decoded on demand, but not by data that is there to stay.
  const { store } = replicasOf(stage, via)[0];
  const phantomChunks = Math.ceil(0.945 * 2 ** 18);
  store.memory.pool.unwrittenChunks -= phantomChunks;
  const puts = keys.map((key) => stage.startPut(key, "v", { via }));
  const read = stage.startGet("k", { via });
  stage.runUntil(() => read.done, "the read is served", 1000);
  assert.ok(!puts.some(({ done }) => done));
  store.memory.pool.unwrittenChunks += phantomChunks;
  for (const put of puts) assert.equal(stage.finish(put).status, Status.Ok);
});

scenario("APPEND, SETRANGE and RENAME ship what they change", {}, (stage) => {
  const keys = ["{k}a", "{k}b"];
  const value = stage.noise(MiB);
  for (const key of keys) stage.put(key, value);
  const shipped = meter(stage);
  // Each is in the other's way, and has to move once.
  for (const key of [...keys, ...keys]) append(stage, key, Buffer.alloc(8, "x"));
  stage.run(500);
  assert.ok(shipped.largest < 300 * KiB, `one update has ${shipped.largest} bytes`);
  shipped.bytes = 0;
  for (let left = 100; left > 0; left--) for (const key of keys) append(stage, key);
  assert.equal(setRange(stage, keys[0], 1000), Status.Ok);
  assert.equal(statusOf(stage, Kind.Rename, keys[1], (one) => one.argument = bytesOf("{k}c")), 0);
  stage.run(500);
  assert.ok(shipped.bytes < 40_000, `${shipped.bytes} bytes were shipped`);
  const appended = Buffer.concat([value, Buffer.alloc(116, "x")]);
  stage.written.set("{k}b", null).set("{k}c", appended);
  stage.written.set("{k}a", Buffer.from(appended).fill("x", 1000, 1001));
  const { primary } = stage;
  stage.kill(primary);
  stage.waitForPromotion(primary);
  stage.checkRecovery();
});

scenario("SETRANGE far past the end is written in slices", { tiers: REPLICATE }, (stage) => {
  stage.put("k", "old");
  const shipped = meter(stage);
  assert.equal(setRange(stage, "k", 4 * MiB), Status.Ok);
  assert.ok(shipped.largest < 300 * KiB, `one update has ${shipped.largest} bytes`);
  stage.checkValue("k", Buffer.concat([bytesOf("old"), Buffer.alloc(4 * MiB - 3), X]));
});

scenario("a read waits for an edit within a large value", { tiers: REPLICATE }, (stage) => {
  const via = stage.primary;
  stage.put("k", stage.noise(100 * KiB));
  const release = stage.holdAll(via, stage.backups);
  stage.start(Kind.SetRange, "k", (request) => request.setValue(X).offset = 50 * KiB, { via });
  const read = stage.startGet("k", { via });
  stage.run(50);
  assert.equal(read.done, false);
  release();
  assert.equal(stage.finish(read).status, Status.Ok);
});
