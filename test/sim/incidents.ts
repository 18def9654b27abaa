/** Sets the status against real requests, and against what its advice brings about. */
import assert from "node:assert/strict";
import type { ClusterStatus, Problem, ProblemKind } from "../../protocol/admin.ts";
import { isError, Status } from "../../protocol/operation.ts";
import { primaryOf } from "../../src/placement/map.ts";
import { publicMapOf, servingPartitions } from "../../src/placement/public_map.ts";
import { SLOT_COUNT, slotOf } from "../../src/placement/slots.ts";
import { bytesOf, type Cluster } from "./cluster.ts";
import { checkProblems } from "./status_check.ts";

const KEYSPACE = "test";
/** Longer than it takes to notice a failure, and than the coordinator waits for more returns. */
const QUIET_MS = 4000;
/** Long enough to be coded in every tier. */
const PROBE = new Uint8Array(1200).fill(7);

/** Through a node if one is given, which answers alone when no coordinator does. */
export function askStatus(cluster: Cluster, via?: string): ClusterStatus {
  let status: ClusterStatus | undefined;
  if (via === undefined) status = cluster.admin({ command: "status" });
  else {
    const process = cluster.nodes.get(via)!;
    process.after(0, () =>
      process.machine.admin({ command: "status" }, (reply) => {
        status = reply.ok ? reply.result as ClusterStatus : assert.fail(reply.message);
      }));
    cluster.runUntil(() => status !== undefined, "a status comes");
  }
  checkProblems(status!);
  return status!;
}

export function findProblem(status: ClusterStatus, kind: ProblemKind, name = KEYSPACE) {
  return status.problems.find((one: Problem) => one.kind === kind && one.subject.name === name);
}

/** Each serving partition, with a key in it. */
function probesOf(cluster: Cluster, via?: string) {
  const map = via === undefined ? cluster.map : cluster.node(via).map!;
  const keyspace = publicMapOf(map).keyspaces.find(({ name }) => name === KEYSPACE)!;
  return servingPartitions(keyspace).map(({ layout, partition, first, end }) => {
    for (let number = 0;; number++) {
      const key = `probe${number}`;
      const slot = slotOf(bytesOf(key), 0, key.length);
      if (slot < first || slot >= end) continue;
      return { key, share: (end - first) / SLOT_COUNT, role: primaryOf(layout, partition) };
    }
  });
}

/** Gives the share of the slots whose write met each status. */
export function writeProbes(cluster: Cluster): Map<number, number> {
  const shares = new Map<number, number>();
  const probes = probesOf(cluster);
  probes.map(({ key }) => cluster.startPut(key, PROBE, { keyspace: KEYSPACE })).forEach(
    (put, at) => {
      const { status } = cluster.finish(put);
      shares.set(status, (shares.get(status) ?? 0) + probes[at].share);
    },
  );
  return shares;
}

/** Once the map stands still, the partitions that are reported unavailable are those whose reads fail. */
export function checkReads(cluster: Cluster, via: string): ClusterStatus {
  for (let tries = 0; tries < 30; tries++) {
    const before = askStatus(cluster, via);
    const probes = probesOf(cluster, via);
    const reads = probes.map(({ key }) => cluster.startGet(key, { keyspace: KEYSPACE, via }));
    const fails = reads.map((read) => isError(cluster.finish(read).status));
    const status = askStatus(cluster, via);
    if (status.epoch !== before.epoch) continue;
    const { unavailablePartitions, unavailableShare } = status.keyspaces
      .find(({ name }) => name === KEYSPACE)!;
    const failed = probes.filter((_, at) => fails[at]);
    // A partition whose rebuilding has stopped half way still has some of its keys.
    const partly = probes.filter(({ role }, at) => role.decoding && !fails[at]);
    const shareOf = (some: typeof probes) => some.reduce((sum, { share }) => sum + share, 0);
    assert.ok(
      unavailablePartitions >= failed.length &&
        unavailablePartitions <= failed.length + partly.length &&
        unavailableShare >= shareOf(failed) && unavailableShare <= shareOf([...failed, ...partly]),
      `${failed.length} of ${probes.length} partitions fail their reads, and the status says ` +
        `${unavailablePartitions}: ${JSON.stringify(status.problems)}`,
    );
    return status;
  }
  assert.fail("the map never stands still");
}

/** Ends a random run: any nodes but one fail, whatever the tolerance, and perhaps the coordinator. */
export function checkIncident(cluster: Cluster): void {
  const { world, world: { random }, coordinators } = cluster;
  if (writeProbes(cluster).get(Status.Ok) !== 1) return;
  cluster.run(600);
  const [via, ...others] = random.shuffled(cluster.addresses);
  const victims = others.slice(0, random.integer(1, others.length));
  const losesCoordinator = random.chance(0.2);
  if (losesCoordinator) { for (const address of coordinators.addresses) cluster.pause(address); }
  const paused = victims.filter(() => random.chance(0.4));
  const killed = victims.filter((address) => !paused.includes(address));
  for (const address of paused) cluster.pause(address);
  for (const address of killed) cluster.kill(address);
  if (!losesCoordinator) {
    killed.forEach((address) => random.chance(0.6) && cluster.restart(address));
  }
  cluster.run(QUIET_MS);
  const during = checkReads(cluster, via);
  for (const { kind } of during.problems) world.count(`problem ${kind}`);

  // Whatever is called lost stays so, though every node returns. A cache may start empty instead.
  const { evict, persist } = cluster.keyspace(KEYSPACE);
  cluster.heal();
  cluster.run(2 * QUIET_MS);
  const after = checkReads(cluster, via);
  const wasLost = findProblem(during, "partitions-lost") !== undefined;
  const isLost = findProblem(after, "partitions-lost") !== undefined;
  assert.ok(!wasLost || isLost || evict === "lru", "partitions that were called lost are back");
  assert.equal(findProblem(after, "partitions-waiting"), undefined);
  // Only a restart without persistence turns a wait into a loss.
  assert.ok(!isLost || killed.length > 0 && persist === "off", JSON.stringify(after.problems));
}
