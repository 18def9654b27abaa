/**
 * What the disk costs one node, beside Valkey with its append-only file. Both are driven over RESP,
 * with keys of 16 B. The folders go in TMPDIR, which must be on a real disk. Throughput is
 * compared by rate, since CPU time leaves out the wait for the disk.
 *
 * - YCSB A has values of 1,000 B and batches of 16, on a node for each mode. Checkpoints fall as they
 *   will.
 * - Synced writes are single SETs of 32 B from `redis-benchmark`.
 * - A restart runs from the spawn until 2,000 keys, spread over every partition, have been read. Both
 *   sides have compacted their logs and were killed, and the files are in the page cache.
 * - Memory is the peak RSS under uniform writes, until the log has been trimmed, over that of the node
 *   with no disk. So the log's buffers count too.
 * - The pause is the longest PING while an otherwise idle node checkpoints all its data.
 */
import { existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { PersistMode } from "../protocol/admin.ts";
import { connectResp, runPhase } from "../src/workload/mod.ts";
import { Cluster, type Server, until } from "./cluster.ts";
import { atLeast, atMost, type Benchmark, type Figure, internal, ratioOf } from "./figure.ts";
import { redisBenchmark, redisCli, weftBench } from "./generators.ts";
import { longestPause, pingDuring } from "./pauses.ts";
import { type Contender, race, ratioByRate } from "./rounds.ts";
import { startValkey, valkeyName } from "./valkey.ts";

const FULL = { rounds: 5, runMs: 3000, records: 400_000, writes: 60_000, restartKeys: 4_000_000 };
const QUICK = { rounds: 1, runMs: 200, records: 20_000, writes: 1000, restartKeys: 50_000 };
/** Weft's first keyspace after `default`, and as good a database of Valkey as any. */
const DATABASE = "1";
const PROBED_KEYS = 2000;
const SAMPLE_MS = 20;

type Scale = typeof FULL;

interface Store extends AsyncDisposable {
  server: Server;
  respPort: number;
  folder: string;
}

export const measure: Benchmark = async ({ quick }) => {
  const scale = quick ? QUICK : FULL;
  const peer = valkeyName();
  return [
    ...await measureAsync(scale),
    await measureSync(scale, peer),
    await measureRestart(scale, peer),
  ];
};

async function inFolder(start: (folder: string) => Promise<[Server, number]>): Promise<Store> {
  const folder = mkdtempSync(join(tmpdir(), "weft-bench-"));
  const [server, respPort] = await start(folder);
  const dispose = () => server.stop().then(() => rmSync(folder, { recursive: true, force: true }));
  return { server, respPort, folder, [Symbol.asyncDispose]: dispose };
}

function openWeft(persist: PersistMode): Promise<Store> {
  return inFolder(async (folder) => {
    const { nodes: [node] } = await Cluster.start({
      nodes: 1,
      embedded: true,
      ports: ["--resp-port"],
      nodeArgs: () => ["--data-dir", folder],
      keyspaces: { bench: { tier: "replicate", tolerate: 0, persist } },
    });
    return [node, node.portOf("--resp-port")];
  });
}

function openValkey(fsync: "always" | "everysec"): Promise<Store> {
  return inFolder(async (folder) => {
    const flags = `--appendonly yes --appendfsync ${fsync} --auto-aof-rewrite-percentage 0`;
    const valkey = await startValkey("--dir", folder, ...flags.split(" "));
    return [valkey, valkey.port];
  });
}

function drive({ respPort }: Store, line: string) {
  const target = `--protocol resp --server 127.0.0.1:${respPort} --keyspace ${DATABASE}`;
  return weftBench(`${target} --key-size 16 ${line}`);
}

function segmentsOf({ folder }: Store): string[] {
  return readdirSync(join(folder, "node")).filter((name) => name.startsWith("log-")).sort()
    .map((name) => join(folder, "node", name));
}

function checkpointed(weft: Store): Promise<boolean> {
  return until("an idle node to trim its log", () => segmentsOf(weft).length === 1);
}

async function measureAsync({ rounds, runMs, records }: Scale): Promise<Figure[]> {
  await using off = await openWeft("off");
  await using logged = await openWeft("async");
  const data = `--records ${records} --value-size 1000 --batch 16 --clients 50`;
  const write = (store: Store, distribution: string) =>
    drive(
      store,
      `${data} --no-load --workload a --duration ${runMs}ms --distribution ${distribution}`,
    );
  const contender = async (name: string, store: Store): Promise<Contender> => {
    await drive(store, `${data} --workload load`);
    const run = async () => {
      const { operations, operationsPerSecond } = await write(store, "zipf");
      return { operations, perSecond: operationsPerSecond };
    };
    return { name, servers: [store.server], run };
  };
  const contenders = [await contender("`async`", logged), await contender("`off`", off)];
  const [ours, theirs] = await race(rounds, contenders);

  const peakMib = async (store: Store, goesOn: () => boolean) => {
    let peakBytes = 0;
    const sample = () => peakBytes = Math.max(peakBytes, store.server.rssBytes);
    const sampler = setInterval(sample, SAMPLE_MS);
    try {
      do await write(store, "uniform"); while (goesOn());
    } finally {
      clearInterval(sampler);
    }
    return Math.round(peakBytes / 2 ** 20);
  };
  const plainMib = await peakMib(off, () => false);
  const segment = segmentsOf(logged).at(-1) as string;
  const loggedMib = await peakMib(logged, () => existsSync(segment));
  const pauses = await pingDuring(logged.server, logged.respPort, () => checkpointed(logged));
  return [
    atLeast(0.8, "YCSB A", ...ratioByRate(ours, theirs)),
    atMost(
      1.1,
      "Peak RSS under writes, through a checkpoint",
      loggedMib / plainMib,
      "x",
      undefined,
      {
        [ours.name]: `${loggedMib} MiB`,
        [theirs.name]: `${plainMib} MiB`,
      },
    ),
    internal(longestPause(10, "during a checkpoint", pauses)),
  ];
}

async function measureSync({ rounds, records, writes }: Scale, peer: string): Promise<Figure> {
  await using weft = await openWeft("sync");
  await using valkey = await openValkey("always");
  const line = `--dbnum ${DATABASE} -c 50 -n ${writes} -t set -r ${records} -d 32`;
  const contender = (name: string, { server, respPort }: Store): Contender => ({
    name,
    servers: [server],
    run: async () => ({ operations: writes, perSecond: await redisBenchmark(respPort, line) }),
  });
  const [ours, theirs] = await race(rounds, [contender("Weft", weft), contender(peer, valkey)]);
  return atLeast(
    0.9,
    "SET from 50 clients, `sync` against `appendfsync always`",
    ...ratioByRate(ours, theirs),
  );
}

async function measureRestart({ rounds, restartKeys }: Scale, peer: string): Promise<Figure> {
  await using weft = await openWeft("async");
  await using valkey = await openValkey("everysec");
  for (const store of [weft, valkey]) {
    await drive(store, `--records ${restartKeys} --value-size 32 --workload load --batch 100`);
  }
  await redisCli(valkey.respPort, "bgrewriteaof");
  await until(
    "Valkey's rewrite",
    async () =>
      !/aof_rewrite_(in_progress|scheduled):1/.test(await redisCli(valkey.respPort, "info")),
  );
  const timesMs: number[][] = [[], []];
  for (let round = 0; round < rounds; round++) {
    for (const [index, store] of [weft, valkey].entries()) {
      await checkpointed(weft);
      timesMs[index].push(await restartMs(store, restartKeys));
    }
  }
  const pairs = timesMs[0].map((ms, round) => [ms, timesMs[1][round]]);
  const what = `Time to restart with ${restartKeys.toLocaleString("en")} keys`;
  return atMost(
    0.5,
    what,
    ...ratioOf(["Weft", peer], pairs, (ms) => `${(ms / 1000).toFixed(2)} s`),
  );
}

async function restartMs({ server, respPort }: Store, records: number): Promise<number> {
  await server.stop();
  const startMs = performance.now();
  for (server.start(); server.isRunning; await delay(2)) {
    const driver = await connectResp(`127.0.0.1:${respPort}`, DATABASE).catch(() => null);
    if (driver === null) continue;
    const isServing = await driver.get([new Uint8Array(1)]).then(() => true, () => false);
    const result = isServing && await runPhase([driver], {
      workload: "c",
      records,
      operations: PROBED_KEYS,
      distribution: "uniform",
      keySizes: [16],
      valueSizes: [32],
      clients: 4,
      batch: 100,
    });
    const elapsedMs = performance.now() - startMs;
    await driver.close();
    if (result === false) continue;
    if (result.errors + result.misses + result.wrongValues === 0) return elapsedMs;
    throw new Error(`a restart lost keys: ${JSON.stringify(result)}`);
  }
  throw new Error(`${server.command[0]} did not restart: ${server.log}`);
}
