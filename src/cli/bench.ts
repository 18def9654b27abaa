/** `weft bench`: the flags and the report of the YCSB workloads in `src/workload`. */
import { Command, InvalidArgumentError, Option } from "commander";
import { KEY_BYTES_MAX } from "../../protocol/operation.ts";
import type { SecurityOptions } from "../client/mod.ts";
import {
  connectMemcached,
  connectResp,
  connectX253,
  type Driver,
  keyBytesMin,
  type PhaseResult,
  runPhase,
  type Workload,
  WORKLOADS,
} from "../workload/mod.ts";
import { byteCount, duration, wholeNumber } from "./base/arguments.ts";
import { Exit, Failure } from "./base/failure.ts";
import { colors, counted, formatBytes, formatCount, table } from "./base/format.ts";
import { print, printable } from "./base/output.ts";
import { ProgressBar } from "./base/progress.ts";
import {
  address,
  asFailure,
  type SecurityFlags,
  securityOf,
  withSecurityOptions,
} from "./common/cluster.ts";

const PORTS = { x253: 1600, resp: 6379, memcached: 11211 };
const X253_FLAGS = ["ack", "consistency", "zone", "cache", "udp"] as const;
const MEMCACHED_KEY_BYTES_MAX = 250;
/** What the generator may set aside for the keys and values that are under way. */
const IN_FLIGHT_BYTES_MAX = 2 ** 30;
const IN_FLIGHT_KEYS_MAX = 1_000_000;

interface BenchFlags extends SecurityFlags {
  workload: Workload[];
  load: boolean;
  records: number;
  operations?: number;
  duration?: number;
  distribution: "uniform" | "zipf";
  keySize: number[];
  valueSize: number[];
  clients: number;
  connections: number;
  batch: number;
  rate?: number;
  seed: number;
  protocol: keyof typeof PORTS;
  server?: string;
  keyspace?: string;
  ack?: "durable" | "fast";
  consistency?: "strong" | "eventual";
  cache?: boolean;
  zone?: string;
  udp?: boolean;
  wait?: number;
  json?: boolean;
  timeline?: boolean;
}

export function benchCommand(): Command {
  const choice = (flags: string, help: string, choices: string[]) =>
    new Option(flags, help).choices(choices);
  const list = <T>(flags: string, help: string, parse: (text: string) => T, usual: string) => {
    const parseAll = (text: string) => text.split(",").map(parse);
    return new Option(flags, help).argParser(parseAll).default(parseAll(usual), usual);
  };
  const positive = wholeNumber(1, 1e9);
  return withSecurityOptions(new Command("bench"))
    .description("measure a store with the YCSB workloads")
    .addOption(
      list("--workload <list>", "any of load, a, b, c, d, f and w, in turn", workload, "a"),
    )
    .option("--no-load", "use the records of an earlier run with the same sizes")
    .option("--records <n>", "how many keys", positive, 100_000)
    .option("--operations <n>", "for each workload (default: --records)", wholeNumber(1))
    .option("--duration <time>", "run each workload this long, such as 30s", duration)
    .addOption(choice("--distribution <name>", "of keys", ["zipf", "uniform"]).default("zipf"))
    .addOption(list("--key-size <list>", "bytes; records take them in turn", byteCount, "24"))
    .addOption(list("--value-size <list>", "such as 8,32 or 1KiB", byteCount, "100"))
    .option("--clients <n>", "calls under way at once", positive, 64)
    .option("--connections <n>", "to each server, shared by the clients", wholeNumber(1, 1000), 1)
    .option("--batch <n>", "operations that a client sends at a time", positive, 1)
    .option("--rate <n>", "start this many operations a second (open loop)", positive)
    .option("--seed <n>", "of the random choices", wholeNumber(0, 1e6), 1)
    .addOption(choice("--protocol <name>", "to speak", Object.keys(PORTS)).default("x253"))
    .option("--server <host:port>", "(default: 127.0.0.1 and the protocol's usual port)", address)
    .option("--keyspace <name>", "with resp, what to SELECT (default: default)")
    .addOption(choice("--ack <mode>", "of writes, with x253", ["durable", "fast"]))
    .addOption(choice("--consistency <mode>", "of reads, with x253", ["strong", "eventual"]))
    .option("--zone <name>", "the zone whose nodes eventual reads prefer")
    .option("--cache", "keep leased copies of what is read, with x253")
    .option("--udp", "send x253 in datagrams")
    .option("--wait <n>", "follow each write with WAIT for this many replicas, with resp", positive)
    .option("--json", "print JSON")
    .addOption(new Option("--timeline", "JSON, with throughput per 100 ms").implies({ json: true }))
    .addHelpText(
      "after",
      `
Workloads:
  load  writes each record once; it runs first unless --no-load is given
  a     50% reads, 50% updates
  b     95% reads, 5% updates
  c     reads only
  d     95% reads, mostly of new records, 5% inserts
  f     50% reads, 50% read-modify-writes
  w     updates only

zipf is YCSB's "zipfian", in which the most popular record gets 3.8% of the requests, and in
workload d its "latest". For records of YCSB's size, give --value-size 1000. An update writes the
whole value, where YCSB's default writes one field of ten.

Latency is that of a call, so of a whole batch. With --rate it counts from when the call was due,
but for up to 1 ms that a timer wakes late. Every value read is checked, and a wrong one gives exit
code 1. The records stay in the keyspace afterwards, under keys such as bench:000000000000000042
(digits alone below 16 bytes).

Examples:
  weft bench
  weft bench --workload a,c --keyspace media --value-size 1000 --duration 10s
  weft bench --workload load --records 4000000 --value-size 8,32 --batch 100
  weft bench --workload b --rate 20000 --duration 30s --timeline
  weft bench --workload b --cache --ack fast
  weft bench --protocol resp --server 127.0.0.1:6379`,
    )
    .action(bench);
}

