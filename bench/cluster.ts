/**
 * Real processes on loopback, started with the commands that a user would type. Tests and
 * benchmarks share it. `WEFT_BIN` names the binary to run; without it, Deno runs the source.
 */
import { type ChildProcess, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import type { ClusterStatus, KeyspaceOptions } from "../protocol/admin.ts";
import { Admin } from "../src/client/admin.ts";

const MAIN = fileURLToPath(new URL("../main.ts", import.meta.url));
const PATIENCE_MS = 90_000;
const LOG_CHARACTERS_MAX = 200_000;

/** The program and its first arguments. */
export function weftCommand(): string[] {
  const binary = process.env.WEFT_BIN;
  return binary ? [binary] : sourceCommand();
}

export function sourceCommand(): string[] {
  return [process.execPath, "run", "-A", "-q", MAIN];
}

/**
 * Below the range of outgoing connections, which could otherwise take a port before its server.
 * Tests that run beside the main ones have ports of their own, or they could take a stopped server's.
 */
const SIDE_LANE = Number(process.env.TEST_SIDE_LANE ?? 0);
const [FIRST_PORT, PORT_COUNT] = SIDE_LANE > 0
  ? [30_000 + (SIDE_LANE - 1) * 900, 900]
  : [10_000, 20_000];
/** Test files that run side by side share a process id, so that would not keep them apart. */
let nextPort = randomInt(PORT_COUNT);

/** The first of `count` consecutive free ports. */
export async function freePort(count = 1): Promise<number> {
  for (let tries = 0; tries < PORT_COUNT; tries++) {
    const first = FIRST_PORT + nextPort % PORT_COUNT;
    nextPort += count;
    const free = await Promise.all(Array.from({ length: count }, (_, at) => isFree(first + at)));
    if (free.every(Boolean)) return first;
  }
  throw new Error("no port is free");
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}

/** Polls until `probe` gives something other than null, undefined or false. */
export async function until<T>(
  what: string | (() => string),
  probe: () => T | Promise<T>,
  patienceMs = PATIENCE_MS,
): Promise<Exclude<NonNullable<T>, false>> {
  for (const deadlineMs = Date.now() + patienceMs;; await delay(25)) {
    const found = await probe();
    if (found !== null && found !== undefined && found !== false) {
      return found as Exclude<NonNullable<T>, false>;
    }
    if (Date.now() > deadlineMs) {
      throw new Error(`gave up waiting for ${typeof what === "string" ? what : what()}`);
    }
  }
}

/** A server that can be stopped and started again with the same arguments. */
export class Server {
  readonly port: number;
  readonly command: string[];
  /** Standard output and error, of all its runs. */
  log = "";
  #child: ChildProcess | null = null;
  #exited: Promise<number | null> = Promise.resolve(null);
  readonly #threadsMs = new Map<string, number>();

  constructor(port: number, command: string[]) {
    this.port = port;
    this.command = command;
  }

  get address(): string {
    return `127.0.0.1:${this.port}`;
  }

  get pid(): number {
    return this.#child?.pid ?? 0;
  }

  get isRunning(): boolean {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  /** Its exit code, or null if a signal ended it. */
  get exited(): Promise<number | null> {
    return this.#exited;
  }

  /** The port that it was given with a flag such as `--resp-port`. */
  portOf(flag: string): number {
    return Number(this.command[this.command.lastIndexOf(flag) + 1]);
  }

  /** From its next start on, it runs this program in place of the one it was made with. */
  switchTo(program: string[]): this {
    const at = this.command.findIndex((word) => word === "serve" || word === "coordinator");
    this.command.splice(0, at, ...program);
    return this;
  }

  start(): this {
    const [program, ...args] = this.command;
    const child = this.#child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"] });
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (text) => this.log = (this.log + text).slice(-LOG_CHARACTERS_MAX));
    }
    this.#exited = once(child, "close").then(([code]) => code);
    return this;
  }

  signal(signal: NodeJS.Signals): void {
    // After `child.kill` with any signal, Deno takes the child for dead and sends it no other.
    try {
      if (this.isRunning) process.kill(this.pid, signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
    }
  }

  stop(signal: NodeJS.Signals = "SIGKILL"): Promise<number | null> {
    this.signal(signal);
    return this.#exited;
  }

  get rssBytes(): number {
    return this.#statusBytes("VmRSS");
  }

  /** Since it last started. */
  get peakRssBytes(): number {
    return this.#statusBytes("VmHWM");
  }

  /**
   * User and system time of all its threads, from the scheduler's count in nanoseconds: `stat` has
   * only hundredths of a second. A thread that has ended counts as it did when last seen.
   */
  get cpuMs(): number {
    for (const thread of readdirSync(`/proc/${this.pid}/task`)) {
      try {
        this.#threadsMs.set(thread, this.#threadMs(thread));
      } catch (error) {
        const { code } = error as NodeJS.ErrnoException;
        if (code !== "ENOENT" && code !== "ESRCH") throw error;
      }
    }
    return [...this.#threadsMs.values()].reduce((sum, ms) => sum + ms);
  }

  get mainThreadMs(): number {
    return this.#threadMs(`${this.pid}`);
  }

  #statusBytes(field: string): number {
    const status = readFileSync(`/proc/${this.pid}/status`, "utf8");
    return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)![1]) * 1024;
  }

  #threadMs(thread: string): number {
    return parseInt(readFileSync(`/proc/${this.pid}/task/${thread}/schedstat`, "utf8")) / 1e6;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }
}

