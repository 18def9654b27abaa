/** Data and traffic that are hard to reshape. It must end all the same, and hold no request for long. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { membersOf } from "../../../src/placement/map.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { RedisCaller } from "../redis_caller.ts";
import {
  batchWith,
  finishReshape,
  holdSeal,
  layouts,
  placeOf,
  slotOfKey,
  startReshape,
  waitForSeal,
} from "./reshaping.ts";
import { REPLICATE, scenario, SLOW_REPAIR, type Stage } from "./stage.ts";

const ONE = { tiers: REPLICATE, nodes: 6 };

function connect(stage: Stage, via = stage.addresses[0]): SimClient {
  return new SimClient(stage, { via, keyspace: "test" });
}

function endsWithin(stage: Stage, limitMs: number): void {
  stage.runUntil(() => layouts(stage).length === 1, "the reshape ends", limitMs);
}

/** Keeps sending commands. The result says how long the slowest of them has taken. */
function repeat(stage: Stage, gapMs: number, commands: () => string[][], via = stage.primary) {
  const { world } = stage;
  const caller = new RedisCaller(stage, via);
  const waits = { longestMs: 0 };
  const next = () => {
    const startMs = world.nowMs;
    caller.ask(commands(), (replies) => {
      assert.deepEqual(replies.filter((reply) => reply[0] === "-"), []);
      waits.longestMs = Math.max(waits.longestMs, world.nowMs - startMs);
      world.after(gapMs, next);
    });
  };
  caller.ask([["SELECT", "test"]], next);
  return waits;
}

scenario("a list with one huge element is reshaped", ONE, (stage) => {
  assert.equal(connect(stage).call("RPUSH", "k", "x".repeat(6e6)), ":1");
  startReshape(stage, { partitions: 5 });
  endsWithin(stage, 2000);
});

scenario(
  "a large key whose expiry keeps sliding is reshaped",
  { ...ONE, ...SLOW_REPAIR },
  (stage) => {
    stage.fill(100, 10_000);
    const client = connect(stage);
    const keys = [..."abcdefgh"];
    for (const key of keys) client.call("RPUSH", key, ...Array(200).fill("x".repeat(100)));
    repeat(stage, 100, () => keys.map((key) => ["PEXPIRE", key, "500"]));
    for (const process of stage.live) process.skewMs = 0;
    startReshape(stage, { partitions: 5 });
    endsWithin(stage, 10_000);
    assert.deepEqual(client.pipeline(...keys.map((key) => `LLEN ${key}`)), keys.map(() => ":200"));
  },
);

scenario("a busy bitmap is reshaped", { ...ONE, ...SLOW_REPAIR }, (stage) => {
  const bitCount = 8 * 2 ** 20;
  connect(stage).call(`SETBIT k ${bitCount} 1`);
  const bit = () => ["SETBIT", "k", `${stage.world.random.bits() % bitCount}`, "1"];
  repeat(stage, 10, () => Array.from({ length: 50 }, bit));
  startReshape(stage, { partitions: 2 });
  endsWithin(stage, 30_000);
});

scenario("a capped stream is reshaped", { ...ONE, ...SLOW_REPAIR }, (stage) => {
  const add = ["XADD", "k", "MAXLEN", "500", "*", "f", "x".repeat(1000)];
  repeat(stage, 10, () => Array(12).fill(add));
  stage.run(1000);
  startReshape(stage, { partitions: 2 });
  endsWithin(stage, 20_000);
});

scenario("a busy queue's one partition becomes many", ONE, (stage) => {
  const pop = [["RPUSH", "q", "x".repeat(2000)], ["LPOP", "q"]];
  connect(stage).pipeline(...Array(500).fill(pop).flat());
  const waits = repeat(stage, 20, () => pop);
  startReshape(stage, { partitions: 256 });
  endsWithin(stage, 10_000);
  stage.run(500);
  assert.ok(waits.longestMs < 250, `a request took ${waits.longestMs} ms`);
});

