/** `weft serve`: runs a node, and a coordinator inside it unless it joins a cluster. */
import process from "node:process";
import { Command } from "commander";
import type { Disk } from "../base/disk.ts";
import { openMemcachedSession } from "../frontend/memcached/mod.ts";
import { openRespSession } from "../frontend/resp/mod.ts";
import type { ClientConnection, FrontendContext, Session } from "../frontend/session.ts";
import { DatagramServer } from "../frontend/x253/mod.ts";
import { openFileDisk } from "../io/file_disk.ts";
import { isLoopback } from "../io/net/address.ts";
import { listenForDatagrams } from "../io/net/udp.ts";
import { FolderRefused, Node } from "../node/mod.ts";
import { checkCubePlace } from "../placement/cube.ts";
import type { CubePlace } from "../placement/map.ts";
import { Exit } from "./base/failure.ts";
import { createCoordinator } from "./coordinator.ts";
import { NodeStop } from "./server/node_stop.ts";
import { type Flags, ServerProcess } from "./server/process.ts";
import { exitWithError, stopOnSignals } from "./server/shutdown.ts";
import { addSettings } from "./settings/sources.ts";
import type { Settings } from "./settings/table.ts";
import { usage } from "./settings/user_file.ts";

const UNJOINED_WARNING_MS = 5000;

export function serveCommand(): Command {
  const command = new Command("serve").description("run a node");
  return addSettings(command, "serve").addHelpText(
    "after",
    `
SIGTERM hands the node's roles over and then exits. SIGINT syncs the log and exits with the roles
in place, which is how to stop a whole cluster. SIGHUP is ignored.

Examples:
  weft serve --resp-port 6379                   a cluster of one, which Redis clients can use
  weft serve --port 1601 --join 127.0.0.1:1600  a second node`,
  ).action((flags: Flags) =>
    serve(flags).catch((error) => {
      throw error instanceof FolderRefused ? usage(error.message) : error;
    })
  );
}

async function serve(flags: Flags): Promise<void> {
  const server = await ServerProcess.create("serve", flags);
  const { settings, host, log, address, ip, port } = server;
  const { dataDir, respPort, memcachedPort, memcachedKeyspace } = settings;
  const resp = respSettingsOf(settings);
  const cube = cubeOf(settings);
  const listen = async (
    flag: string,
    port: number | undefined,
    open: (connection: ClientConnection, context: FrontendContext) => Session,
    busy: string,
  ) => {
    if (port === undefined) return;
    const busyReply = new TextEncoder().encode(`${busy} max number of clients reached\r\n`);
    const protocol = {
      open: (connection: ClientConnection) => open(connection, context),
      busyReply,
    };
    await server.bind(flag, port, host.listen(port, protocol));
  };
  await server.listenForX253();
  await listen("--resp-port", respPort, openRespSession, "-ERR");
  const openMemcached = (connection: ClientConnection, context: FrontendContext) =>
    openMemcachedSession(connection, context, server.security.memcachedGate);
  await listen("--memcached-port", memcachedPort, openMemcached, "SERVER_ERROR");

  const warn = (message: string) => log.write("warn", message);
  const disk = dataDir === undefined ? null : await openFileDisk(dataDir, { warn });
  const node = createNode(server, cube, disk);
  const embedded = settings.join === undefined ? await createCoordinator(server, true) : null;
  const context = { ...host.sessionHost, ...resp, service: node, memcachedKeyspace };
  const x253 = await server.serve(node, node);
  if (settings.udp ?? (isLoopback(ip) && server.security.tls === null)) {
    const opening = listenForDatagrams({ host: ip, port }, new DatagramServer(x253), host.clients);
    await server.bind("--port", port, opening);
  }
  host.start({ node, coordinator: embedded?.coordinator ?? null });

  stopOnSignals(log, new NodeStop(server, node, disk, embedded?.store ?? null));
  log.write("info", `node ${address} is listening`);
  setTimeout(() => {
    if (node.map !== null || settings.join === undefined) return;
    log.write("warn", `no coordinator answers at ${settings.join.join(", ")}; still trying`);
  }, UNJOINED_WARNING_MS);
  await server.openWhen(() => node.map !== null && node.map.keyspaces.length > 0);
}

function createNode(server: ServerProcess, cube: CubePlace | undefined, disk: Disk | null): Node {
  const { settings, address, maxMemoryBytes, log } = server;
  const { zone = "", machine } = settings;
  const respPort = settings.respAdvertisePort ?? settings.respPort ?? 0;
  return new Node(server.host.env, {
    identity: { address, zone, machine, pid: process.pid, maxMemoryBytes, respPort, cube },
    seeds: settings.join ?? [address],
    valueBytesMax: settings.maxValueSize,
    repairBytesPerSecond: settings.repairRate,
    storage: disk === null ? undefined : { disk },
    onRefused: (reason) => exitWithError(log, reason, Exit.Usage),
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
