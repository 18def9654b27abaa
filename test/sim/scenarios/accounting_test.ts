/** Whatever enlarges or moves a record is charged for it, and what cannot fit is refused promptly. */
import assert from "node:assert/strict";
import { Flag, Kind, Request, Status } from "../../../protocol/operation.ts";
import { THIS_RELEASE } from "../../../protocol/release.ts";
import { Pressure } from "../../../src/link/context.ts";
import { Peer } from "../../../src/link/peer.ts";
import { ParityBackup } from "../../../src/repair/backups/parity.ts";
import { Ballast } from "../ballast.ts";
import { posingAs } from "../builds.ts";
import { bytesOf, type Pending } from "../cluster.ts";
import { evictedKeys, fillUp, KiB, LIMIT_BYTES, limited, MiB, replicasOf, sum } from "./limited.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

const EXPIRING = { flags: Flag.RelativeExpiry, expiresAtMs: 1e9 };
const VALUE = new Uint8Array(200);
const KEYS = Array.from({ length: 600 }, (_, at) => `{k}${1000 + at}`);

type Start = (stage: Stage, key: string) => Pending;

function starting(kind: number, fields: Partial<Request>, value?: Uint8Array): Start {
  return (stage, key) =>
    stage.start(
      kind,
      key,
      (request) => Object.assign(value ? request.setValue(value) : request, fields),
    );
}

/** A transaction of two steps on one key, of which the second gives it an expiry. */
function thenExpiring(kind: number, value: Uint8Array): Start {
  return (stage, key) =>
    stage.start(Kind.Transaction, key, (request) => {
      const step = (kind: number) => new Request().reset(kind).setKey(bytesOf(key));
      request.steps = [step(kind).setValue(value), Object.assign(step(Kind.Expire), EXPIRING)];
    });
}

const GROWING: Record<string, Start> = {
  "a read with a version": starting(Kind.Get, { flags: Flag.WithVersion }),
  "a touch with a version": starting(Kind.Expire, { flags: Flag.WithVersion }),
  "an expiry": starting(Kind.Expire, EXPIRING),
  "an overwrite with an expiry": starting(Kind.Put, EXPIRING, VALUE),
  "an overwrite with flags": starting(Kind.Put, { clientFlags: 7 }, VALUE),
  "a transaction's expiry": thenExpiring(Kind.Put, VALUE),
};
const renaming: Start = (stage, key) =>
  stage.start(Kind.Rename, key, (request) => request.argument = bytesOf(key.replace("}1", "}2")));

function statusesOf(stage: Stage, start: Start, keys = KEYS): number[] {
  const pending = keys.map((key) => start(stage, key));
  return [...new Set(pending.map((one) => stage.finish(one).status))];
}

function putAll(stage: Stage, value: Uint8Array): void {
  assert.deepEqual(statusesOf(stage, starting(Kind.Put, {}, value)), [Status.Ok]);
}

/** Sets the node's limit so that it holds this share of it. */
function squeeze(stage: Stage, address: string, share: number): void {
  const node = stage.node(address);
  node.options.identity.maxMemoryBytes = node.memoryBytes / share;
  stage.run(100);
}

/** Promotes a backup that takes minutes to decode, and returns its store. */
function promote(stage: Stage) {
  stage.put("{k}undecoded", stage.noise(2 * MiB));
  const { primary } = stage;
  stage.kill(primary);
  stage.waitForPromotion(primary);
  stage.get("k");
  return replicasOf(stage, stage.primary).find(({ store }) => store.leadership)!.store;
}

/** Stops a node with memory that is neither its data nor a cache's. */
function stop(stage: Stage, address: string, share = 0.945): void {
  const node = stage.node(address);
  const bytes = share * node.options.identity.maxMemoryBytes - node.memoryBytes;
  replicasOf(stage, address)[0].store.memory.pool.unwrittenChunks -= Math.ceil(bytes / (4 * KiB));
}

function checkRefusedSoon(stage: Stage, pending: Pending): void {
  stage.runUntil(() => pending.done, "the write is answered", 1500);
  assert.equal(pending.result.status, Status.OutOfMemory);
}

const UNSURVEYED = { tiers: ["all-encoding"], spares: 0, repairBytesPerSecond: 2 ** 14 } as const;

