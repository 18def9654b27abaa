/** Clients that wait for keys: whose turn it is, what wakes them, and what they outlast. */
import assert from "node:assert/strict";
import { ValueType } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { posingAs } from "../builds.ts";
import { CODED, REPLICATE, scenario, SLOW_REPAIR, type Stage } from "./stage.ts";

const ONE_GROUP = { tiers: REPLICATE, spares: 2 };
const MANY_GROUPS = { tiers: REPLICATE, groups: 16 };
/** Well under the time for which a silent waiter holds its turn. */
const PROMPT_MS = 100;

function connect(stage: Stage, via = stage.spare): SimClient {
  return new SimClient(stage, { via, keyspace: "test" });
}

/** Returns once the command is asleep. */
function block(stage: Stage, command: string, via = stage.spare): SimClient {
  const client = connect(stage, via).start(command);
  stage.run(30);
  assert(client.session.busy, `${command} did not wait: ${client.takeReplies()}`);
  return client;
}

/** A client's one reply, as a line. */
function replyOf(stage: Stage, client: SimClient, limitMs = PROMPT_MS): string {
  stage.runUntil(() => !client.session.busy, "the waiter is answered", limitMs);
  return client.read().flat(Infinity).filter((item) => item !== "*").join(" ").replaceAll("$", "");
}

function checkAsleep(stage: Stage, ...clients: SimClient[]): void {
  stage.run(PROMPT_MS);
  for (const client of clients) assert(client.session.busy, `it got ${client.takeReplies()}`);
}

function checkForgotten(stage: Stage): void {
  stage.run(PROMPT_MS);
  for (const { machine: { waits } } of stage.live) {
    assert.equal(waits.count + waits.lines.waiterCount, 0);
  }
}

function others(stage: Stage): string[] {
  return stage.addresses.filter((address) => address !== stage.primary);
}

scenario("waiters on all nodes are served in the order of their arrival", {
  ...ONE_GROUP,
  seeds: 3,
}, (stage) => {
  const admin = connect(stage);
  const kinds = [
    ["BLPOP k 0", "RPUSH k 0 1 2 3 4", (index) => `k ${index}`],
    ["BZPOPMIN z 0", "ZADD z 0 a 1 b 2 c 3 d 4 e", (index) => `z ${"abcde"[index]} ${index}`],
  ] as const;
  for (const [pop, push, expected] of kinds) {
    const waiters = stage.addresses.map((via) => block(stage, pop, via));
    admin.call(push);
    waiters.forEach((waiter, index) => assert.equal(replyOf(stage, waiter), expected(index)));
  }
  admin.call("XGROUP CREATE s g $ MKSTREAM");
  const members = stage.addresses.map((via) =>
    block(stage, "XREADGROUP GROUP g c COUNT 1 BLOCK 0 STREAMS s >", via)
  );
  admin.pipeline(...members.map((_, index) => `XADD s 1-${index} f v`));
  members.forEach((member, index) => assert.equal(replyOf(stage, member), `s 1-${index} f v`));
  checkForgotten(stage);
});

scenario("a newcomer passes a waiter only if that leaves it enough", ONE_GROUP, (stage) => {
  const { primary, spare } = stage;
  const first = block(stage, "BLPOP k 0");
  const near = connect(stage, primary);
  const release = stage.hold(primary, spare);
  assert.deepEqual(near.pipeline("RPUSH k a b", "BRPOP k 0"), [":2", ["*", "$k", "$b"]]);
  near.start("BLPOP k 0");
  checkAsleep(stage, near);
  release();
  assert.equal(replyOf(stage, first), "k a");
  connect(stage).call("RPUSH k c");
  assert.equal(replyOf(stage, near), "k c");
});

scenario("a command that times out has seen its key empty", ONE_GROUP, (stage) => {
  block(stage, "BLPOP k 0");
  const near = connect(stage, stage.primary);
  stage.pause(stage.spare);
  assert.deepEqual(near.pipeline("RPUSH k a", "BLPOP k 0.02"), [":1", ["*", "$k", "$a"]]);
});

