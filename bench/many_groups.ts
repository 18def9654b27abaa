/**
 * How repair time grows with the number of groups, when there is next to nothing to copy: from
 * SIGKILL of one of six nodes until `status` says healthy. Each run has a cluster of its own.
 */
import { setTimeout as delay } from "node:timers/promises";
import type { KeyspaceOptions } from "../protocol/admin.ts";
import { connect } from "../src/client/mod.ts";
import { DEFAULT_PARTITIONS } from "../src/coordinator/mod.ts";
import { Cluster, until } from "./cluster.ts";
import { atMost, type Benchmark, median, reported } from "./figure.ts";
import { fill, numberedKeys } from "./healing/fill.ts";

/** A status takes the coordinator time for each group, so asking more often would slow the repair. */
const POLL_MS = 75;

export const measure: Benchmark = async ({ quick }) => {
  const [few, many, keyspaceCount] = quick ? [320, 512, 3] : [1024, 4096, 50];
  const fewTimes: number[] = [];
  const manyTimes: number[] = [];
  while (fewTimes.length < (quick ? 1 : 3)) {
    fewTimes.push(await repairSeconds(emptyPartitions(few), 0));
    manyTimes.push(await repairSeconds(emptyPartitions(many), 0));
  }
  const keyspaces = Array.from({ length: keyspaceCount }, (_, at) => [
    `small${at}`,
    { tier: at % 2 === 0 ? "replicate" : "hybrid" },
  ]);
  const show = (count: number) => count.toLocaleString("en");
  const list = (times: number[]) => times.map((seconds) => seconds.toFixed(2)).join(", ");
  return [
    atMost(
      4,
      `Repair time with ${show(many)} empty partitions, over ${show(few)}`,
      median(manyTimes) / median(fewTimes),
      "x",
      `medians of ${list(manyTimes)} s and of ${list(fewTimes)} s`,
    ),
    reported(
      `Repair time with ${keyspaceCount} keyspaces of 20 keys`,
      await repairSeconds(Object.fromEntries(keyspaces), 20),
      "s",
      "256 partitions each; half are `replicate` and half `hybrid`",
    ),
  ];
};

/** Those of the default keyspace are among them. */
function emptyPartitions(count: number): Record<string, KeyspaceOptions> {
  return { empty: { tier: "replicate", partitions: count - DEFAULT_PARTITIONS } };
}

async function repairSeconds(
  keyspaces: Record<string, KeyspaceOptions>,
  keyCount: number,
): Promise<number> {
  await using cluster = await Cluster.start({ nodes: 6, keyspaces });
  for (const keyspace of keyCount > 0 ? Object.keys(keyspaces) : []) {
    await using client = await connect({ servers: cluster.servers, keyspace });
    await fill(client, numberedKeys(keyCount));
  }
  const startMs = performance.now();
  await cluster.nodes[0].stop();
  await until("a healthy cluster", async () => {
    await delay(POLL_MS);
    const { health, nodes } = await cluster.status();
    return health === "healthy" && nodes.some(({ state }) => state === "down");
  });
  return (performance.now() - startMs) / 1000;
}
