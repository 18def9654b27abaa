/**
 * The process of `weft serve --cores N`. It holds no data: it runs a process for each node, restarts
 * one that dies, passes them connections and each other's questions, and stops them together.
 */
import type { Server } from "node:net";
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { THIS_RELEASE } from "../../../protocol/release.ts";
import type { Log } from "../../io/log.ts";
import { listen } from "../../io/net/transport.ts";
import { Exit, Failure } from "../base/failure.ts";
import { explainRefusal, requireFree } from "../server/ports.ts";
import type { ServerSetup } from "../server/setup.ts";
import { onStopSignals, type StopSignal } from "../server/shutdown.ts";
import { keyOf } from "../settings/table.ts";
import { Balancer } from "./balancer.ts";
import type { NodeMessage } from "./messages.ts";
import { NodeProcess, type NodeProcessOwner } from "./node_process.ts";
import { Questions } from "./questions.ts";
import { shareOut } from "./shares.ts";

const RESTART_DELAY_MS = 250;
/** A node that ends once more than this within the time ends the server. */
const RESTARTS_MAX = 5;
const RESTARTS_WITHIN_MS = 60_000;
/** The others' stop waits this long for a node that hangs. */
const HUNG_MS = 10_000;
/** After a second signal, the time that nodes have to say what they leave unsaved. */
const LAST_WORDS_MS = 1000;
/** The nodes of a server that was killed keep their ports while their memory is freed. */
const PORTS_FREE_MS = 1000;

/** Resolves once all nodes have stopped cleanly. */
export async function supervise(server: ServerSetup, log: Log): Promise<void> {
  const supervisor = new Supervisor(server, log);
  await supervisor.openPorts();
  await supervisor.run();
}

class Supervisor implements NodeProcessOwner {
  readonly #server: ServerSetup;
  readonly #log: Log;
  readonly #shares: ServerSetup[];
  readonly #balancer: Balancer;
  readonly #questions = new Questions();
  readonly #listeners: Server[] = [];
  readonly #nodes = new Set<NodeProcess>();
  /** Those that have finished a step of their stop, and wait for the rest to. */
  readonly #waiting = new Set<NodeProcess>();
  /** By address. A node has an entry once it has started for the first time. */
  readonly #restartsAtMs = new Map<string, number[]>();
  #serial = 0;
  #isStopping = false;
  #failure: Failure | null = null;
  #allEnded = () => {};

  constructor(server: ServerSetup, log: Log) {
    this.#server = server;
    this.#log = log;
    this.#shares = shareOut(server);
    this.#balancer = new Balancer(this.#shares[0].settings.maxConnections);
  }

