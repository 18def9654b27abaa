/** The moving of slots from one layout to another, and its failures. */
import assert from "node:assert/strict";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { isVacant, shapeOf } from "../../../src/placement/layouts.ts";
import { membersOf } from "../../../src/placement/map.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { SLOW } from "../../support/quick.ts";
import { CachingClient } from "../caching.ts";
import { Calls } from "../calls.ts";
import { bytesOf } from "../cluster.ts";
import { passSeed } from "../random_run.ts";
import { RedisCaller } from "../redis_caller.ts";
import { WALL_ORIGIN_MS } from "../process.ts";
import {
  batchWith,
  finishReshape,
  holdSeal,
  isCopied,
  layouts,
  nextShape,
  placeOf,
  reshape,
  slotOfKey,
  startReshape,
  waitForBatch,
  waitForSeal,
} from "./reshaping.ts";
import { REPLICATE, scenario, SLOW_REPAIR, type Stage, textOf } from "./stage.ts";

const GROUPS = { groups: 3, nodes: 6 };
const ONE_TIER = { ...GROUPS, tiers: REPLICATE };
/** A source and its target share no group, and so know nothing of each other's requests and leases. */
const APART = { ...ONE_TIER, nodes: 9, keyspace: { tolerate: 0 } };

function connect(stage: Stage, via = stage.addresses[0]): SimClient {
  return new SimClient(stage, { via, keyspace: "test" });
}

/** A node that leads the key in neither layout. */
function outsider(stage: Stage, key = "k"): string {
  const leaders = [placeOf(stage, key, "source").primary, placeOf(stage, key, "target").primary];
  return stage.addresses.find((address) => !leaders.includes(address))!;
}

function identified(stage: Stage, flags = 0) {
  const stamp = Math.floor((WALL_ORIGIN_MS + stage.world.nowMs) * 1000);
  return (retryFlag = 0) => (request) =>
    Object.assign(request, { origin: 77, stamp, flags: flags | retryFlag });
}

scenario("no request fails while a keyspace goes through every tier", GROUPS, (stage) => {
  stage.fill(200);
  const { calls } = stage.underLoad(() => {
    for (let round = 0; round < 3; round++) {
      const shape = nextShape(stage);
      reshape(stage, shape);
      const { tier, partitions } = shapeOf(stage.keyspace());
      assert.deepEqual({ tier, partitions }, shape);
      stage.checkWritten();
    }
  });
  assert.deepEqual(calls.history.filter(({ outcome }) => outcome !== "ok"), []);
});

scenario(
  "a reshape holds only a batch twice",
  { groups: 32, nodes: 5, tiers: REPLICATE },
  (stage) => {
    stage.fill(2000, 3000);
    const heldBytes = () => stage.live.reduce((sum, { machine }) => sum + machine.memoryBytes, 0);
    const beforeBytes = heldBytes();
    let peakBytes = 0;
    startReshape(stage, { partitions: 33 });
    stage.runUntil(() => {
      peakBytes = Math.max(peakBytes, heldBytes());
      return layouts(stage).length === 1;
    }, "the reshape ends");
    assert.ok(peakBytes < 1.15 * beforeBytes, `${peakBytes} bytes, after ${beforeBytes}`);
    stage.checkRecovery();
  },
);

const VICTIMS = {
  "its source": (stage: Stage) => placeOf(stage, "k", "source").primary,
  "its target": (stage: Stage) => placeOf(stage, "k", "target").primary,
  "its target's backup": (stage: Stage) => placeOf(stage, "k", "target").backups[0],
  "the coordinator": (stage: Stage) => stage.coordinator,
};

