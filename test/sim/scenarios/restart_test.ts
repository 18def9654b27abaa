/** Every node stops, and they come back one by one, some on each other's addresses. */
import assert from "node:assert/strict";
import { findNode } from "../../../src/placement/map.ts";
import { CODED, REPLICATE, scenario, type Stage } from "./stage.ts";

const VOLATILE = { spares: 0, groups: 6, disks: true };
const KEPT = { ...VOLATILE, keyspace: { persist: "sync" } } as const;

/** Each is declared down before the next stops. */
function stopInTurn(stage: Stage, addresses: string[]): void {
  for (const address of addresses) {
    stage.kill(address);
    stage.runUntil(() => !stage.isUp(address));
  }
}

function startInTurn(stage: Stage, addresses: string[], gapMs = 3000): void {
  for (const address of addresses) {
    stage.restart(address);
    stage.run(gapMs);
  }
}

scenario("a keyspace starts empty after a restart on swapped addresses", VOLATILE, (stage) => {
  const { addresses } = stage;
  stopInTurn(stage, addresses);
  stage.swapFolders(addresses[0], addresses.at(-1)!);
  startInTurn(stage, addresses.toReversed());
  stage.waitHealthy();
  assert.ok(stage.hasLogged(/test: \d+ lost partitions start empty/));
});

scenario("a node whose address another has taken holds nothing up", VOLATILE, (stage) => {
  const { addresses } = stage;
  stopInTurn(stage, addresses);
  stage.swapFolders(addresses[0], addresses[1]);
  startInTurn(stage, addresses.slice(1));
  stage.put("k", "v");
});

scenario("a node that is suspected after its restart has still restarted", VOLATILE, (stage) => {
  const [first, ...others] = stage.addresses;
  for (const address of stage.addresses) stage.kill(address);
  stage.run(5000);
  startInTurn(stage, [first]);
  stage.pause(first);
  stage.runUntil(() => !stage.isUp(first));
  stage.resume(first);
  startInTurn(stage, others);
  stage.waitHealthy();
});

scenario("roles go back to their folders after a restart on swapped addresses", KEPT, (stage) => {
  const { addresses } = stage;
  const leadingFolders = () =>
    stage.keyspace().groups.flatMap(({ primaries }) =>
      primaries.map(({ node }) => findNode(stage.map, node)!.diskId)
    );
  const before = leadingFolders();
  for (const address of addresses) stage.kill(address);
  stage.swapFolders(addresses[0], addresses[1]);
  startInTurn(stage, addresses, 0);
  stage.run(3000);
  stage.waitHealthy();
  assert.deepEqual(leadingFolders(), before);
  const restarts = stage.world.logs.filter((line) => line.endsWith("has restarted"));
  assert.equal(restarts.length, addresses.length);
});

scenario(
  "a blank coordinator waits for the folder whose address another has taken",
  KEPT,
  (stage) => {
    const [first, second] = stage.backups;
    const others = stage.addresses.filter((address) => address !== first && address !== second);
    stage.put("k", "old");
    stopInTurn(stage, [first, second]);
    stage.put("k", "new");
    for (const address of others) stage.kill(address);
    stage.coordinators.restart(undefined, { blank: true });
    // The two stale folders come first, and one of them on the address of a newer one.
    stage.swapFolders(first, others[0]);
    startInTurn(stage, [others[0], second, ...others.slice(1), first]);
    stage.waitHealthy();
    assert.equal(stage.get("k"), "new");
  },
);

const KEPT_CACHE = {
  tiers: REPLICATE,
  nodes: 3,
  groups: 6,
  disks: true,
  keyspace: { persist: "sync", tolerate: 0, evict: "lru" },
} as const;

scenario("a persistent cache waits for a folder whose address is taken", KEPT_CACHE, (stage) => {
  const { addresses } = stage;
  stage.fill(30, 20);
  stopInTurn(stage, addresses);
  stage.swapFolders(addresses[0], addresses[1]);
  startInTurn(stage, addresses);
  stage.checkRecovery();
});

scenario("a persistent cache does not wait for a disk that was replaced", KEPT_CACHE, (stage) => {
  const { primary } = stage;
  stage.put("k", "v");
  stage.kill(primary);
  stage.folders.delete(primary);
  startInTurn(stage, [primary]);
  stage.waitHealthy();
  assert.equal(stage.get("k"), null);
});

const KEPT_ALONE = {
  ...KEPT_CACHE,
  groups: 1,
  keyspace: { persist: "sync", tolerate: 0 },
} as const;

scenario(
  "an empty partition moves only once its new primary has logged it",
  KEPT_ALONE,
  (stage) => {
    const { primary: from } = stage;
    for (const [address, folder] of stage.folders) if (address !== from) folder.logDelayMs = 300;
    stage.startAdmin({ command: "drain", address: from });
    stage.runUntil(() => stage.members.length === 1 && stage.primary !== from);
    stage.restart(stage.primary);
    stage.admin({ command: "rejoin", address: from });
    stage.waitHealthy();
  },
);

scenario("a sync write waits for the slowest backup's disk", { ...KEPT, groups: 1 }, (stage) => {
  for (const backup of stage.backups) {
    stage.folders.get(backup)!.logDelayMs = 300;
    const put = stage.startPut("k", backup, { via: stage.primary });
    stage.run(250);
    assert.ok(!put.done);
    stage.folders.get(backup)!.logDelayMs = 0;
    stage.runUntil(() => put.done);
    assert.equal(stage.get("k"), backup);
  }
});

scenario(
  "a restart loads no column that the node had handed over",
  { ...KEPT, tiers: CODED, groups: 1, spares: 1 },
  (stage) => {
    stage.fill(600);
    const { primary } = stage;
    stage.kill(primary);
    stage.waitForPromotion(primary);
    const decoder = stage.primary;
    stage.waitHealthy();
    stage.run(1000);
    assert.ok(stage.backups.includes(decoder));
    stage.restart(decoder);
    const { replicas } = stage.node(decoder).held(stage.keyspace().id, 0)!;
    assert.ok(replicas.every((replica) => replica!.store.holds === "mirrored"));
    stage.checkRecovery();
  },
);