export interface ClusterOptions {
  nodes: number;
  /** Takes the place of {@link weftCommand}. */
  program?: string[];
  /** More flags for the node with this index. */
  nodeArgs?: (index: number) => string[];
  coordinatorArgs?: string[];
  /** The first node embeds the coordinator. */
  embedded?: boolean;
  /** Flags that each get a free port on every node, such as `--resp-port`. */
  ports?: string[];
  /** Created before `start` returns. */
  keyspaces?: Record<string, KeyspaceOptions>;
}

export class Cluster {
  readonly nodes: Server[] = [];
  coordinator: Server | null = null;
  readonly #options: ClusterOptions;

  private constructor(options: ClusterOptions) {
    this.#options = options;
  }

  /** Returns once all nodes have joined and nothing is being moved. */
  static async start(options: ClusterOptions): Promise<Cluster> {
    const cluster = new Cluster(options);
    try {
      if (!options.embedded) {
        const port = await freePort();
        const args = ["coordinator", "--port", `${port}`, ...options.coordinatorArgs ?? []];
        cluster.coordinator = new Server(port, [...cluster.#program, ...args]).start();
      }
      if (options.nodes === 0) return cluster;
      while (cluster.nodes.length < options.nodes) await cluster.addNode();
      await cluster.settled();
      for (const [name, keyspace] of Object.entries(options.keyspaces ?? {})) {
        await cluster.admin.send("create-keyspace", { name, options: keyspace });
      }
      await cluster.settled();
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  /** The addresses of the nodes, running or not. */
  get servers(): string[] {
    return this.nodes.map((node) => node.address);
  }

  get admin(): Admin {
    const running = this.processes.find((server) => server.isRunning) ?? this.processes[0];
    return new Admin(running.address);
  }

  get log(): string {
    return this.processes.map((server) => `--- ${server.address}\n${server.log.slice(-3000)}`).join(
      "",
    );
  }

  get #program(): string[] {
    return this.#options.program ?? weftCommand();
  }

  /** The nodes, and the coordinator if it runs apart. */
  get processes(): Server[] {
    return this.coordinator === null ? this.nodes : [this.coordinator, ...this.nodes];
  }

  /** Does not wait for it to join. */
  async addNode(): Promise<Server> {
    const port = await freePort();
    const args = ["serve", "--port", `${port}`];
    if (this.processes.length > 0) args.push("--join", this.processes[0].address);
    for (const flag of this.#options.ports ?? []) args.push(flag, `${await freePort()}`);
    args.push(...this.#options.nodeArgs?.(this.nodes.length) ?? []);
    const node = new Server(port, [...this.#program, ...args]).start();
    this.nodes.push(node);
    return node;
  }

  /** Waits for a status that passes `test`. */
  status(test: (status: ClusterStatus) => boolean = () => true): Promise<ClusterStatus> {
    let last: unknown = null;
    return until(() => `another status than ${JSON.stringify(last)}\n${this.log}`, async () => {
      try {
        const status = last = await this.admin.send("status", {});
        return test(status) ? status : null;
      } catch (error) {
        last = String(error);
        return null;
      }
    });
  }

  /** The running nodes, and no others, are up, and each keyspace has all the backups it can. */
  settled(): Promise<ClusterStatus> {
    return this.status(({ nodes, keyspaces, repair, health }) => {
      const running = this.nodes.filter((node) => node.isRunning).map((node) => node.pid);
      const live = nodes.filter(({ state }) => state !== "down");
      const upCount = live.filter(({ state }) => state === "up").length;
      const canBeWhole = keyspaces.every(({ data, tolerate }) => data + tolerate <= upCount);
      return repair === null && live.length === running.length &&
        live.every(({ pid }) => running.includes(pid)) &&
        (canBeWhole ? health === "healthy" : health !== "unavailable");
    });
  }

  async stop(): Promise<void> {
    await Promise.all(this.processes.map((server) => server.stop()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
