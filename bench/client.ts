/**
 * What the client library's modes buy. Each figure compares two ways of doing the same work, in
 * alternating rounds after a warm-up, and is the median of the rounds' ratios.
 *
 * - Fast writes, cached reads and batches run on three nodes that each hold a copy, from one client
 *   with one call under way. The cache's workload is 10 reads to 1 durable write, Zipf over the keys.
 *   Each key has been read once before, so misses come from writes, as in a long run. Batches and
 *   single requests read and write in turn.
 * - The comparison with `ioredis` runs on one node, since that is all a plain `ioredis` client talks
 *   to. Both pipeline 256 callers on one connection, half reads and half writes of text.
 *
 * There are 10,000 keys, with values of 100 bytes.
 */
import assert from "node:assert/strict";
import { Redis } from "ioredis";
import { type Client, connect, type ReadOptions, type WriteOptions } from "../src/client/mod.ts";
import { Random, Zipf } from "../src/workload/random.ts";
import { Cluster } from "./cluster.ts";
import {
  atLeast,
  atMost,
  type Benchmark,
  type Figure,
  median,
  perSecond,
  type Ratio,
  ratioOf,
} from "./figure.ts";

const KEYS = Array.from({ length: 10_000 }, (_, index) => `key:${index}`);
const VALUE = "v".repeat(100);
const BATCH_KEYS = 100;
const CALLERS = 256;

interface Scale {
  rounds: number;
  roundMs: number;
}

/** Runs until the time given, and returns its figure. */
type Contender = (endMs: number) => Promise<number>;

export const measure: Benchmark = async ({ quick }) => {
  const scale = quick ? { rounds: 1, roundMs: 200 } : { rounds: 7, roundMs: 1000 };
  return [...await measureModes(scale), await measureAgainstIoredis(scale)];
};

async function measureModes(scale: Scale): Promise<Figure[]> {
  await using cluster = await Cluster.start({ nodes: 3 });
  const { servers } = cluster;
  await using db = await connect({ servers });
  await load(db);
  const fast = await compare(scale, inMicros, writeLatency(db, { ack: "fast" }), writeLatency(db));
  const batched = await compare(scale, perSecond, batches(db), singles(db));
  // A client of its own, so that the plain one pays nothing for a cache.
  await using caching = await connect({ servers });
  await caching.getMany(KEYS, { cache: true });
  const cached = await compare(scale, perSecond, mix(caching, { cache: true }), mix(db));
  return [
    atMost(0.65, "Fast writes: median latency", ...fast),
    atLeast(2, "The cache: operations", ...cached),
    atLeast(10, "Batches of 100: keys", ...batched),
  ];
}

async function measureAgainstIoredis(scale: Scale): Promise<Figure> {
  await using cluster = await Cluster.start({ nodes: 1, embedded: true, ports: ["--resp-port"] });
  await using db = await connect({ servers: cluster.servers });
  await load(db);
  const port = cluster.nodes[0].portOf("--resp-port");
  const redis = new Redis(port, "127.0.0.1", { enableAutoPipelining: true });
  try {
    const ours = pipelined((key) => db.getText(key), (key) => db.put(key, VALUE));
    const theirs = pipelined((key) => redis.get(key), (key) => redis.set(key, VALUE));
    const ratio = await compare(scale, perSecond, ours, theirs, ["This library", "ioredis"]);
    return atLeast(1.5, "Operations of 256 callers, pipelined", ...ratio);
  } finally {
    redis.disconnect();
  }
}

function load(db: Client): Promise<void> {
  return db.putMany(KEYS.map((key) => [key, VALUE]));
}

async function compare(
  { rounds, roundMs }: Scale,
  format: (figure: number) => string,
  first: Contender,
  second: Contender,
  headings: [string, string] = ["With it", "Without"],
): Promise<Ratio> {
  const pairs: number[][] = [];
  const turn = (run: Contender) => run(performance.now() + roundMs);
  for (let round = -1; round < rounds; round++) pairs.push([await turn(first), await turn(second)]);
  return ratioOf(headings, pairs.slice(1), format);
}

function inMicros(micros: number): string {
  return `${Math.round(micros)} µs`;
}

/** Repeats `step`, which does `keyCount` keys, from each of `callers`. Gives keys a second. */
function rate(
  keyCount: number,
  callers: number,
  step: (index: number) => Promise<unknown>,
): Contender {
  let index = 0;
  return async (endMs) => {
    const [startMs, first] = [performance.now(), index];
    await Promise.all(Array.from({ length: callers }, async () => {
      while (performance.now() < endMs) await step(index++);
    }));
    return (index - first) * keyCount * 1000 / (performance.now() - startMs);
  };
}

function keyAt(index: number): string {
  return KEYS[index % KEYS.length];
}

function expectValue(text: string | null): void {
  if (text !== VALUE) assert.fail(`read ${text}`);
}

function writeLatency(db: Client, options?: WriteOptions): Contender {
  return async (endMs) => {
    const micros: number[] = [];
    for (let startMs; (startMs = performance.now()) < endMs;) {
      await db.put(keyAt(micros.length), VALUE, options);
      micros.push((performance.now() - startMs) * 1000);
    }
    await db.flush();
    return median(micros);
  };
}

function singles(db: Client): Contender {
  return rate(1, 1, (index) => index % 2 ? db.get(keyAt(index)) : db.put(keyAt(index), VALUE));
}

function batches(db: Client): Contender {
  return rate(BATCH_KEYS, 1, (index) => {
    const keys = Array.from({ length: BATCH_KEYS }, (_, at) => keyAt(index * BATCH_KEYS + at));
    return index % 2 ? db.getMany(keys) : db.putMany(keys.map((key) => [key, VALUE]));
  });
}

function mix(db: Client, options?: ReadOptions): Contender {
  const [zipf, random] = [new Zipf(KEYS.length), new Random(1)];
  return rate(1, 1, (index) => {
    const key = KEYS[zipf.rank(random.fraction())];
    return index % 11 === 10 ? db.put(key, VALUE) : db.getText(key, options).then(expectValue);
  });
}

function pipelined(
  get: (key: string) => Promise<string | null>,
  put: (key: string) => Promise<unknown>,
): Contender {
  const random = new Random(1);
  return rate(1, CALLERS, (index) => {
    const key = keyAt(random.u32());
    return index % 2 ? get(key).then(expectValue) : put(key);
  });
}
