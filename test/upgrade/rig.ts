/** A cluster of real processes with folders, and every kind of keyspace that the release had. */
import assert from "node:assert/strict";
import { Cluster } from "../../bench/cluster.ts";
import type { KeyspaceOptions } from "../../protocol/admin.ts";
import type { Scratch } from "../disk/real_cluster.ts";

/** Spelt out, since today's lists of tiers and modes may grow. */
export const KEYSPACES: Record<string, KeyspaceOptions> = {
  ...Object.fromEntries(
    (["replicate", "hybrid", "all-encoding"] as const).flatMap((tier) =>
      (["off", "async", "sync"] as const).map((persist) => [
        `${tier}-${persist}`,
        { tier, persist, partitions: 6, ...tier !== "replicate" && { data: 3 } },
      ])
    ),
  ),
  "disk-backups": { tier: "replicate", backups: "disk", partitions: 6 },
};

export function startCluster(program: string[], scratch: Scratch): Promise<Cluster> {
  return Cluster.start({
    program,
    nodes: 5,
    nodeArgs: (index) => ["--data-dir", scratch.path(index)],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
    keyspaces: KEYSPACES,
  });
}

/** No copy or parity differs, and no process has met bytes that it could not read. */
export async function checkSound(cluster: Cluster): Promise<void> {
  await cluster.settled();
  const { mismatches, skippedGroups } = await cluster.admin.send("verify", { repair: false });
  assert.deepEqual({ mismatches, skippedGroups }, { mismatches: [], skippedGroups: 0 });
  for (const { log } of [cluster.coordinator!, ...cluster.nodes]) {
    assert.doesNotMatch(log, /damage|bad input|refuses us|broken invariant/);
  }
}