scenario("the next waiter's turn does not wait for the last one's commit", ONE_GROUP, (stage) => {
  const waiters = [1, 2, 3].map(() => block(stage, "BLPOP k 0"));
  const release = stage.hold(stage.backups[0], stage.primary);
  connect(stage).start("RPUSH k a b c");
  checkAsleep(stage, ...waiters);
  assert.equal(stage.node(stage.primary).waits.lines.waiterCount, 0);
  release();
  assert.deepEqual(waiters.map((waiter) => replyOf(stage, waiter)), ["k a", "k b", "k c"]);
});

scenario(
  "waiters keep their places through a failover and a hand-over",
  { spares: 2, seeds: 4 },
  (stage) => {
    const { primary } = stage;
    connect(stage).call("RPUSH other x");
    const waiters = others(stage).flatMap((via) => [1, 2].map(() => via)).toSorted(() =>
      stage.world.random.next() - 0.5
    )
      .map((via) => block(stage, "BLPOP k 0", via));
    const producer = connect(stage);
    stage.kill(primary);
    producer.call("RPUSH k 0 1 2");
    waiters.slice(0, 3).forEach((waiter, index) =>
      assert.equal(replyOf(stage, waiter, 1000), `k ${index}`)
    );
    stage.restart(primary);
    stage.waitHealthy();
    stage.drain(stage.primary);
    stage.run(15_000);
    waiters.slice(3).forEach((waiter, index) => {
      producer.call("RPUSH", "k", index);
      assert.equal(replyOf(stage, waiter), `k ${index}`);
    });
    checkForgotten(stage);
  },
);

scenario("a new primary waits for those who were ahead", ONE_GROUP, (stage) => {
  const { primary, members } = stage;
  const [far, near] = stage.addresses.filter((address) => !members.includes(address));
  const [first, second] = [far, near].map((via) => block(stage, "BLPOP k 0", via));
  const producer = connect(stage, near);
  const releases = stage.backups.map((backup) => stage.hold(far, backup));
  stage.kill(primary);
  stage.waitForPromotion(primary);
  producer.call("RPUSH k a");
  stage.run(20);
  for (const release of releases) release();
  assert.equal(replyOf(stage, first), "k a");
  checkAsleep(stage, second);
});

scenario("a wake-up may come before the answer that the key is empty", ONE_GROUP, (stage) => {
  const { primary, backups } = stage;
  const [reader, writer] = [connect(stage), connect(stage, primary)];
  writer.call("XADD k 1-0 f old");
  const release = stage.hold(backups[0], primary);
  writer.start("XADD k 2-0 f old");
  stage.run(10);
  reader.start("XREAD BLOCK 0 STREAMS k $");
  stage.run(10);
  writer.start("XADD k 3-0 f new");
  stage.run(10);
  release();
  assert.equal(replyOf(stage, reader), "k 3-0 f new");
});

scenario("a waiter joins again when its link has broken", ONE_GROUP, (stage) => {
  const waiter = block(stage, "BLPOP k 0");
  const producer = connect(stage, stage.primary);
  stage.network.reset(stage.spare, stage.primary);
  stage.run(300);
  producer.call("RPUSH k a");
  assert.equal(replyOf(stage, waiter), "k a");
});

scenario("a waiter outlasts a partition that is unavailable", ONE_GROUP, (stage) => {
  const { members, spare } = stage;
  const waiter = block(stage, "BLPOP k 0");
  const late = connect(stage);
  for (const member of members) stage.pause(member);
  stage.network.reset(spare, members[0]);
  assert.match(late.call("BLPOP k 0"), /^-(TRYAGAIN|ERR outcome unknown)/);
  stage.run(25_000);
  checkAsleep(stage, waiter);
  for (const member of members) stage.resume(member);
  stage.waitHealthy();
  stage.run(1000);
  late.call("RPUSH k a");
  assert.equal(replyOf(stage, waiter), "k a");
});

