/**
 * What the disk costs one Weft node, beside Redis with its append-only file. Within a round the
 * contenders take turns, each in a new process; a figure is the median of the rounds' ratios.
 *
 *     deno run -A bench/persistence.ts [--small] [--weft dist/weft]
 *
 * It needs Linux, redis-server and redis-tools. The folders go in TMPDIR, which must be a real disk.
 */
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import type { PersistMode } from "../protocol/admin.ts";
import { DATABASE, runProgram, Server, type Store, until } from "./persistence/servers.ts";
import { connectResp, type PhaseOptions, type PhaseResult, runPhase } from "./ycsb/mod.ts";

const KEY_BYTES = 16;
const SMALL_VALUE_BYTES = 32;
const YCSB_VALUE_BYTES = 1000;
const CLIENTS = 50;
const SAMPLE_MS = 20;
/** Enough to touch every partition. */
const PROBED_KEYS = 2000;
const WRITE_PHASES_MAX = 100;

export interface Scale {
  rounds: number;
  phaseMs: number;
  /** Of 1,000 bytes, for throughput and memory. */
  records: number;
  syncedWrites: number;
  /** Small ones, for the restart. */
  restartKeys: number;
  /** The command that runs Weft. By default this runtime, on the source. */
  weft?: string[];
}

export const FULL: Scale = {
  rounds: 3,
  phaseMs: 10_000,
  records: 500_000,
  syncedWrites: 300_000,
  restartKeys: 4_000_000,
};
export const SMALL: Scale = {
  rounds: 1,
  phaseMs: 500,
  records: 10_000,
  syncedWrites: 5000,
  restartKeys: 50_000,
};

export interface Figure {
  measure: string;
  ratio: number;
  /** The same ratio for Redis, where Weft is set against itself. */
  redisRatio?: number;
  /** What each round measured. */
  rounds: Record<string, number>[];
}

/** YCSB A with `async` over `off`. Batches of 16 keep the generator from being the limit. */
export async function measureAsyncCost(scale = FULL): Promise<Figure> {
  const throughput = (store: Store, persist: PersistMode) => async () => {
    await using server = await Server.create(store, persist, scale.weft);
    await drive(server, { workload: "load", records: scale.records });
    const phase = { workload: "a", records: scale.records, durationMs: scale.phaseMs } as const;
    return (await drive(server, phase)).operationsPerSecond;
  };
  const rounds = await alternate(scale, {
    weftOff: throughput("weft", "off"),
    weftAsync: throughput("weft", "async"),
    redisOff: throughput("redis", "off"),
    redisAsync: throughput("redis", "async"),
  });
  return {
    measure: "async over off, YCSB A (operations/s)",
    ratio: median(rounds.map((round) => round.weftAsync / round.weftOff)),
    redisRatio: median(rounds.map((round) => round.redisAsync / round.redisOff)),
    rounds,
  };
}

/** Unpipelined SETs from `redis-benchmark`, after a run a fifth as long to warm up. */
export async function measureSyncWrites(scale = FULL): Promise<Figure> {
  const throughput = (store: Store) => async () => {
    await using server = await Server.create(store, "sync", scale.weft);
    const run = (count: number) => {
      const flags = `-p ${server.port} --dbnum ${DATABASE} -c ${CLIENTS} -n ${count} -t set ` +
        `-r ${scale.records} -d ${SMALL_VALUE_BYTES} --csv`;
      return runProgram("redis-benchmark", flags.split(" "));
    };
    await run(Math.ceil(scale.syncedWrites / 5));
    return Number(/"SET","([\d.]+)"/.exec((await run(scale.syncedWrites)).stdout)?.[1]);
  };
  const rounds = await alternate(scale, { weft: throughput("weft"), redis: throughput("redis") });
  const ratio = median(rounds.map(({ weft, redis }) => weft / redis));
  return { measure: "sync over appendfsync always, 50 clients (writes/s)", ratio, rounds };
}

