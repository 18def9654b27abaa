/** An operation that waits for a reason of its own holds back only those that must follow it. */
import assert from "node:assert/strict";
import { Flag, Kind, Request, Status } from "../../../protocol/operation.ts";
import { bytesOf, type Pending } from "../cluster.ts";
import { itemsOf, setCall } from "../rows.ts";
import { REPLICATE, scenario, type Stage, textOf } from "./stage.ts";

/** Its records are mirrored, so only a key that has a value waits for chunks. */
const HYBRID = { tiers: ["hybrid"] as const };

/** Keys of the partition of `k`, each in a slot of its own. */
function neighboursOf(stage: Stage): string[] {
  return Array.from({ length: 40 }, (_, index) => `near${index}`)
    .filter((key) => stage.primaryOf(key) === stage.primary);
}

/** Promotes a backup that cannot decode `k`, which is 10, until `release` is called. */
function stallDecode(stage: Stage) {
  const { members: [primary, ...others] } = stage;
  const near = neighboursOf(stage);
  stage.put("k", "10");
  stage.kill(primary);
  stage.waitForPromotion(primary);
  const via = stage.primary;
  const releases = others.slice(0, 2).map((other) => stage.hold(other, via));
  assert.equal(stage.get(near[0], { via }), null);
  return { via, near, release: () => releases.forEach((release) => release()) };
}

function answered(stage: Stage, ...pending: Pending[]): boolean[] {
  stage.run(50);
  return pending.map(({ done }) => done);
}

function texts(stage: Stage, ...pending: Pending[]): string[] {
  return pending.map((one) => textOf(stage.finish(one)));
}

function step(kind: number, key: string, value = ""): Request {
  return new Request().reset(kind).setKey(bytesOf(key)).setValue(bytesOf(value));
}

scenario("a key that is not decoded holds back no other key", HYBRID, (stage) => {
  const { via, near, release } = stallDecode(stage);
  const add = stage.startAdd("k", () => {}, { via });
  const others = [stage.startPut(near[0], "v", { via }), stage.startGet("{k}absent", { via })];
  assert.deepEqual(answered(stage, add, ...others), [false, true, true]);
  release();
  assert.deepEqual(texts(stage, add), ["11"]);
  stage.checkRecovery();
});

scenario("a write that follows its connection's read holds back no other", HYBRID, (stage) => {
  const { via, near, release } = stallDecode(stage);
  const connection = stage.connect(via);
  const own = [
    connection(Kind.Get, "k"),
    connection(Kind.Put, "{k}next", (request) => request.setValue(bytesOf("v"))),
    connection(Kind.Get, "{k}next"),
  ];
  const another = stage.connect(via);
  const others = [another(Kind.Get, near[0]), another(Kind.Put, near[1])];
  assert.deepEqual(answered(stage, ...own, ...others), [false, false, false, true, true]);
  release();
  assert.deepEqual(texts(stage, ...own), ["10", "", "v"]);
});

scenario("writes that follow reads are sent in order after a failover", HYBRID, (stage) => {
  const { via, release } = stallDecode(stage);
  const connection = stage.connect(stage.spare);
  const pending = Array.from(
    { length: 6 },
    (_, at) =>
      at % 2
        ? connection(Kind.Put, "k", (request) => request.setValue(bytesOf(String(at))))
        : connection(Kind.Get, "k"),
  );
  assert.ok(!answered(stage, ...pending).includes(true));
  stage.pause(via);
  release();
  stage.waitForPromotion(via);
  stage.resume(via);
  assert.deepEqual(texts(stage, ...pending), ["10", "", "1", "", "3", ""]);
});

scenario("operations that wait on one key keep their order", HYBRID, (stage) => {
  const { via, release } = stallDecode(stage);
  const start = (at: number) =>
    at % 2 ? stage.startGet("k", { via }) : stage.startAdd("k", () => {}, { via });
  // More than one turn runs, so that later ones arrive while these are being taken up.
  const pending = Array.from({ length: 1500 }, (_, at) => start(at));
  assert.ok(!answered(stage, ...pending).includes(true));
  release();
  while (!pending[0].done) {
    pending.push(start(pending.length));
    stage.run(0.01);
  }
  assert.deepEqual(texts(stage, ...pending), pending.map((_, at) => String(11 + (at >> 1))));
});

scenario("a write follows a waiting write to its hash tag", HYBRID, (stage) => {
  const { via, release } = stallDecode(stage);
  const add = stage.startAdd("k", () => {}, { via });
  const put = stage.startPut("{k}later", "v", { via });
  // This needs no chunk either, and waits only because the write to its key does.
  const read = stage.startGet("{k}later", { via });
  assert.deepEqual(answered(stage, add, put, read), [false, false, false]);
  release();
  assert.deepEqual(texts(stage, read), ["v"]);
  assert.ok(add.done && put.done);
});

scenario("a fast write follows a waiting fast write", HYBRID, (stage) => {
  const { via, near, release } = stallDecode(stage);
  const fast = (request: Request) => request.flags = Flag.Fast;
  const adds = ["k", near[0]].map((key) => stage.startAdd(key, fast, { via }));
  const durable = stage.startAdd(near[1], () => {}, { via });
  assert.deepEqual(answered(stage, ...adds, durable), [false, false, true]);
  release();
  assert.deepEqual(texts(stage, ...adds), ["11", "1"]);
});

scenario("a waiting transaction holds back each of its keys", HYBRID, (stage) => {
  const { via, near: [own, other], release } = stallDecode(stage);
  const steps = [step(Kind.Put, own, "v"), step(Kind.Add, "k", "1")];
  const both = stage.start(Kind.Transaction, own, (request) => request.steps = steps, { via });
  const reads = [own, "k", other].map((key) => stage.startGet(key, { via }));
  assert.deepEqual(answered(stage, both, ...reads), [false, false, false, true]);
  release();
  assert.deepEqual(texts(stage, ...reads), ["v", "11", ""]);
});

