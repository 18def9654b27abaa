/** One seed: a cluster of random shape, faults under load, healing, and then every check. */
import assert from "node:assert/strict";
import { type ClusterStatus, TIERS } from "../../protocol/admin.ts";
import { FULL_SHARE } from "../../protocol/memory.ts";
import { Ballast } from "./ballast.ts";
import { BlockingWorkload } from "./blocking_workload.ts";
import { type Build, CURRENT, NEXT } from "./builds.ts";
import { Cluster, isHealed } from "./cluster.ts";
import { DatabaseClients } from "./database_clients.ts";
import { Faults } from "./faults.ts";
import { checkIncident } from "./incidents.ts";
import { ItemClients } from "./item_clients.ts";
import { checkApart } from "./machines.ts";
import { PubSubWorkload } from "./pubsub/workload.ts";
import { Random } from "./random.ts";
import { Reshapes } from "./reshapes.ts";
import { ScanningClients } from "./scanning_clients.ts";
import { TopClients } from "./top_clients.ts";
import { TransactionWorkload } from "./transaction_workload.ts";
import { finishUpgrade } from "./upgrades.ts";
import { WeakWriter } from "./weak_writer.ts";
import { Workload } from "./workload.ts";
import type { Trace } from "./world.ts";

const SHORT_LIMIT_BYTES = 2 * 2 ** 20;
/** Of that, what the ballast leaves for the workload's first keys. */
const COLD_KEYS_SHARE = 0.03;
/** One seed in so many ends with an incident that the status must describe. */
const INCIDENT_EVERY = 4;

export interface RunResult {
  shape: string;
  /** Null if the seed passed. */
  failure: string | null;
  coverage: Record<string, number>;
}

export function drawShape(random: Random) {
  const tier = random.pick(TIERS);
  const data = tier === "replicate" ? 1 : random.integer(2, 4);
  const tolerate = random.pick([0, 1, 1, 2, 2, 2, 2, 2, 2, 3]);
  const beyondTolerance = random.chance(0.04);
  // Nodes that restart beyond the tolerance may lose what `async` had yet to sync.
  const logged = beyondTolerance ? "sync" : "async";
  return {
    tier,
    data,
    tolerate,
    nodes: Math.max(2, data + tolerate + random.pick([0, 0, 0, 1, 1, 2])),
    partitions: data * random.integer(1, data === 1 ? 4 : 2),
    coordinators: random.pick([1, 1, 2]),
    repairBytesPerSecond: Math.floor(random.scaled(2 ** 18, 2 ** 26)),
    beyondTolerance,
    persist: random.pick(["off", "off", "off", logged, "sync", "sync"] as const),
    spooled: tier === "replicate" && random.chance(0.6),
    caching: random.chance(0.3),
    /** The share of processes that start on the older of two releases. */
    olderShare: random.chance(0.2) ? random.pick([0.05, 0.2, 0.5]) : 0,
    /** How full the fullest node is made before the faults; 0 if memory is plentiful. */
    fullness: random.chance(0.2) ? random.between(0.55, 0.9) : 0,
    /** If memory is short, the keyspace is a cache, and is filled until it evicts. */
    evicts: random.chance(0.3),
    /** If memory is short, it multiplies the groups, so that some runs can decode them whole. */
    fineness: random.pick([1, 8, 8]),
  };
}

