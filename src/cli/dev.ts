/** `weft dev`: a whole cluster on this machine, each member in a process of its own. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { Command } from "commander";
import type { ClusterStatus } from "../../protocol/admin.ts";
import { Admin } from "../client/admin.ts";
import { listen } from "../io/net/transport.ts";
import { wholeNumber } from "./arguments.ts";
import { Exit, Failure } from "./base/failure.ts";
import { colors } from "./format.ts";
import { note, print } from "./output.ts";
import { allowExitWithoutTerminal } from "./server/exit.ts";
import { defaultMemoryBytes } from "./server/process.ts";

const HOST = "127.0.0.1";
const START_MS = 60_000;

interface DevFlags {
  nodes: number;
  port: number;
  respPort: number;
  httpPort?: number;
}

export function devCommand(): Command {
  return new Command("dev")
    .description("start a coordinator and some nodes on this machine")
    .option("--nodes <n>", "how many nodes", wholeNumber(1, 64), 5)
    .option(
      "--port <n>",
      "of node 0; the coordinator takes the one before",
      wholeNumber(3, 65_400),
      1600,
    )
    .option("--resp-port <n>", "of node 0, for Redis clients", wholeNumber(1, 65_400), 6379)
    .option(
      "--http-port <n>",
      "of the status page (default: two before --port)",
      wholeNumber(1, 65_535),
    )
    .addHelpText(
      "after",
      `
It keeps nothing on disk, and Ctrl-C, SIGTERM or closing the terminal stops it all. A node that you
kill stays dead, so that you can watch the cluster go on without it.

Examples:
  weft dev
  weft dev --nodes 7 --port 7000 --resp-port 7100`,
    )
    .action(runCluster);
}

async function runCluster({ nodes, port, respPort, httpPort }: DevFlags): Promise<void> {
  const offsets = Array.from({ length: nodes }, (_, index) => index);
  const coordinator = `${HOST}:${port - 1}`;
  await requireFree("--port", [port - 1, ...offsets.map((index) => port + index)]);
  await requireFree("--resp-port", offsets.map((index) => respPort + index));
  if (Math.abs(respPort - port + 0.5) < nodes) {
    throw new Failure("--port and --resp-port overlap; move one of them", Exit.Usage);
  }
  if (httpPort !== undefined) await requireFree("--http-port", [httpPort]);
  const pagePort = httpPort ?? await tryPort(port - 2) ?? await tryPort(0);

  const memory = Math.floor(defaultMemoryBytes() / nodes);
  const nodeArguments = (index: number) =>
    `serve --port ${port + index} --resp-port ${respPort + index} --join ${coordinator} ` +
    `--max-memory ${memory}`;
  const members = [
    start(coordinator, `coordinator --port ${port - 1} --http-port ${pagePort}`),
    ...offsets.map((index) => start(`${HOST}:${port + index}`, nodeArguments(index))),
  ];
  allowExitWithoutTerminal();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, async () => {
      const running = members.filter(isRunning);
      for (const member of running) member.removeAllListeners("exit").kill("SIGKILL");
      await Promise.all(running.map((member) => once(member, "exit")));
      process.exit(Exit.Done);
    });
  }

  const admin = new Admin(coordinator);
  const settle = () => awaitCluster(admin, members);
  await settle();
  const tolerate = Math.min(2, nodes - 2);
  for (const tier of nodes < 3 ? [] : ["hybrid", "all-encoding"] as const) {
    const options = { tier, data: Math.min(3, nodes - tolerate), tolerate };
    await admin.send("create-keyspace", { name: tier, options });
  }
  await print(...welcome(await settle(), { port, respPort, pagePort }));
}

/** The port that listening on `port` gave, or null. */
async function tryPort(port: number): Promise<number | null> {
  const options = { host: HOST, port, tls: null, socketsMax: 1 };
  const server = await listen(options, (socket) => socket.destroy()).catch(() => null);
  if (server === null) return null;
  const address = server.address() as { port: number };
  await once(server.close(), "close");
  return address.port;
}

