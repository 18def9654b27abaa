/**
 * Runs state machines on the event loop: their clocks, ticks and flushes, and the ports through which
 * links and clients reach them.
 */
import { getRandomValues } from "node:crypto";
import type { Server, Socket } from "node:net";
import process from "node:process";
import { setImmediate } from "node:timers";
import { Link } from "../../protocol/link.ts";
import type { Prover } from "../../protocol/proof.ts";
import { THIS_RELEASE } from "../../protocol/release.ts";
import { type Environment, type Machine, TICK_MS } from "../base/environment.ts";
import type { Gate } from "../frontend/access.ts";
import type { Limits, Session, SessionHost } from "../frontend/session.ts";
import type { Log } from "./log.ts";
import { Clients, type Protocol } from "./net/clients.ts";
import { Links, opensLink } from "./net/links.ts";
import { PendingConnection } from "./net/pending_connection.ts";
import { listen, takeOver, type TlsFiles } from "./net/transport.ts";
import { collectIfQuiet, QUIET_MS } from "./os/garbage.ts";

/** Sockets beyond the limit on clients, so that a full node still takes links and can say why not. */
const SPARE_SOCKETS = 1024;
/** A connection that has sent nothing by then is a client's, since a link speaks at once. */
const FIRST_BYTE_MS = 2000;

export interface HostOptions {
  /** The IP address to listen on. */
  ip: string;
  /** As others reach this process. */
  address: string;
  limits: Limits;
  gate: Gate;
  tls: TlsFiles | null;
  prover: Prover | null;
  log: Log;
}

export class Host {
  readonly env: Environment;
  readonly clients: Clients;
  readonly sessionHost: SessionHost;
  readonly #options: HostOptions;
  readonly #links: Links;
  readonly #servers: Server[] = [];
  #node: Machine | null = null;
  #coordinator: Machine | null = null;
  /** Connections that wait, first for the machines and then, if they are clients, for `open`. */
  #beforeStart: (() => void)[] | null = [];
  #beforeOpen: (() => void)[] | null = [];
  #sessionsDue: Pick<Session, "flush">[] = [];
  #areMachinesDue = false;
  #isFlushScheduled = false;
  /** Kept so that one always exists. Otherwise a collection discards all the code that makes them. */
  lastImmediate: unknown = null;

  constructor(options: HostOptions) {
    const { address, limits, gate, tls, prover, log } = options;
    this.#options = options;
    this.clients = new Clients(limits, (message) => log.seldom("warn", message));
    this.#links = new Links({
      ownAddress: address,
      tls,
      prover,
      accept: (firstByte, socket) => this.#machineFor(firstByte).accept(socket),
      complain: (message) => log.seldom("error", message),
    });
    this.env = {
      release: THIS_RELEASE,
      nowMs: () => performance.now(),
      wallMs: Date.now,
      cpuMs,
      random,
      dial: (to, handler) => this.#links.dial(to, handler),
      requestFlush: () => {
        this.#areMachinesDue = true;
        this.#scheduleFlush();
      },
      log: (level, message) => log.write(level, message),
    };
    this.sessionHost = {
      limits: this.clients.limits,
      gate,
      connections: this.clients.counters,
      startedAtMs: Date.now(),
      wallMs: Date.now,
      processUsage,
      requestFlush: (session) => {
        this.#sessionsDue.push(session);
        this.#scheduleFlush();
      },
      after: (delayMs, callback) => void setTimeout(callback, delayMs),
    };
  }

  /** `protocol` is first called after `open`. Rejects with the system's error. */
  async listen(port: number, protocol: Protocol, { takesLinks = false } = {}): Promise<void> {
    const { ip, tls, limits } = this.#options;
    const socketsMax = limits.connectionsMax + SPARE_SOCKETS;
    this.#servers.push(
      await listen({ host: ip, port, tls, socketsMax }, (socket) => {
        const arrival = new PendingConnection(socket);
        if (!takesLinks) return this.#admit(arrival, protocol);
        const timer = setTimeout(() => sort(), FIRST_BYTE_MS);
        const sort = arrival.onFirstBytes = () => {
          clearTimeout(timer);
          arrival.onFirstBytes = null;
          if (opensLink(arrival.firstByte ?? 0)) this.#link(arrival);
          else this.#admit(arrival, protocol);
        };
      }),
    );
  }

  /** In place of `listen`, for a port that another process listens on and passes sockets from. */
  acceptorOf(protocol: Protocol): (socket: Socket) => void {
    return takeOver(
      this.#options.tls,
      (socket) => this.#admit(new PendingConnection(socket), protocol),
    );
  }

  start({ node, coordinator }: { node: Machine | null; coordinator: Machine | null }): void {
    this.#node = node;
    this.#coordinator = coordinator;
    setInterval(() => {
      coordinator?.tick();
      node?.tick();
      this.clients.tick();
    }, TICK_MS);
    setInterval(() => collectIfQuiet(this.clients.budget.heldBytes), QUIET_MS);
    const waiting = this.#beforeStart ?? [];
    this.#beforeStart = null;
    for (const resume of waiting) resume();
  }

  /** Lets clients in, those that have waited first. */
  open(): void {
    const waiting = this.#beforeOpen ?? [];
    this.#beforeOpen = null;
    for (const resume of waiting) resume();
  }

  stopListening(): void {
    for (const server of this.#servers) server.close();
  }

  #machineFor(firstByte: number): Machine {
    const wanted = firstByte === Link.CoordinatorHello ? this.#coordinator : this.#node;
    return wanted ?? this.#node ?? this.#coordinator as Machine;
  }

  #link(arrival: PendingConnection): void {
    if (this.#beforeStart !== null) return void this.#beforeStart.push(() => this.#link(arrival));
    if (arrival.isClosed) return;
    this.#links.accept(arrival.wire, arrival.firstByte ?? 0);
    arrival.replay();
  }

  #admit(arrival: PendingConnection, protocol: Protocol): void {
    if (this.#beforeOpen !== null) {
      return void this.#beforeOpen.push(() => this.#admit(arrival, protocol));
    }
    if (arrival.isClosed) return;
    this.clients.admit(arrival.wire, protocol);
    arrival.replay();
  }

  #scheduleFlush(): void {
    if (this.#isFlushScheduled) return;
    this.#isFlushScheduled = true;
    this.lastImmediate = setImmediate(this.#flush);
  }

  /** Machines first: what they complete then goes out to clients in the same turn. */
  readonly #flush = (): void => {
    if (this.#areMachinesDue) {
      this.#areMachinesDue = false;
      this.#coordinator?.flush();
      this.#node?.flush();
    }
    const sessions = this.#sessionsDue;
    if (sessions.length > 0) this.#sessionsDue = [];
    for (const session of sessions) session.flush();
    this.#isFlushScheduled = false;
    if (this.#areMachinesDue || this.#sessionsDue.length > 0) this.#scheduleFlush();
  };
}

function processUsage(): ReturnType<SessionHost["processUsage"]> {
  const { user, system } = process.cpuUsage();
  const residentBytes = process.memoryUsage.rss();
  return { userSeconds: user / 1e6, systemSeconds: system / 1e6, residentBytes };
}

/** Node 20 has only the process's, which includes the compiler's threads. */
const threadUsage = (process as { threadCpuUsage?: typeof process.cpuUsage }).threadCpuUsage;

function cpuMs(): number {
  const { user, system } = (threadUsage ?? process.cpuUsage)();
  return (user + system) / 1000;
}

function random(): number {
  const [high, low] = getRandomValues(new Uint32Array(2));
  return (high * 2 ** 21 + (low >>> 11)) / 2 ** 53;
}
