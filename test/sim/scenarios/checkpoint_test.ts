/** Checkpoints and the log, when one is slower than the other. */
import assert from "node:assert/strict";
import { CODED, REPLICATE, scenario } from "./stage.ts";

/** With no peer to copy from, a bad checkpoint loses its keys. */
const ALONE = {
  tiers: REPLICATE,
  nodes: 3,
  disks: true,
  keyspace: { tolerate: 0, persist: "async" },
} as const;

scenario("a crash while the log lags behind a checkpoint loses nothing older", {
  ...ALONE,
  seeds: 8,
}, (stage) => {
  const { primary } = stage;
  const folder = stage.folders.get(primary)!;
  stage.fill(35);
  stage.run(500);
  const bytesBefore = folder.checkpointBytes;
  stage.runUntil(() => folder.checkpointBytes > bytesBefore, "an idle node's checkpoint");
  const bytesAtStall = folder.checkpointBytes;
  folder.logDelayMs = 10_000;
  // The first write's block is in flight at the crash, and may survive it. The others cannot.
  for (let turn = 0; turn < 100; turn++) {
    stage.startPut("k", `${turn}`);
    stage.run(1);
  }
  stage.run(200);
  assert.ok(folder.checkpointBytes > bytesAtStall);
  stage.kill(primary);
  folder.logDelayMs = 0;
  stage.restart(primary);
  stage.waitHealthy();
  stage.checkWritten();
});

const GROUPED = { tiers: CODED, spares: 0, disks: true, keyspace: { persist: "async" } } as const;

scenario("a power cut while one member's log lags leaves enough to level it", GROUPED, (stage) => {
  stage.fill(35);
  stage.run(3000);
  const { backups: [lagging, otherBackup], members: [, otherPrimary] } = stage;
  const folder = stage.folders.get(lagging)!;
  folder.logDelayMs = 60_000;
  for (let turn = 0; turn < 60; turn++) {
    stage.startPut("k", stage.noise(1500));
    stage.run(2);
  }
  // Long enough for the others to checkpoint and trim, were they allowed to.
  stage.run(4000);
  for (const address of stage.addresses) stage.kill(address);
  folder.logDelayMs = 0;
  // The lagging parity is now needed for decoding, so it cannot simply be made anew.
  for (const address of [otherBackup, otherPrimary]) stage.folders.delete(address);
  stage.heal();
  stage.checkRecovery();
});

scenario(
  "an idle node trims its log, wherever in a round the writes have ended",
  ALONE,
  (stage) => {
    const { files } = stage.folders.get(stage.primary)!;
    for (let count = 40; count <= 70; count++) {
      for (let index = 0; index < count; index++) stage.startPut("k", stage.noise(1500));
      stage.run(75);
      stage.put("k", stage.noise(15_000));
      stage.run(5000);
      const logs = [...files].filter(([name]) => name.startsWith("log-"));
      const logBytes = logs.reduce((sum, [, { length }]) => sum + length, 0);
      assert(logBytes < 10_000, `${logBytes} bytes of log are left after ${count} writes`);
    }
  },
);
