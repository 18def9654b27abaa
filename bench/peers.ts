/**
 * What `redis-benchmark` cannot drive, with `weft bench` on both sides: a million keys of 24 B, chosen
 * uniformly, with values of 32 B.
 *
 * - Batches of about 100 go to one node as X253, to Valkey as MGET and MSET, and to one-thread
 *   memcached as one get or as pipelined sets. Half the keys are read and half written.
 * - Durable writes go in batches of 16 from 50 clients: to `replicate` on three nodes, to
 *   `all-encoding` 3+2 on five, and to a Valkey primary with two replicas, as an MSET and a `WAIT 2`.
 *   Weft's clients share a connection to each node. WAIT blocks its connection, so Valkey's clients
 *   each have their own. The CPU time includes the replicas' and the coordinator's.
 * - Latency is that of single Redis commands at a fixed rate, half of Valkey's peak with this
 *   generator. It is read from the third run of each generator process, by when its code is compiled.
 */
import { Cluster, type Server, until } from "./cluster.ts";
import {
  atLeast,
  atMost,
  type Benchmark,
  type Figure,
  internal,
  perSecond,
  ratioOf,
  reported,
} from "./figure.ts";
import { redisCli, startMemcached, warmBench, weftBench } from "./generators.ts";
import { type Contender, race, ratioByCpu } from "./rounds.ts";
import { startValkey, valkeyName } from "./valkey.ts";

interface Setup {
  rounds: number;
  warmUps: number;
  /** Valkey's name and version. */
  peer: string;
  /** The flags that every run shares. */
  common: string;
}

export const measure: Benchmark = async ({ quick }) => {
  const size = quick ? "--records 10000 --duration 200ms" : "--records 1000000 --duration 1s";
  const common = `${size} --value-size 32 --distribution uniform`;
  const setup = { rounds: quick ? 1 : 5, warmUps: quick ? 1 : 3, peer: valkeyName(), common };
  return [...await measureOneNode(setup), ...await measureDurable(setup)];
};

/** Loads the records, and then runs the workload. */
async function loaded(
  { common }: Setup,
  name: string,
  servers: Server[],
  target: string,
  [workload, line]: readonly [string, string],
): Promise<Contender> {
  await weftBench(`${common} ${target} --workload load --batch 100 --clients 8`);
  return { name, servers, run: () => warmBench(workload, `${common} ${target} ${line}`) };
}

async function measureOneNode(setup: Setup): Promise<Figure[]> {
  await using cluster = await Cluster.start({ nodes: 1, embedded: true, ports: ["--resp-port"] });
  await using valkey = await startValkey();
  await using memcached = await startMemcached();
  const [node] = cluster.nodes;
  const toValkey = `--protocol resp --server ${valkey.address}`;
  const toWeft = `--protocol resp --server 127.0.0.1:${node.portOf("--resp-port")}`;
  const line = ["a", "--batch 200 --clients 16 --connections 4"] as const;
  const [ours, theirs, ofMemcached] = await race(setup.rounds, [
    await loaded(setup, "Weft", [node], `--server ${node.address}`, line),
    await loaded(setup, setup.peer, [valkey], toValkey, line),
    await loaded(
      setup,
      "memcached",
      [memcached],
      `--protocol memcached --server ${memcached.address}`,
      line,
    ),
  ], setup);
  return [
    atLeast(1.2, "Batches of 100, against MGET and MSET", ...ratioByCpu(ours, theirs)),
    reported("Batches of 100", ...ratioByCpu(ours, ofMemcached)),
    internal(await measureLatency(setup, toWeft, toValkey)),
  ];
}

async function measureLatency(
  { rounds, peer, common }: Setup,
  toWeft: string,
  toValkey: string,
): Promise<Figure> {
  const line = `${common} --no-load --workload b,b,b --clients 50 --connections 50`;
  const rate = Math.round((await weftBench(`${line} ${toValkey}`)).operationsPerSecond / 2);
  const p99Of = async (target: string) =>
    (await weftBench(`${line} ${target} --rate ${rate}`)).latencyUs.read?.p99 ?? NaN;
  const pairs: number[][] = [];
  for (let round = -1; round < rounds; round++) {
    pairs.push([await p99Of(toWeft), await p99Of(toValkey)]);
  }
  pairs.shift();
  const what = `p99 of reads at ${perSecond(rate)}, half of Valkey's peak`;
  return atMost(1.25, what, ...ratioOf(["Weft", peer], pairs, (us) => `${us} µs`));
}

async function measureDurable(setup: Setup): Promise<Figure[]> {
  await using three = await Cluster.start({ nodes: 3 });
  await using five = await Cluster.start({
    nodes: 5,
    keyspaces: { coded: { tier: "all-encoding" } },
  });
  await using primary = await startValkey("--repl-diskless-sync-delay", "0");
  const follow = () =>
    startValkey("--replicaof", "127.0.0.1", `${primary.port}`, "--repl-diskless-load", "swapdb");
  await using first = await follow();
  await using second = await follow();
  await until(
    "two replicas",
    async () =>
      (await redisCli(primary.port, "info replication")).split("state=online").length === 3,
  );
  const line = "--batch 16 --clients 50";
  const toValkey = `--protocol resp --server ${primary.address}`;
  const toCoded = `--server ${five.servers[0]} --keyspace coded`;
  const waiting = `${line} --connections 50 --wait 2`;
  const [copied, theirs, coded] = await race(setup.rounds, [
    await loaded(setup, "Weft", three.processes, `--server ${three.servers[0]}`, ["w", line]),
    await loaded(setup, setup.peer, [primary, first, second], toValkey, ["w", waiting]),
    await loaded(setup, "Weft", five.processes, toCoded, ["w", line]),
  ], setup);
  return [
    atLeast(
      1.25,
      "Durable writes, `replicate`",
      ...ratioByCpu(copied, theirs),
    ),
    atLeast(1.25, "Durable writes, `all-encoding` 3+2", ...ratioByCpu(coded, theirs)),
  ];
}
