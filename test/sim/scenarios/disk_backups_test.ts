/** Backups on disk, when the disk fails. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

const ON_DISK = { tiers: REPLICATE, disks: true, keyspace: { backups: "disk" } } as const;

function fillDisk(stage: Stage) {
  const folder = stage.folders.get(stage.backups[0])!;
  folder.isFull = true;
  stage.fill(1);
  stage.run(3000);
  assert.equal(stage.finish(stage.startPut("k", "v")).status, Status.DiskFailed);
  return folder;
}

scenario("a backup's full disk refuses writes until it has room", ON_DISK, (stage) => {
  fillDisk(stage).isFull = false;
  stage.waitHealthy();
  stage.fill(20);
  stage.checkRecovery();
});

scenario("a full disk is no fault once its backup has gone", ON_DISK, (stage) => {
  fillDisk(stage);
  stage.admin({ command: "set-keyspace", name: "test", settings: { tolerate: 0 } });
  stage.checkRecovery();
});
