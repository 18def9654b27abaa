/** The load generators and the peers, each in a process of its own. */
import { execFile } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import process from "node:process";
import { promisify } from "node:util";
import type { PhaseResult } from "../src/workload/mod.ts";
import { freePort, Server, until, weftCommand } from "./cluster.ts";
import type { Run } from "./rounds.ts";

const run = promisify(execFile);

/** Runs `weft bench`, and gives its last phase. Any error, miss or wrong value is a failure. */
export async function weftBench(line: string, { allowsMisses = false } = {}): Promise<PhaseResult> {
  return (await phasesOf(line, allowsMisses)).at(-1) as PhaseResult;
}

/** Runs a workload twice in one process, and takes the rate once the generator's code is compiled. */
export async function warmBench(
  workload: string,
  line: string,
): Promise<Run & { records: number }> {
  const [cold, warm] = await phasesOf(
    `--no-load --workload ${workload},${workload} ${line}`,
    false,
  );
  const operations = cold.operations + warm.operations;
  return { operations, perSecond: warm.operationsPerSecond, records: warm.records };
}

async function phasesOf(line: string, allowsMisses: boolean): Promise<PhaseResult[]> {
  const [program, ...args] = weftCommand();
  const { stdout } = await run(program, [...args, "bench", "--json", ...line.split(" ")]);
  const phases: PhaseResult[] = JSON.parse(stdout).phases;
  for (const { errors, misses, wrongValues, firstError } of phases) {
    if (errors + wrongValues + (allowsMisses ? 0 : misses) === 0) continue;
    throw new Error(`${line}: ${errors} errors (${firstError}), ${misses} misses`);
  }
  return phases;
}

/** Runs one test of `redis-benchmark`, and gives its requests a second. */
export async function redisBenchmark(port: number, line: string): Promise<number> {
  const { stdout } = await run("redis-benchmark", `-p ${port} --csv ${line}`.split(" "));
  return Number(stdout.trim().split("\n")[1].split('"')[3]);
}

export async function redisCli(port: number, line: string): Promise<string> {
  return (await run("redis-cli", `-p ${port} ${line}`.split(" "), { maxBuffer: 2 ** 30 })).stdout;
}

export async function usedBytesOf(port: number): Promise<number> {
  return Number(/used_memory:(\d+)/.exec(await redisCli(port, "info memory"))?.[1]);
}

/** One node. The server's port is its Redis port. */
export async function startRespNode(
  command = weftCommand(),
  flags: string[] = [],
): Promise<Server> {
  const port = await freePort(2);
  const ports = ["--port", `${port + 1}`, "--resp-port", `${port}`];
  const server = new Server(port, [...command, "serve", ...ports, ...flags]).start();
  await until(() => `a node: ${server.log}`, () => server.log.includes("has joined"));
  return server;
}

async function startPeer(command: (port: number) => string[]): Promise<Server> {
  const port = await freePort();
  const server = new Server(port, command(port)).start();
  await until(() => `${server.command[0]} to listen: ${server.log}`, async () => {
    const socket = connect(port, "127.0.0.1");
    return await once(socket, "connect").catch(() => null).finally(() => socket.destroy());
  });
  return server;
}

/** Redis or Valkey, with snapshots off. */
export function startRespServer(program: string, args: string[]): Promise<Server> {
  return startPeer((port) => [
    program,
    ...["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", ...args],
  ]);
}

/** The reference of the differential tests. Benchmarks compare with Valkey. */
export function startRedis(...args: string[]): Promise<Server> {
  return startRespServer("redis-server", args);
}

export function startMemcached(): Promise<Server> {
  const user = process.getuid?.() === 0 ? " -u nobody" : "";
  return startPeer((port) => `memcached -l 127.0.0.1 -p ${port} -t 1 -m 4096${user}`.split(" "));
}
