/** Transactions across partitions. `a`, `b` and `c` lie in three groups, and `a`'s is the last, and so the home. */
import assert from "node:assert/strict";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { wordsOf } from "../../../src/commands/rows/key_split.ts";
import { levelOf } from "../../../src/placement/map.ts";
import { outcomeOf } from "../../check/transfers.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { SLOW } from "../../support/quick.ts";
import { posingAs } from "../builds.ts";
import { CachingClient } from "../caching.ts";
import { Calls } from "../calls.ts";
import { passSeed } from "../random_run.ts";
import { RedisCaller } from "../redis_caller.ts";
import { replicasOf, waitUntilSettled } from "../transaction_workload.ts";
import { evictedKeys, fillUp, KiB, limited } from "./limited.ts";
import { REPLICATE, scenario, type Stage, textOf } from "./stage.ts";

const GROUPS = { groups: 4, nodes: 6 };
const ONE_TIER = { ...GROUPS, tiers: REPLICATE };
const TRANSFER = ["MULTI", "DECRBY a 2", "INCR b", "INCR c", "EXEC"];
const APPLIED = ["*", "$-2", "$1", "$1"];

function connect(stage: Stage, via = outsider(stage)): SimClient {
  return new SimClient(stage, { via, keyspace: "test" });
}

/** A node that leads none of the keys. */
function outsider(stage: Stage): string {
  const leaders = [..."abc"].map((key) => stage.primaryOf(key));
  return stage.live.find(({ address }) => !leaders.includes(address))!.address;
}

/** The reply is undefined until it comes, and null if the connection has ended. */
function begin(stage: Stage, commands: (string | string[])[], via = outsider(stage)) {
  const caller = new RedisCaller(stage, via);
  const call = { via, reply: undefined };
  caller.ask(["SELECT test", ...commands], (replies) => call.reply = replies?.at(-1) ?? null);
  return call;
}

function intentCount(stage: Stage, kind: "prepared" | "decisions" = "prepared"): number {
  return replicasOf(stage).reduce(
    (sum, { replica }) => sum + (replica.intents?.[kind].size ?? 0),
    0,
  );
}

/** Has the level raised, so that what follows depends on no coordinator. */
function warmUp(stage: Stage): SimClient {
  const client = connect(stage);
  client.pipeline("MULTI", "MSET a 0 b 0 c 0", "EXEC");
  waitUntilSettled(stage);
  return client;
}

/** Leaves a transaction prepared, with its Commit held back. `proceed` lets that go. */
function prepare(stage: Stage, commands: (string | string[])[]) {
  const proceed = stage.hold(outsider(stage), stage.primaryOf("a"));
  const call = begin(stage, commands);
  stage.runUntil(() => intentCount(stage) > 0, "an intent is stored");
  stage.run(20);
  return { call, proceed };
}

const VICTIMS = {
  "its node": (stage: Stage) => [outsider(stage)],
  "the home's primary": (stage: Stage) => [stage.primaryOf("a")],
  "its node and the home's primary": (stage: Stage) => [outsider(stage), stage.primaryOf("a")],
  "its node and a participant's primary": (stage: Stage) => [outsider(stage), stage.primaryOf("b")],
};