for (const [who, victimOf] of Object.entries(VICTIMS)) {
  scenario(
    `a batch loses nothing whenever it loses ${who}`,
    { ...ONE_TIER, ...SLOW_REPAIR },
    (stage) => {
      stage.fill(100);
      stage.underLoad(() => {
        for (const [wait, delayMs] of [[waitForBatch, 30], [waitForSeal, 0], [waitForSeal, 1.5]]) {
          startReshape(stage);
          wait(stage, "k");
          const victim = victimOf(stage);
          stage.run(delayMs);
          stage.kill(victim);
          stage.run(500);
          stage.heal();
          finishReshape(stage);
          stage.waitHealthy();
        }
      });
    },
  );
}

scenario("a key deleted since an abandoned copy stays deleted", ONE_TIER, (stage) => {
  stage.put("k", "old");
  // The target serves other slots already, and so outlives the attempt.
  startReshape(stage, { partitions: 1 });
  const proceed = holdSeal(stage, "k");
  stage.startAdmin({
    command: "reshape-keyspace",
    name: "test",
    shape: { partitions: 3 },
    settings: {},
  });
  const { primary } = placeOf(stage, "k", "source");
  const release = stage.holdAll(primary, [stage.coordinator]);
  const heldBack = stage.addresses.map((address) => stage.hold(address, stage.coordinator));
  proceed();
  stage.runUntil(() => stage.keyspace().reshape.isGoal, "it is turned back");
  stage.run(50);
  stage.delete("k");
  startReshape(stage, { partitions: 1 });
  for (const undo of [release, ...heldBack]) undo();
  finishReshape(stage);
  assert.equal(stage.get("k"), null);
});

scenario("what changes after a key was copied arrives too", GROUPS, (stage) => {
  const client = connect(stage);
  const keys = ["same", "longer", "gone", "ttl", "lasting", "list", "from", "typed"].map((name) =>
    `{k}${name}`
  );
  client.pipeline(...keys.map((key) => key === "{k}list" ? `RPUSH ${key} a b` : `SET ${key} old`));
  client.call("PEXPIRE {k}lasting 400");
  startReshape(stage);
  const proceed = holdSeal(stage, "{k}same");
  stage.run(100);
  client.pipeline(
    "SET {k}same new",
    "APPEND {k}longer er",
    "DEL {k}gone {k}typed",
    "EXPIRE {k}ttl 1000",
    "PERSIST {k}lasting",
    "LSET {k}list 0 c",
    "RENAME {k}from {k}to",
    "SADD {k}typed x",
  );
  proceed();
  finishReshape(stage);
  stage.run(500);
  assert.deepEqual(
    client.pipeline(
      "MGET {k}same {k}longer {k}gone {k}lasting {k}from {k}to",
      "LRANGE {k}list 0 -1",
      "TYPE {k}typed",
      "PERSIST {k}ttl",
    ),
    [["*", "$new", "$older", "$-1", "$old", "$-1", "$old"], ["*", "$c", "$b"], "+set", ":1"],
  );
});

scenario("a retry after a switch takes effect once, at a promoted backup too", GROUPS, (stage) => {
  const fill = identified(stage);
  assert.equal(textOf(stage.finish(stage.startAdd("k", fill()))), "1");
  reshape(stage);
  assert.equal(textOf(stage.finish(stage.startAdd("k", fill(Flag.Retry)))), "1");
  const { primary } = stage;
  stage.kill(primary);
  stage.waitForPromotion(primary);
  assert.equal(textOf(stage.finish(stage.startAdd("k", fill(Flag.Retry)))), "1");
});

scenario("a first attempt that comes after its retry and a switch does nothing", APART, (stage) => {
  const fill = identified(stage);
  stage.finish(stage.startAdd("k", fill(Flag.Retry)));
  const { primary } = stage;
  reshape(stage, { partitions: 7 });
  assert.notEqual(stage.primary, primary);
  stage.finish(stage.startAdd("k", fill()));
  assert.equal(stage.get("k"), "1");
});

