/**
 * One node at sizes where shortcuts would show, and Valkey under the same load. A server with 2M keys
 * and one with 20M take turns at YCSB A, with uniform keys in batches of 100.
 */
import { setTimeout as delay } from "node:timers/promises";
import { Cluster, type Server } from "./cluster.ts";
import {
  atLeast,
  atMost,
  type Benchmark,
  type Figure,
  internal,
  median,
  reported,
} from "./figure.ts";
import { redisCli, weftBench } from "./generators.ts";
import { longestPause, pingDuring } from "./pauses.ts";
import { race } from "./rounds.ts";
import { startValkey, valkeyName } from "./valkey.ts";

const GiB = 2 ** 30;
const SMALL = "--value-size 8,32 --batch 100 --clients 4";

function startNode(): Promise<Cluster> {
  const nodeArgs = () => ["--max-memory", "9GiB"];
  return Cluster.start({ nodes: 1, embedded: true, ports: ["--resp-port"], nodeArgs });
}

export const measure: Benchmark = async ({ quick }) => {
  const scale = quick ? 0.002 : 1;
  return [
    ...await measureGrowth(scale),
    ...[...await measureWalks(scale), await measureLarge(scale)].map(internal),
  ];
};

interface Subject {
  server: Server;
  target: string;
  respPort: number;
}

async function grow({ server, target, respPort }: Subject, records: number, scale: number) {
  const line = (count: number) => `${target} ${SMALL} --records ${count * scale}`;
  await weftBench(`${line(1e5)} --workload load`);
  const baseBytes = server.rssBytes;
  const load = () => weftBench(`${line(records)} --workload load`);
  const pauses = await pingDuring(server, respPort, load);
  const bytesPerKey = (server.rssBytes - baseBytes) / ((records - 1e5) * scale);
  let seed = 0;
  const run = async () => {
    const work = `--no-load --distribution uniform --operations ${1.5e6 * scale} --seed ${seed++}`;
    const { operations, operationsPerSecond } = await weftBench(`${line(records)} ${work}`);
    return { operations, perSecond: operationsPerSecond };
  };
  return { pauses, bytesPerKey, contender: { name: `${records}`, servers: [server], run } };
}

/** Grows the first to 2M keys and the second to 20M. */
async function compare([first, second]: Subject[], scale: number) {
  const sizes = [await grow(first, 2e6, scale), await grow(second, 2e7, scale)];
  const scores = await race(scale < 1 ? 1 : 5, sizes.map(({ contender }) => contender));
  return sizes.map((size, at) => ({ ...size, cpuUs: median(scores[at].cpuUs) }));
}

async function compareWeft(scale: number) {
  await using first = await startNode();
  await using second = await startNode();
  const subjects = [...first.nodes, ...second.nodes].map((server) => (
    { server, target: `--server ${server.address}`, respPort: server.portOf("--resp-port") }
  ));
  return await compare(subjects, scale);
}

async function compareValkey(scale: number) {
  await using first = await startValkey();
  await using second = await startValkey();
  const subjects = [first, second].map((server) => (
    { server, target: `--protocol resp --server ${server.address}`, respPort: server.port }
  ));
  return await compare(subjects, scale);
}

async function measureGrowth(scale: number): Promise<Figure[]> {
  const peer = valkeyName();
  const [small, large] = await compareWeft(scale);
  const [theirSmall, theirLarge] = await compareValkey(scale);
  const both = (field: "cpuUs" | "bytesPerKey", digits: number, unit: string) => {
    const [a, b, c, d] = [large, small, theirLarge, theirSmall]
      .map((one) => one[field].toFixed(digits));
    const detail = `${a} over ${b} ${unit}; ${peer} ${c} over ${d}`;
    return [large[field] / small[field], "x", detail] as const;
  };
  const beside = (what: string, figureOf: (size: typeof large) => number, unit: string) => {
    const [ours, theirs] = [large, theirLarge].map(figureOf);
    const format = (figure: number) => `${figure.toFixed(figure < 10 ? 2 : 1)} ${unit}`;
    const columns = { Weft: format(ours), [peer]: format(theirs) };
    return reported(what, ours / theirs, "x", undefined, columns);
  };
  return [
    beside("Memory for each key", ({ bytesPerKey }) => bytesPerKey, "B"),
    beside("CPU time for each operation", ({ cpuUs }) => cpuUs, "µs"),
    beside("Longest pause while growing", ({ pauses }) => pauses.timesMs.at(-1) ?? NaN, "ms"),
    ...[
      longestPause(10, "while growing to 20M keys", large.pauses),
      atMost(1.3, "CPU per operation at 20M keys, over 2M", ...both("cpuUs", 2, "µs")),
      atMost(1.05, "Bytes per key at 20M keys, over 2M", ...both("bytesPerKey", 1, "B")),
    ].map(internal),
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
  const compacting = await pingDuring(node, port, async () => {
    await load(8);
    for (let before = Infinity; node.rssBytes < before - 2 ** 20; await delay(1000 * scale)) {
      before = node.rssBytes;
    }
  });
  const freed = `; RSS fell from ${fullBytes >> 20} to ${node.rssBytes >> 20} MiB`;
  const walking = await pingDuring(node, port, async () => {
    for (const line of ["dbsize", "keys *77777", "scan 0 count 100000", "info", "flushall"]) {
      await redisCli(port, line);
    }
  });
  return [
    longestPause(10, "during a compaction of 5M keys", compacting, freed),
    longestPause(20, "during DBSIZE, KEYS, SCAN, INFO and FLUSHALL on 5M keys", walking),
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