scenario("a pop that a failover interrupts takes one element", { seeds: 3 }, (stage) => {
  const { primary, spare } = stage;
  const waiter = block(stage, "BLPOP k 0");
  const lines = stage.node(primary).waits.lines;
  connect(stage, primary).start("RPUSH k a b");
  stage.runUntil(() => lines.waiterCount === 0, "the pop has run");
  stage.hold(primary, spare);
  stage.run(20);
  stage.kill(primary);
  assert.equal(replyOf(stage, waiter, 5000), "k a");
  assert.deepEqual(connect(stage, spare).call("LRANGE k 0 -1"), ["*", "$b"]);
});

scenario("nothing is popped for a client that has left", ONE_GROUP, (stage) => {
  const [closed, halfClosed, stopped] = others(stage).slice(1).map((via) =>
    block(stage, "BLPOP k 0", via)
  );
  halfClosed.start("SET never 1");
  stage.run(1);
  closed.session.closed();
  halfClosed.session.halfClosed();
  stage.node(stopped.localAddress).waits.close();
  checkForgotten(stage);
  for (const client of [halfClosed, stopped]) assert(client.ended && client.read().length === 0);
  const replies = connect(stage, stage.primary).pipeline("RPUSH k a", "EXISTS never");
  assert.deepEqual(replies, [":1", ":0"]);

  // As with `nc -N`, what needs no waiting is still answered.
  const brief = connect(stage, stage.primary).start("BLPOP k 0", "BLPOP k 0");
  stage.run(0.001);
  brief.session.halfClosed();
  assert.deepEqual(brief.read(), [["*", "$k", "$a"]]);
  assert(brief.ended);
});

scenario("a wake-up that is not used passes to the next waiter", MANY_GROUPS, (stage) => {
  const producer = connect(stage, stage.primary);
  const far = stage.addresses.find((address) => !stage.members.includes(address))!;
  const [leaver, heir] = [far, stage.primary].map((via) => block(stage, "BLPOP k 0", via));
  const release = stage.hold(stage.primary, far);
  producer.call("RPUSH k a");
  leaver.session.closed();
  assert.equal(replyOf(stage, heir), "k a");
  release();

  const [both, second] = ["BLPOP {k}1 k 0", "BLPOP k 0"].map((pop) => block(stage, pop, far));
  producer.pipeline("MULTI", "RPUSH {k}1 b", "RPUSH k c", "EXEC");
  assert.deepEqual([both, second].map((waiter) => replyOf(stage, waiter)), ["{k}1 b", "k c"]);
});

scenario("a waiter on a node that stands still loses its turn", ONE_GROUP, (stage) => {
  const { spare, primary } = stage;
  const stuck = Array.from({ length: 10 }, () => block(stage, "BLPOP k 0"));
  const next = block(stage, "BLPOP k 0", primary);
  const producer = connect(stage, primary);
  stage.pause(spare);
  producer.call("RPUSH k a");
  assert.equal(replyOf(stage, next, 2000), "k a");
  stage.resume(spare);
  stage.waitHealthy();
  producer.call("RPUSH k b");
  assert.equal(replyOf(stage, stuck[0]), "k b");
  stage.kill(spare);
  checkForgotten(stage);
});

scenario("a waiter whose session stalls holds its turn for half a second", ONE_GROUP, (stage) => {
  const [stalled, next] = [1, 2].map(() => block(stage, "BLPOP k 0"));
  // It has not read its earlier replies, so it may start nothing.
  stalled.pendingBytes = 2 ** 30;
  connect(stage).call("RPUSH k a");
  assert.equal(replyOf(stage, next, 600), "k a");
});