for (const [who, victimsOf] of Object.entries(VICTIMS)) {
  scenario(`a transfer is whole or absent whenever it loses ${who}`, GROUPS, (stage) => {
    warmUp(stage).call("RPUSH", "{b}from", ...Array.from({ length: 200 }, (_, at) => `${at}`));
    const outcomes = new Set();
    let applied = 0;
    // Each message and each update is an event, so this goes through every state of the protocol.
    const stateOf = () => replicasOf(stage).map(({ replica }) => replica.position).join();
    for (let step = 0, isOver = false; !isOver; step += stage.world.random.integer(1, 3)) {
      const commands = step % 2 ? TRANSFER : TRANSFER.toSpliced(-1, 0, "RPOPLPUSH {b}from {c}to");
      const victims = victimsOf(stage);
      const call = begin(stage, commands);
      for (let left = step, last; left > 0 && !isOver; left--) {
        last = stateOf();
        stage.runUntil(() => stateOf() !== last || call.reply !== undefined);
        isOver = call.reply !== undefined;
      }
      for (const victim of victims) stage.kill(victim);
      stage.runUntil(() => call.reply !== undefined);
      const reader = connect(stage);
      const startMs = stage.world.nowMs;
      const [, a, b, c, from, to] = reader.pipeline(
        "MULTI",
        "GET a",
        "GET b",
        "GET c",
        "LLEN {b}from",
        "LLEN {c}to",
        "EXEC",
      ).at(-1)
        .map((reply) => Number(reply.slice(1)));
      assert(stage.world.nowMs - startMs < 2000, "a dead node's locks are soon gone");
      assert.deepEqual([a + b + c, b, from + to], [0, c, 200]);
      const allowed = { ok: [1], failed: [0], unknown: [0, 1] }[outcomeOf(call.reply)];
      assert(allowed.includes(b - applied), `${call.reply} at step ${step}`);
      outcomes.add(b - applied);
      applied = b;
      for (const victim of victims) stage.restart(victim);
      stage.waitHealthy();
      waitUntilSettled(stage);
    }
    assert.equal(outcomes.size, who.startsWith("its node") ? 2 : 1);
  });
}

scenario("a transaction that was given up cannot commit later", ONE_TIER, (stage) => {
  const client = warmUp(stage);
  const [via, home] = [outsider(stage), stage.primaryOf("a")];
  // Its node is suspected, but the Commit that it has sent is still on its way.
  const { call, proceed } = prepare(stage, TRANSFER);
  stage.pause(via);
  waitUntilSettled(stage);
  proceed();
  stage.run(50);
  assert.deepEqual(connect(stage, home).call("MGET a b c"), ["*", "$0", "$0", "$0"]);
  stage.resume(via);
  stage.runUntil(() => call.reply !== undefined);
  assert.deepEqual([call.reply, client.call("MGET a b c")], [["*", ":-2", ":1", ":1"], APPLIED]);
});

scenario("a node that comes late for its Finish still gets the results", ONE_TIER, (stage) => {
  warmUp(stage);
  const call = begin(stage, TRANSFER);
  stage.runUntil(() => intentCount(stage, "decisions") > 0);
  stage.pause(call.via);
  waitUntilSettled(stage);
  stage.resume(call.via);
  stage.runUntil(() => call.reply !== undefined);
  assert.deepEqual(call.reply, ["*", ":-2", ":1", ":1"]);
});

scenario("a decision is kept for as long as a participant has not heard it", ONE_TIER, (stage) => {
  warmUp(stage);
  const call = begin(stage, TRANSFER);
  stage.runUntil(() => intentCount(stage, "decisions") > 0);
  stage.kill(call.via);
  stage.kill(stage.primaryOf("b"), { silently: true });
  stage.waitHealthy();
  waitUntilSettled(stage);
  assert.deepEqual(connect(stage).call("MGET a b c"), APPLIED);
});

scenario("only requests for a locked key wait", ONE_TIER, (stage) => {
  warmUp(stage);
  const via = stage.primaryOf("b");
  const { proceed } = prepare(stage, TRANSFER);
  const script = ["EVAL", "return redis.call('get', 'b')", "1", "{b}other"];
  const free = begin(stage, ["INCR {b}other"], via);
  stage.run(20);
  const waiting = [["GET b"], [script]].map((commands) => begin(stage, commands, via));
  stage.run(100);
  assert.deepEqual([free, ...waiting].map(({ reply }) => reply), [":1", undefined, undefined]);
  proceed();
  stage.run(100);
  assert.deepEqual(waiting.map(({ reply }) => reply), ["$1", "$1"]);
});

scenario("a script in a transaction locks the keys that it does not name", ONE_TIER, (stage) => {
  warmUp(stage);
  const script = ["EVAL", "return redis.call('incr', 'b')", "1", "{b}other"];
  const { proceed } = prepare(stage, ["MULTI", script, "DECR a", "EXEC"]);
  const read = begin(stage, ["GET b"], stage.primaryOf("b"));
  stage.run(100);
  proceed();
  stage.runUntil(() => read.reply !== undefined);
  assert.equal(read.reply, "$1");
});

