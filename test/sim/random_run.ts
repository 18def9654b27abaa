/** One seed: a cluster of random shape, faults under load, healing, and then every check. */
import { TIERS } from "../../protocol/admin.ts";
import { Cluster } from "./cluster.ts";
import { Faults } from "./faults.ts";
import { Random } from "./random.ts";
import { Workload } from "./workload.ts";
import type { Trace } from "./world.ts";

export interface RunResult {
  shape: string;
  /** Null if the seed passed. */
  failure: string | null;
  coverage: Record<string, number>;
}

function drawShape(random: Random) {
  const tier = random.pick(TIERS);
  const data = tier === "replicate" ? 1 : random.integer(2, 4);
  const tolerate = random.pick([0, 1, 1, 2, 2, 2, 2, 2, 2, 3]);
  return {
    tier,
    data,
    tolerate,
    nodes: Math.max(2, data + tolerate + random.pick([0, 0, 0, 1, 1, 2])),
    partitions: data * random.integer(1, data === 1 ? 4 : 2),
    coordinators: random.pick([1, 1, 2]),
    repairBytesPerSecond: Math.floor(random.scaled(2 ** 18, 2 ** 26)),
    beyondTolerance: random.chance(0.04),
  };
}

function exercise(cluster: Cluster, shape: ReturnType<typeof drawShape>): void {
  const { world: { random }, network, coordinators } = cluster;
  const { tier, data, tolerate, partitions, beyondTolerance } = shape;
  cluster.createKeyspace("test", { tier, tolerate, partitions, ...data > 1 && { data } });
  // The idle `default` keyspace must be able to become healthy too.
  const settings = { tolerate: Math.min(shape.nodes - 1, Math.max(2, tolerate)) };
  cluster.admin({ command: "set-keyspace", name: "default", settings });
  cluster.waitHealthy();
  network.latencyMs = random.scaled(0.1, 8);
  network.bytesPerMs = random.scaled(5000, 200_000);
  coordinators.saveMsMax = random.scaled(1, 200);

  const workload = new Workload(cluster);
  const faults = new Faults(cluster);
  workload.writeColdKeys(random.integer(10, 80));
  workload.start(random.integer(2, 5));
  cluster.run(random.between(0, 500));
  if (beyondTolerance) {
    faults.crashBeyondTolerance();
    cluster.run(5000);
    workload.stop();
    workload.sweep(false);
    return workload.check();
  }
  coordinators.failureRate = random.pick([0, 0, 0.05, 0.2]);
  faults.run(random.between(3000, 10_000));
  cluster.heal();
  cluster.run(1000);
  workload.stop();
  workload.check();
  rejoinAll(cluster);
  cluster.waitHealthy();
  cluster.checkRedundancy();
  workload.sweep(true);
  workload.check();
  cluster.checkRedundancy();
}

function rejoinAll(cluster: Cluster): void {
  const draining = () => cluster.map.nodes.find((node) => node.draining && node.state !== "gone");
  for (let tries = 0, node; tries < 100 && (node = draining()); tries++) {
    if (!cluster.tryAdmin({ command: "rejoin", address: node.address }).ok) cluster.run(200);
  }
}

export function runSeed(seed: number, trace?: Trace): RunResult {
  const shape = drawShape(new Random(~seed));
  let cluster: Cluster | undefined;
  let failure = null;
  try {
    cluster = new Cluster({
      seed,
      trace,
      nodes: shape.nodes,
      coordinators: shape.coordinators,
      configure: (options) => options.repairBytesPerSecond = shape.repairBytesPerSecond,
    });
    exercise(cluster, shape);
  } catch (error) {
    const when = cluster === undefined ? "the start" : `${cluster.world.nowMs.toFixed(3)} ms`;
    failure = `at ${when}: ${error instanceof Error ? error.stack : error}`;
  }
  return { shape: JSON.stringify(shape), failure, coverage: cluster?.world.coverage ?? {} };
}

export function addCoverage(total: Record<string, number>, { coverage }: RunResult): void {
  for (const [what, count] of Object.entries(coverage)) total[what] = (total[what] ?? 0) + count;
}