scenario("whatever fills a key wakes its waiters", { tiers: REPLICATE }, (stage) => {
  const admin = connect(stage);
  admin.pipeline("RPUSH l v", "ZADD z 1 v", "XADD s 1-1 f v");
  const writes = {
    "BLPOP k 0": [
      "LPUSH k v",
      "COPY l k",
      "COPY l t;RENAME t k",
      "SORT l ALPHA STORE k",
      "LPUSH t v;LMOVE t k LEFT LEFT",
      "MULTI;SET k 1;DEL k;RPUSH k v;EXEC",
      "EVAL redis.call('rpush','k','v') 1 l",
    ],
    "BZPOPMAX k 0": [
      "ZINCRBY k 1 v",
      "ZUNIONSTORE k 1 z",
      "ZRANGESTORE k z 0 -1",
      "COPY z t;RENAME t k",
    ],
    "XREAD BLOCK 0 STREAMS k $": ["XADD k 1-1 f v", "COPY s k", "COPY s t;RENAME t k"],
  };
  for (const [pop, scripts] of Object.entries(writes)) {
    for (const script of scripts) {
      const waiter = block(stage, pop);
      admin.pipeline("SET k string", "DEL k");
      checkAsleep(stage, waiter);
      admin.pipeline(...script.split(";"));
      assert.match(replyOf(stage, waiter), /^k .*v/, script);
      admin.call("DEL k");
    }
  }
  const chain = ["BLMOVE a b LEFT LEFT 0", "BRPOPLPUSH b c 0", "BLPOP c 0"].map((pop) =>
    block(stage, pop)
  );
  admin.call("RPUSH a v");
  assert.deepEqual(chain.map((waiter) => replyOf(stage, waiter)), ["v", "v", "c v"]);
});

scenario(
  "readers of a large stream wait while it is decoded",
  { tiers: CODED, ...SLOW_REPAIR },
  (stage) => {
    const admin = connect(stage);
    stage.fill(300);
    admin.pipeline(
      ...Array.from({ length: 300 }, (_, at) => `XADD k 1-${at} f ${"v".repeat(200)}`),
    );
    admin.call("XGROUP CREATE k g $");
    const reads = ["XREAD BLOCK 0 STREAMS k $", "XREADGROUP GROUP g c BLOCK 0 STREAMS k >"];
    const waiters = reads.map((read) => block(stage, read));
    stage.kill(stage.primary);
    // The entry comes before the readers are back, so `$` must not be resolved again.
    admin.call("XADD k 2-0 f new");
    assert(stage.isDecoding);
    for (const waiter of waiters) assert.equal(replyOf(stage, waiter, 3000), "k 2-0 f new");
  },
);

scenario("a stream that changes in place wakes its waiters", { tiers: REPLICATE }, (stage) => {
  const admin = connect(stage);
  admin.pipeline(...Array.from({ length: 100 }, (_, at) => `XADD k 1-${at} f ${"v".repeat(200)}`));
  admin.call("XGROUP CREATE k g $");
  for (const write of ["XADD k 2-0 f new", "XGROUP SETID k g 1-99"]) {
    const waiter = block(stage, "XREADGROUP GROUP g c BLOCK 0 STREAMS k >");
    admin.call(write);
    assert.equal(replyOf(stage, waiter), "k 2-0 f new", write);
  }
});

scenario("`$` is the last id when the command arrives, in any term", ONE_GROUP, (stage) => {
  const { primary, spare, backups } = stage;
  const admin = connect(stage, backups[0]);
  admin.call("XADD k 1-0 f old");
  const reader = block(stage, "XREAD BLOCK 0 STREAMS k $");
  stage.pause(spare);
  stage.kill(primary);
  admin.call("XADD k 2-0 f new");
  stage.resume(spare);
  assert.equal(replyOf(stage, reader, 3000), "k 2-0 f new");
});

