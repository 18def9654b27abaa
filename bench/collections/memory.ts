/**
 * `all-encoding` 3+2 on five nodes, with its default partitions, beside three times one Valkey. A figure is
 * all that the servers say they hold once loaded, less what they held empty, so it includes indexes, free
 * space in nodes and parity over uneven columns. The runtime's own growth would swamp the RSS of so
 * little data, so the detail gives the growth of RSS from there to three times as many keys.
 *
 * The cluster is measured at rest. With seven processes on two cores, the node that takes the load may be
 * judged slow, and until it has its partitions back their stand-ins hold decoded copies.
 */
import { setTimeout as delay } from "node:timers/promises";
import { Cluster, type Server } from "../cluster.ts";
import { atMost, type Benchmark } from "../figure.ts";
import { usedBytesOf } from "../generators.ts";
import { startValkey, valkeyName } from "../valkey.ts";
import { send, type Words } from "./load.ts";

const RSS_FACTOR = 3;
/** A node that was slow during the load has been marked within this time. */
const VERDICT_MS = 2000;
/** Buffers that the load has left behind are given back within this time. */
const SETTLE_MS = 4000;

interface Shape {
  label: string;
  keys: number;
  target: number;
  commandFor(key: string, id: number): Words;
}

const times = (length: number, make: (index: number) => Words) =>
  Array.from({ length }, (_, index) => make(index)).flat();
/** Spreads small numbers evenly, the same way in every run. */
const scramble = (number: number) => Math.imul(number + 1, 0x9e3779b1) >>> 8;

const SHAPES: Shape[] = [
  {
    label: "500,000 hashes of ten 20 B fields",
    keys: 500_000,
    target: 0.5,
    commandFor: (
      key,
      id,
    ) => ["HSET", key, ...times(10, (at) => [`field${at}`, `${id}`.padEnd(20, "v")])],
  },
  {
    label: "4,000 sorted sets of 500 members of 16 B",
    keys: 4000,
    target: 0.65,
    commandFor: (key, id) => [
      "ZADD",
      key,
      ...times(
        500,
        (at) => [scramble(500 * id + at) % 1e6, `member:${`${scramble(at)}`.padStart(9, "0")}`],
      ),
    ],
  },
  {
    label: "4,000 lists of 200 elements of 100 B",
    keys: 4000,
    target: 0.65,
    commandFor: (key) => ["RPUSH", key, ...times(200, (at) => [`${at}`.padEnd(100, "e")])],
  },
];

function* commandsFor(shape: Shape, opening: Words[], from: number, to: number): Generator<Words> {
  yield* opening;
  for (let id = from; id < to; id++) yield shape.commandFor(`key:${`${id}`.padStart(8, "0")}`, id);
}

/** For each key. `opening` chooses the keyspace. */
async function growthOf(
  shape: Shape & { settle(): Promise<void> },
  servers: Server[],
  ports: number[],
  opening: Words[],
) {
  const { keys, settle } = shape;
  const sampleAfter = async (from: number, to: number) => {
    await send(ports[0], commandsFor(shape, opening, from, to));
    await settle();
    let stored = 0;
    for (const port of ports) stored += await usedBytesOf(port);
    return { stored, rss: servers.reduce((sum, server) => sum + server.rssBytes, 0) };
  };
  const empty = await sampleAfter(0, 0);
  const full = await sampleAfter(0, keys);
  const more = await sampleAfter(keys, RSS_FACTOR * keys);
  return {
    stored: (full.stored - empty.stored) / keys,
    rss: (more.rss - full.rss) / (RSS_FACTOR - 1) / keys,
  };
}

export const measure: Benchmark = async ({ quick }) => {
  const peer = valkeyName();
  const figures = [];
  for (const given of SHAPES) {
    await using cluster = await Cluster.start({
      nodes: 5,
      ports: ["--resp-port"],
      keyspaces: { measured: { tier: "all-encoding" } },
    });
    await using valkey = await startValkey();
    const rest = () => delay(quick ? 0 : SETTLE_MS);
    const settle = async () => {
      await delay(quick ? 0 : VERDICT_MS);
      await cluster.status(({ nodes }) => nodes.every(({ slow }) => !slow));
      await cluster.settled();
      await rest();
    };
    const shape = { ...given, keys: given.keys / (quick ? 100 : 1), settle };
    const ports = cluster.nodes.map((node) => node.portOf("--resp-port"));
    const ours = await growthOf(shape, cluster.nodes, ports, [["SELECT", "measured"]]);
    const theirs = await growthOf({ ...shape, settle: rest }, [valkey], [valkey.port], []);
    const show = (bytes: number) => `${Math.round(bytes).toLocaleString("en")} B`;
    const detail = `by RSS ${(ours.rss / theirs.rss / 3).toFixed(2)}x`;
    const columns = { Weft: show(ours.stored), [`Three ${peer}`]: show(3 * theirs.stored) };
    const ratio = ours.stored / theirs.stored / 3;
    figures.push(atMost(shape.target, shape.label, ratio, "x", detail, columns));
  }
  return figures;
};