async function requireFree(flag: string, ports: number[]): Promise<void> {
  for (const port of ports) {
    if (await tryPort(port) !== null) continue;
    const fix = `stop what uses it, or give another ${flag}`;
    throw new Failure(`cannot listen on ${HOST}:${port}: it is in use; ${fix}`, Exit.Usage);
  }
}

/** What to put before a subcommand to run this same program again. */
function ownArguments(): string[] {
  if ("deno" in process.versions) {
    const { Deno } = globalThis as { Deno?: { build: { standalone?: boolean } } };
    return Deno?.build.standalone ? [] : ["run", "-A", "-q", process.argv[1]];
  }

  const isBinary = process.getBuiltinModule?.("node:sea")?.isSea() === true;
  return isBinary ? [] : [...process.execArgv, process.argv[1]];
}

function start(address: string, line: string): ChildProcess {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("WEFT_"));
  const child = spawn(process.execPath, [...ownArguments(), ...line.split(" ")], {
    stdio: ["pipe", "ignore", "pipe"],
    env: { ...Object.fromEntries(inherited), WEFT_DEV_CHILD: "1", WEFT_LOG_LEVEL: "warn" },
  });
  createInterface(child.stderr!).on("line", (text) => note(`${colors.dim(address)} ${text}`));
  return child.on("exit", (code, signal) => {
    note(`${address} has ended (${signal ?? `exit code ${code}`}); to restart it: weft ${line}`);
  });
}

function isRunning({ exitCode, signalCode }: ChildProcess): boolean {
  return exitCode === null && signalCode === null;
}

async function awaitCluster(admin: Admin, members: ChildProcess[]): Promise<ClusterStatus> {
  const nodeCount = members.length - 1;
  for (const deadlineMs = Date.now() + START_MS; Date.now() < deadlineMs; await delay(50)) {
    if (!members.every(isRunning)) break;
    const status = await admin.send("status", {}).catch(() => null);
    const isSettled = status?.nodes.length === nodeCount && status.repair === null &&
      status.health === (nodeCount < 3 ? "degraded" : "healthy");
    if (isSettled) return status;
  }
  throw new Failure("the cluster did not start; the lines above say why", Exit.Cluster);
}

function welcome(
  { nodes, keyspaces }: ClusterStatus,
  { port, respPort, pagePort }: { port: number; respPort: number; pagePort: number | null },
): string[] {
  // Under npx there may be no `deno` on the path of another terminal.
  const deno = process.env.npm_command === "exec" ? `npx -y deno@${process.versions.deno}` : "deno";
  const weft = "deno" in process.versions && ownArguments().length > 0
    ? `${deno} task weft`
    : "weft";
  const server = port === 1600 ? "" : ` --server ${HOST}:${port}`;
  const keyspace = keyspaces.length > 1 ? " --keyspace all-encoding" : "";
  const sorted = nodes.toSorted((a, b) => a.address.localeCompare(b.address));
  const victims = sorted.slice(3, 5).map(({ pid }) => pid).join(" ");
  return [
    `${colors.green("Weft is ready")}: a coordinator on ${HOST}:${port - 1} and these nodes.`,
    ...sorted.map(({ address, pid }) => `  ${address}  pid ${pid}`),
    `Keyspaces: ${keyspaces.map(({ name }) => name).join(", ")}`,
    `Status page: http://${HOST}:${pagePort}/`,
    "",
    "Try, in another terminal:",
    `  ${weft} put greeting hello${keyspace}${server}`,
    ...victims === "" ? [] : [`  kill -9 ${victims}`],
    `  ${weft} get greeting${keyspace}${server}`,
    `  ${weft} status${server}`,
    `  redis-cli -p ${respPort} set a 1`,
    "",
    "Ctrl-C stops the cluster.",
  ];
}
