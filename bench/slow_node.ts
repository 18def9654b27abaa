/**
 * One node of five turns slow: every connection of it, to peers, clients and the coordinator, gains
 * 50 ms each way. Newer nodes dial older ones, so a relay in front of the first node carries all but
 * its link to the coordinator, and it joins through a second. "Normal" is measured on another
 * cluster, with no relay to lengthen it.
 */
import { setTimeout as delay } from "node:timers/promises";
import { TIERS } from "../protocol/admin.ts";
import { Cluster, freePort } from "./cluster.ts";
import { atMost, type Benchmark, internal, reported } from "./figure.ts";
import { Relay } from "./latency/relay.ts";
import { describe, KEYSPACES, type Latencies, SteadyLoad } from "./latency/steady_load.ts";

const DELAY_MS = 50;
const NOTICE_MS = 5000;
/** No node can be set aside in less, so this shows what the delay costs by itself. */
const UNNOTICED_MS = 1000;

interface Scale {
  keyCount: number;
  warmUpMs: number;
  windowMs: number;
}

export const measure: Benchmark = async ({ quick }) => {
  const scale = quick
    ? { keyCount: 1000, warmUpMs: 200, windowMs: 1000 }
    : { keyCount: 30_000, warmUpMs: 10_000, windowMs: 20_000 };
  const normal = await measureNormal(scale);
  const { unnoticed, aside, returnSeconds } = await measureSlow(scale);
  return [
    ...TIERS.map((tier) =>
      atMost(
        2,
        `\`${tier}\`: p50, p99 of writes`,
        aside[tier].writes.p99Ms / normal[tier].writes.p99Ms,
        "x",
        `in the first second ${describe(unnoticed[tier].writes)}`,
        { "With a slow node": describe(aside[tier].writes), Normal: describe(normal[tier].writes) },
      )
    ),
    internal(
      reported(
        "From the delay's end to `healthy`",
        returnSeconds,
        "s",
        "10 s of it is the hold-off",
      ),
    ),
  ];
};

async function measureNormal({ keyCount, warmUpMs, windowMs }: Scale): Promise<Latencies> {
  await using cluster = await Cluster.start({ nodes: 5, keyspaces: KEYSPACES });
  await using load = await SteadyLoad.fill(cluster.servers, keyCount);
  await load.run(warmUpMs + NOTICE_MS);
  return await load.run(windowMs);
}

async function measureSlow({ keyCount, warmUpMs, windowMs }: Scale) {
  using relay = new Relay();
  const [toNode, toCoordinator] = [await freePort(), await freePort()];
  const relayed = ["--advertise", `127.0.0.1:${toNode}`, "--join", `127.0.0.1:${toCoordinator}`];
  await using cluster = await Cluster.start({
    nodes: 0,
    nodeArgs: (index) => index === 0 ? relayed : [],
  });
  await relay.forward(toCoordinator, cluster.coordinator!.port);
  await relay.forward(toNode, (await cluster.addNode()).port);
  await cluster.settled();
  while (cluster.nodes.length < 5) await cluster.addNode();
  await cluster.settled();
  for (const [name, options] of Object.entries(KEYSPACES)) {
    await cluster.admin.send("create-keyspace", { name, options });
  }
  await cluster.settled();
  await using load = await SteadyLoad.fill(cluster.servers.slice(1), keyCount);
  await load.run(warmUpMs);

  relay.delayMs = DELAY_MS;
  const slowedAtMs = performance.now();
  const unnoticed = await load.run(UNNOTICED_MS);
  // Not awaited, so that requests which it leaves waiting cannot put off the window.
  const noticing = load.run(slowedAtMs + NOTICE_MS - performance.now());
  const window = delay(slowedAtMs + NOTICE_MS - performance.now()).then(() => load.run(windowMs));
  const [aside] = await Promise.all([window, noticing]);

  relay.delayMs = 0;
  const mendedAtMs = performance.now();
  await cluster.settled();
  return { unnoticed, aside, returnSeconds: (performance.now() - mendedAtMs) / 1000 };
}