scenario("transactions that want the same locks all get them", ONE_TIER, (stage) => {
  warmUp(stage);
  const { random } = stage.world;
  const startMs = stage.world.nowMs;
  const calls = Array.from({ length: 40 }, () => {
    const steps = random.shuffled([..."abc"]).map((key) => `INCR ${key}`);
    return begin(stage, ["MULTI", ...steps, "EXEC"], random.pick(stage.addresses));
  });
  const flush = begin(stage, ["FLUSHDB"]);
  stage.runUntil(() => [flush, ...calls].every(({ reply }) => reply !== undefined));
  assert(calls.every(({ reply }) => Array.isArray(reply)));
  assert(stage.world.nowMs - startMs < 1000, "none has waited to be given up");
});

scenario("a transaction finishes though thousands wait for its lock", {
  ...GROUPS,
  tiers: ["all-encoding"],
}, (stage) => {
  warmUp(stage);
  const { call, proceed } = prepare(stage, TRANSFER);
  stage.kill(stage.primaryOf("b"));
  const via = stage.primaryOf("c");
  const reads = Array.from({ length: 1500 }, () => stage.startGet("b", { via }));
  stage.run(700);
  proceed();
  stage.runUntil(
    () => call.reply !== undefined && reads.every(({ done }) => done),
    "all end",
    3000,
  );
  assert.deepEqual(call.reply, ["*", ":-2", ":1", ":1"]);
});

scenario(
  "a key that was there when it was locked is there when its step runs",
  ONE_TIER,
  (stage) => {
    warmUp(stage).call("SET b 7 PX 150");
    const { call, proceed } = prepare(stage, ["WATCH b", "MULTI", "INCR b", "INCR a", "EXEC"]);
    stage.run(400);
    proceed();
    stage.runUntil(() => call.reply !== undefined);
    assert.deepEqual(call.reply, ["*", ":8", ":1"]);
  },
);

scenario("a planned command sees what the random steps before it really do", ONE_TIER, (stage) => {
  const client = warmUp(stage);
  client.call("SADD", "{b}set", ...Array.from({ length: 50 }, (_, at) => `m${at}`));
  client.pipeline("MULTI", "SPOP {b}set 25", "SUNIONSTORE {c}copy {b}set", "EXEC");
  assert.deepEqual(client.pipeline("SCARD {c}copy", "SDIFF {b}set {c}copy"), [":25", ["*"]]);
});

scenario("an MSETNX that finds a key is not taken for a failed WATCH", ONE_TIER, (stage) => {
  const client = warmUp(stage);
  const replies = client.pipeline("WATCH c", "MULTI", "MSETNX a 1 {b}new 1", "EXEC");
  assert.deepEqual(replies.at(-1), ["*", ":0"]);
});

scenario("a collection is carried whole though its pages exceed the largest value", {
  ...ONE_TIER,
  valueBytesMax: 64 * KiB,
}, (stage) => {
  const client = warmUp(stage);
  for (let at = 0; at < 33; at++) client.call("RPUSH", "{b}from", "x".repeat(32 * KiB));
  assert.deepEqual(client.pipeline("RENAME {b}from {c}to", "LLEN {c}to"), ["+OK", ":33"]);
});

/** Returns a function that sends one and the same RPOPLPUSH, as a client that retries by itself does. */
function identifiedMove(stage: Stage, via: string) {
  const identity = { origin: 7, stamp: Math.floor(stage.nodes.get(via)!.wallMs()) * 1000 };
  return (flags = 0) =>
    stage.start(Kind.Call, "{b}from", (request, op) => {
      Object.assign(request, identity, { flags });
      request.words = wordsOf(["rpoplpush", "{b}from", "{a}to"]);
      const { prepare } = op;
      op.prepare = (keyspace, owner) =>
        Object.assign(prepare.call(op, keyspace, owner), { span: [keyspace] });
    }, { via });
}