scenario("a new command waits for the chunks of all its keys", HYBRID, (stage) => {
  const { via, near: [key], release } = stallDecode(stage);
  const calls = [["peek", key, "k"], ["bump", "k", "5"]].map((words) =>
    stage.start(Kind.Call, words[1], (request) => setCall(request, ...words), { via })
  );
  assert.deepEqual(answered(stage, ...calls), [false, false]);
  release();
  assert.deepEqual(calls.map((one) => itemsOf(stage.finish(one))), [[null, "10"], [15]]);
  stage.checkRecovery();
});

scenario("a waiter fails at its deadline, and is never applied", HYBRID, (stage) => {
  const { via, release } = stallDecode(stage);
  stage.kill(stage.coordinator);
  const pending = [stage.startAdd("k", () => {}, { via }), stage.startPut("{k}next", "v", { via })];
  stage.run(10_100);
  for (const { done, result } of pending) {
    assert.deepEqual([done, result.status], [true, Status.Unavailable]);
  }
  release();
  stage.heal();
  stage.waitHealthy();
  assert.deepEqual([stage.get("k"), stage.get("{k}next")], ["10", null]);
});

scenario("waiters run once, in order, after their primary steps down", HYBRID, (stage) => {
  const { via, release } = stallDecode(stage);
  const adds = [1, 2, 3].map(() => stage.startAdd("k", () => {}, { via }));
  assert.deepEqual(answered(stage, ...adds), [false, false, false]);
  stage.pause(via);
  release();
  stage.waitForPromotion(via);
  stage.resume(via);
  assert.deepEqual(texts(stage, ...adds), ["11", "12", "13"]);
  stage.checkRecovery();
  assert.equal(stage.get("k"), "13");
});

scenario(
  "counts that wait for the whole partition leave keys their turn",
  { ...HYBRID, seeds: 6 },
  (stage) => {
    const { via, release } = stallDecode(stage);
    const counts = Array.from(
      { length: 1100 },
      () => stage.start(Kind.Count, "k", () => {}, { via }),
    );
    const read = stage.startGet("k", { via });
    release();
    stage.finish(read);
    assert.ok(!counts.some(({ done }) => done));
  },
);

scenario("a retry that waits is not forgotten for others' writes", HYBRID, (stage) => {
  const { members: [primary, ...others], spare } = stage;
  const [key] = neighboursOf(stage);
  stage.put("k", "10");
  stage.hold(spare, primary);
  const add = stage.startAdd("k", () => {}, { via: spare });
  stage.run(2);
  stage.kill(primary);
  stage.waitForPromotion(primary);
  const via = stage.primary;
  const releases = others.slice(0, 2).map((other) => stage.hold(other, via));
  stage.get(key, { via });
  // Their outcomes fill the table, which then no longer reaches back to the first attempt.
  for (let round = 0; round < 5; round++) {
    const puts = Array.from({ length: 2000 }, () => stage.startPut(key, "v", { via: spare }));
    for (const put of puts) stage.finish(put);
  }
  assert.equal(add.done, false);
  for (const release of releases) release();
  assert.deepEqual(texts(stage, add), ["11"]);
});

scenario("a write does not pass a large value that is being staged", {}, (stage) => {
  const connection = stage.connect(stage.primary);
  const large = stage.noise(1 << 20);
  const [flag, other, lock] = neighboursOf(stage);
  const put = connection(Kind.Put, "k", (request) => request.setValue(large));
  const read = connection(Kind.Get, other);
  const ready = connection(Kind.Put, flag);
  // This one needs no memory, so only the order holds it back.
  const unlocked = connection(Kind.Delete, lock);
  stage.finish(read);
  assert.equal(put.done, false);
  stage.runUntil(() => ready.done || unlocked.done);
  assert.equal(put.done, true);
});

scenario("two large values are staged in turn", {}, (stage) => {
  const via = stage.primary;
  const puts = neighboursOf(stage).slice(0, 2).map((key) => {
    stage.written.set(key, stage.noise(1 << 20));
    return stage.startPut(key, stage.written.get(key)!, { via });
  });
  for (const put of puts) assert.equal(stage.finish(put).status, Status.Ok);
  const { position } = stage.node(via).held(stage.keyspace().id, 0)!.replicas.find((one) => one)!;
  // Each takes four slices and a last update. Maintenance may add one.
  assert.ok(position <= 11, `${position} updates: a slice was written twice`);
  stage.checkRecovery();
});

scenario("a large value needs room only once", { tiers: REPLICATE }, (stage) => {
  const via = stage.primary;
  const value = stage.noise(2 << 20);
  stage.node(via).options.identity.maxMemoryBytes = 1.5 * value.length;
  stage.put("k", value, { via });
  stage.checkValue("k", value);
});

scenario("writes of two origins that share a stamp do not wait for each other", HYBRID, (stage) => {
  const { via, near, release } = stallDecode(stage);
  const stamp = Math.floor(stage.nodes.get(via)!.wallMs()) * 1000;
  const [stalled, other] = ["k", near[0]].map((key, index) =>
    stage.start(Kind.Add, key, (request) => {
      Object.assign(request.setValue(bytesOf("1")), { origin: 1 + index, stamp });
    }, { via })
  );
  assert.deepEqual(answered(stage, stalled, other), [false, true]);
  release();
  assert.deepEqual(texts(stage, stalled), ["11"]);
});
