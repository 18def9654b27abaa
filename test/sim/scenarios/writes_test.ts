/** When a write or a read may be answered, and what a retry does. */
import assert from "node:assert/strict";
import { Flag, Kind, type Request, Status } from "../../../protocol/operation.ts";
import { TAIL_BYTES_MAX } from "../../../src/replication/primary/stream.ts";
import { bytesOf } from "../cluster.ts";
import { WALL_ORIGIN_MS } from "../process.ts";
import { REPLICATE, scenario, type Stage, textOf } from "./stage.ts";

/** Gives an operation the identity that a client would. */
function identity(stage: Stage, flags = 0, stamp = Math.floor(stage.world.nowMs)) {
  return (request: Request) =>
    Object.assign(request, { origin: 7, stamp: (WALL_ORIGIN_MS + stamp) * 1000, flags });
}

/** Makes more writes to the partition of `k` than its table of outcomes holds. */
function turnOutcomesOver(stage: Stage, via: string): void {
  const puts = Array.from({ length: 4000 }, () => stage.startPut("{k}filler", "x", { via }));
  for (const put of puts) assert.equal(stage.finish(put).status, Status.Ok);
}

scenario("a write waits for every backup", {}, (stage) => {
  for (const backup of stage.backups) {
    const release = stage.hold(stage.primary, backup);
    const put = stage.startPut("k", "v", { via: stage.primary });
    stage.run(200);
    assert.ok(!put.done);
    release();
    assert.equal(stage.finish(put).status, Status.Ok);
  }
});

scenario("no hit, miss or failed condition shows a write that can still be lost", {}, (stage) => {
  const via = stage.primary;
  stage.put("k", "old");
  stage.put("{k}deleted", "old");
  stage.holdAll(via, stage.backups);
  stage.startPut("k", "new", { via });
  stage.start(Kind.Delete, "{k}deleted", () => {}, { via });
  const witnesses = [
    stage.startGet("k", { via }),
    stage.startGet("{k}deleted", { via }),
    stage.start(Kind.Put, "{k}deleted", (request) => request.flags = Flag.IfPresent, { via }),
  ];
  stage.run(200);
  assert.deepEqual(witnesses.map(({ done }) => done), [false, false, false]);
  stage.kill(via);
  stage.waitForPromotion(via);
  assert.deepEqual([stage.get("k"), stage.get("{k}deleted")], ["old", "old"]);
});

scenario("a key seen to have expired stays so on a node with a slower clock", {}, (stage) => {
  const via = stage.primary;
  for (const backup of stage.backups) stage.nodes.get(backup)!.skewMs -= 60_000;
  const expiresAtMs = Math.floor(stage.nodes.get(via)!.wallMs()) + 1000;
  stage.finish(stage.start(Kind.Put, "k", (request) => request.expiresAtMs = expiresAtMs, { via }));
  stage.runUntil(() => stage.nodes.get(via)!.wallMs() > expiresAtMs + 1);
  assert.equal(stage.get("k", { via }), null);
  stage.kill(via);
  assert.equal(stage.get("k"), null);
});

scenario("a large value cut short by a crash leaves the old one, and no garbage", {}, (stage) => {
  const via = stage.primary;
  const storedBytes = () => stage.admin({ command: "status" }).keyspaces[1].storedBytes;
  stage.put("k", "old");
  const { replicas } = stage.node(stage.backups[0]).held(stage.keyspace().id, 0)!;
  const slices = () => replicas.reduce((sum, replica) => sum + replica!.position, -1);
  stage.startPut("k", stage.noise(6 << 20), { via });
  stage.runUntil(() => slices() >= 12);
  stage.kill(via);
  assert.equal(stage.get("k"), "old");
  stage.checkRecovery();
  stage.runUntil(() => stage.world.nowMs % 100 < 1 && storedBytes() < 2 << 20);
});

scenario("a write whose answer dies with its primary takes effect once", {}, (stage) => {
  const { primary, spare: via } = stage;
  stage.hold(primary, via);
  const add = stage.startAdd("k", () => {}, { via });
  stage.run(100);
  stage.kill(primary);
  assert.equal(textOf(stage.finish(add)), "1");
  assert.equal(stage.get("k"), "1");
});

scenario("a retry finds its outcome after every member has been replaced", {}, (stage) => {
  stage.finish(stage.startAdd("k", identity(stage, 0, 1)));
  for (const address of stage.members) {
    stage.addNode();
    stage.drain(address);
  }
  assert.equal(textOf(stage.finish(stage.startAdd("k", identity(stage, Flag.Retry, 1)))), "1");
  assert.equal(stage.get("k"), "1");
});

scenario("a first attempt that its retry has overtaken does nothing", {}, (stage) => {
  stage.finish(stage.startAdd("k", identity(stage, Flag.Retry, 1)));
  stage.finish(stage.startAdd("k", identity(stage, 0, 1)));
  turnOutcomesOver(stage, stage.primary);
  stage.finish(stage.startAdd("k", identity(stage, 0, 1)));
  assert.equal(stage.get("k"), "1");
});

scenario(
  "a first attempt does nothing if it was overtaken on members that have gone",
  {},
  (stage) => {
    stage.finish(stage.startAdd("k", identity(stage, Flag.Retry, 1)));
    for (const address of stage.members) {
      stage.addNode();
      stage.drain(address);
    }
    assert.equal(textOf(stage.finish(stage.startAdd("k", identity(stage, 0, 1)))), "1");
  },
);