scenario("an attempt that was given up does not speak for a later one", ONE_TIER, (stage) => {
  const client = warmUp(stage);
  client.call("RPUSH {b}from one two");
  const via = outsider(stage);
  const move = identifiedMove(stage, via);
  const first = move();
  // Only the Commit is still to come once the source has its step.
  const hasStep = ({ body }) => new TextDecoder().decode(body).includes("rpop");
  stage.runUntil(() =>
    replicasOf(stage).some(({ replica }) => replica.intents?.prepared.values().some(hasStep))
  );
  stage.pause(via);
  waitUntilSettled(stage);
  stage.resume(via);
  for (const result of [stage.finish(first), stage.finish(move(Flag.Retry))]) {
    assert.deepEqual([result.status, textOf(result)], [Status.Ok, "$3\r\ntwo\r\n"]);
  }
  assert.deepEqual(client.pipeline("LLEN {b}from", "LLEN {a}to"), [":1", ":1"]);
});

scenario("a client that retries can move an element of the largest size", {
  ...ONE_TIER,
  valueBytesMax: KiB,
}, (stage) => {
  warmUp(stage).call("RPUSH", "{b}from", "x".repeat(KiB));
  assert.equal(stage.finish(identifiedMove(stage, outsider(stage))()).status, Status.Ok);
});

scenario("XREADGROUP shows all that it takes from a stream named twice", ONE_TIER, (stage) => {
  const client = warmUp(stage);
  client.pipeline("XADD {b}s 1-1 f v", "XADD {b}s 2-2 f v");
  client.pipeline("XGROUP CREATE {b}s g 0", "XGROUP CREATE {c}s g 0 MKSTREAM");
  const reply = client.call("XREADGROUP GROUP g me COUNT 1 NOACK STREAMS {b}s {c}s {b}s > > >");
  assert.deepEqual(String(reply).match(/\d-\d/g), ["1-1", "2-2"]);
});

scenario("a prepared key is no longer read from a client's cache", ONE_TIER, (stage) => {
  warmUp(stage);
  const calls = new Calls(stage, false);
  const reader = new CachingClient(stage, calls);
  const hits = () => stage.world.coverage["cache hit"] ?? 0;
  for (; hits() === 0; stage.run(10)) reader.read("{b}cached");
  prepare(stage, ["MULTI", "DEL {b}cached", "INCR a", "EXEC"]);
  const before = hits();
  reader.read("{b}cached");
  assert.equal(hits(), before);
});

scenario("intents move with their partitions", GROUPS, (stage) => {
  const client = warmUp(stage);
  const { call, proceed } = prepare(stage, TRANSFER);
  // The heir has held nothing of the partition before.
  const members = [stage.primaryOf("b"), ...stage.backupsOf("b")];
  for (const address of members.filter((one) => one !== call.via)) {
    stage.startAdmin({ command: "drain", address });
  }
  for (let added = 0; added < 3; added++) stage.addNode();
  // The home may move first, and must not get the Commit at its new primary either.
  const home = stage.primaryOf("a");
  const hasMoved = () => !members.includes(stage.primaryOf("b"));
  stage.runUntil(() => hasMoved() || stage.primaryOf("a") !== home, "a hand-over");
  const release = stage.hold(call.via, stage.primaryOf("a"));
  stage.runUntil(hasMoved, "the hand-over");
  const heir = replicasOf(stage).filter(({ address }) => address === stage.primaryOf("b"));
  assert(heir.some(({ replica }) => replica.intents?.prepared.size), "the intent has come along");
  release();
  proceed();
  stage.runUntil(() => call.reply !== undefined);
  assert.deepEqual(client.call("MGET a b c"), APPLIED);
});

for (const backups of ["memory", "disk"] as const) {
  scenario(`a power cut splits no transaction under sync, with backups in ${backups}`, {
    ...GROUPS,
    tiers: backups === "disk" ? REPLICATE : ["all-encoding"],
    disks: true,
    keyspace: { persist: "sync", backups },
  }, (stage) => {
    warmUp(stage);
    for (const [moment, expected] of [["prepared", "$0"], ["decisions", "$1"]] as const) {
      const call = begin(stage, TRANSFER);
      stage.runUntil(() => intentCount(stage, moment) > 0);
      stage.kill(call.via);
      // What is on its way reaches the disks, and nobody gets to settle it.
      stage.run(60);
      for (const address of stage.addresses) stage.kill(address);
      stage.heal();
      stage.waitHealthy();
      assert.deepEqual(connect(stage).call("MGET b c"), ["*", expected, expected]);
      waitUntilSettled(stage);
    }
  });
}

