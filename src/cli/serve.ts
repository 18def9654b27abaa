/**
 * `weft serve`: runs a node, and a coordinator inside it unless it joins a cluster. With `--cores` it
 * supervises several such processes.
 */
import process from "node:process";
import { Command } from "commander";
import { isLoopback } from "../base/address.ts";
import type { Disk } from "../base/disk.ts";
import { joinMemcachedSiblings, openMemcachedSession } from "../frontend/memcached/mod.ts";
import { joinRespSiblings, openRespSession } from "../frontend/resp/mod.ts";
import type { ClientConnection, FrontendContext, Session } from "../frontend/session.ts";
import { DatagramServer } from "../frontend/x253/mod.ts";
import { openFileDisk } from "../io/file_disk.ts";
import { Log } from "../io/log.ts";
import { listenForDatagrams } from "../io/net/udp.ts";
import { FolderRefused, Node } from "../node/mod.ts";
import { checkCubePlace } from "../placement/cube.ts";
import type { CubePlace } from "../placement/map.ts";
import { Exit } from "./base/failure.ts";
import { createCoordinator } from "./coordinator.ts";
import type { SharedPort } from "./cores/messages.ts";
import { requireNodeForEachFolder } from "./cores/shares.ts";
import { supervise } from "./cores/supervisor.ts";
import { isSupervised, SupervisorLink } from "./cores/supervisor_link.ts";
import { NodeStop } from "./server/node_stop.ts";
import { ServerProcess } from "./server/process.ts";
import { type Flags, readSetup } from "./server/setup.ts";
import { exitWithError, ignoreHangUps, stopOnSignals } from "./server/shutdown.ts";
import { addSettings } from "./settings/sources.ts";
import { keyOf, type Settings } from "./settings/table.ts";
import { usage } from "./settings/user_file.ts";

const UNJOINED_WARNING_MS = 5000;

export function serveCommand(): Command {
  const command = new Command("serve").description("run a node, or one for each of several cores");
  return addSettings(command, "serve").addHelpText(
    "after",
    `
SIGTERM hands the node's roles over and then exits. SIGINT syncs the log and exits with the roles
in place, which is how to stop a whole cluster. SIGHUP is ignored.

Examples:
  weft serve --resp-port 6379                   a cluster of one, which Redis clients can use
  weft serve --resp-port 6379 --cores 4         the same on four cores
  weft serve --port 1601 --join 127.0.0.1:1600  a second node`,
  ).action((flags: Flags) => isSupervised() ? serveSupervised() : serve(flags));
}

async function serve(flags: Flags): Promise<void> {
  const { setup, log } = await readSetup("serve", flags);
  requireNodeForEachFolder(setup.settings);
  if (setup.settings.cores === 1) {
    return runNode(new ServerProcess(setup, log), null).catch(blameFolder);
  }
  await supervise(setup, log);
  process.exit(Exit.Done);
}

async function serveSupervised(): Promise<void> {
  const supervisor = await SupervisorLink.open();
  const { setup, setup: { settings } } = supervisor;
  const log = new Log(settings.logLevel, settings.logFormat, setup.address);
  ignoreHangUps(log);
  await runNode(new ServerProcess(setup, log, supervisor), supervisor).catch(blameFolder)
    .catch((error) => supervisor.fail(error));
}

function blameFolder(error: unknown): never {
  throw error instanceof FolderRefused ? usage(error.message) : error;
}