function exercise(cluster: Cluster, shape: ReturnType<typeof drawShape>, added: Added): void {
  const { scripts = false, collections = scripts } = added;
  const { world: { random }, network, coordinators } = cluster;
  const { tier, data, tolerate, beyondTolerance, persist } = shape;
  const partitions = shape.partitions * (shape.fullness > 0 ? shape.fineness : 1);
  const backups = shape.spooled ? "disk" : "memory";
  const isCache = shape.fullness > 0 && shape.evicts;
  cluster.createKeyspace("test", {
    tier,
    tolerate,
    partitions,
    persist,
    backups,
    evict: isCache ? "lru" : "none",
    ...data > 1 && { data },
  });
  // The idle `default` keyspace must be able to become healthy too.
  const settings = { tolerate: Math.min(shape.nodes - 1, Math.max(2, tolerate)) };
  cluster.admin({ command: "set-keyspace", name: "default", settings });
  cluster.waitHealthy();
  const ballast = new Ballast(cluster);
  if (shape.fullness > 0) ballast.fill(isCache ? FULL_SHARE : shape.fullness - COLD_KEYS_SHARE);
  network.latencyMs = random.scaled(0.1, 8);
  network.bytesPerMs = random.scaled(5000, 200_000);
  coordinators.saveMsMax = random.scaled(1, 200);

  const workload = new Workload(cluster, { isMemoryShort: shape.fullness > 0, collections });
  if (scripts) workload.collections!.scriptShare = 0.6;
  const faults = new Faults(cluster, workload.collections?.activeKeys);
  workload.writeColdKeys(random.integer(10, 80));
  workload.start(random.integer(2, 5));
  if (shape.caching) workload.startCaching();
  for (const folder of cluster.folders.values()) folder.latencyMsMax = random.scaled(1, 60);
  cluster.run(random.between(0, 500));
  if (beyondTolerance) {
    faults.crashBeyondTolerance();
    cluster.run(5000);
    workload.stop();
    workload.sweep(false);
    return workload.check();
  }
  const weak = new WeakWriter(cluster, workload.calls);
  const items = added.items ? new ItemClients(cluster) : null;
  const consumers = added.blocking ? new BlockingWorkload(cluster) : null;
  consumers?.start();
  const databases = added.databases ? new DatabaseClients(cluster) : null;
  const transactions = added.transactions ? new TransactionWorkload(cluster) : null;
  transactions?.start();
  const scans = added.scans ? new ScanningClients(cluster) : null;
  const top = added.top ? new TopClients(cluster) : null;
  const pubsub = added.pubsub ? new PubSubWorkload(cluster) : null;
  pubsub?.runCalmly();
  coordinators.failureRate = random.pick([0, 0, 0.05, 0.2]);
  const reshapes = added.reshapes ? new Reshapes(cluster) : null;
  reshapes?.start();
  faults.run(random.between(3000, 10_000));
  cluster.heal();
  cluster.run(1000);
  reshapes?.stop();
  weak.stop();
  workload.stop();
  items?.stop();
  consumers?.stop();
  databases?.stop();
  scans?.stop();
  top?.stop();
  transactions?.stop();
  workload.check();
  rejoinAll(cluster);
  reshapes?.finish();
  if (shape.fullness > 0) healWithLittleMemory(cluster, ballast);
  cluster.waitHealthy();
  consumers?.check();
  pubsub?.finish();
  if (shape.olderShare > 0) upgradeUnderLoad(cluster, workload);
  cluster.checkRedundancy();
  workload.sweep(true);
  workload.check();
  weak.check();
  items?.check();
  databases?.check();
  transactions?.check();
  cluster.checkRedundancy();
  if (added.machines) surviveMachines(cluster, workload);
  if (cluster.keyspace().persist !== "off") {
    survivePowerCuts(cluster, workload, faults, transactions, reshapes);
  }
  // At the lowest rates, reading long spools back takes over a minute.
  for (const { machine } of cluster.live) machine.options.repairBytesPerSecond *= 4;
  const { mismatches } = cluster.admin({ command: "verify", repair: false });
  assert.deepEqual(mismatches, []);
}