scenario("an intent keeps its scripts through a power cut", {
  ...ONE_TIER,
  disks: true,
  keyspace: { persist: "sync" },
}, (stage) => {
  const sha = warmUp(stage).call("SCRIPT", "LOAD", "return redis.call('incr', KEYS[1])").slice(1);
  const call = begin(stage, ["MULTI", `EVALSHA ${sha} 1 b`, "INCR a", "EXEC"]);
  stage.runUntil(() => intentCount(stage, "decisions") > 0);
  stage.kill(call.via);
  stage.run(60);
  for (const address of stage.addresses) stage.kill(address);
  stage.heal();
  stage.waitHealthy();
  assert.deepEqual(connect(stage).call("MGET a b"), ["*", "$1", "$1"]);
});

limited("a node keeps the room that prepared transactions will need", ONE_TIER, (stage) => {
  const client = warmUp(stage);
  const { call, proceed } = prepare(stage, [
    "MULTI",
    ["SET", "b", "x".repeat(6 * KiB)],
    "INCR a",
    "EXEC",
  ]);
  const holders = replicasOf(stage).filter(({ replica }) => replica.intents?.prepared.size);
  assert.deepEqual(holders.map(({ replica }) => replica.store.reserved.chargedBytes >= 6 * KiB), [
    true,
    true,
    true,
  ]);
  proceed();
  stage.runUntil(() => call.reply !== undefined);
  fillUp(stage);
  const large = "x".repeat(300 * KiB);
  for (const [small, big] of ["ab", "ba"]) {
    assert.match(
      client.pipeline("MULTI", `SET ${small} 9`, ["SET", big, large], "EXEC").at(-1),
      /^-OOM/,
    );
  }
  assert.deepEqual(client.pipeline("MULTI", "GET a", "DEL b", "DEL c", "EXEC").at(-1), [
    "*",
    "$1",
    ":1",
    ":1",
  ]);
});

limited(
  "a cache does not evict a locked key",
  { ...ONE_TIER, keyspace: { evict: "lru" } },
  (stage) => {
    const client = warmUp(stage);
    // Only its own partition is full, so each write there must evict there.
    const value = stage.noise(4 * KiB);
    for (let next = 0; evictedKeys(stage) === 0; next++) stage.put(`{b}${next}`, value);
    client.call("SET b 7");
    const { call, proceed } = prepare(stage, ["MULTI", "INCR b", "INCR a", "EXEC"]);
    const via = stage.primaryOf("b");
    const before = evictedKeys(stage);
    for (let next = 0; next < 3000; next++) stage.startPut(`{b}later${next}`, value, { via });
    stage.runUntil(() => evictedKeys(stage) > before + 2500, "every other key is evicted", 900);
    proceed();
    stage.runUntil(() => call.reply !== undefined);
    assert.equal(call.reply[1], ":8");
  },
);

scenario("a transaction across partitions needs its feature level", ONE_TIER, (stage) => {
  const client = connect(stage);
  const older = stage.addNode(posingAs({ version: "older", level: FeatureLevel.Collections }));
  stage.waitHealthy();
  assert.match(client.pipeline(...TRANSFER).at(-1), new RegExp(`first upgrade node ${older}`));
  assert.deepEqual(client.pipeline("MULTI", "INCR a", "GET {a}b", "EXEC").at(-1), [
    "*",
    ":1",
    "$-1",
  ]);
  stage.restart(older);
  stage.waitHealthy();
  assert.equal(levelOf(stage.map), 1);
  assert.deepEqual(client.pipeline(...TRANSFER).at(-1), ["*", ":-1", ":1", ":1"]);
  assert.equal(levelOf(stage.map), FeatureLevel.Transactions);
});

const RARE = [
  "transfer unknown",
  "watch aborted",
  "spanning command",
  "transaction refused for memory",
  "double decode",
  "power cut",
];

Deno.test("transactions are strictly serializable in random runs", SLOW, () => {
  const coverage: Record<string, number> = {};
  const unreached = () => RARE.filter((what) => !coverage[what]);
  for (let seed = 1; seed <= (unreached().length > 0 ? 150 : 12); seed++) {
    passSeed(seed, coverage, { transactions: true });
  }
  assert.deepEqual(unreached(), []);
});
