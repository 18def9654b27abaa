/** One node's readiness, as an orchestrator would act on it, on a simulated cluster. */
import assert from "node:assert/strict";
import { NodeReadiness } from "../../src/observe/node_readiness.ts";
import { Cluster } from "../sim/cluster.ts";

const MiB = 1024 * 1024;
const VALUE = "v".repeat(4000);

/** Asks the server that has these addresses. A restarted process needs a new probe. */
function probeOf(cluster, ...addresses) {
  const node = cluster.node(addresses[0]);
  const get = () => {
    let reply;
    cluster.nodes.get(addresses[0])
      .after(0, () => node.admin({ command: "status" }, (answer) => reply = answer));
    cluster.runUntil(() => reply !== undefined);
    return Promise.resolve(reply.result);
  };
  const server = { node, addresses, isStopping: () => false };
  const readiness = new NodeReadiness({ map: () => node.map, server }, { get });
  return () => readiness.whyNot();
}

/** Returns the reasons that it gave meanwhile. */
async function awaitReady(cluster, probe) {
  const reasons = new Set();
  for (let reason, tries = 0; (reason = await probe()) !== null; cluster.run(50)) {
    reasons.add(reason);
    assert.ok(tries++ < 1200, `never ready: ${reason}`);
  }
  return [...reasons].join("; ");
}

async function loaded(options, keyCount = 200, persist = "off") {
  const cluster = new Cluster({ nodes: 5, defaultPartitions: 6, ...options });
  cluster.createKeyspace("media", { tier: "hybrid", partitions: 12, persist });
  cluster.waitHealthy();
  for (let key = 0; key < keyCount; key++) cluster.put(`${key}`, VALUE);
  const probes = cluster.machines.map((addresses) => probeOf(cluster, ...addresses));
  for (const probe of probes) assert.equal(await probe(), null);
  return { cluster, probes };
}

const slowly = { configure: (options) => options.repairBytesPerSecond = 100_000 };
const tolerances = (cluster) =>
  cluster.admin({ command: "status" }).keyspaces.map(({ tolerates }) => tolerates);

Deno.test("a restarted server is ready only once every backup is restored", async () => {
  for (const cores of [1, 2]) {
    const { cluster } = await loaded({ ...slowly, cores });
    for (const addresses of cluster.machines.slice(0, 2)) {
      for (const address of addresses) cluster.kill(address);
      cluster.run(500);
      for (const address of addresses) cluster.restart(address);
      const reasons = await awaitReady(cluster, probeOf(cluster, ...addresses));
      assert.match(reasons, /has not joined.*being given its roles/);
      assert.deepEqual(tolerances(cluster), [2, 2]);
    }
  }
});

Deno.test("the others stay ready through the loss of a node and of the coordinator", async () => {
  const { cluster, probes } = await loaded({ ...slowly, nodes: 6 });
  const failures = [cluster.addresses[0], cluster.coordinators.addresses[0], cluster.addresses[1]];
  for (const address of failures) {
    cluster.kill(address);
    for (let step = 0; step < 20; step++, cluster.run(100)) {
      for (const probe of probes.slice(2)) assert.equal(await probe(), null);
    }
  }
});

Deno.test("a node that is cut off, taken for down or drained is not ready", async () => {
  const { cluster, probes: [probe] } = await loaded({}, 0);
  const [first, ...others] = cluster.addresses;
  for (
    const [cut, reason] of [
      [() => cluster.isolate(first), /cut off/],
      [() => cluster.cut(first, others), /for down/],
    ]
  ) {
    const mend = cut();
    cluster.run(4000);
    assert.match(await probe(), reason);
    mend();
    cluster.waitHealthy();
    assert.equal(await probe(), null);
  }
  cluster.drain(first);
  assert.match(await probe(), /drained/);
});

Deno.test("a start in order never stalls, be the folders empty or full", async () => {
  const fresh = new Cluster({ nodes: 1, defaultPartitions: 6 });
  await awaitReady(fresh, probeOf(fresh, fresh.addresses[0]));
  while (fresh.addresses.length < 5) await awaitReady(fresh, probeOf(fresh, fresh.addNode()));

  // Three nodes can bring the keyspace back, but have no room to repair it.
  const { cluster } = await loaded({ disks: true, maxMemoryBytes: 2 * MiB }, 800, "sync");
  for (const address of cluster.addresses) cluster.kill(address);
  cluster.run(5000);
  for (const address of cluster.addresses) {
    await awaitReady(cluster, probeOf(cluster, cluster.restart(address)));
    cluster.run(3000);
  }
  cluster.waitHealthy();
  assert.equal(cluster.get("799"), VALUE);
});

Deno.test("after a cold start, a repair keeps out only the last node to join", async () => {
  const { cluster } = await loaded({ ...slowly, disks: true }, 200, "sync");
  for (const address of cluster.addresses) cluster.kill(address);
  cluster.folders.delete(cluster.addresses[0]);
  const probes = cluster.addresses.map((address) => probeOf(cluster, cluster.restart(address)));
  cluster.runUntil(() => cluster.live.every(({ machine }) => machine.map !== null));
  cluster.run(300);
  assert.notEqual(cluster.admin({ command: "status" }).repair, null);
  const reasons = [];
  for (const probe of probes) reasons.push(await probe());
  assert.deepEqual(reasons.filter(Boolean), ["this node is being given its roles"]);
});

Deno.test("a node restarted with too little memory holds up a rolling restart", async () => {
  const { cluster } = await loaded({ maxMemoryBytes: 4 * MiB }, 1500);
  const [first] = cluster.addresses;
  cluster.node(first).options.identity.maxMemoryBytes = MiB;
  const probe = probeOf(cluster, cluster.restart(first));
  cluster.run(500);
  cluster.waitHealthyOrShort();
  assert.match(await probe(), /too little memory/);
});

Deno.test("a node that returns on another's machine is not kept waiting", async () => {
  const { cluster } = await loaded({ cores: 1, disks: true }, 20, "sync");
  const [first, second] = cluster.addresses;
  cluster.machineNames.set(first, cluster.machineNames.get(second));
  await awaitReady(cluster, probeOf(cluster, cluster.restart(first)));
  assert.deepEqual(tolerances(cluster), [2, 1]);
});
