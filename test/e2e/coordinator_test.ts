/** Real coordinators die, with and without their memory, while clients go on. */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Cluster, freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { Wire } from "../../bench/healing/wire.ts";
import { TIERS } from "../../protocol/admin.ts";
import { Admin } from "../../src/client/admin.ts";
import { SKIP_ETCD, startEtcd } from "../support/etcd.ts";
import { story } from "../support/story.ts";
import { Traffic } from "../support/traffic.ts";

/** 2+2 groups fit four nodes, and outlast a false suspicion beside the node that a step kills. */
const KEYSPACES = Object.fromEntries(TIERS.map((tier) => [
  tier,
  { tier, partitions: 8, ...tier !== "replicate" && { data: 2 } },
]));

/** Shows that a coordinator is at work: only a failover lets the traffic go on. */
async function survivesLoss(cluster: Cluster, node: Server, traffic: Traffic): Promise<void> {
  await node.stop();
  await traffic.flows();
  node.start();
  await cluster.settled();
}

Deno.test("a lone coordinator", async (t) => {
  const folder = mkdtempSync(join(tmpdir(), "weft-coordinator-"));
  const wipe = () => rmSync(folder, { recursive: true, force: true });
  await using stack = new AsyncDisposableStack();
  stack.defer(wipe);
  const cluster = stack.use(
    await Cluster.start({
      nodes: 4,
      coordinatorArgs: ["--data-dir", folder],
      keyspaces: KEYSPACES,
    }),
  );
  const { nodes } = cluster;
  const coordinator = cluster.coordinator!;
  const step = story(t, () => cluster.log);
  const traffic = stack.use(await Traffic.start(cluster.servers, TIERS));

  await step("is not needed for traffic, and the nodes say that it is gone", async () => {
    await coordinator.stop();
    await traffic.flows();
    const status = await cluster.status(({ coordinator }) => coordinator === null);
    assert.equal(status.health, "degraded");
    assert.match(status.warnings.join(), /no coordinator answers/);
  });

  await step("resumes from --data-dir, and fails over a node that died meanwhile", async () => {
    await nodes[0].stop();
    coordinator.start();
    await traffic.flows();
    nodes[0].start();
    await cluster.settled();
  });

  await step("without --data-dir, relearns the map from the nodes", async () => {
    const before = await cluster.status();
    await coordinator.stop();
    coordinator.command.splice(coordinator.command.indexOf("--data-dir"), 2);
    coordinator.start();
    const after = await cluster.settled();
    assert(after.epoch >= before.epoch);
    assert.deepEqual(after.keyspaces.map(({ name }) => name), ["default", ...TIERS]);
    await survivesLoss(cluster, nodes[1], traffic);
  });

  await step("then waits for a node that it has not heard, until told not to", async () => {
    await coordinator.stop();
    await nodes[2].stop();
    coordinator.start();
    await cluster.status(({ warnings }) => warnings.join().includes(`for ${nodes[2].address}`));
    await cluster.admin.send("drain", { address: nodes[2].address });
    await traffic.flows();
    await cluster.settled();
  });
});

Deno.test("the node that embeds the coordinator restarts with nothing", async () => {
  await using cluster = await Cluster.start({ nodes: 4, embedded: true, keyspaces: KEYSPACES });
  await using traffic = await Traffic.start(cluster.servers, TIERS);
  await traffic.flows();
  await cluster.nodes[0].stop();
  cluster.nodes[0].start();
  await traffic.flows();
  assert.equal((await cluster.settled()).nodes.length, 4);
});

Deno.test("coordinators on etcd", { ignore: SKIP_ETCD }, async (t) => {
  await using stack = new AsyncDisposableStack();
  const etcd = stack.adopt(await startEtcd(), (etcd) => etcd.close());
  const coordinatorArgs = ["--etcd", etcd.url];
  const cluster = stack.use(
    await Cluster.start({ nodes: 4, coordinatorArgs, keyspaces: KEYSPACES }),
  );
  const port = await freePort();
  const command = [...weftCommand(), "coordinator", "--port", `${port}`, ...coordinatorArgs];
  const coordinators = [cluster.coordinator!, new Server(port, command).start()];
  for (const coordinator of coordinators) stack.use(coordinator);
  // Either may be stopped or paused, so requests for the status go through the nodes.
  cluster.coordinator = null;
  const step = story(t, () => coordinators.map(({ log }) => log).join("---\n") + cluster.log);
  const { nodes } = cluster;
  const traffic = stack.use(await Traffic.start(cluster.servers, TIERS));

  /** Asks a node that no step stops. */
  const leader = (except?: Server) =>
    until("a leader", async () => {
      const status = await new Admin(nodes[3].address).send("status", {}).catch(() => null);
      return coordinators.find((one) => one !== except && one.address === status?.coordinator);
    });

  await step("a standby passes requests on to the leader", async () => {
    const { address } = await leader();
    const standby = coordinators.find((one) => one.address !== address)!;
    const status = await until(
      "the standby to answer",
      () => new Admin(standby.address).send("status", {}).catch(() => null),
    );
    assert.equal(status.coordinator, address);
  });

  await step("the standby takes over when the leader and a node die together", async () => {
    const first = await leader();
    using wire = new Wire(nodes[3]);
    await until("the nodes to know the standby", async () => {
      return (await wire.map())?.coordinators.length === 2;
    });
    await Promise.all([first.stop(), nodes[0].stop()]);
    await traffic.flows();
    await leader(first);
    first.start();
    nodes[0].start();
    await cluster.settled();
  });

  await step("a leader that wakes up deposed changes nothing", async () => {
    const deposed = await leader();
    deposed.signal("SIGSTOP");
    const successor = await leader(deposed);
    await new Admin(successor.address).send("create-keyspace", {
      name: "newer",
      options: { tier: "replicate", partitions: 1 },
    });
    deposed.signal("SIGCONT");
    await survivesLoss(cluster, nodes[1], traffic);
    const status = await cluster.status();
    assert.equal(status.coordinator, successor.address);
    assert(status.keyspaces.some(({ name }) => name === "newer"));
  });

  await step("traffic goes on without etcd, and failover once it is back", async () => {
    await etcd.kill();
    await traffic.flows();
    await nodes[2].stop();
    await etcd.restart();
    await traffic.flows();
    nodes[2].start();
    await cluster.settled();
  });

  await step("an etcd that has lost its data gets the map back from the nodes", async () => {
    const { epoch } = await cluster.status();
    await etcd.restart({ wipe: true });
    await cluster.status((status) => status.epoch > epoch && status.health === "healthy");
    await survivesLoss(cluster, nodes[0], traffic);
    assert.equal((await cluster.status()).keyspaces.length, 5);
  });
});