function workload(text: string): Workload {
  const found = WORKLOADS.find((name) => name === text.toLowerCase());
  if (found === undefined) throw new InvalidArgumentError(`Choose from ${WORKLOADS.join(", ")}`);
  return found;
}

async function bench(flags: BenchFlags): Promise<void> {
  const security = securityOf(flags);
  const fault = usageFault(flags, security);
  if (fault !== null) throw new Failure(fault, Exit.Usage);
  const loadFirst = flags.load && flags.workload[0] !== "load";
  const drivers: Driver[] = [];
  const phases: PhaseResult[] = [];
  try {
    while (drivers.length < flags.connections) drivers.push(await connectDriver(flags, security));
    if (!flags.json) await print(describeSettings(flags));
    for (const workload of loadFirst ? ["load" as const, ...flags.workload] : flags.workload) {
      // A second run of D goes on from the first, or its inserts would be updates.
      const earlier = workload === "d" ? phases.findLast((one) => one.workload === "d") : undefined;
      const phase = await runWithProgress(drivers, workload, flags, earlier?.records);
      phases.push(phase);
      if (!flags.json) await print("", ...describePhase(phase));
      if (phase.gaveUp) break;
    }
  } finally {
    await Promise.all(drivers.map((driver) => driver.close()));
  }
  if (flags.json) await print(JSON.stringify({ settings: flags, phases }, null, 2));
  judge(phases);
}

function usageFault(flags: BenchFlags, security: SecurityOptions): string | null {
  const { protocol, keySize, valueSize } = flags;
  if (protocol !== "x253" && X253_FLAGS.some((name) => flags[name])) {
    return `--${X253_FLAGS.find((name) => flags[name])} needs --protocol x253`;
  }
  if (flags.wait && protocol !== "resp") return "--wait needs --protocol resp";
  if (flags.cache && flags.consistency === "eventual") {
    return "cached reads are strong; leave out --cache or --consistency";
  }
  if (flags.udp && security.tls) return "datagrams are not encrypted; leave out --udp or TLS";
  if (protocol === "memcached" && flags.keyspace !== undefined) {
    return "memcached's protocol cannot choose a keyspace; leave out --keyspace";
  }
  const least = keyBytesMin(flags.records);
  const most = protocol === "memcached" ? MEMCACHED_KEY_BYTES_MAX : KEY_BYTES_MAX;
  if (keySize.some((size) => size < least || size > most)) {
    return `--key-size must be from ${least} to ${most} for these records and this protocol`;
  }
  const keyCount = flags.clients * flags.batch;
  const byteCount = keyCount * [...keySize, ...valueSize].reduce((sum, size) => sum + size);
  if (keyCount <= IN_FLIGHT_KEYS_MAX && byteCount <= IN_FLIGHT_BYTES_MAX) return null;
  return `${counted(keyCount, "key")} of ${formatBytes(byteCount)} in all would be under way ` +
    "at once; lower --clients, --batch or --value-size";
}