async function runNode(server: ServerProcess, supervisor: SupervisorLink | null): Promise<void> {
  const { settings, host, log, address, ip, port } = server;
  const { dataDir, memcachedKeyspace } = settings;
  const resp = respSettingsOf(settings);
  const cube = cubeOf(settings);
  const listen = async (
    name: SharedPort,
    open: (connection: ClientConnection, context: FrontendContext) => Session,
    busy: string,
  ) => {
    const port = settings[name];
    if (port === undefined) return;
    const busyReply = new TextEncoder().encode(`${busy} max number of clients reached\r\n`);
    const protocol = {
      open: (connection: ClientConnection) => open(connection, context),
      busyReply,
    };
    if (supervisor !== null) supervisor.takeConnections(name, host.acceptorOf(protocol));
    else await server.bind(`--${keyOf(name)}`, port, host.listen(port, protocol));
  };
  await server.listenForX253();
  await listen("respPort", openRespSession, "-ERR");
  const openMemcached = (connection: ClientConnection, context: FrontendContext) =>
    openMemcachedSession(connection, context, server.security.memcachedGate);
  await listen("memcachedPort", openMemcached, "SERVER_ERROR");

  const warn = (message: string) => log.write("warn", message);
  const disk = dataDir === undefined ? null : await openFileDisk(dataDir, { warn });
  const onRefused = (reason: string) =>
    supervisor === null ? exitWithError(log, reason, Exit.Usage) : supervisor.fail(usage(reason));
  const node = createNode(server, { cube, disk, onRefused });
  const embedded = settings.join === undefined ? await createCoordinator(server, true) : null;
  const siblings = supervisor ?? undefined;
  const context = { ...host.sessionHost, ...resp, service: node, memcachedKeyspace, siblings };
  const x253 = await server.serve(node, node);
  if (settings.udp ?? (isLoopback(ip) && server.security.tls === null)) {
    const opening = listenForDatagrams({ host: ip, port }, new DatagramServer(x253), host.clients);
    await server.bind("--port", port, opening);
  }
  host.start({ node, coordinator: embedded?.coordinator ?? null });

  joinMemcachedSiblings(context);
  const joining = new Promise<void>((done) => joinRespSiblings(context, done));
  const stop = new NodeStop(server, node, {
    disk,
    store: embedded?.store ?? null,
    joint: supervisor,
  });
  stopOnSignals(log, stop, supervisor?.takeStopOrders.bind(supervisor));
  log.write("info", `node ${address} is listening`);
  setTimeout(() => {
    if (node.map !== null || settings.join === undefined) return;
    log.write("warn", `no coordinator answers at ${settings.join.join(", ")}; still trying`);
  }, UNJOINED_WARNING_MS);
  await server.openWhen(() => node.map !== null && node.map.keyspaces.length > 0);
  await joining;
  supervisor?.announceOpen();
}

function createNode(
  server: ServerProcess,
  { cube, disk, onRefused }: {
    cube?: CubePlace;
    disk: Disk | null;
    onRefused(reason: string): void;
  },
): Node {
  const { settings, address, maxMemoryBytes } = server;
  const { zone = "", machine } = settings;
  const respPort = settings.respAdvertisePort ?? settings.respPort ?? 0;
  return new Node(server.host.env, {
    identity: { address, zone, machine, pid: process.pid, maxMemoryBytes, respPort, cube },
    seeds: settings.join ?? [address],
    valueBytesMax: settings.maxValueSize,
    repairBytesPerSecond: settings.repairRate,
    storage: disk === null ? undefined : { disk },
    onRefused,
  });
}

function respSettingsOf(settings: Settings) {
  const { respPort = 0, respRedirect = false, respStandalone = false } = settings;
  if (respRedirect && respStandalone) {
    throw usage("--resp-standalone refuses the commands that --resp-redirect needs; give only one");
  }
  if (settings.respAdvertisePort !== undefined && respPort === 0) {
    throw usage("--resp-advertise-port needs --resp-port");
  }
  return { respPort, respRedirect, respStandalone };
}

function cubeOf(settings: Settings): CubePlace | undefined {
  const { cube: coordinates, cubeAddresses: addresses } = settings;
  if (coordinates === undefined && addresses === undefined) return undefined;
  if (coordinates === undefined || addresses === undefined) {
    throw usage("--cube and --cube-addresses go together");
  }
  if (settings.machine !== undefined) {
    throw usage("--cube gives each node a server of its own, so it cannot go with --machine");
  }
  const fault = checkCubePlace({ coordinates, addresses }, []);
  if (fault !== null) throw usage(fault);
  return { coordinates, addresses };
}
