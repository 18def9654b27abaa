/** A deposed primary that still runs must neither answer with old values nor acknowledge writes. */
import assert from "node:assert/strict";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { REPLICATE, scenario, type Stage, textOf } from "./stage.ts";

/** Everyone else sees the node's connections break, and so takes it for dead long before it knows. */
function feignDeath(stage: Stage, address: string): void {
  stage.isolate(address);
  for (const end of [...stage.network.ends]) {
    if (end.other.address === address) end.handler?.closed("reset");
  }
}

scenario("a primary that is cut off stops answering when its lease ends", {}, (stage) => {
  const { primary, spare: via } = stage;
  stage.put("k", "old");
  stage.isolate(primary);
  stage.put("k", "new", { via });
  stage.checkNeverReads("old", primary, 500);
});

scenario("a promoted backup waits out the lease that it granted", {}, (stage) => {
  const { primary, spare: via } = stage;
  stage.put("k", "old");
  feignDeath(stage, primary);
  stage.waitForPromotion(primary);
  assert.equal(stage.get("k", { via: primary }), "old", "the lease is still running");
  stage.put("k", "new", { via });
  stage.checkNeverReads("old", primary, 500);
});

const ON_DISK = {
  tiers: REPLICATE,
  disks: true,
  keyspace: { backups: "disk" },
  spares: 3,
} as const;

scenario("disk backups wait out the lease in their successor's place", ON_DISK, (stage) => {
  const { primary, backups, members, spare } = stage;
  stage.put("k", "old");
  // The leases that the other nodes have granted run out, and one of those nodes must take over.
  stage.holdAll(primary, stage.addresses.filter((address) => !members.includes(address)));
  stage.run(600);
  feignDeath(stage, primary);
  for (const address of backups) stage.node(spare).admin({ command: "drain", address }, () => {});
  stage.waitForPromotion(primary);
  assert.ok(!members.includes(stage.primary));
  assert.equal(stage.get("k", { via: primary }), "old", "the lease is still running");
  stage.put("k", "new", { via: stage.primary });
  stage.checkNeverReads("old", primary, 500);
});

scenario("a lease runs from its heartbeat, however late the grant comes", {}, (stage) => {
  const { primary, backups, spare: via } = stage;
  stage.put("k", "old");
  const releases = backups.map((backup) => stage.hold(backup, primary));
  stage.run(150);
  stage.holdAll(primary, stage.addresses);
  stage.cut(primary, [stage.coordinator, ...stage.addresses.filter((a) => !backups.includes(a))]);
  stage.put("k", "new", { via });
  for (const release of releases) release();
  stage.checkNeverReads("old", primary, 500);
});

scenario("a lease counts only once the primary has its grantor's map", {}, (stage) => {
  const { primary, spare: via } = stage;
  stage.put("k", "old");
  stage.cut(primary, stage.coordinator);
  const reconnect = stage.cut(primary, stage.addresses);
  stage.put("k", "new", { via });
  reconnect();
  stage.checkNeverReads("old", primary, 1000);
  assert.equal(stage.get("k", { via: primary }), "new");
});

scenario("a deposed primary's write is acknowledged only through its successor", {}, (stage) => {
  const { primary, spare: via } = stage;
  stage.cut(primary, stage.coordinator);
  const reconnect = stage.cut(primary, stage.addresses);
  const late = stage.startAdd("k", () => {}, { via: primary });
  stage.finish(stage.startAdd("k", () => {}, { via }));
  reconnect();
  assert.equal(textOf(stage.finish(late)), "2");
  assert.equal(stage.get("k", { via }), "2");
});

scenario("a primary that wakes from a pause never serves its old values", {}, (stage) => {
  const { primary, spare: via } = stage;
  stage.put("k", "old");
  stage.pause(primary);
  stage.put("k", "new", { via });
  const reads = Array.from({ length: 20 }, () => stage.startGet("k", { via: primary }));
  stage.run(1);
  stage.resume(primary);
  for (const read of reads) assert.equal(textOf(stage.finish(read)), "new");
  stage.checkRecovery();
});

scenario("a one-way cut between a primary and its backup is resolved", {}, (stage) => {
  stage.fill(20);
  const { primary, backups: [backup], spare: via } = stage;
  stage.hold(backup, primary);
  assert.equal(stage.finish(stage.startPut("k", "v", { via })).status, Status.Ok);
  stage.heal();
  stage.checkRecovery();
});

scenario("a client's lease never outlasts the primary's", {}, (stage) => {
  const { primary, spare: via } = stage;
  const node = stage.node(primary);
  const holder = node.openCacheHolder(() => {});
  let leaseUntilMs = 0;
  feignDeath(stage, primary);
  const put = stage.startPut("k", "new", { via });
  while (!put.done) {
    node.readClocks();
    const leftMs = holder.renew();
    if (leftMs > 0) leaseUntilMs = stage.world.nowMs + leftMs;
    stage.world.runUntil(() => put.done, 10);
  }
  assert.ok(leaseUntilMs > 0 && leaseUntilMs <= stage.world.nowMs);
});

scenario("a partition that is handed back waits for a silent client's lease", {
  tiers: REPLICATE,
  spares: 0,
}, (stage) => {
  const { primary } = stage;
  const node = stage.node(primary);
  const holder = node.openCacheHolder(() => {});
  const lend = (request, op) => [request.flags, op.holder] = [Flag.Cache, holder];
  stage.finish(stage.start(Kind.Get, "k", lend, { via: primary }));
  node.readClocks();
  const leaseUntilMs = stage.world.nowMs + holder.renew();
  stage.admin({ command: "drain", address: primary });
  stage.waitForPromotion(primary);
  stage.admin({ command: "rejoin", address: primary });
  for (const address of stage.addresses) {
    if (address !== primary) stage.admin({ command: "drain", address });
  }
  stage.runUntil(() => stage.primary === primary, "it is handed back");
  stage.put("k", "new", { via: primary });
  assert.ok(stage.world.nowMs >= leaseUntilMs);
});
