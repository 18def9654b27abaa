/** Reshapes of real processes, asked for as an operator would. */
import assert from "node:assert/strict";
import { Cluster } from "../../bench/cluster.ts";
import { fill, numberedKeys } from "../../bench/healing/fill.ts";
import { connect } from "../../src/client/mod.ts";
import { weft } from "../cli/weft.ts";
import { checkAll, entriesOf, putAll, Scratch } from "../disk/real_cluster.ts";
import { story } from "../support/story.ts";
import { Ledger } from "../upgrade/ledger.ts";
import { checkSound } from "../upgrade/rig.ts";

async function succeed(cluster: Cluster, line: string): Promise<string> {
  const { code, stdout, stderr } = await weft(line, cluster.coordinator!.address);
  assert.equal(code, 0, stderr);
  return stdout;
}

Deno.test("a keyspace changes its shape under checked writes", async (t) => {
  using scratch = new Scratch();
  await using cluster = await Cluster.start({
    nodes: 6,
    // With the ballast, slow enough to be caught midway.
    nodeArgs: (index) => ["--data-dir", scratch.path(index), "--repair-rate", "256KiB"],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
  });
  const step = story(t, () => cluster.log);
  const set = (flags: string) => succeed(cluster, `keyspace set default ${flags}`);
  const midway = () => cluster.status(({ keyspaces: [{ reshape }] }) => (reshape?.done ?? 0) > 0.1);
  const small = entriesOf("small", 300, 300);
  const ballast = entriesOf("ballast", 600, 8000);
  const ledger = new Ledger(
    await connect({ servers: cluster.servers, timeoutMs: 30_000 }),
    "ledger",
    1,
  );
  await using stack = new AsyncDisposableStack();
  stack.defer(() => ledger.stop());
  const check = async (shape: string, entries: Map<string, string>) => {
    const { keyspaces } = JSON.parse(await succeed(cluster, "status --json"));
    const shapes = keyspaces.map((one) =>
      [one.tier, one.data, one.partitions, one.persist, one.backups, one.reshape].join(" ").trim()
    );
    assert.deepEqual(shapes, [shape]);
    await ledger.flows();
    await ledger.check();
    await checkAll(cluster, "default", entries);
  };

  await step("status names the command that makes it persistent", async () => {
    await putAll(cluster, "default", small);
    const { health, warnings } = await cluster.status(({ warnings }) => warnings.length > 0);
    assert.equal(health, "healthy");
    const [, flags] = /default is not persistent.*`weft keyspace set default (.*)`/.exec(
      warnings[0],
    )!;
    assert.match(
      await set(`${flags} --partitions 12 --wait`),
      /is now replicate x3, persist async/,
    );
    assert.deepEqual((await cluster.settled()).warnings, []);
    await check("replicate 1 12 async memory", small);
  });
  await step("it goes through every tier, persistence and place of backups", async () => {
    for (
      const [flags, shape] of [
        ["--tier hybrid --data 2 --persist sync", "hybrid 2 12 sync memory"],
        [
          "--tier all-encoding --data 4 --partitions 8 --persist off",
          "all-encoding 4 8 off memory",
        ],
        ["--tier replicate --backups disk --partitions 5", "replicate 1 5 off disk"],
        ["--backups memory --persist sync --partitions 24", "replicate 1 24 sync memory"],
      ]
    ) {
      await set(`${flags} --wait`);
      await check(shape, small);
    }
  });
  await step("the command that it prints turns it back, and a third shape is refused", async () => {
    await putAll(cluster, "default", ballast);
    const started = await set("--tier all-encoding --partitions 30");
    assert.match(started, /^Reshaping keyspace default from replicate x3 .*to all-encoding 3\+2/);
    assert.equal((await midway()).health, "degraded");
    const [third, status] = await Promise.all([
      weft("keyspace set default --tier hybrid", cluster.servers[0]),
      succeed(cluster, "status"),
    ]);
    assert.notEqual(third.code, 0);
    assert.match(status, /^reshape: default to all-encoding 3\+2 \(30 partitions\), \d+% done/m);
    const [, back] = /^ {2}weft (.*)$/m.exec(started)!;
    assert.match(await succeed(cluster, `${back} --wait`), /^Turning keyspace default back/);
    await check("replicate 1 24 sync memory", ballast);
  });
  await step("a node is killed midway", async () => {
    await set("--tier all-encoding");
    await midway();
    await cluster.nodes[5].stop();
    await set("--wait");
    await check("all-encoding 3 24 sync memory", ballast);
  });
  await step("every process is killed midway, and it goes on once they are back", async () => {
    await set("--tier hybrid --data 2");
    await midway();
    await ledger.stop();
    const running = cluster.processes.filter(({ isRunning }) => isRunning);
    await Promise.all(running.map((server) => server.stop()));
    for (const server of running) server.start();
    assert.equal((await cluster.status()).keyspaces[0].reshape?.goal.tier, "hybrid");
    await checkSound(cluster);
    assert.equal((await cluster.status()).keyspaces[0].tier, "hybrid");
    await using db = await connect({ servers: cluster.servers });
    await ledger.check(db);
    await checkAll(cluster, "default", ballast);
  });
});

Deno.test("a reshape that does not fit is refused, with the figure", async () => {
  await using cluster = await Cluster.start({
    nodes: 3,
    nodeArgs: () => ["--max-memory", "16MiB"],
    keyspaces: { coded: { tier: "all-encoding", data: 2, tolerate: 1, partitions: 32 } },
  });
  await using db = await connect({ servers: cluster.servers, keyspace: "coded" });
  await fill(db, numberedKeys(6000));
  await cluster.status(({ keyspaces }) => keyspaces[1].keys === 6000);
  const { code, stderr } = await weft("keyspace set coded --tier replicate", cluster.servers[0]);
  assert.equal(code, 3);
  assert.match(stderr, /lacks \d+ MiB of memory \(\d+ MiB on 127\.0\.0\.1:\d+/);
  const { health, level } = await cluster.status();
  assert.deepEqual({ health, level }, { health: "healthy", level: 1 });
});
