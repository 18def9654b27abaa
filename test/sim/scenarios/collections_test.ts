/** Collections are ordinary data: for WATCH, reads, `verify`, moves, disks and feature levels. */
import assert from "node:assert/strict";
import { describeError, Flag, Kind, Request, Status } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { levelOf } from "../../../src/placement/map.ts";
import { CHUNK_BYTES, NODE_ARENA } from "../../../src/storage/mod.ts";
import { posingAs } from "../builds.ts";
import { bytesOf } from "../cluster.ts";
import {
  assertSame,
  elements,
  failOver,
  load,
  run,
  start,
  startWith,
  storeOf,
} from "../collections/stage.ts";
import { type CommandWords, fillCommands } from "../commands.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

/** Each of these leaves the record of a list of `elements(1000, 100)` where it is. */
const CHANGES: CommandWords[] = [["lset", "k", 500, "x".repeat(100)], ["rpush", "k", "x"], [
  "lpop",
  "k",
]];

/** Does what WATCH does, and returns an EXEC that says whether it ran. */
function watch(stage: Stage): () => boolean {
  const probe = (request: Request) => request.flags = Flag.WithVersion | Flag.WithoutValue;
  const { version } = stage.finish(stage.start(Kind.Get, "k", probe));
  const check = new Request().reset(Kind.Check).setKey(bytesOf("k"));
  Object.assign(check, { flags: Flag.IfVersion, version, count: 1 });
  const steps = [check, fillCommands(new Request(), [["llen", "k"]])];
  return () =>
    stage.finish(stage.start(Kind.Transaction, "k", (request) => request.steps = steps))
      .steps![1].status === Status.Ok;
}

scenario("WATCH sees every change to a tree, and no read of it", {}, (stage) => {
  load(stage, "rpush", "k", elements(1000, 100));
  for (const words of CHANGES) {
    const exec = watch(stage);
    run(stage, "lrange", "k", 0, 9);
    assert.ok(exec());
    run(stage, ...words);
    assert.ok(!exec(), `${words[0]} goes unseen`);
  }
});

scenario("a read of a tree waits for the commit of a change to it", {}, (stage) => {
  load(stage, "rpush", "k", elements(1000, 100));
  const via = stage.primary;
  for (const words of CHANGES) {
    const release = stage.hold(via, stage.backups[0]);
    const write = start(stage, [words], { via });
    const read = start(stage, [["lindex", "k", 500]], { via });
    stage.run(50);
    assert.ok(!read.pending.done, `${words[0]} is shown before its commit`);
    release();
    for (const one of [write, read]) one.reply();
  }
});

scenario("verify mends a damaged node of a tree", {}, (stage) => {
  const items = load(stage, "rpush", "k", elements(1000, 100));
  const store = storeOf(stage);
  const bytes = new Uint8Array(CHUNK_BYTES);
  store.nodeArena.read(10, 1, bytes, 0);
  bytes[2500] ^= 4;
  store.mend(NODE_ARENA, 10, bytes, 0);
  const verify = (repair: boolean) => stage.admin({ command: "verify", repair }).mismatches;
  assert.deepEqual(verify(true).map(({ arena, chunk }) => [arena, chunk]), [[NODE_ARENA, 10]]);
  assert.deepEqual(verify(false), []);
  assertSame(run(stage, "lrange", "k", 0, -1), items);
  stage.checkRecovery();
});

const STORIES: Record<string, (stage: Stage) => void> = {
  "a move": (stage) => {
    const { primary: address } = stage;
    stage.drain(address);
    stage.admin({ command: "rejoin", address });
  },
  "a failover": (stage) => {
    const { primary } = stage;
    failOver(stage);
    stage.restart(primary);
  },
  "a power cut": (stage) => stage.addresses.forEach((address) => stage.restart(address)),
};

for (const backups of ["memory", "disk"] as const) {
  const tiers = backups === "disk" ? REPLICATE : undefined;
  const setting = { tiers, disks: true, keyspace: { persist: "sync", backups } } as const;
  scenario(
    `trees come and go through every story, with backups in ${backups}`,
    setting,
    (stage) => {
      for (const [name, story] of Object.entries(STORIES)) {
        const items = load(stage, "rpush", "k", elements(600, 200));
        story(stage);
        stage.waitHealthy();
        assertSame(run(stage, "lpop", "k", 1000), items);
        stage.runUntil(() => storeOf(stage).nodeArena.chunkCount === 0, `no nodes after ${name}`);
        stage.checkRecovery();
      }
    },
  );
}

const ONE_TIER = { tiers: REPLICATE };

scenario("a renamed tree moves into the nodes of one that a string replaced", ONE_TIER, (stage) => {
  load(stage, "rpush", "{k}replaced", elements(2000, 100));
  const items = load(stage, "rpush", "k", elements(100, 100));
  run(stage, "rename", "k", "{k}renamed");
  run(stage, "set", "{k}replaced", "v");
  stage.runUntil(() => storeOf(stage).nodeArena.chunkCount < 10);
  assertSame(run(stage, "lrange", "{k}renamed", 0, -1), items);
  stage.checkRecovery();
});

const OLDER = posingAs({ version: "older", level: FeatureLevel.Collections - 1 });

scenario(
  "the feature level rises for the first collection, and not for a read",
  ONE_TIER,
  (stage) => {
    assert.deepEqual([run(stage, "hget", "k", "f"), run(stage, "lpop", "k")], [null, null]);
    assert.equal(levelOf(stage.map), 1);
    const connection = stage.connect(stage.spare);
    const release = stage.hold(stage.spare, stage.coordinator);
    const pipeline = [["rpush", "k", "a"], ["type", "k"], ["lpop", "k"], ["set", "k", "v"], [
      "get",
      "k",
    ]]
      .map((words) => startWith(stage, connection, [words]));
    stage.put("other", "v", { via: stage.spare });
    assert.ok(pipeline.every(({ pending }) => !pending.done));
    release();
    assert.deepEqual(pipeline.map((one) => one.reply()), [1, "list", "a", "OK", "v"]);
    assert.equal(levelOf(stage.map), FeatureLevel.Collections);
  },
);

scenario("a collection is refused with the name of an older node", ONE_TIER, (stage) => {
  const via = stage.primary;
  const older = stage.addNode(OLDER);
  stage.waitHealthy();
  for (const words of [["sadd", "k", "m"], ["scard", "k"]]) {
    const result = stage.finish(start(stage, [words], { via }).pending);
    assert.equal(result.status, Status.NeedsUpgrade);
    assert.match(describeError(result.status, result), new RegExp(`first upgrade node ${older}`));
  }
  stage.restart(older);
  stage.waitHealthy();
  assert.equal(run(stage, "sadd", "k", "m"), 1);
});

scenario("the first collection outlasts a restart of the coordinator", ONE_TIER, (stage) => {
  const { coordinator } = stage;
  stage.kill(coordinator);
  const add = start(stage, [["sadd", "k", "m"]]);
  stage.run(6000);
  stage.coordinators.restart(coordinator);
  assert.equal(add.reply(), 1);
});

scenario("without a coordinator the first collection is unavailable", ONE_TIER, (stage) => {
  stage.kill(stage.coordinator);
  assert.equal(start(stage, [["sadd", "k", "m"]]).status(), Status.Unavailable);
});