  async openPorts(): Promise<void> {
    const { ip, settings } = this.#server;
    const checkNodePorts = () => requireFree("--port", ip, this.#shares.map(({ port }) => port));
    await checkNodePorts().catch(() => delay(PORTS_FREE_MS).then(checkNodePorts));
    for (const name of ["respPort", "memcachedPort"] as const) {
      const port = settings[name];
      if (port === undefined) continue;
      const options = { host: ip, port, tls: null, socketsMax: Infinity };
      const opening = listen(options, (socket) => this.#balancer.accept(socket, name));
      this.#listeners.push(await explainRefusal(opening, { flag: `--${keyOf(name)}`, ip, port }));
    }
    if (settings.httpPort !== undefined) await requireFree("--http-port", ip, [settings.httpPort]);
  }

  async run(): Promise<void> {
    let signals = 0;
    onStopSignals((signal) => signals++ === 0 ? this.#stop(signal) : this.#stopAtOnce(signal));
    for (const share of this.#shares) this.#start(share);
    await new Promise<void>((resolve) => this.#allEnded = resolve);
    if (this.#failure !== null) throw this.#failure;
    this.#log.write("info", "all nodes have stopped");
  }

  heard(node: NodeProcess, message: NodeMessage): void {
    switch (message.type) {
      case "loaded":
        return this.#assign(node, message.version);
      case "started":
        if (!this.#restartsAtMs.has(node.address)) this.#restartsAtMs.set(node.address, []);
        return;
      case "open":
        return this.#balancer.add(node);
      case "failed":
        return this.#failed(node, new Failure(message.message, message.exitCode));
      case "connection-taken":
        return this.#balancer.taken(node);
      case "connection-closed":
        return this.#balancer.closed(node);
      case "ask": {
        const others = [...this.#nodes].filter((other) => other !== node && other.isStarted);
        return void this.#questions.ask(others, message.name, message.question)
          .then((answers) => node.send({ type: "answers", id: message.id, answers }));
      }
      case "answer":
        return this.#questions.answered(node, message.id, message.answer);
      // Ctrl-C and systemd signal every process, so this is never taken for a second signal.
      case "signalled":
        return this.#stop(message.signal);
      case "waiting":
        this.#waiting.add(node);
        return this.#advanceStop();
    }
  }

  ended(node: NodeProcess, exitCode: number | null, how: string): void {
    this.#nodes.delete(node);
    this.#waiting.delete(node);
    this.#balancer.remove(node);
    this.#questions.forget(node);
    const cause = `node ${node.address} has ended (${how})`;
    if (!this.#isStopping) this.#restart(node, cause);
    else if (node.isStarted && exitCode !== Exit.Done) {
      this.#failure ??= new Failure(`stopped uncleanly: ${cause}`, Exit.Cluster);
    }
    if (this.#isStopping) this.#advanceStop();
  }

  #start(setup: ServerSetup): void {
    const addresses = this.#shares.map(({ address }) => address);
    const { maxMemoryBytes } = this.#server;
    const server = { pid: process.pid, startedAtMs: performance.timeOrigin, maxMemoryBytes };
    this.#nodes.add(new NodeProcess({ setup, addresses, serial: this.#serial++, server }, this));
  }

  /** An upgrade replaces the program on disk some time before it restarts the server. */
  #assign(node: NodeProcess, version: string): void {
    if (version === THIS_RELEASE.version) {
      return node.send({ type: "assignment", assignment: node.assignment });
    }
    const cause = `node ${node.address} has started as release ${version}`;
    this.#giveUp(new Failure(`${cause}; start the whole server again on it`, Exit.Cluster));
  }

  /** A restart may mend a failure, unless a setting is at fault or the node has never run. */
  #failed(node: NodeProcess, failure: Failure): void {
    if (failure.exitCode === Exit.Usage || !this.#restartsAtMs.has(node.address)) {
      this.#giveUp(failure);
    } else this.#log.write("error", `node ${node.address} cannot start: ${failure.message}`);
    node.kill();
  }

  #restart({ address, assignment }: NodeProcess, cause: string): void {
    const nowMs = performance.now();
    const recent = this.#restartsAtMs.get(address)?.filter((ms) => nowMs - ms < RESTARTS_WITHIN_MS);
    if (recent === undefined || recent.length >= RESTARTS_MAX) {
      const when = recent ? `after ${RESTARTS_MAX} restarts in a minute` : "before it had started";
      return this.#giveUp(new Failure(`${cause} ${when}, so the server stops`, Exit.Cluster));
    }
    this.#restartsAtMs.set(address, [...recent, nowMs]);
    this.#log.write("error", `${cause}; restarting it`);
    setTimeout(() => this.#isStopping || this.#start(assignment.setup), RESTART_DELAY_MS);
  }

  /** The nodes that work hand their roles over first. */
  #giveUp(failure: Failure): void {
    this.#failure ??= failure;
    this.#stop("SIGTERM");
  }

  #stop(signal: StopSignal): void {
    if (this.#isStopping) return;
    this.#isStopping = true;
    for (const node of this.#nodes) {
      if (node.isStarted) node.send({ type: "stop", signal });
      else node.kill();
    }
    setInterval(() => this.#killHungNodes(), HUNG_MS / 10);
    this.#advanceStop();
  }

  #stopAtOnce(signal: StopSignal): void {
    for (const node of this.#nodes) node.send({ type: "stop", signal });
    setTimeout(() => this.#nodes.forEach((node) => node.kill()), LAST_WORDS_MS);
  }

  #killHungNodes(): void {
    this.#questions.ask([...this.#nodes], "ping", null);
    for (const node of this.#nodes) {
      if (this.#questions.silenceMs(node) < HUNG_MS) continue;
      this.#log.write("error", `node ${node.address} does not answer; killing it`);
      node.kill();
    }
  }

  /** Clients are taken until the first step, the hand-over, is done. */
  #advanceStop(): void {
    if (this.#waiting.size < this.#nodes.size) return;
    for (const listener of this.#listeners.splice(0)) listener.close();
    for (const node of this.#waiting) node.send({ type: "go-on" });
    this.#waiting.clear();
    if (this.#nodes.size === 0) this.#allEnded();
  }
}