scenario("a successor has the uncommitted updates that it has filed, and the rest", {}, (stage) => {
  const { primary, backups: [, behind] } = stage;
  stage.hold(primary, behind);
  const fast = (request: Request) => request.flags = Flag.Fast;
  // More than a node keeps among its recent updates.
  const adds = Array.from({ length: 5000 }, () => stage.startAdd("k", fast, { via: primary }));
  stage.run(50);
  assert.ok(adds.every(({ done }) => done));
  stage.kill(primary);
  assert.equal(stage.get("k"), "5000");
  stage.checkRecovery();
});

scenario("a refused write is not applied after a later one to its key", {}, (stage) => {
  const { primary, spare } = stage;
  stage.node(primary).options.identity.maxMemoryBytes = 2 ** 20;
  const connection = stage.connect(spare);
  stage.hold(primary, spare);
  const puts = [stage.noise(2 ** 20), bytesOf("second")].map((value) =>
    connection(Kind.Put, "k", (request) => request.setValue(value))
  );
  stage.run(50);
  assert.equal(stage.get("k", { via: primary }), "second");
  stage.kill(primary);
  assert.deepEqual(puts.map((put) => stage.finish(put).status), [Status.Unknown, Status.Ok]);
  assert.equal(stage.get("k"), "second");
});

scenario("a retry older than the table of outcomes is told that it is unknown", {}, (stage) => {
  stage.finish(stage.startAdd("k", identity(stage, 0, 1)));
  turnOutcomesOver(stage, stage.primary);
  const retry = stage.finish(stage.startAdd("k", identity(stage, Flag.Retry, 1)));
  assert.equal(retry.status, Status.Unknown);
  assert.equal(stage.get("k"), "1");
});

scenario("an error after an attempt of unknown fate does not say 'not applied'", {}, (stage) => {
  const { primary, backups, spare: via } = stage;
  stage.admin({ command: "set-keyspace", name: "test", settings: { minBackups: 2 } });
  stage.holdAll(primary, backups);
  const put = stage.startPut("k", "v", { via });
  stage.run(50);
  stage.kill(primary);
  assert.equal(stage.finish(put).status, Status.Unknown);
});

scenario(
  "a value that fills a slow link holds up no small write",
  { tiers: REPLICATE },
  (stage) => {
    const { map: { epoch }, primary, backups: [via] } = stage;
    const value = stage.noise(12 << 20);
    stage.network.bytesPerMs = 8000;
    const large = stage.startPut("k", value, { via });
    stage.run(50);
    const small = stage.startPut("{k}small", "v", { via: primary });
    stage.runUntil(() => small.done, "the backup's acknowledgement passes the value", 400);
    assert.equal(stage.finish(large).status, Status.Ok);
    stage.checkValue("k", value, { via });
    assert.equal(stage.map.epoch, epoch);
  },
);

scenario("fast writes stop at the bound of the tail", { tiers: REPLICATE }, (stage) => {
  const via = stage.primary;
  const value = stage.noise(100_000);
  const release = stage.holdAll(via, stage.backups);
  const fast = (request: Request) => request.setValue(value).flags = Flag.Fast;
  const puts = Array.from({ length: 80 }, (_, n) => stage.start(Kind.Put, `k${n}`, fast, { via }));
  stage.run(200);
  const answered = puts.filter(({ done }) => done).length;
  assert.ok(answered > 0 && (answered - 1) * value.length <= TAIL_BYTES_MAX, `${answered} writes`);
  release();
  for (const put of puts) assert.equal(stage.finish(put).status, Status.Ok);
});

scenario("a barrier owns up to a fast write that a failover lost", {}, (stage) => {
  const { primary: via } = stage;
  stage.holdAll(via, stage.backups);
  const fast = (request: Request) => identity(stage, Flag.Fast, 1)(request.setValue(bytesOf("v")));
  const { term } = stage.finish(stage.start(Kind.Put, "k", fast, { via }));
  stage.kill(via);
  const barrier = (request: Request) => identity(stage, 0, 1)(request).term = term;
  assert.equal(stage.finish(stage.start(Kind.Barrier, "k", barrier)).status, Status.Unknown);
  assert.equal(stage.get("k"), null);
});

scenario("a write that waited behind a read is answered by its own deadline", {}, (stage) => {
  const { primary, spare, backups } = stage;
  stage.kill(stage.coordinator);
  stage.pause(backups[0]);
  stage.run(1000);
  const owner = { complete: () => answered++ };
  let answered = 0;
  for (const kind of [Kind.Get, Kind.Put]) {
    stage.start(kind, "k", (_, op) => Object.assign(op, { ordered: true, owner }), {
      via: primary,
    });
  }
  stage.run(5000);
  stage.startGet("k", { via: spare });
  stage.run(5000);
  assert.equal(answered, 2);
});

const ALONE = { tiers: REPLICATE, nodes: 3, keyspace: { tolerate: 0 } };

for (const cached of ["k", "{k}other"]) {
  scenario(
    `a lone primary's write counts once after waiting for a cache of ${cached}`,
    ALONE,
    (stage) => {
      const { primary: via } = stage;
      stage.put(cached, "0");
      // The client takes a lease and a copy, and never answers a recall.
      const holder = stage.node(via).openCacheHolder(() => {});
      holder.renew();
      const lend = (request, op) => [request.flags, op.holder] = [Flag.Cache, holder];
      stage.finish(stage.start(Kind.Get, cached, lend, { via }));
      if (cached !== "k") stage.startPut(cached, "1", { via });
      stage.run(1);
      const add = stage.startAdd("k", () => {}, { via });
      stage.startAdmin({ command: "drain", address: via });
      stage.waitForPromotion(via);
      assert(!add.done, "the write waits through the hand-over");
      assert.equal(textOf(stage.finish(add)), "1");
      assert.equal(stage.get("k"), "1");
    },
  );
}