/** The cluster heals, or says what it lacks. It serves either way, and heals once it has the memory. */
function healWithLittleMemory(cluster: Cluster, ballast: Ballast): void {
  const addNodesWhile = (isNeeded: (status: ClusterStatus) => boolean) => {
    for (let added = 0; isNeeded(cluster.waitHealthyOrShort()); added++) {
      assert.ok(added < 8, "new nodes do not help");
      cluster.addNode();
      cluster.run(3000);
    }
  };
  if (cluster.waitHealthyOrShort().repair !== null) cluster.world.count("repair waits for memory");
  cluster.maxMemoryBytes = 2 ** 30;
  // A partition with disk backups serves only once it has been loaded.
  addNodesWhile(({ health }) => health === "unavailable" && cluster.keyspace().backups === "disk");
  if (cluster.live.some(({ machine }) => machine.stats().evictedKeys > 0)) {
    cluster.world.count("eviction");
  }
  ballast.check();
  if (cluster.world.random.chance(0.5)) {
    ballast.remove();
    cluster.run(3000);
  }
  addNodesWhile((status) => !isHealed(status));
  ballast.remove();
}

/** Unlike the faults before, this takes no care: it kills as many machines as the status says may go. */
function surviveMachines(cluster: Cluster, workload: Workload): void {
  checkApart(cluster);
  const { keyspaces } = cluster.admin({ command: "status" });
  const count = Math.min(...keyspaces.map(({ tolerates }) => tolerates));
  const victims = cluster.world.random.shuffled(cluster.machines).slice(0, count).flat();
  for (const address of victims) cluster.kill(address);
  cluster.run(cluster.world.random.scaled(1, 3000));
  cluster.heal();
  cluster.waitHealthy();
  checkApart(cluster);
  workload.sweep(true);
  workload.check();
}

function upgradeUnderLoad(cluster: Cluster, workload: Workload): void {
  cluster.coordinators.saveMsMax = 5;
  workload.start(2);
  finishUpgrade(cluster);
  workload.stop();
  // From here on the older release comes back only to be refused.
  if (cluster.mix.older.release.level === cluster.mix.newer.release.level) {
    cluster.mix.olderShare = 0;
  }
}

/** Under `sync` the clients go on and may lose nothing. Under `async` only one writer does. */
function survivePowerCuts(
  cluster: Cluster,
  workload: Workload,
  faults: Faults,
  transactions: TransactionWorkload | null,
  reshapes: Reshapes | null,
): void {
  const { random } = cluster.world;
  const { persist, tolerate } = cluster.keyspace();
  const lost = random.integer(0, Math.min(tolerate, cluster.nodes.size - 1));
  cluster.delete("weak");
  // So that under `async` all that was written so far is on disk.
  cluster.run(600);
  const weak = new WeakWriter(cluster, workload.calls);
  if (persist === "sync") workload.start(random.integer(2, 5));
  if (persist === "async") transactions?.forgive();
  transactions?.start();
  reshapes?.start({ persist });
  // With no folder lost, the cut may also fall in the middle of a repair or a move.
  if (lost === 0 && random.chance(0.5)) cluster.restart(random.pick(cluster.addresses));
  if (lost === 0 && random.chance(0.3)) cluster.addNode();
  cluster.run(random.between(100, 2500));
  if (persist === "async") weak.forgiveRecent();
  faults.cutPower(lost);
  if (lost === 0 && random.chance(0.4)) {
    cluster.run(random.scaled(1, 3000));
    if (persist === "async") weak.forgiveRecent();
    faults.cutPower(0);
  }
  cluster.runUntil(() => cluster.live.every(({ machine }) => machine.id !== 0), "every node joins");
  reshapes?.stop();
  reshapes?.finish();
  cluster.waitHealthy();
  weak.stop();
  workload.stop();
  transactions?.stop();
  workload.sweep(true);
  workload.check();
  weak.check();
  transactions?.check();
  cluster.checkRedundancy();
}

function rejoinAll(cluster: Cluster): void {
  const draining = () => cluster.map.nodes.find((node) => node.draining && node.state !== "gone");
  for (let tries = 0, node; tries < 100 && (node = draining()); tries++) {
    if (!cluster.tryAdmin({ command: "rejoin", address: node.address }).ok) cluster.run(200);
  }
}

