/** What a node's process and a coordinator's have in common: settings, the host and its ports. */
import { setTimeout as delay } from "node:timers/promises";
import type { ClusterStatus } from "../../../protocol/admin.ts";
import { Writer } from "../../../protocol/bytes.ts";
import { ErrorCode, writeError } from "../../../protocol/x253.ts";
import type { Siblings } from "../../frontend/siblings.ts";
import { type Directory, type X253Context, X253Session } from "../../frontend/x253/mod.ts";
import { Host } from "../../io/host.ts";
import type { Log } from "../../io/log.ts";
import { relay } from "../../io/net/relay.ts";
import type { Service } from "../../node/mod.ts";
import type { Observed } from "../../observe/mod.ts";
import type { Settings } from "../settings/table.ts";
import { explainRefusal } from "./ports.ts";
import { loadSecurity, type Security } from "./security.ts";
import type { ServerSetup } from "./setup.ts";

/** Clients that come at once wait this long for the process to have a cluster to serve. */
const OPENING_MS = 2500;
const MiB = 1024 * 1024;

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
  readonly #siblings: Siblings | undefined;
  isStopping = false;
  #x253: X253Context | null = null;

  constructor(
    { settings, secrets, ip, port, address, maxMemoryBytes }: ServerSetup,
    log: Log,
    siblings?: Siblings,
  ) {
    const { maxValueSize, maxFrameSize } = settings;
    this.settings = settings;
    this.ip = ip;
    this.log = log;
    this.port = port;
    this.address = address;
    this.#siblings = siblings;
    this.maxMemoryBytes = maxMemoryBytes;
    this.security = loadSecurity(secrets);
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

  bind<T>(flag: string, port: number, opening: Promise<T>): Promise<T> {
    return explainRefusal(opening, { flag, ip: this.ip, port });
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
    if (httpPort === undefined && this.#siblings === undefined) return this.#x253;
    const { OWN_METRICS, serveHttp } = await import("../../observe/mod.ts");
    const source = this.#observed(directory, service);
    // The first of a server's nodes has the HTTP port.
    this.#siblings?.serve(source, [OWN_METRICS]);
    if (httpPort !== undefined) {
      const opening = serveHttp({ host: this.ip, port: httpPort, tls: this.security.tls, source });
      await this.bind("--http-port", httpPort, opening);
    }
    return this.#x253;
  }

  async openWhen(isReady: () => boolean): Promise<void> {
    for (let waitedMs = 0; !isReady() && waitedMs < OPENING_MS; waitedMs += 5) await delay(5);
    this.host.open();
  }

  #observed(directory: Directory, service: Service | null): Observed {
    const { gate } = this.security;
    const siblings = this.#siblings;
    const addresses = siblings?.addresses ?? [this.address];
    const status = () =>
      new Promise<ClusterStatus>((resolve, reject) =>
        directory.admin(
          { command: "status" },
          (reply) =>
            reply.ok ? resolve(reply.result as ClusterStatus) : reject(new Error(reply.message)),
        )
      );
    return {
      status,
      map: () => directory.map,
      node: service && { address: this.address, stats: () => service.stats() },
      server: service &&
        { node: service, addresses, siblings, isStopping: () => this.isStopping },
      connections: this.host.clients.counters,
      mayRead: (secret) =>
        (secret === null ? gate.anonymous : gate.login(secret))?.isKnown === true,
    };
  }
}
