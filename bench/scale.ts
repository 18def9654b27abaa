/**
 * One node at sizes where shortcuts would show. A pause is the longest round trip of a PING sent every
 * millisecond; Redis's under the same load shows how much of that is the machine's.
 */
import { setTimeout as delay } from "node:timers/promises";
import { Cluster, type Server } from "./cluster.ts";
import { atLeast, atMost, type Benchmark, type Figure, median } from "./figure.ts";
import { pingDuring, redisCli, startRedis, weftBench } from "./generators.ts";

const GiB = 2 ** 30;
const SMALL = "--value-size 8,32 --batch 100 --clients 4";

function startNode(): Promise<Cluster> {
  const nodeArgs = () => ["--max-memory", "9GiB"];
  return Cluster.start({ nodes: 1, embedded: true, ports: ["--resp-port"], nodeArgs });
}

function pause(limitMs: number, during: string, timesMs: number[], more = ""): Figure {
  const rare = timesMs[Math.floor(timesMs.length * 0.999)].toFixed(1);
  const detail = `p99.9 ${rare} ms of ${timesMs.length.toLocaleString("en")} pings${more}`;
  return atMost(limitMs, `Longest pause ${during}`, timesMs[timesMs.length - 1], "ms", detail);
}

export const measure: Benchmark = async ({ quick }) => {
  const scale = quick ? 0.002 : 1;
  return [...await measureGrowth(scale), ...await measureWalks(scale), await measureLarge(scale)];
};

async function cpuUsPerOperation(server: Server, target: string, records: number): Promise<number> {
  const samples = [];
  for (let round = 0; round < 3; round++) {
    const beforeMs = server.cpuMs;
    const line = `--no-load --distribution uniform --records ${records} --seed ${round}`;
    const { operations } = await weftBench(
      `${target} ${SMALL} ${line} --operations ${Math.min(records * 2, 4e6)}`,
    );
    samples.push((server.cpuMs - beforeMs) * 1000 / operations);
  }
  return median(samples);
}

async function grow(server: Server, target: string, respPort: number, scale: number) {
  const load = (records: number) =>
    weftBench(`${target} ${SMALL} --workload load --records ${records * scale}`);
  await load(1e5);
  const baseBytes = server.rssBytes;
  const at = async (records: number) => ({
    timesMs: await pingDuring(respPort, () => load(records)),
    bytesPerKey: (server.rssBytes - baseBytes) / ((records - 1e5) * scale),
    cpuUs: await cpuUsPerOperation(server, target, records * scale),
  });
  return [await at(2e6), await at(2e7)];
}

async function measureGrowth(scale: number): Promise<Figure[]> {
  await using cluster = await startNode();
  const [node] = cluster.nodes;
  const [small, large] = await grow(
    node,
    `--server ${node.address}`,
    node.portOf("--resp-port"),
    scale,
  );
  await cluster.stop();
  await using redis = await startRedis();
  const theirs = await grow(redis, `--protocol resp --server ${redis.address}`, redis.port, scale);
  const both = (field: "cpuUs" | "bytesPerKey", digits: number, unit: string) => {
    const [a, b, c, d] = [large, small, theirs[1], theirs[0]].map((one) =>
      one[field].toFixed(digits)
    );
    return [
      large[field] / small[field],
      "x",
      `${a} over ${b} ${unit}; Redis ${c} over ${d}`,
    ] as const;
  };
  return [
    pause(
      10,
      "while growing to 20M keys",
      large.timesMs,
      `; Redis's longest ${theirs[1].timesMs.at(-1)?.toFixed(1)} ms`,
    ),
    atMost(1.3, "CPU per operation at 20M keys, over 2M", ...both("cpuUs", 2, "µs")),
    atMost(1.05, "Bytes per key at 20M keys, over 2M", ...both("bytesPerKey", 1, "B")),
  ];
}

/** Overwriting with smaller values leaves most of every page free, and so starts a compaction. */
async function measureWalks(scale: number): Promise<Figure[]> {
  await using cluster = await startNode();
  const [node] = cluster.nodes;
  const port = node.portOf("--resp-port");
  const load = (bytes: number) =>
    weftBench(
      `--server ${node.address} --workload load --batch 100 --clients 4 --records ${
        5e6 * scale
      } --value-size ${bytes}`,
    );
  await load(200);
  const fullBytes = node.rssBytes;
  const compacting = await pingDuring(port, async () => {
    await load(8);
    for (let before = Infinity; node.rssBytes < before - 2 ** 20; await delay(1000 * scale)) {
      before = node.rssBytes;
    }
  });
  const freed = `; RSS fell from ${fullBytes >> 20} to ${node.rssBytes >> 20} MiB`;
  const walking = await pingDuring(port, async () => {
    for (const line of ["dbsize", "keys *77777", "scan 0 count 100000", "info", "flushall"]) {
      await redisCli(port, line);
    }
  });
  return [
    pause(10, "during a compaction of 5M keys", compacting, freed),
    pause(20, "during DBSIZE, KEYS, SCAN, INFO and FLUSHALL on 5M keys", walking),
  ];
}

async function measureLarge(scale: number): Promise<Figure> {
  await using cluster = await startNode();
  const [node] = cluster.nodes;
  const records = Math.ceil(6 * GiB / 16_384 * scale);
  await weftBench(
    `--server ${node.address} --records ${records} --value-size 16KiB --batch 4 --workload c --distribution uniform`,
  );
  const { keyspaces: [{ payloadBytes }] } = await cluster.status();
  const detail = `RSS ${(node.rssBytes / GiB).toFixed(2)} GiB; read back at random and checked`;
  return atLeast(6, "Payload on one node", payloadBytes / GiB, "GiB", detail);
}
