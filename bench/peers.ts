/**
 * What `redis-benchmark` cannot drive, with `weft bench` on both sides: a million keys of 24 B, chosen
 * uniformly, with values of 32 B.
 *
 * - Batches of 100 go to one node as X253, to Redis as MGET and MSET, and to one-thread memcached as
 *   one get or 100 pipelined sets. Half the keys are read and half written.
 * - Durable writes go in batches of 16 from 50 clients to three nodes, and to a Redis primary with two
 *   replicas and `WAIT 2` after each batch.
 * - Latency is that of single Redis commands at a fixed rate, half of Redis's peak with this generator.
 *   It is read from the third run of each generator process, by when its code is compiled.
 */
import { Cluster, type Server, until } from "./cluster.ts";
import { atLeast, atMost, type Benchmark, type Figure, median, reported } from "./figure.ts";
import { redisCli, startMemcached, startRedis, warmBench, weftBench } from "./generators.ts";
import { type Contender, race, ratio } from "./rounds.ts";

interface Scale {
  rounds: number;
  /** The flags that every run shares. */
  common: string;
}

export const measure: Benchmark = async ({ quick }) => {
  const size = quick ? "--records 10000 --duration 200ms" : "--records 1000000 --duration 1500ms";
  const scale = { rounds: quick ? 1 : 5, common: `${size} --value-size 32 --distribution uniform` };
  return [...await measureOneNode(scale), await measureDurable(scale)];
};

/** Loads the records, and then runs the workload. */
async function loaded(
  { common }: Scale,
  name: string,
  servers: Server[],
  target: string,
  [workload, line]: readonly [string, string],
): Promise<Contender> {
  await weftBench(`${common} ${target} --workload load --batch 100 --clients 8`);
  return { name, servers, run: () => warmBench(workload, `${common} ${target} ${line}`) };
}

async function measureOneNode(scale: Scale): Promise<Figure[]> {
  await using cluster = await Cluster.start({ nodes: 1, embedded: true, ports: ["--resp-port"] });
  await using redis = await startRedis();
  await using memcached = await startMemcached();
  const [node] = cluster.nodes;
  const toRedis = `--protocol resp --server ${redis.address}`;
  const line = ["a", "--batch 200 --clients 16 --connections 4"] as const;
  const [ours, ...others] = await race(scale.rounds, [
    await loaded(scale, "Weft", [node], `--server ${node.address}`, line),
    await loaded(scale, "Redis", [redis], toRedis, line),
    await loaded(
      scale,
      "memcached",
      [memcached],
      `--protocol memcached --server ${memcached.address}`,
      line,
    ),
  ]);
  const [best, second] = others.sort((a, b) => median(b.rates) - median(a.rates));
  return [
    atLeast(1.5, "X253 batches of 100, over the faster peer", ...ratio(ours, best)),
    reported("The same over the other peer", ...ratio(ours, second)),
    await measureLatency(
      scale,
      `--protocol resp --server 127.0.0.1:${node.portOf("--resp-port")}`,
      toRedis,
    ),
  ];
}

async function measureLatency(
  { rounds, common }: Scale,
  toWeft: string,
  toRedis: string,
): Promise<Figure> {
  const line = `${common} --no-load --workload b,b,b --clients 50 --connections 50`;
  const rate = Math.round((await weftBench(`${line} ${toRedis}`)).operationsPerSecond / 2);
  const p99Of = async (target: string) =>
    (await weftBench(`${line} ${target} --rate ${rate}`)).latencyUs.read?.p99 ?? NaN;
  const pairs: number[][] = [];
  for (let round = -1; round < rounds; round++) {
    pairs.push([await p99Of(toWeft), await p99Of(toRedis)]);
  }
  pairs.shift();
  const ratios = pairs.map(([ours, theirs]) => ours / theirs);
  const [ours, theirs] = [0, 1].map((side) => median(pairs.map((pair) => pair[side])));
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const detail = `Weft ${ours} µs, Redis ${theirs} µs at ${
    Math.round(rate / 1000)
  }k/s; rounds ${spread}`;
  return atMost(
    1.25,
    "p99 of reads at half Redis's peak rate, over Redis's",
    median(ratios),
    "x",
    detail,
  );
}

async function measureDurable(scale: Scale): Promise<Figure> {
  await using cluster = await Cluster.start({ nodes: 3 });
  await using primary = await startRedis("--repl-diskless-sync-delay", "0");
  const follow = () =>
    startRedis("--replicaof", "127.0.0.1", `${primary.port}`, "--repl-diskless-load", "swapdb");
  await using first = await follow();
  await using second = await follow();
  await until(
    "two replicas",
    async () =>
      (await redisCli(primary.port, "info replication")).split("state=online").length === 3,
  );
  const line = "--batch 16 --clients 50";
  const toRedis = `--protocol resp --server ${primary.address}`;
  const [ours, theirs] = await race(scale.rounds, [
    await loaded(scale, "Weft", cluster.nodes, `--server ${cluster.servers[0]}`, ["w", line]),
    // WAIT blocks its connection, so each client needs its own.
    await loaded(
      scale,
      "Redis",
      [primary, first, second],
      toRedis,
      ["w", `${line} --connections 50 --wait 2`],
    ),
  ]);
  return atLeast(
    1.25,
    "Durable writes at tolerate 2, over Redis with `WAIT 2`",
    ...ratio(ours, theirs),
  );
}