scenario("a full node refuses whatever enlarges a record", { tiers: REPLICATE }, (stage) => {
  putAll(stage, VALUE);
  stage.put("{k}padding", stage.noise(MiB));
  stage.put("{k}counter", "1");
  const counting = thenExpiring(Kind.Add, bytesOf("1"));
  const stamping = GROWING["a read with a version"];
  stage.finish(counting(stage, "{k}counter"));
  stage.finish(stamping(stage, "{k}padding"));
  squeeze(stage, stage.backups[0], 0.95);
  for (const [name, start] of Object.entries(GROWING)) {
    assert.deepEqual(statusesOf(stage, start, KEYS.slice(0, 5)), [Status.OutOfMemory], name);
  }
  const clear = (fields) => stage.finish(starting(Kind.Clear, fields)(stage, "k")).status;
  assert.equal(clear({ ...EXPIRING, count: 16 }), Status.OutOfMemory);
  // These have their expiry or version already, or leave as much as they take.
  assert.deepEqual(statusesOf(stage, counting, ["{k}counter"]), [Status.Ok]);
  assert.deepEqual(statusesOf(stage, stamping, ["{k}padding"]), [Status.Ok]);
  assert.deepEqual(statusesOf(stage, renaming, KEYS.slice(0, 5)), [Status.Ok]);
  assert.equal(clear({ count: 16 }), Status.Ok);
});

limited("versions make their own room in a cache", {
  tiers: REPLICATE,
  maxMemoryBytes: MiB / 4,
  keyspace: { evict: "lru" },
}, (stage) => {
  const keys = fillUp(stage, () => 16);
  const stamping = GROWING["a read with a version"];
  // Here only the reads themselves evict.
  squeeze(stage, stage.primary, 0.901);
  const evicted = evictedKeys(stage);
  statusesOf(stage, stamping, keys.slice(-50));
  assert.ok(evictedKeys(stage) > evicted);
  const statuses = statusesOf(stage, stamping, keys);
  assert.deepEqual(new Set(statuses), new Set([Status.Ok, Status.NotFound]));
});

scenario("a record that moves before the survey is charged whole", UNSURVEYED, (stage) => {
  putAll(stage, VALUE);
  const store = promote(stage);
  for (const key of KEYS) stage.get(key);
  // As with many missing chunks, which count as data, it has no room and yet is not stopped.
  const phantomChunks = 2 ** 18;
  store.memory.charge(phantomChunks * 4 * KiB);
  store.memory.pool.unwrittenChunks += phantomChunks;
  stage.run(100);
  const { chunkCount } = store.pageArena;
  for (const [name, start] of Object.entries({ ...GROWING, renaming })) {
    assert.deepEqual(statusesOf(stage, start, KEYS.slice(0, 5)), [Status.OutOfMemory], name);
  }
  putAll(stage, VALUE);
  assert.deepEqual([store.isSurveyed, store.pageArena.chunkCount], [false, chunkCount]);
});

scenario("growth leaves a waiting group its room to decode", {
  tiers: ["hybrid"],
  spares: 0,
  maxMemoryBytes: LIMIT_BYTES,
}, (stage) => {
  const old = new Ballast(stage).fill(0.8);
  for (const address of stage.members.slice(0, 2)) stage.kill(address);
  stage.run(1000);
  new Ballast(stage, { prefix: "{k}" }).fill(1);
  const decodedBytes = sum(replicasOf(stage, stage.primary).map(({ store }) => store.decodedBytes));
  const share = (stage.node(stage.primary).memoryBytes - decodedBytes) / LIMIT_BYTES;
  assert.ok(stage.isDecoding && share < 0.91, `${share} of its limit cannot be forgotten`);
  old.check();
});

scenario("a shortened value stays where it lies", UNSURVEYED, (stage) => {
  putAll(stage, stage.noise(400));
  const store = promote(stage);
  const { codedBytes } = store;
  for (const length of [250, 250, 100, 5, 0]) {
    const value = stage.noise(length);
    putAll(stage, value);
    stage.checkValue(KEYS[7], value);
  }
  assert.deepEqual([store.isSurveyed, store.codedBytes], [false, codedBytes]);
});

