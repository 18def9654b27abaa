/** What an operator and a new feature do to a cluster of mixed releases. */
import assert from "node:assert/strict";
import type { AdminRequest } from "../../protocol/admin.ts";
import { levelOf } from "../../src/placement/map.ts";
import type { Cluster } from "./cluster.ts";

function firstUse({ mix }: Cluster): AdminRequest {
  return { command: "raise-level", level: mix.newer.release.level, feature: "the new feature" };
}

/** Some node is asked for a feature of the newer release. Nobody waits for the answer. */
export function tryNewFeature(cluster: Cluster): void {
  const { world } = cluster;
  const process = world.random.pick(cluster.live);
  process.after(0, () =>
    process.machine.admin(firstUse(cluster), (reply) => {
      if (!reply.ok && reply.message.includes("first upgrade")) world.count("feature refused");
    }));
}

/** Replaces the older processes one at a time, in any order. Then the new feature must work. */
export function finishUpgrade(cluster: Cluster): void {
  const { coordinators, mix, world } = cluster;
  const older = [...cluster.live, ...coordinators.processes.values()]
    .filter(({ release }) => release !== mix.newer.release);
  // A group that tolerates nothing needs a spare node to take the roles meanwhile.
  cluster.addNode(mix.newer);
  cluster.waitHealthy();
  for (const { address } of world.random.shuffled(older)) {
    if (cluster.nodes.has(address)) {
      assert.equal(cluster.drain(address).roles, 0);
      cluster.restart(address, mix.newer);
    } else coordinators.restart(address, { build: mix.newer });
    cluster.waitHealthy();
  }
  // A standby that has just restarted counts as unknown until it is next asked.
  cluster.run(2500);
  cluster.admin(firstUse(cluster));
  assert.equal(levelOf(cluster.map), mix.newer.release.level);
}