async function connectDriver(flags: BenchFlags, security: SecurityOptions): Promise<Driver> {
  const { protocol, keyspace, zone, consistency, cache, ack } = flags;
  const server = flags.server ?? `127.0.0.1:${PORTS[protocol]}`;
  try {
    if (protocol === "resp") return await connectResp(server, keyspace, security, flags.wait);
    if (protocol === "memcached") return await connectMemcached(server, security);
    const options = {
      servers: [server],
      keyspace,
      zone,
      ...security,
      transport: flags.udp ? "udp" as const : "tcp" as const,
      pendingKeysMax: 2 * IN_FLIGHT_KEYS_MAX,
      pendingBytesMax: 2 * IN_FLIGHT_BYTES_MAX,
    };
    const read = consistency || cache ? { consistency, cache } : undefined;
    return await connectX253(options, read, ack && { ack });
  } catch (error) {
    if (protocol === "x253") throw asFailure(error);
    const cause = `cannot use ${server} (${(error as Error).message})`;
    throw new Failure(
      `${cause}; check --server, --protocol, --keyspace and the secret`,
      Exit.Cluster,
    );
  }
}

async function runWithProgress(
  drivers: Driver[],
  workload: Workload,
  flags: BenchFlags,
  records = flags.records,
): Promise<PhaseResult> {
  const { duration: durationMs } = flags;
  const operations = flags.operations ?? (durationMs === undefined ? flags.records : Infinity);
  const timed = workload !== "load" && durationMs !== undefined;
  const progress = timed
    ? new ProgressBar(title(workload), Math.ceil(durationMs / 1000), "seconds")
    : new ProgressBar(title(workload), workload === "load" ? records : operations, "operations");
  try {
    return await runPhase(drivers, {
      ...flags,
      workload,
      records,
      operations,
      durationMs,
      keySizes: flags.keySize,
      valueSizes: flags.valueSize,
      // Unless it is what was asked for, the load only prepares the ground.
      rate: flags.workload.includes(workload) ? flags.rate : undefined,
      onProgress: (done, elapsedMs) => progress.update(timed ? Math.floor(elapsedMs / 1000) : done),
    });
  } finally {
    progress.stop();
  }
}

function judge(phases: PhaseResult[]): void {
  const wrongValues = phases.reduce((sum, phase) => sum + phase.wrongValues, 0);
  if (wrongValues > 0) {
    const advice = "unless the records were loaded with other sizes, run `weft verify`";
    throw new Failure(`read ${counted(wrongValues, "wrong value")}; ${advice}`, Exit.CheckFailed);
  }
  const dead = phases.find((phase) => phase.gaveUp || phase.operations === 0 && phase.errors > 0);
  if (dead) throw new Failure(`the store gave only errors: ${dead.firstError}`, Exit.Cluster);
}

function title(workload: string): string {
  return workload === "load" ? "load" : `workload ${workload.toUpperCase()}`;
}

function describeSettings(flags: BenchFlags): string {
  const sizes = (list: number[]) => list.map(formatBytes).join(" and ");
  return `${counted(flags.records, "record")}, keys of ${sizes(flags.keySize)}, ` +
    `values of ${sizes(flags.valueSize)}, ${flags.distribution}; ` +
    `${counted(flags.clients, "client")}, batches of ${flags.batch}, ${flags.protocol}`;
}

function describePhase(phase: PhaseResult): string[] {
  const rows = Object.entries(phase.latencyUs).map(([name, { calls, ...latency }]) => [
    name,
    formatCount(calls),
    ...Object.values(latency).map((micros) => (micros / 1000).toFixed(3)),
  ]);
  const header = ["LATENCY, MS", "CALLS", "MEAN", "P50", "P95", "P99", "P99.9", "MAX"];
  const details = [
    ...table("lrrrrrrr", header, rows),
    `${counted(phase.misses, "miss", "misses")}, ${counted(phase.wrongValues, "wrong value")}, ` +
    counted(phase.errors, "error"),
    ...phase.firstError === null ? [] : [`first error: ${printable(phase.firstError)}`],
  ];
  return [
    `${title(phase.workload)}: ${colors.bold(formatCount(phase.operationsPerSecond))} ` +
    `operations a second (${formatCount(phase.operations)} in ${phase.seconds.toFixed(2)} s)`,
    ...details.map((line) => `  ${line}`),
  ];
}
