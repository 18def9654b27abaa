/** Losing, draining and restarting real nodes under load, in every tier. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { connect as dial } from "node:net";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Cluster, type Server, until } from "../../bench/cluster.ts";
import { TIERS } from "../../protocol/admin.ts";
import { Writer } from "../../protocol/bytes.ts";
import { Opcode, writeMessage } from "../../protocol/x253.ts";
import { connect, WeftError } from "../../src/client/mod.ts";
import { partitionOfSlot, slotOf } from "../../src/placement/slots.ts";
import { weft } from "../cli/weft.ts";
import { story } from "../support/story.ts";
import { Traffic } from "../support/traffic.ts";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const PARTITIONS = 18;
const LARGE = "a binary of 50 MB";

function sourceFiles(): Map<string, Uint8Array> {
  const paths = ["src", "protocol"]
    .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
  return new Map(paths.map((path) => [path.slice(ROOT.length), readFileSync(path)]));
}

async function run(cluster: Cluster, line: string): Promise<string> {
  const { code, stdout, stderr } = await weft(line, cluster.coordinator!.address);
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

/** Stop-Server or Start-Server. */
async function tell(node: Server, opcode: number): Promise<void> {
  const out = new Writer();
  writeMessage(out, opcode, 7, "maintenance");
  const socket = dial(node.port, "127.0.0.1");
  socket.write(out.take());
  const [reply] = await once(socket, "data");
  socket.destroy();
  assert.deepEqual([...reply], [Opcode.Ack, 0, 7], String(reply));
}

/** With no tolerance left, a node that a busy machine holds up makes its keys unavailable a while. */
async function patiently<T>(call: () => Promise<T>): Promise<T> {
  const [result] = await until(
    "the keys to be available",
    () =>
      call().then((result) => [result], (error) => {
        assert(error instanceof WeftError && error.code === "unavailable", error);
      }).then((results) => results ?? null),
  );
  return result;
}

Deno.test("a cluster heals, shrinks and grows", async (t) => {
  await using cluster = await Cluster.start({
    nodes: 6,
    keyspaces: Object.fromEntries(TIERS.map((tier) => [tier, { tier, partitions: PARTITIONS }])),
  });
  const { nodes, servers } = cluster;
  const step = story(t, () => cluster.log);
  await using stack = new AsyncDisposableStack();
  const clients = await Promise.all(
    TIERS.map(async (keyspace) =>
      stack.use(await connect({ servers, keyspace, timeoutMs: 60_000 }))
    ),
  );
  const files = sourceFiles();
  files.set(LARGE, createHash("shake128", { outputLength: 50e6 }).digest());
  for (const client of clients) await client.putMany(files);

  async function readBack(): Promise<void> {
    for (const [index, client] of clients.entries()) {
      const values = await patiently(() => client.getMany(files.keys()));
      for (const [at, [path, bytes]] of [...files].entries()) {
        assert(values[at] && Buffer.compare(values[at], bytes) === 0, `${TIERS[index]}: ${path}`);
      }
    }
  }

  /** No request fails during `action`, and afterwards the cluster is whole and has every byte. */
  const underLoad = (name: string, action: () => Promise<void>) =>
    step(name, async () => {
      await using traffic = await Traffic.start(servers, TIERS);
      await traffic.flows();
      await action();
      await cluster.settled();
      await traffic.flows();
      await readBack();
    });

  const stateOf = (node: Server, state: string) =>
    cluster.status((status) =>
      status.nodes.some((one) => one.address === node.address && one.state === state)
    );

  /** Kills them at once, and reads everything back while writing more. Then restarts them. */
  async function outlive(victims: Server[]): Promise<void> {
    await Promise.all(victims.map((node) => node.stop()));
    const more = new Map(Array.from({ length: 100 }, (_, index) => {
      const path = `file ${index} without ${victims.map(({ port }) => port)}`;
      return [path, Buffer.alloc(index * index, path)];
    }));
    const writing = clients.map((client) => patiently(() => client.putMany(more)));
    await Promise.all([readBack(), ...writing]);
    for (const [path, bytes] of more) files.set(path, bytes);
    for (const node of victims) node.start();
    await cluster.settled();
  }

  await step("every byte outlives SIGKILL of two nodes", () => outlive([nodes[0], nodes[1]]));
  await step("and of two others after the repair", () => outlive([nodes[2], nodes[4]]));

  await step("weft verify finds every rebuilt chunk right", async () => {
    await readBack();
    await cluster.settled();
    assert.match(await run(cluster, "verify"), /^Checked [\d,]+ chunks: no mismatch\.\n$/);
    // The later steps move everything many times.
    files.delete(LARGE);
    for (const client of clients) await client.delete(LARGE);
  });

  await underLoad("weft drain leaves a node that nobody misses", async () => {
    assert.match(await run(cluster, `drain ${servers[3]}`), /holds no role now/);
    await nodes[3].stop();
    const { keyspaces } = await cluster.status();
    assert.deepEqual(keyspaces.map(({ tolerates }) => tolerates), [2, 2, 2, 2]);
    nodes[3].start();
  });

  await underLoad("Stop-Server idles a node, and Start-Server brings it back", async () => {
    await tell(nodes[5], Opcode.StopServer);
    await stateOf(nodes[5], "idle");
    await tell(nodes[5], Opcode.StartServer);
    await cluster.status((status) => status.nodes.every(({ primaries }) => primaries > 0));
  });

  await underLoad("a rolling restart by SIGTERM never lowers the tolerance", async () => {
    for (const node of nodes) {
      assert.equal(await node.stop("SIGTERM"), 0, node.log);
      const { keyspaces } = await cluster.status();
      assert.deepEqual(keyspaces.map(({ tolerates }) => tolerates), [2, 2, 2, 2], cluster.log);
      node.start();
      await cluster.settled();
    }
  });

  await underLoad("keyspace set --tolerate 3 adds backups", async () => {
    await Promise.all(
      ["default", ...TIERS].map((name) => run(cluster, `keyspace set ${name} --tolerate 3`)),
    );
    await cluster.status(({ keyspaces }) => keyspaces.every(({ tolerates }) => tolerates === 3));
  });
  await step("and then three nodes may die at once", () => outlive(nodes.slice(3)));

  await step("a true loss gives errors until accept-loss, which names what is gone", async () => {
    for (const name of TIERS) {
      await cluster.admin.send("set-keyspace", { name, settings: { tolerate: 0 } });
    }
    await cluster.settled();
    await nodes[0].stop();
    await stateOf(nodes[0], "down");
    const paths = [...files.keys()];
    await Promise.all(clients.map(async (client, index) => {
      const before = await Promise.allSettled(
        paths.map((path) => client.get(path, { timeoutMs: 2000 })),
      );
      const report = await run(cluster, `keyspace accept-loss ${TIERS[index]}`);
      const lost = [...report.matchAll(/^ *(\d+) +\d+-\d+/gm)].map((match) => Number(match[1]));
      assert(lost.length > 0 && lost.length < PARTITIONS, report);
      const values = await client.getMany(paths);
      paths.forEach((path, at) => {
        const key = Buffer.from(path);
        if (!lost.includes(partitionOfSlot(slotOf(key, 0, key.length), PARTITIONS))) {
          return assert.equal(Buffer.compare(values[at]!, files.get(path)!), 0, path);
        }
        assert(before[at].status === "rejected" && before[at].reason instanceof WeftError, path);
        assert.equal(values[at], null, path);
      });
      await client.putMany(files);
    }));
    await cluster.settled();
    await readBack();
  });
});