/** From starting the process until it has read back keys of every partition. Files are cached. */
export async function measureRestart(scale = FULL): Promise<Figure> {
  const data = { records: scale.restartKeys, valueSizes: [SMALL_VALUE_BYTES], batch: 100 };
  const restartMs = (store: Store) => async () => {
    await using server = await Server.create(store, "sync", scale.weft);
    await drive(server, { ...data, workload: "load" });
    await server.compact();
    await server.kill();
    const startMs = performance.now();
    await server.start();
    await until("a read", async () => {
      const driver = await connectResp(server.address, DATABASE);
      await driver.get([new Uint8Array(1)]).finally(() => driver.close());
    });
    await drive(server, {
      ...data,
      workload: "c",
      distribution: "uniform",
      operations: PROBED_KEYS,
    });
    return performance.now() - startMs;
  };
  const rounds = await alternate(scale, { weft: restartMs("weft"), redis: restartMs("redis") });
  const ratio = median(rounds.map(({ weft, redis }) => redis / weft));
  return { measure: "restart to serving, times as fast as Redis (ms)", ratio, rounds };
}

/**
 * Weft checkpoints by itself, so its peak RSS under writes, over at least one trimming of the log, is
 * set against the peak of `off`: the log's buffers count too. For Redis it is what its rewriting child
 * had copied on write, over the parent's RSS.
 */
export async function measureCheckpointMemory(scale = FULL): Promise<Figure> {
  const { records, phaseMs: durationMs } = scale;
  const write = (server: Server) =>
    drive(server, { workload: "a", distribution: "uniform", records, durationMs });
  const peakBytes = (persist: PersistMode) => async () => {
    await using server = await Server.create("weft", persist, scale.weft);
    await drive(server, { workload: "load", records });
    const segment = (await server.segments()).at(-1) ?? "";
    let peak = 0;
    for (let phase = 0; phase < WRITE_PHASES_MAX; phase++) {
      const writing = write(server);
      do peak = Math.max(peak, await server.rssBytes()); while (
        !await Promise.race([writing, sleep(SAMPLE_MS)])
      );
      if (persist === "off" || !(await server.segments()).includes(segment)) return peak;
    }
    throw new Error("Weft made no checkpoint under writes");
  };
  const rounds = await alternate(scale, {
    weftOff: peakBytes("off"),
    weftAsync: peakBytes("async"),
    async redisExtraShare() {
      await using server = await Server.create("redis", "async");
      await drive(server, { workload: "load", records });
      await server.compact();
      await Promise.all([write(server), server.compact()]);
      const copied = /aof_last_cow_size:(\d+)/.exec(await server.call("INFO", "persistence"));
      return Number(copied?.[1]) / await server.rssBytes();
    },
  });
  return {
    measure: "extra RSS during a checkpoint under writes (bytes)",
    ratio: median(rounds.map((round) => round.weftAsync / round.weftOff - 1)),
    redisRatio: median(rounds.map((round) => round.redisExtraShare)),
    rounds,
  };
}

async function drive(
  server: Server,
  options: Pick<PhaseOptions, "workload" | "records"> & Partial<PhaseOptions>,
): Promise<PhaseResult> {
  const driver = await connectResp(server.address, DATABASE);
  const result = await runPhase([driver], {
    distribution: "zipf",
    keySizes: [KEY_BYTES],
    valueSizes: [YCSB_VALUE_BYTES],
    clients: CLIENTS,
    batch: 16,
    ...options,
  }).finally(() => driver.close());
  const { errors, misses, wrongValues, firstError } = result;
  if (errors + misses + wrongValues === 0) return result;
  throw new Error(
    `${server.store}: ${JSON.stringify({ errors, misses, wrongValues, firstError })}`,
  );
}

/** Every other round runs backwards, so that a drift of the machine favours nobody. */
async function alternate(scale: Scale, runs: Record<string, () => Promise<number>>) {
  const rounds: Record<string, number>[] = [];
  for (const order = Object.keys(runs); rounds.length < scale.rounds; order.reverse()) {
    const round: Record<string, number> = {};
    for (const name of order) round[name] = await runs[name]();
    rounds.push(round);
  }
  return rounds;
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
}

if (import.meta.main) {
  const { values } = parseArgs({
    args: process.argv.slice(2),
    options: { small: { type: "boolean" }, weft: { type: "string" } },
  });
  const scale = { ...values.small ? SMALL : FULL, weft: values.weft?.split(" ") };
  for (
    const measure of [measureAsyncCost, measureSyncWrites, measureRestart, measureCheckpointMemory]
  ) {
    console.log(await measure(scale));
  }
}