scenario("a source's successor is not taken for a late sender", ONE_TIER, (stage) => {
  stage.put("k", "0");
  startReshape(stage, { partitions: 7 });
  const proceed = holdSeal(stage, "k");
  const { primary } = placeOf(stage, "k", "source");
  assert.notEqual(placeOf(stage, "k", "target").primary, primary);
  for (let count = 1; count <= 100; count++) stage.put("k", `${count}`);
  stage.kill(primary);
  proceed();
  stage.runUntil(() => batchWith(stage, "k") === undefined, "k has moved", 2000);
  finishReshape(stage);
  assert.equal(stage.get("k"), "100");
});

scenario("a source that has not heard of the switch answers nothing", ONE_TIER, (stage) => {
  stage.put("k", "old");
  startReshape(stage, { tier: "replicate", partitions: 7 });
  waitForSeal(stage, "k");
  const { primary: source } = placeOf(stage, "k", "source");
  const via = outsider(stage);
  stage.runUntil(() => batchWith(stage, "k") === undefined, "the switch is saved");
  stage.pause(source);
  const reads = Array.from({ length: 5 }, () => stage.startGet("k", { via: source }));
  const release = [stage.coordinator, ...stage.addresses].map((from) => stage.hold(from, source));
  stage.resume(source);
  stage.run(50);
  assert.deepEqual(reads.filter(({ done }) => done), []);
  release.forEach((undo) => undo());
  stage.put("k", "new", { via });
  for (const read of reads) assert.equal(stage.finish(read).status, Status.Ok);
});

scenario("a watch holds across a switch", GROUPS, (stage) => {
  const [calm, disturbed, writer] = [connect(stage), connect(stage), connect(stage)];
  writer.pipeline("SET a 1", "SET b 1");
  calm.call("WATCH a");
  disturbed.call("WATCH b");
  reshape(stage);
  writer.call("SET b 1");
  assert.deepEqual(calm.pipeline("MULTI", "INCR a", "EXEC").at(-1), ["*", ":2"]);
  assert.equal(disturbed.pipeline("MULTI", "INCR b", "EXEC").at(-1), "*-1");
});

scenario("a cached copy is recalled before its key moves", ONE_TIER, (stage) => {
  const calls = new Calls(stage);
  const client = new CachingClient(stage, calls);
  const isHit = () => {
    const count = calls.history.length;
    client.read("k");
    return calls.history.length > count;
  };
  stage.put("k", calls.values.bytesOf(calls.values.make()));
  startReshape(stage, { partitions: 7 });
  const proceed = holdSeal(stage, "k");
  for (let left = 10; !isHit(); stage.run(30)) assert.ok(left-- > 0, "it is never cached");
  client.goDeaf(5000);
  proceed();
  stage.runUntil(() => batchWith(stage, "k") === undefined, "k has moved");
  // The target may never have granted the source a lease, and so would not wait for its copies.
  assert.equal(isHit(), false);
});

scenario("requests wait briefly for a target that does not answer", ONE_TIER, (stage) => {
  stage.put("k", "old");
  startReshape(stage, { partitions: 7 });
  waitForSeal(stage, "k");
  const { primary, backups } = placeOf(stage, "k", "source");
  const target = placeOf(stage, "k", "target");
  const silent = [target.primary, ...target.backups].find((one) =>
    ![primary, ...backups].includes(one)
  );
  stage.pause(silent);
  stage.run(5);
  const startMs = stage.world.nowMs;
  stage.put("k", "new", { via: primary });
  assert.ok(stage.world.nowMs - startMs < 250, `it took ${stage.world.nowMs - startMs} ms`);
  stage.resume(silent);
  finishReshape(stage);
  assert.equal(stage.get("k"), "new");
});

scenario("a switch waits for the target's disks", {
  ...GROUPS,
  disks: true,
  keyspace: { persist: "sync" },
}, (stage) => {
  stage.fill(100);
  for (const folder of stage.folders.values()) folder.logDelayMs = 60;
  startReshape(stage, { ...nextShape(stage), persist: "async" });
  while (layouts(stage).length > 1) {
    const { boundary } = stage.keyspace().reshape;
    stage.runUntil(() => stage.keyspace().reshape?.boundary !== boundary, "a batch is switched");
    for (const address of stage.addresses) stage.kill(address);
    stage.heal();
    stage.runUntil(() => stage.live.every(({ machine }) => machine.id !== 0), "every node joins");
  }
  stage.checkRecovery();
});

