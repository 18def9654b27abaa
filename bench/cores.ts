/**
 * The CPU time of one operation on a server with `--cores 1` and on one with `--cores 2`, which take
 * turns. The time is that of all the server's processes. Each server is a cluster by itself, so there
 * are no backups.
 *
 * The plain Redis client is that of `plain_client.ts`. Its connections are spread over the nodes, which
 * forward about half of its requests to each other. The library, in `weft bench`, sends each request
 * to the key's node: pipelined, 256 callers share a connection to each node, and otherwise each of 50
 * callers has its own. Values have 32 B.
 *
 * The load generator needs a core too, so on a machine with two the rates do not show what a second
 * core adds.
 */
import { Admin } from "../src/client/admin.ts";
import { freePort, Server, until, weftCommand } from "./cluster.ts";
import { type Benchmark, type Figure, median, perSecond, ratioOf, reported } from "./figure.ts";
import { warmBench, weftBench } from "./generators.ts";
import { describeLoad, PlainClient, type RespTarget } from "./plain_client.ts";
import { type Contender, race } from "./rounds.ts";

const VALUE_BYTES = 32;
const RECORDS = 100_000;
const PLAIN_CASES = [{ pipeline: 16, requests: 3e5 }, { pipeline: 1, requests: 3e4 }];
const LIBRARY_CASES = [
  { name: "pipelined", flags: "--clients 256", operations: 1e5 },
  { name: "unpipelined", flags: "--clients 50 --connections 50", operations: 1e4 },
];
const WORKLOADS = { SET: "w", GET: "c" };

/** A process that a server has started, for its CPU time. */
class ChildOfServer extends Server {
  readonly #pid: number;

  constructor(pid: number) {
    super(0, []);
    this.#pid = pid;
  }

  override get pid(): number {
    return this.#pid;
  }
}

type Target = RespTarget & AsyncDisposable & { address: string };

async function startServer(cores: number): Promise<Target> {
  const port = await freePort(cores + 1);
  const line = `serve --cores ${cores} --port ${port} --resp-port ${port + cores}`;
  const server = new Server(port, [...weftCommand(), ...line.split(" ")]).start();
  const { nodes } = await until(() => `${cores} nodes: ${server.log}`, async () => {
    const status = await new Admin(server.address).send("status", {}).catch(() => null);
    const isSpread = status?.nodes.filter(({ primaries }) => primaries > 0).length === cores;
    return isSpread && status.repair === null && status;
  });
  const children = nodes.filter(({ pid }) => pid !== server.pid);
  return {
    name: `--cores ${cores}`,
    address: server.address,
    port: port + cores,
    servers: [server, ...children.map(({ pid }) => new ChildOfServer(pid))],
    [Symbol.asyncDispose]: () => server[Symbol.asyncDispose](),
  };
}

async function compare(what: string, contenders: Contender[], quick: boolean): Promise<Figure> {
  const [two, one] = await race(quick ? 1 : 3, contenders);
  const [ratio, unit, range, columns] = ratioOf(
    [two.name, one.name],
    two.cpuUs.map((cpuUs, round) => [cpuUs, one.cpuUs[round]]),
    (cpuUs) => `${cpuUs.toFixed(1)} µs`,
  );
  const rates = [two, one].map(({ rates }) => perSecond(median(rates)));
  return reported(what, ratio, unit, `${range}; ran at ${rates.join(" and ")}`, columns);
}

export const measure: Benchmark = async ({ quick }) => {
  await using two = await startServer(2);
  await using one = await startServer(1);
  const targets = [two, one];
  const figures: Figure[] = [];

  const client = new PlainClient(quick);
  for (const target of targets) await client.fill(target, VALUE_BYTES);
  for (const sizes of PLAIN_CASES) {
    for (const command of ["SET", "GET"] as const) {
      const load = { ...sizes, command, valueBytes: VALUE_BYTES };
      const contenders = targets.map((target) => client.contender(target, load));
      figures.push(await compare(`Redis client: ${describeLoad(load)}`, contenders, quick));
    }
  }

  const scale = quick ? 0.01 : 1;
  const dataOf = ({ address }: Target) =>
    `--server ${address} --records ${RECORDS * scale} --value-size ${VALUE_BYTES}`;
  for (const target of targets) await weftBench(`--workload load ${dataOf(target)}`);
  for (const { name, flags, operations } of LIBRARY_CASES) {
    for (const [command, workload] of Object.entries(WORKLOADS)) {
      const load = `--distribution uniform ${flags} --operations ${operations * scale}`;
      const contenders = targets.map((target) => ({
        ...target,
        run: () => warmBench(workload, `${dataOf(target)} ${load}`),
      }));
      const what = `Library: ${command} of ${VALUE_BYTES} B, ${name}`;
      figures.push(await compare(what, contenders, quick));
    }
  }
  return figures;
};
