/** What a node's process and a coordinator's have in common: settings, the host and its ports. */
import { lookup } from "node:dns/promises";
import { totalmem } from "node:os";
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import type { ClusterStatus } from "../../../protocol/admin.ts";
import { Writer } from "../../../protocol/bytes.ts";
import { ErrorCode, writeError } from "../../../protocol/x253.ts";
import { type Directory, type X253Context, X253Session } from "../../frontend/x253/mod.ts";
import { Host } from "../../io/host.ts";
import { Log } from "../../io/log.ts";
import { isLoopback, isWildcard, joinAddress } from "../../io/net/address.ts";
import { relay } from "../../io/net/relay.ts";
import type { Service } from "../../node/mod.ts";
import { Exit, Failure } from "../base/failure.ts";
import { gatherSettings, strayVariables } from "../settings/sources.ts";
import type { Role, Settings } from "../settings/table.ts";
import { usage } from "../settings/user_file.ts";
import { loadSecurity, type Security } from "./security.ts";
import { ignoreHangUps } from "./shutdown.ts";

/** Clients that come at once wait this long for the process to have a cluster to serve. */
const OPENING_MS = 2500;
const MiB = 1024 * 1024;

/** The refusals that an operator has to mend. Any other may pass, and a restart is worth trying. */
const LISTEN_CAUSES: Record<string, string> = {
  EADDRINUSE: "it is in use; stop what uses it, or give another",
  EACCES: "this user may not open it; give a higher",
};

export type Flags = Record<string, string | true | undefined>;

export function defaultMemoryBytes(): number {
  return Math.floor(Math.min(totalmem(), process.constrainedMemory?.() || Infinity) / 2);
}

export class ServerProcess {
  readonly settings: Settings;
  readonly log: Log;
  readonly host: Host;
  readonly security: Security;
  readonly ip: string;
  readonly port: number;
  /** As the map names it. */
  readonly address: string;
  readonly maxMemoryBytes: number;
  #x253: X253Context | null = null;

  static async create(role: Role, flags: Flags): Promise<ServerProcess> {
    const settings = gatherSettings(role, flags, process.env);
    const log = new Log(settings.logLevel, settings.logFormat);
    ignoreHangUps(log);
    // At boot, a name may be unknown only because the resolver or its record is not there yet.
    const { address } = await lookup(settings.host).catch(({ code }) => {
      const cause = `--host ${settings.host} cannot be looked up (${code})`;
      throw new Failure(`${cause}; try again, or give an address of this machine`, Exit.Cluster);
    });
    return new ServerProcess(role, settings, log, address);
  }

  private constructor(role: Role, settings: Settings, log: Log, ip: string) {
    const { advertise, maxValueSize, maxFrameSize } = settings;
    this.settings = settings;
    this.ip = ip;
    this.log = log;
    this.port = settings.port ?? (role === "serve" ? 1600 : 1599);
    this.maxMemoryBytes = settings.maxMemory ?? defaultMemoryBytes();
    this.security = loadSecurity(settings, process.env, {
      isExposed: !isLoopback(ip),
      isAlone: role === "serve" && settings.join === undefined,
    });
    if (isWildcard(advertise?.host ?? ip)) {
      throw usage(`--host ${settings.host} is no address to dial; give --advertise HOST too`);
    }
    this.address = joinAddress(advertise?.host ?? settings.host, advertise?.port ?? this.port);
    for (const warning of strayVariables(process.env)) this.log.write("warn", warning);
    this.host = new Host({
      ...this.security,
      ip,
      address: this.address,
      log: this.log,
      limits: {
        valueBytesMax: maxValueSize,
        frameBytesMax: maxFrameSize,
        operationsMax: settings.maxPipeline,
        windowBytes: settings.connectionWindow,
        totalBytesMax: settings.maxInFlight ?? Math.max(8 * MiB, this.maxMemoryBytes * 0.04),
        frameTimeoutMs: settings.frameTimeout,
        connectionsMax: settings.maxConnections,
      },
    });
  }

  /** Turns the system's refusal to open a port into one line with the cause and the fix. */
  async bind<T>(flag: string, port: number, opening: Promise<T>): Promise<T> {
    try {
      return await opening;
    } catch (error) {
      const { code = "", message } = error as NodeJS.ErrnoException;
      // Deno reports an address that is not assigned as EINVAL.
      const cause = code === "EADDRNOTAVAIL" || code === "EINVAL"
        ? "this machine has no such address now; check --host"
        : `${LISTEN_CAUSES[code] ?? `${message}; check`} ${flag}`;
      const exitCode = code in LISTEN_CAUSES ? Exit.Usage : Exit.Cluster;
      throw new Failure(`cannot listen on ${joinAddress(this.ip, port)}: ${cause}`, exitCode);
    }
  }

  /** Clients are passed on to the address that `deputy` gives, if it gives one. */
  listenForX253(deputy: () => string | undefined = () => undefined): Promise<void> {
    const busy = new Writer();
    writeError(busy, 0, ErrorCode.Busy, "not applied: the server is at its --max-connections");
    const opening = this.host.listen(this.port, {
      open: (connection) => {
        const address = deputy();
        if (address !== undefined) return relay(connection, address, this.security.tls);
        return new X253Session(connection, this.#x253 as X253Context);
      },
      busyReply: busy.take(),
    }, { takesLinks: true });
    return this.bind("--port", this.port, opening);
  }

  /** Serves the main port and the HTTP port from a started node or coordinator. */
  async serve(directory: Directory, service: Service | null): Promise<X253Context> {
    const { address, host, log, settings: { httpPort } } = this;
    const warn = (message: string) => log.write("warn", message);
    this.#x253 = { ...host.sessionHost, address, directory, service, warn };
    if (httpPort !== undefined) {
      await this.bind("--http-port", httpPort, this.#listenForHttp(httpPort, directory, service));
    }
    return this.#x253;
  }

  async openWhen(isReady: () => boolean): Promise<void> {
    for (let waitedMs = 0; !isReady() && waitedMs < OPENING_MS; waitedMs += 5) await delay(5);
    this.host.open();
  }

  async #listenForHttp(port: number, directory: Directory, service: Service | null): Promise<void> {
    const { gate } = this.security;
    const { serveHttp } = await import("../../observe/mod.ts");
    const status = () =>
      new Promise<ClusterStatus>((resolve, reject) =>
        directory.admin(
          { command: "status" },
          (reply) =>
            reply.ok ? resolve(reply.result as ClusterStatus) : reject(new Error(reply.message)),
        )
      );
    await serveHttp({
      host: this.ip,
      port,
      tls: this.security.tls,
      source: {
        status,
        map: () => directory.map,
        node: service && { address: this.address, stats: () => service.stats() },
        connections: this.host.clients.counters,
        mayRead: (secret) =>
          (secret === null ? gate.anonymous : gate.login(secret))?.isKnown === true,
      },
    });
  }
}