scenario(
  "a reshape can be turned back midway, and forth again",
  { ...GROUPS, groups: 5, ...SLOW_REPAIR },
  (stage) => {
    stage.fill(200);
    const [old, goal] = [shapeOf(stage.keyspace()), { ...nextShape(stage), partitions: 15 }];
    const boundary = () => stage.keyspace().reshape.boundary;
    stage.underLoad(() => {
      startReshape(stage, goal);
      stage.runUntil(() => boundary() > 8192, "half has moved");
      const third = stage.tryAdmin({
        command: "reshape-keyspace",
        name: "test",
        shape: { partitions: 60 },
        settings: {},
      });
      assert.match(third.message, new RegExp(`being reshaped.*set test --tier ${old.tier}`));
      startReshape(stage, old);
      stage.runUntil(() => boundary() < 8192, "half has moved back");
      startReshape(stage, goal);
      stage.runUntil(() => boundary() > 8192, "half has moved again");
      reshape(stage, old);
    });
    assert.deepEqual(shapeOf(stage.keyspace()), old);
  },
);

scenario(
  "the keys of a request that a reshape has parted stay one transaction",
  ONE_TIER,
  (stage) => {
    const [from, to] = ["k", "k1"];
    reshape(stage, { partitions: 1 });
    stage.put(from, "value");
    const rename = (flags: number) => (request) => {
      fill(flags)(request).argument = bytesOf(to);
    };
    reshape(stage, { partitions: 64 });
    assert.notEqual(slotOfKey(from) >> 8, slotOfKey(to) >> 8);
    const fill = identified(stage);
    assert.equal(stage.finish(stage.start(Kind.Rename, from, rename(0))).status, Status.Ok);
    assert.deepEqual([stage.get(from), stage.get(to)], [null, "value"]);
    stage.put(from, "other");
    assert.equal(
      stage.finish(stage.start(Kind.Rename, from, rename(Flag.Retry))).status,
      Status.Ok,
    );
    // Its keys are together again, and its outcome is that of a transaction.
    reshape(stage, { partitions: 1 });
    assert.equal(
      stage.finish(stage.start(Kind.Rename, from, rename(Flag.Retry))).status,
      Status.Unknown,
    );
    assert.deepEqual([stage.get(from), stage.get(to)], ["other", "value"]);
  },
);

scenario("transfers stay whole while their partitions merge and split", {
  ...ONE_TIER,
  groups: 8,
  seeds: 3,
}, (stage) => {
  const keys = [..."abcdefgh"];
  const { random } = stage.world;
  const sums = Object.fromEntries(keys.map((key) => [key, 0]));
  let running = 0;
  let isStopped = false;
  const transfer = (caller: RedisCaller) => {
    if (isStopped) return running--;
    const chosen = random.shuffled(keys).slice(0, 3);
    caller.ask(
      ["SELECT test", "MULTI", ...chosen.map((key) => `INCR ${key}`), "EXEC"],
      (replies) => {
        assert.equal(replies.at(-1)[0], "*", replies.at(-1));
        for (const key of chosen) sums[key]++;
        stage.world.after(0.01, () => transfer(caller));
      },
    );
  };
  for (const via of stage.addresses) transfer(new RedisCaller(stage, via), running++);
  for (const partitions of [2, 9, 1, 5]) {
    startReshape(stage, { partitions });
    // A phase that is sent again may find its partition merged with another.
    while (layouts(stage).length > 1) {
      stage.run(random.between(1, 10));
      if (random.chance(0.1)) stage.network.reset(...random.shuffled(stage.addresses).slice(0, 2));
    }
  }
  isStopped = true;
  stage.runUntil(() => running === 0, "the clients finish");
  assert.deepEqual(keys.map((key) => Number(stage.get(key))), Object.values(sums));
});

