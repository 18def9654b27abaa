/** A pop whose reply is lost returns the same elements when it is tried again, wherever that is. */
import assert from "node:assert/strict";
import { Flag } from "../../../protocol/operation.ts";
import {
  assertSame,
  elements,
  failOver,
  load,
  run,
  start,
  startWith,
} from "../collections/stage.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

const ELEMENT_BYTES = 1000;

/** Pops so many elements at each try, as a client does that sends one request again and again. */
function retriedPop(stage: Stage, count: number) {
  const stamp = Math.floor(stage.nodes.get(stage.primary)!.wallMs() * 1000);
  let flags = 0;
  return () =>
    startWith(stage, (kind, key, fill) =>
      stage.start(kind, key, (request, op) => {
        fill(request, op);
        Object.assign(request, { origin: 77, stamp, flags });
        flags = Flag.Retry;
      }), [["lpop", "k", count]]).reply();
}

/** `story` comes between a pop of each length of outcome and its retry. */
function popTwice(stage: Stage, story: () => void, counts = [1, 20, 70, 1100]): void {
  const items = load(stage, "rpush", "k", elements(1200, ELEMENT_BYTES));
  const pops = counts.map((count) => {
    const pop = retriedPop(stage, count);
    const popped = items.splice(0, count);
    assertSame(pop(), popped);
    return () => assertSame(pop(), popped);
  });
  story();
  for (const retry of pops) retry();
  assertSame(run(stage, "lrange", "k", 0, -1), items);
  stage.checkRecovery();
}

scenario("a large pop survives a failover", {}, (stage) => popTwice(stage, () => failOver(stage)));

scenario("a large pop outlasts thousands of later writes", { tiers: REPLICATE }, (stage) => {
  popTwice(stage, () => {
    const items = load(stage, "rpush", "{k}other", elements(1, 10));
    const sets = Array.from(
      { length: 3000 },
      () => start(stage, [["lset", "{k}other", 0, items[0]]]),
    );
    for (const set of sets) set.reply();
  }, [20, 70]);
});

scenario("a large pop survives a hand-over to a new node", {}, (stage) => {
  popTwice(stage, () => {
    const { members } = stage;
    for (const _ of members) stage.addNode();
    stage.waitHealthy();
    for (const address of members) stage.drain(address);
    assert.ok(!members.includes(stage.primary));
  });
});

for (const backups of ["memory", "disk"] as const) {
  const tiers = backups === "disk" ? REPLICATE : undefined;
  const setting = { tiers, disks: true, keyspace: { persist: "sync", backups } } as const;
  scenario(
    `a large pop survives a restart from disk, with backups in ${backups}`,
    setting,
    (stage) => {
      popTwice(stage, () => {
        // Checkpoints then replace the log that held the pops.
        load(stage, "rpush", "{k}other", elements(1500, ELEMENT_BYTES));
        stage.run(1000);
        for (const address of stage.addresses) stage.restart(address);
        stage.waitHealthy();
      });
    },
  );
}

const ON_DISK = { tiers: REPLICATE, disks: true, keyspace: { backups: "disk" } } as const;

scenario("a large pop survives a failover to a backup on disk", ON_DISK, (stage) => {
  popTwice(stage, () => failOver(stage));
});

scenario("a pipeline of pops whose replies are lost loses no element", {}, (stage) => {
  const items = load(stage, "rpush", "k", elements(1100, ELEMENT_BYTES));
  const { primary, spare } = stage;
  const connection = stage.connect(spare);
  stage.hold(primary, spare);
  const pops = Array.from({ length: 200 }, () => startWith(stage, connection, [["lpop", "k", 5]]));
  stage.run(200);
  assert.equal(start(stage, [["llen", "k"]], { via: primary }).reply(), 100);
  failOver(stage);
  assertSame(pops.flatMap((pop) => pop.reply()), items.splice(0, 1000));
  assertSame(run(stage, "lrange", "k", 0, -1), items);
});
