/**
 * Five nodes get the `--max-memory` that `weft plan` gives for 3M sessions of 400 B, and are filled with
 * those. Two are killed together. From that moment a client reads as many keys at random and then
 * overwrites every key; any error or miss fails the benchmark. The two are started again, the cluster
 * heals, and the client reads once more.
 *
 * A node's peak RSS is the kernel's high-water mark for its whole run, and its idle RSS is taken once the
 * empty cluster has settled. The figure is that of the worst node.
 */
import { type TierName, TIERS } from "../protocol/admin.ts";
import { DEFAULT_PARTITIONS } from "../src/coordinator/mod.ts";
import { advise, type Estimate } from "../src/plan/mod.ts";
import { Cluster } from "./cluster.ts";
import { atMost, type Benchmark, type Figure, internal, reported } from "./figure.ts";
import { usedBytesOf, weftBench } from "./generators.ts";
import { startValkey, valkeyName } from "./valkey.ts";

const MIB = 2 ** 20;
const SESSIONS = { keyBytes: 24, valueBytes: 400, expires: false };
const CLUSTER = { nodes: 5, tolerate: 2, data: 3, partitions: DEFAULT_PARTITIONS };
/** The least that a quick run gives a node. */
const LIMIT_BYTES_MIN = 16 * MIB;

function sessions(count: number): string {
  return `--records ${count} --value-size ${SESSIONS.valueBytes} --batch 50 --clients 16`;
}

function inMiB(bytes: number): string {
  return `${Math.round(bytes / MIB).toLocaleString("en-US")} MiB`;
}

async function loseTwo({ tier, data, maxMemoryBytes }: Estimate, count: number) {
  const limitBytes = Math.max(LIMIT_BYTES_MIN, maxMemoryBytes);
  await using cluster = await Cluster.start({
    nodes: CLUSTER.nodes,
    nodeArgs: () => ["--max-memory", `${limitBytes}`],
    keyspaces: { sessions: { tier, data } },
  });
  const idleBytes = cluster.nodes.map((node) => node.rssBytes);
  const run = (workloads: string) =>
    weftBench(
      `--server ${cluster.servers[0]} --keyspace sessions ${sessions(count)} ` +
        `--no-load --distribution uniform --workload ${workloads}`,
    );
  await run("load");
  const { keyspaces } = await cluster.status(({ keyspaces }) => keyspaces[1].keys === count);
  const lost = cluster.nodes.slice(-2);
  await Promise.all(lost.map((node) => node.stop()));
  await run("c,load");
  for (const node of lost) node.start();
  await cluster.settled();
  await run("c");
  const peakBytes = Math.max(...cluster.nodes.map((node, at) => node.peakRssBytes - idleBytes[at]));
  return { limitBytes, storedBytes: keyspaces[1].storedBytes, peakBytes };
}

async function valkeyBytesFor(count: number): Promise<number> {
  await using valkey = await startValkey();
  const emptyBytes = await usedBytesOf(valkey.port);
  await weftBench(`--protocol resp --server ${valkey.address} --workload load ${sessions(count)}`);
  return 3 * (await usedBytesOf(valkey.port) - emptyBytes);
}

export const measure: Benchmark = async ({ quick }) => {
  const peer = valkeyName();
  const count = quick ? 20_000 : 3e6;
  const { estimates, valkeyBytes: plannedValkeyBytes } = advise({ ...SESSIONS, ...CLUSTER, count });
  const valkeyBytes = await valkeyBytesFor(count);
  const figures: Figure[] = [];
  for (const tier of TIERS) {
    const estimate = estimates.find((one) => one.tier === tier) as Estimate;
    const { limitBytes, storedBytes, peakBytes } = await loseTwo(estimate, count);
    const buyBytes = CLUSTER.nodes * limitBytes;
    const name = nameOf(tier);
    const columns = { Weft: inMiB(buyBytes), [`Three ${peer}`]: inMiB(valkeyBytes) };
    const stored = `${inMiB(buyBytes)} for ${inMiB(storedBytes)}`;
    const peak = `${inMiB(peakBytes)} of ${inMiB(limitBytes)}`;
    figures.push(
      reported(name, buyBytes / valkeyBytes, "x", undefined, columns),
      ...[
        atMost(
          1.3,
          `Memory to buy over stored bytes, ${name}`,
          buyBytes / storedBytes,
          "x",
          stored,
        ),
        atMost(
          1.1,
          "Its peak RSS above idle, over `--max-memory`",
          peakBytes / limitBytes,
          "x",
          peak,
        ),
      ].map(internal),
    );
  }
  const detail = `${inMiB(plannedValkeyBytes)} against a \`used_memory\` of ${inMiB(valkeyBytes)}`;
  const what = `The plan's figure for three copies in ${peer}, over the real one`;
  return [...figures, internal(reported(what, plannedValkeyBytes / valkeyBytes, "x", detail))];
};

function nameOf(tier: TierName): string {
  return tier === "replicate" ? "`replicate`" : `\`${tier}\` 3+2`;
}
