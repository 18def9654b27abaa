/** Trees on a promoted backup, which has yet to decode and survey them. */
import assert from "node:assert/strict";
import { Ballast } from "../ballast.ts";
import { assertSame, elements, failOver, load, run, start, storeOf } from "../collections/stage.ts";
import { checkAllTrees, levelsOf, nodesOf } from "../collections/trees.ts";
import { MiB } from "./limited.ts";
import { CODED, REPLICATE, scenario, type Stage } from "./stage.ts";

/** Nothing is decoded unasked. */
const STALLED = { tiers: CODED, repairBytesPerSecond: 1 };

function finishRepair(stage: Stage): void {
  for (const { machine } of stage.live) machine.options.repairBytesPerSecond = 2 ** 27;
  // Before a hand-over, whose heir would count the nodes afresh.
  const store = storeOf(stage);
  stage.runUntil(() => store.isSurveyed);
  checkAllTrees(stage);
  stage.checkRecovery();
}

scenario("one element of a tree needs only the chunks of its path", STALLED, (stage) => {
  const words = load(stage, "hset", "k", elements(12_000, 50));
  assert.equal(levelsOf(storeOf(stage), "k"), 3);
  const { nodeArena } = failOver(stage);
  stage.run(500);
  for (
    const [command, reply] of [
      [["hget", "k", words[7000]], words[7001]],
      [["hset", "k", words[200], "changed"], 0],
      [["hset", "k", "new", "field"], 1],
      [["hdel", "k", words[9000]], 1],
    ] as const
  ) {
    const { missingCount } = nodeArena;
    assert.equal(run(stage, ...command), reply);
    // Three levels, and a neighbour to merge with.
    assert.ok(missingCount - nodeArena.missingCount <= 4, `${command[0]} decodes too much`);
  }
  assert.ok(nodeArena.missingCount > 150);
  finishRepair(stage);
  assert.deepEqual(run(stage, "hmget", "k", words[200], "new", words[9000]), [
    "changed",
    "field",
    null,
  ]);
});

scenario("a transaction on undecoded trees applies whole", STALLED, (stage) => {
  const items = load(stage, "rpush", "k", elements(3000, 200));
  const members = load(stage, "sadd", "{k}set", elements(3000, 200));
  load(stage, "rpush", "{k}list", elements(100, 200));
  const { nodeArena } = failOver(stage);
  const transaction = start(stage, [
    ["set", "{k}flag", "up"],
    ["rename", "k", "{k}list"],
    ["ltrim", "{k}list", 1000, 1999],
    ["rpoplpush", "{k}list", "k"],
    ["srem", "{k}set", members[5], members[2500]],
    ["lindex", "{k}list", 500],
  ]);
  assert.deepEqual(transaction.reply(), ["OK", "OK", "OK", items[1999], 2, items[1500]]);
  const reads = start(stage, [["lindex", "{k}list", 250], ["sismember", "{k}set", members[77]]]);
  assert.deepEqual(reads.reply(), [items[1250], 1]);
  assert.ok(nodeArena.missingCount > 150);
  finishRepair(stage);
  assertSame(run(stage, "lrange", "{k}list", 0, -1), items.slice(1000, 1999));
});

scenario("a random pop from an undecoded tree takes what its rehearsal took", STALLED, (stage) => {
  const members = load(stage, "sadd", "k", elements(3000, 200));
  const { nodeArena } = failOver(stage);
  const popped = run(stage, "spop", "k", 10) as string[];
  assert.ok(nodeArena.missingCount > 150);
  finishRepair(stage);
  assertSame([...popped, ...run(stage, "smembers", "k") as string[]].sort(), members);
});

const FULL = { tiers: CODED, nodes: 5, maxMemoryBytes: 4 * MiB };

scenario("a group that waits for its turn serves its trees", FULL, (stage) => {
  const items = load(stage, "rpush", "k", elements(5000, 200));
  const words = load(stage, "hset", "{k}hash", elements(6000, 100));
  new Ballast(stage).fill(0.89);
  const lost = stage.members.slice(0, 2);
  stage.kill(lost[1]);
  const store = failOver(stage);
  stage.run(2000);
  for (let at = 0; at < items.length; at += 100) {
    assert.equal(run(stage, "lset", "k", at, items[at] = items[at].replaceAll(".", "!")), "OK");
    assert.equal(run(stage, "hget", "{k}hash", words[at]), words[at + 1]);
  }
  assertSame(run(stage, "lpop", "k", 400), items.splice(0, 400));
  // This takes many round trips, and longer than the node would keep the first chunks.
  stage.network.latencyMs = 5;
  const removal = start(stage, [["hdel", "{k}hash", ...words.slice(0, 50)]]);
  stage.runUntil(() => removal.pending.done, "each chunk is decoded once", 2000);
  assert.equal(removal.reply(), 25);
  stage.network.latencyMs = 1;
  assertSame(run(stage, "lrange", "k", 0, -1), items);
  assert.ok(store.nodeArena.missingCount > 0 && stage.isDecoding);
  for (const address of lost) stage.restart(address);
  stage.checkRecovery();
  assertSame(run(stage, "lrange", "k", 0, -1), items);
});

scenario("trees that change before their survey lose no node", STALLED, (stage) => {
  const lists = ["k", "{k}renamed", "{k}expiring", "{k}deleted", "{k}idle"];
  const [items] = lists.map((key) => load(stage, "rpush", key, elements(1500, 200)));
  failOver(stage);
  run(stage, "ltrim", "k", 2, 700);
  run(stage, "linsert", "k", "after", items[3], "x".repeat(200_000));
  run(stage, "rename", "{k}renamed", "{k}with a longer name");
  run(stage, "expire", "{k}expiring", 100_000);
  run(stage, "del", "{k}deleted");
  finishRepair(stage);
  for (const key of ["{k}with a longer name", "{k}expiring", "{k}idle"]) {
    assertSame(run(stage, "lrange", key, 0, -1), items);
  }
});

/** Its nodes are more than one slice frees. */
function loadHuge(stage: Stage): void {
  load(stage, "rpush", "k", elements(200, 50_000));
  load(stage, "rpush", "{k}kept", elements(100, 200));
}

scenario(
  "a huge key is freed in slices",
  { tiers: REPLICATE, keyspace: { tolerate: 1 } },
  (stage) => {
    loadHuge(stage);
    const store = storeOf(stage);
    const nodes = nodesOf(store);
    const deletion = start(stage, [["del", "k"]]);
    stage.runUntil(() => nodes.hasGarbage);
    assert.ok(nodes.freeCount < 10);
    stage.runUntil(() => nodes.freeCount >= 10);
    assert.ok(nodes.hasGarbage);
    assert.equal(deletion.reply(), 1);
    stage.runUntil(() => store.nodeArena.chunkCount < 10);
    assertSame(run(stage, "lrange", "{k}kept", 0, -1), elements(100, 200));
    stage.checkRecovery();
  },
);

scenario("the next primary frees a key that the last one had deleted", {}, (stage) => {
  loadHuge(stage);
  const nodes = nodesOf(storeOf(stage));
  const deletion = start(stage, [["del", "k"]], { via: stage.spare });
  stage.runUntil(() => deletion.pending.done || nodes.hasGarbage && nodes.freeCount > 10);
  assert.ok(nodes.hasGarbage);
  failOver(stage);
  stage.waitHealthy();
  stage.runUntil(() => storeOf(stage).nodeArena.chunkCount < 10);
  assertSame(run(stage, "lrange", "{k}kept", 0, -1), elements(100, 200));
  stage.checkRecovery();
});