scenario("a key that expires while it is copied is announced once", {
  ...ONE_TIER,
  keyspace: { notify: "Exgn$lh" },
}, (stage) => {
  const [client, subscriber] = [connect(stage), connect(stage)];
  client.pipeline("SET k v PX 700", ["RPUSH", "{k}list", ...Array(300).fill("element")]);
  subscriber.call("PSUBSCRIBE __keyevent*");
  startReshape(stage);
  const proceed = holdSeal(stage, "k");
  const [source, target] = ["source", "target"].map((side) => placeOf(stage, "k", side).primary);
  assert.notEqual(source, target);
  stage.nodes.get(target).skewMs += 10_000;
  stage.runUntil(() => !isCopied(stage, "k"), "the copy expires");
  stage.run(800);
  proceed();
  finishReshape(stage);
  stage.run(200);
  assert.deepEqual(subscriber.takeReplies().map((message) => message.slice(3).join(" ")), [
    "$__keyevent@1__:expired $k",
  ]);
});

scenario(
  "a keyspace that is dropped midway leaves nothing",
  { ...ONE_TIER, ...SLOW_REPAIR },
  (stage) => {
    stage.fill(300);
    startReshape(stage);
    waitForBatch(stage, "k");
    stage.run(20);
    stage.admin({ command: "drop-keyspace", name: "test" });
    stage.waitHealthy();
    assert.deepEqual(stage.live.map(({ machine }) => machine.memoryBytes), stage.live.map(() => 0));
  },
);

scenario("a reshape goes on once the loss of a source is accepted", {
  groups: 6,
  nodes: 6,
  tiers: REPLICATE,
  keyspace: { tolerate: 0 },
  ...SLOW_REPAIR,
}, (stage) => {
  stage.fill(300);
  startReshape(stage, { partitions: 4 });
  waitForBatch(stage, "k");
  const victim = placeOf(stage, "k", "source").primary;
  const { id } = stage.node(victim);
  stage.restart(victim);
  stage.run(3000);
  const born = layouts(stage).flatMap(({ groups }) => groups).filter((group) => !isVacant(group));
  assert.ok(born.some((group) => membersOf(group).includes(id)), "it has waited");
  const lost = stage.admin({ command: "accept-loss", name: "test" });
  finishReshape(stage);
  for (const key of stage.written.keys()) {
    const slot = slotOfKey(key);
    if (lost.some(({ firstSlot, lastSlot }) => slot >= firstSlot && slot <= lastSlot)) {
      stage.written.set(key, null);
    }
  }
  stage.checkRecovery();
});

Deno.test("reshapes lose nothing under random faults", SLOW, () => {
  const coverage = {};
  for (let seed = 1; seed <= 8; seed++) {
    passSeed(seed, coverage, { reshapes: true, transactions: seed % 2 === 0 });
  }
  for (
    const event of ["batch switched", "batch begun again", "reshape ended", "reshape turned midway"]
  ) {
    assert.ok(coverage[event] > 0, `no run has a ${event}`);
  }
});

scenario("a new database takes the shape of `default`, as far as the nodes allow", {
  tiers: REPLICATE,
  nodes: 5,
}, (stage) => {
  const shape = { tier: "hybrid", partitions: 6 };
  stage.admin({ command: "reshape-keyspace", name: "default", shape, settings: {} });
  stage.waitHealthy();
  const client = connect(stage);
  assert.deepEqual(client.pipeline("SELECT 5", "SET k v"), ["+OK", "+OK"]);
  stage.kill(stage.addresses[4]);
  stage.run(2000);
  assert.deepEqual(client.pipeline("SELECT 6", "SET k v"), ["+OK", "+OK"]);
  assert.deepEqual(["db5", "db6"].map((name) => stage.keyspace(name).tier), [
    "hybrid",
    "replicate",
  ]);
});
