/** `weft dev`: a whole cluster on this machine, each member in a process of its own. */
import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { Command, Option } from "commander";
import type { ClusterStatus } from "../../protocol/admin.ts";
import { Admin } from "../client/admin.ts";
import { sortedNodes } from "../status/summary.ts";
import { wholeNumber } from "./base/arguments.ts";
import { Exit, Failure } from "./base/failure.ts";
import { colors } from "./base/format.ts";
import { note, print } from "./base/output.ts";
import { memberVariables } from "./dev_variables.ts";
import { describeEnd, isRunning, ownArguments, startChild } from "./server/child_process.ts";
import { allowExitWithoutTerminal } from "./server/exit.ts";
import { requireFree, tryPort } from "./server/ports.ts";
import { readSecrets } from "./server/security.ts";
import { defaultMemoryBytes } from "./server/setup.ts";
import { gatherSettings, type Variables } from "./settings/sources.ts";
import { variableOf } from "./settings/table.ts";

const HOST = "127.0.0.1";
const START_MS = 60_000;

let isStopping = false;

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
    .addOption(
      portOption("port", "of node 0; the coordinator takes the one before", 3, 65_400).default(
        1600,
      ),
    )
    .addOption(portOption("resp-port", "of node 0, for Redis clients", 1, 65_400).default(6379))
    .addOption(
      portOption("http-port", "of the status page (default: two before --port)", 1, 65_535),
    )
    .addHelpText(
      "after",
      `
It keeps nothing on disk, and Ctrl-C, SIGTERM or closing the terminal stops it all. A node that you
kill stays dead, so that you can watch the cluster go on without it.

It takes secrets, limits and log settings from the same WEFT_ variables as \`weft serve\`, and says
which others it ignores. The nodes share WEFT_MAX_MEMORY.

Examples:
  weft dev
  weft dev --nodes 7 --port 7000 --resp-port 7100`,
    )
    .action(runCluster);
}

function portOption(key: string, help: string, min: number, max: number): Option {
  return new Option(`--${key} <n>`, help).argParser(wholeNumber(min, max)).env(variableOf(key));
}

async function runCluster({ nodes, port, respPort, httpPort }: DevFlags): Promise<void> {
  const { variables, warnings } = memberVariables(process.env);
  const { WEFT_MAX_MEMORY } = process.env;
  const settings = gatherSettings("serve", {}, { ...variables, WEFT_MAX_MEMORY });
  const secret = readSecrets(settings, variables, { isExposed: false, isAlone: false }).admin;
  for (const warning of warnings) await note(`weft: ${warning}`);
  const offsets = Array.from({ length: nodes }, (_, index) => index);
  const coordinator = `${HOST}:${port - 1}`;
  await requireFree("--port", HOST, [port - 1, ...offsets.map((index) => port + index)]);
  await requireFree("--resp-port", HOST, offsets.map((index) => respPort + index));
  if (Math.abs(respPort - port + 0.5) < nodes) {
    throw new Failure("--port and --resp-port overlap; move one of them", Exit.Usage);
  }
  if (httpPort !== undefined) await requireFree("--http-port", HOST, [httpPort]);
  const pagePort = httpPort ?? await tryPort(HOST, port - 2).catch(() => tryPort(HOST, 0));

  const memory = Math.floor((settings.maxMemory ?? defaultMemoryBytes()) / nodes);
  const nodeArguments = (index: number) =>
    `serve --port ${port + index} --resp-port ${respPort + index} --join ${coordinator} ` +
    `--max-memory ${memory}`;
  const members = [
    start(coordinator, `coordinator --port ${port - 1} --http-port ${pagePort}`, variables),
    ...offsets.map((index) => start(`${HOST}:${port + index}`, nodeArguments(index), variables)),
  ];
  allowExitWithoutTerminal();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, async () => {
      isStopping = true;
      const running = members.filter(isRunning);
      for (const member of running) member.kill("SIGKILL");
      await Promise.all(running.map((member) => once(member, "exit")));
      process.exit(Exit.Done);
    });
  }

  const admin = new Admin(coordinator, { secret });
  const settle = () => awaitCluster(admin, members);
  await settle();
  const tolerate = Math.min(2, nodes - 2);
  for (const tier of nodes < 3 ? [] : ["hybrid", "all-encoding"] as const) {
    const options = { tier, data: Math.min(3, nodes - tolerate), tolerate };
    await admin.send("create-keyspace", { name: tier, options });
  }
  await print(
    ...welcome(await settle(), { port, respPort, pagePort, hasSecret: secret !== undefined }),
  );
}

function start(address: string, line: string, variables: Variables): ChildProcess {
  const child = startChild(line.split(" "), { parent: "dev", variables, stderr: "pipe" });
  createInterface(child.stderr!).on("line", (text) => note(`${colors.dim(address)} ${text}`));
  return child.on("exit", (code, signal) => {
    if (isStopping) return;
    note(`${address} has ended (${describeEnd(code, signal)}); to restart it: weft ${line}`);
  });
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
  { port, respPort, pagePort, hasSecret }: {
    port: number;
    respPort: number;
    pagePort: number;
    hasSecret: boolean;
  },
): string[] {
  // Under npx there may be no `deno` on the path of another terminal.
  const deno = process.env.npm_command === "exec" ? `npx -y deno@${process.versions.deno}` : "deno";
  const weft = "deno" in process.versions && ownArguments().length > 0
    ? `${deno} task weft`
    : "weft";
  const server = port === 1600 ? "" : ` --server ${HOST}:${port}`;
  const keyspace = keyspaces.length > 1 ? " --keyspace all-encoding" : "";
  const sorted = sortedNodes(nodes);
  const victims = sorted.slice(3, 5).map(({ pid }) => pid).join(" ");
  return [
    `${colors.green("Weft is ready")}: a coordinator on ${HOST}:${port - 1} and these nodes.`,
    ...sorted.map(({ address, pid }) => `  ${address}  pid ${pid}`),
    `Keyspaces: ${keyspaces.map(({ name }) => name).join(", ")}`,
    `Status page: http://${HOST}:${pagePort}/`,
    "",
    "Try, in another terminal:",
    ...hasSecret ? ["  export WEFT_SECRET=... REDISCLI_AUTH=...   # both to the admin secret"] : [],
    `  ${weft} put greeting hello${keyspace}${server}`,
    ...victims === "" ? [] : [`  kill -9 ${victims}`],
    `  ${weft} get greeting${keyspace}${server}`,
    `  ${weft} status${server}`,
    `  redis-cli -p ${respPort} set a 1`,
    "",
    "Ctrl-C stops the cluster.",
  ];
}
