/**
 * One node beside one Redis, both driven by `redis-benchmark` with 50 connections over random keys:
 * a million with values of 32 B, or 100,000 with 1 KiB. The keys are loaded first. The same node runs
 * on Deno too, and with secrets and its metrics scraped every second.
 */
import { freePort, Server, sourceCommand, until, weftCommand } from "./cluster.ts";
import { writeBarChart } from "./chart.ts";
import { atLeast, type Benchmark, type Figure, median, reported } from "./figure.ts";
import { redisBenchmark, redisCli, startRedis } from "./generators.ts";
import { type Contender, type ContenderResult, race, ratio } from "./rounds.ts";

const CASES = [
  { label: "32 B, pipeline 16", bytes: 32, keys: 1e6, pipeline: 16, requests: 8e5, target: 1.15 },
  { label: "32 B, unpipelined", bytes: 32, keys: 1e6, pipeline: 1, requests: 6e4, target: 0.9 },
  { label: "1 KiB, pipeline 16", bytes: 1024, keys: 1e5, pipeline: 16, requests: 5e5, target: 1 },
];
const SECRET = "benchmark-secret";

export const measure: Benchmark = async ({ quick }) => {
  const [rounds, scale] = quick ? [1, 0.01] : [5, 1];
  await using weft = await startNode(weftCommand());
  await using onDeno = await startNode(sourceCommand());
  await using redis = await startRedis();
  const figures: Figure[] = [];
  const bars: { label: string; values: number[] }[] = [];
  for (const { label, bytes, keys, pipeline, requests, target } of CASES) {
    const data = `-r ${keys * scale} -d ${bytes}`;
    for (const { port } of [weft, onDeno, redis]) {
      await redisCli(port, "flushall");
      await redisBenchmark(port, `-t set -P 64 -n ${4 * keys * scale} ${data}`);
    }
    for (const command of ["GET", "SET"]) {
      const line = `-t ${command} -c 50 -P ${pipeline} ${data}`;
      const [ours, deno, theirs] = await race(rounds, [
        contender("Weft", weft, line, requests * scale),
        contender("Weft on Deno", onDeno, line, requests * scale / 2),
        contender("Redis", redis, line, requests * scale),
      ]);
      figures.push(atLeast(target, `${command} of ${label}, over Redis`, ...ratio(ours, theirs)));
      figures.push(reported("The same on Deno", ...ratio(deno, theirs)));
      const values = [ours, theirs, deno].map(({ rates }) => median(rates) / 1000);
      bars.push({ label: `${command} ${label}`, values });
    }
  }
  const series = ["Weft", "Redis", "Weft on Deno"];
  if (!quick) {
    writeBarChart("redis", {
      title: "Thousands of requests a second, one node",
      series,
      groups: bars,
    });
  }
  const guarded = ratio(...await raceGuarded(rounds, scale));
  return [...figures, atLeast(0.95, "With secrets and metrics, over without", ...guarded)];
};

/** The server's port is its Redis port. */
async function startNode(command: string[], flags: string[] = []): Promise<Server> {
  const port = await freePort(2);
  const ports = ["--port", `${port + 1}`, "--resp-port", `${port}`];
  const server = new Server(port, [...command, "serve", ...ports, ...flags]).start();
  await until(() => `a node: ${server.log}`, () => server.log.includes("has joined"));
  return server;
}

function contender(name: string, server: Server, line: string, operations: number): Contender {
  const run = async () => ({
    operations,
    perSecond: await redisBenchmark(server.port, `-n ${operations} ${line}`),
  });
  return { name, servers: [server], run };
}

async function raceGuarded(
  rounds: number,
  scale: number,
): Promise<[ContenderResult, ContenderResult]> {
  const httpPort = await freePort();
  const flags = ["--http-port", `${httpPort}`];
  await using guarded = await startNode(
    ["env", `WEFT_ADMIN_SECRET=${SECRET}`, ...weftCommand()],
    flags,
  );
  await using open = await startNode(weftCommand());
  const headers = { authorization: `Bearer ${SECRET}` };
  const scrape = () =>
    fetch(`http://127.0.0.1:${httpPort}/metrics`, { headers }).then((reply) => reply.text());
  const scraper = setInterval(scrape, 1000);
  try {
    const line = `-t set -c 50 -P 16 -d 32 -r ${1e6 * scale}`;
    const [ours, theirs] = await race(rounds + 2, [
      contender("with", guarded, `-a ${SECRET} ${line}`, 8e5 * scale),
      contender("without", open, line, 8e5 * scale),
    ]);
    return [ours, theirs];
  } finally {
    clearInterval(scraper);
  }
}