/** What a run may have besides. They are not drawn, so that a seed that a test names keeps its race. */
export const ADDED_CLIENTS = {
  collections: "clients of collections",
  scripts: "the same, sending most of their commands in scripts",
  items: "clients of memcached's items",
  blocking: "producers with blocking consumers",
  databases: "Redis clients that make databases",
  transactions: "transactions across partitions",
  pubsub: "publishers, subscribers and keyspace notifications",
  reshapes: "an operator who changes the keyspace's shape",
  scans: "Redis clients that walk the keyspace",
  top: "an operator who looks for hot and big keys",
  machines: "a second node on each machine, and failures of whole machines",
};

type Added = Partial<Record<keyof typeof ADDED_CLIENTS, boolean>>;

export interface RunOptions extends Added {
  trace?: Trace;
  /** A build to mix with today's code. */
  released?: Build;
}

export function runSeed(seed: number, { trace, released, ...added }: RunOptions = {}): RunResult {
  const random = new Random(~seed);
  const shape = drawShape(random);
  if (added.transactions) shape.partitions = Math.max(shape.partitions, 2 * shape.data, 3);
  if (
    Object.entries(added).some(([name, is]) => is && name !== "databases") && random.chance(0.25)
  ) {
    shape.fullness = random.between(0.5, 0.85);
  }
  // Weft 0.1.0 may apply a write twice if that waits for a cache, in a group with no backups.
  if (released !== undefined) {
    Object.assign(shape, {
      olderShare: 0.5,
      fullness: 0,
      caching: shape.caching && shape.tolerate > 1,
    });
    // It lacks the feature level for persistent disk backups.
    shape.spooled &&= shape.persist === "off";
  }
  const { olderShare } = shape;
  const mix = released === undefined
    ? { older: CURRENT, newer: NEXT, olderShare }
    : { older: released, newer: CURRENT, olderShare };
  let cluster: Cluster | undefined;
  let failure = null;
  try {
    cluster = new Cluster({
      seed,
      trace,
      mix: olderShare > 0 ? mix : undefined,
      nodes: shape.nodes,
      cores: added.machines ? 2 : undefined,
      disks: shape.persist !== "off" || shape.spooled || added.reshapes && seed % 3 > 0,
      coordinators: shape.coordinators,
      maxMemoryBytes: shape.fullness > 0 ? SHORT_LIMIT_BYTES : undefined,
      configure: (options) => options.repairBytesPerSecond = shape.repairBytesPerSecond,
    });
    exercise(cluster, shape, added);
    const endsWell = olderShare === 0 && !shape.beyondTolerance;
    if (endsWell && seed % INCIDENT_EVERY === 0) checkIncident(cluster);
    assert.equal(cluster.world.logs.find((line) => line.includes("bad input")), undefined);
  } catch (error) {
    const when = cluster === undefined ? "the start" : `${cluster.world.nowMs.toFixed(3)} ms`;
    failure = `at ${when}: ${error instanceof Error ? error.stack : error}`;
  }
  return { shape: JSON.stringify(shape), failure, coverage: cluster?.world.coverage ?? {} };
}

export function addCoverage(total: Record<string, number>, { coverage }: RunResult): void {
  for (const [what, count] of Object.entries(coverage)) total[what] = (total[what] ?? 0) + count;
}

/** For a test: fails with the command that replays the seed, or else adds to the coverage. */
export function passSeed(seed: number, coverage: Record<string, number>, added: Added = {}): void {
  const result = runSeed(seed, added);
  const flags = Object.entries(added).flatMap(([name, is]) => is ? ` --${name}` : []).join("");
  if (result.failure !== null) {
    assert.fail(`deno task sim --seed ${seed} --trace${flags}\n${result.failure}`);
  }
  addCoverage(coverage, result);
}