scenario("a group's waiter learns that its stream has gone", ONE_GROUP, (stage) => {
  const admin = connect(stage);
  for (const write of ["DEL k", "SET k v", "RENAME k other", "PEXPIRE k 20", "FLUSHDB"]) {
    admin.pipeline("DEL k", "XGROUP CREATE k g $ MKSTREAM");
    const waiter = block(stage, "XREADGROUP GROUP g c BLOCK 0 STREAMS k >");
    admin.call(write);
    assert.equal(replyOf(stage, waiter, 3000), "-UNBLOCKED the stream key no longer exists", write);
  }
  const waiter = block(stage, "BLPOP k 0");
  stage.admin({ command: "drop-keyspace", name: "test" });
  assert.match(replyOf(stage, waiter), /^-ERR not applied: no such keyspace/);
  checkForgotten(stage);
});

scenario("keys of several partitions count in their order", MANY_GROUPS, (stage) => {
  const client = connect(stage);
  const keys = [..."abcdef"];
  assert(new Set(keys.map((key) => stage.primaryOf(key))).size > 1);
  client.pipeline(...keys.slice(1).map((key) => `RPUSH ${key} v`));
  for (const key of keys.slice(1)) {
    assert.deepEqual(client.call("BLPOP", ...keys, 0), ["*", `$${key}`, "$v"]);
  }
  const waiter = block(stage, "BLMPOP 0 6 a b c d e f LEFT");
  client.pipeline(...keys.map((key) => `RPUSH ${key} v`));
  replyOf(stage, waiter);
  stage.run(PROMPT_MS);
  assert.equal(client.call("EXISTS", ...keys), ":5");
  checkForgotten(stage);
});

scenario("a timeout is met within a few milliseconds, however long", ONE_GROUP, (stage) => {
  const client = connect(stage);
  for (const timeoutMs of [3000, 7, 33, 1001, 25_000]) {
    const clock = stage.nodes.get(stage.spare)!;
    const startMs = clock.nowMs();
    client.start(`BLPOP k ${timeoutMs / 1000}`);
    stage.run(0.1);
    stage.runUntil(() => !client.session.busy);
    const lateMs = clock.nowMs() - startMs - timeoutMs;
    assert(lateMs >= 0 && lateMs < 8, `${timeoutMs} ms is ${lateMs} ms late`);
    assert.deepEqual(client.read(), ["*-1"]);
  }
  checkForgotten(stage);
});

scenario("the keys that are waited for are bounded at both ends", ONE_GROUP, (stage) => {
  const { primary, spare } = stage;
  const keys = Array.from({ length: 1025 }, (_, index) => `k${index}`);
  assert.match(
    connect(stage).call("BLPOP", ...keys, 0),
    /^-ERR 'blpop' can wait for at most 1024 keys/,
  );
  const node = stage.node(primary);
  const demand = { type: ValueType.List, count: 1, group: null, afterId: 0n };
  const waits = [];
  node.readClocks();
  for (const key of [new Uint8Array(60_000), new Uint8Array(0)]) {
    for (let wait; (wait = node.waits.open(stage.keyspace().id, key, demand, () => {}));) {
      assert(waits.push(wait) < 2000);
      wait.join();
    }
  }
  for (const via of [primary, spare]) {
    assert.match(connect(stage, via).call("BLPOP k 0"), /^-ERR not applied: too many keys/);
  }
  for (const wait of waits) wait.leave();
  checkForgotten(stage);
  block(stage, "BLPOP k 0");
});

scenario("nothing blocks until every node is upgraded", ONE_GROUP, (stage) => {
  const client = connect(stage);
  const older = stage.addNode(posingAs({ version: "older", level: FeatureLevel.Collections }));
  stage.waitHealthy();
  for (const command of ["BLPOP k 0", "XREAD BLOCK 0 STREAMS k $"]) {
    assert.match(client.call(command), new RegExp(`^-ERR not applied: feature level 4 .*${older}`));
  }
  checkForgotten(stage);
});
