/** Checkpoints and the log, when one is slower than the other. */
import assert from "node:assert/strict";
import { REPLICATE, scenario } from "./stage.ts";

/** With no peer to copy from, a bad checkpoint loses its keys. */
const ALONE = {
  tiers: REPLICATE,
  nodes: 3,
  disks: true,
  keyspace: { tolerate: 0, persist: "async" },
} as const;

scenario("a crash while the log lags behind a checkpoint loses nothing older", ALONE, (stage) => {
  const { primary } = stage;
  const folder = stage.folders.get(primary)!;
  const checkpointBytes = () =>
    [...folder.files].filter(([name]) => name.startsWith("group-"))
      .reduce((sum, [, { length }]) => sum + length, 0);
  stage.fill(35);
  stage.run(500);
  const bytesBefore = checkpointBytes();
  stage.runUntil(() => checkpointBytes() > bytesBefore, "an idle node's checkpoint");
  const bytesAtStall = checkpointBytes();
  folder.logDelayMs = 10_000;
  // The first write's block is in flight at the crash, and may survive it. The others cannot.
  for (let turn = 0; turn < 100; turn++) {
    stage.startPut("k", `${turn}`);
    stage.run(1);
  }
  stage.run(200);
  assert.ok(checkpointBytes() > bytesAtStall);
  stage.kill(primary);
  folder.logDelayMs = 0;
  stage.restart(primary);
  stage.waitHealthy();
  stage.checkWritten();
});