scenario("a large write that is stuck lets reads pass, and is refused", {
  tiers: REPLICATE,
  maxMemoryBytes: 16 * MiB,
}, (stage) => {
  const via = stage.primary;
  for (const key of ["read", "written"]) stage.put(key, "old");
  stop(stage, via, 0.92);
  const large = stage.startPut("k", stage.noise(MiB), { via });
  const overwrite = stage.startPut("written", "new", { via });
  const reads = ["read", "written"].map((key) => stage.startGet(key, { via }));
  stage.run(100);
  assert.deepEqual([large, overwrite, ...reads].map(({ done }) => done), [
    false,
    false,
    true,
    false,
  ]);
  checkRefusedSoon(stage, large);
  assert.equal(stage.finish(overwrite).status, Status.Ok);
});

scenario(
  "writes that a large one held back keep their order",
  { tiers: REPLICATE, seeds: 6 },
  (stage) => {
    const via = stage.primary;
    stage.startPut("k", stage.noise(MiB), { via });
    // More than one turn runs, so that later ones arrive while these are being taken up.
    const puts = Array.from({ length: 3000 }, (_, at) => stage.startPut(`key${at}`, "v", { via }));
    const { store } = replicasOf(stage, via)[0];
    stage.runUntil(() => store.keyCount > 0);
    const { keyCount } = store;
    assert.ok(keyCount < puts.length);
    const late = stage.startPut("late", "v", { via });
    stage.runUntil(() => late.done);
    assert.ok(puts.every(({ done }) => done));
  },
);

scenario("a stopped cache that cannot shrink refuses new keys soon", {
  ...UNSURVEYED,
  maxMemoryBytes: 16 * MiB,
  keyspace: { evict: "lru" },
}, (stage) => {
  stage.put("k", "old");
  promote(stage);
  stop(stage, stage.primary);
  checkRefusedSoon(stage, stage.startPut("{k}new", "v"));
  stage.put("k", "new");
});

const FIRST_LINK = posingAs({ link: { lowest: THIS_RELEASE.link.lowest, highest: 1 } });
const ON_FIRST_LINK = {
  tiers: REPLICATE,
  mix: { older: FIRST_LINK, newer: FIRST_LINK, olderShare: 0 },
};

/** Calls `spy` with the object, after each call of a method during `play`. */
function spyOn(prototype: object, method: string, spy: (self) => void, play: () => void): void {
  const original = prototype[method];
  prototype[method] = function (...parameters) {
    original.apply(this, parameters);
    spy(this);
  };
  try {
    play();
  } finally {
    prototype[method] = original;
  }
}

scenario("link version 1 carries no pressure that it lacks", ON_FIRST_LINK, (stage) => {
  let worst = 0;
  stop(stage, stage.backups[0]);
  const note = (peer: Peer) => worst = Math.max(worst, peer.pressure);
  spyOn(Peer.prototype, "frame", note, () => stage.run(300));
  assert.equal(worst, Pressure.Over);
});

limited("a full cache takes a large value over link version 1", {
  ...ON_FIRST_LINK,
  groups: 4,
  keyspace: { evict: "lru" },
}, (stage) => {
  fillUp(stage);
  // Only the backup is short, so its primary has nothing but the link to go by.
  for (const { machine } of stage.live) machine.options.identity.maxMemoryBytes *= 4;
  squeeze(stage, stage.backups[0], 0.91);
  const value = stage.noise(LIMIT_BYTES / 4);
  stage.put("k", value);
  stage.checkValue("k", value);
});

scenario("pressure alone trims no parity", {
  tiers: ["hybrid"],
  groups: 20,
  maxMemoryBytes: LIMIT_BYTES,
  keyspace: { evict: "lru" },
}, (stage) => {
  // Every group shrinks once, to nothing.
  new Ballast(stage).add(100);
  stop(stage, stage.backups[0], 0.99);
  stage.run(3000);
  let count = 0;
  spyOn(ParityBackup.prototype, "tidy", () => count++, () => stage.run(1000));
  // Each member tidies a group once in a second anyway.
  assert.ok(count <= 2 * 20 * 5, `parity was trimmed ${count} times`);
});