scenario("a held write is not in doubt because its node's clock is behind", ONE, (stage) => {
  const late = stage.addresses.find((address) => address !== stage.primary);
  for (const process of stage.live) process.skewMs = process.address === late ? -1000 : 0;
  connect(stage, stage.primary).pipeline(...Array(3500).fill("INCR k"));
  repeat(stage, 0.1, () => [["INCR", "k"]], late);
  startReshape(stage, { partitions: 2 });
  endsWithin(stage, 500);
  stage.run(50);
});

scenario("a load that is answered after the end crashes nobody", {
  ...ONE,
  nodes: 9,
  groups: 3,
  seeds: 2,
}, (stage) => {
  const key = [..."abcdefgh"].find((one) => slotOfKey(one) > 12_000)!;
  stage.put(key, "v");
  startReshape(stage, { tier: "hybrid", partitions: 3 });
  waitForSeal(stage, key);
  const { primary: source } = placeOf(stage, key, "source");
  stage.runUntil(() => stage.node(source).map.epoch === stage.map.epoch);
  const release = stage.addresses.filter((one) => one !== source).map((one) =>
    stage.hold(one, source)
  );
  stage.run(3);
  stage.pause(source);
  finishReshape(stage);
  stage.resume(source);
  stage.run(20);
  release.forEach((undo) => undo());
  stage.run(1000);
  stage.waitHealthy();
});

scenario("a large pop that meets a switch gets its answer", { ...ONE, nodes: 9 }, (stage) => {
  connect(stage).call("RPUSH", "k", "a", "x".repeat(1_100_000));
  startReshape(stage, { partitions: 2 });
  const proceed = holdSeal(stage, "k");
  const source = placeOf(stage, "k", "source");
  stage.run(100);
  const goal = layouts(stage)[1];
  const leaders = goal.groups.flatMap(membersOf).map((id) => stage.addressOf(id));
  const via = stage.addresses.find((one) =>
    ![source.primary, ...source.backups, ...leaders].includes(one)
  ) ?? stage.addresses.find((one) => ![source.primary, ...source.backups].includes(one));
  const client = connect(stage, via);
  const release = stage.hold(source.primary, via);
  client.start("RPOP k");
  stage.run(2);
  proceed();
  stage.runUntil(() => layouts(stage).length === 1, "the switch", 300);
  stage.run(5);
  release();
  const [reply] = client.read();
  assert.equal(reply.slice(0, 60), "$" + "x".repeat(59));
});

scenario("the last source group does not start empty while other nodes run", {
  ...ONE,
  ...SLOW_REPAIR,
  nodes: 9,
  groups: 6,
  disks: true,
}, (stage) => {
  stage.fill(600);
  const key = [...stage.written].find(([one, value]) => value && slotOfKey(one) > 15_000)![0];
  startReshape(stage, { persist: "sync" });
  stage.runUntil(() => batchWith(stage, key) !== undefined);
  const members = membersOf(stage.groupOf(key)).map((id) => stage.addressOf(id));
  for (const address of members) stage.restart(address);
  stage.run(6000);
  assert.notEqual(stage.finish(stage.startGet(key)).status, Status.NotFound);
});

scenario(
  "writes that outrun a slow target are slowed",
  { ...ONE, keyspace: { tolerate: 0 } },
  (stage) => {
    const value = "x".repeat(10_000);
    let next = 0;
    const writes = () => Array.from({ length: 8 }, () => ["SET", `key${next++ % 1500}`, value]);
    const waits = repeat(stage, 5, writes);
    stage.run(1000);
    stage.network.bytesPerMs = 3000;
    startReshape(stage, { partitions: 2 });
    endsWithin(stage, 40_000);
    assert.ok(waits.longestMs < 500, `a request took ${waits.longestMs} ms`);
  },
);
