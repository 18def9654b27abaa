/** One Weft node or one Redis on a folder of its own, behind one interface, and driven over RESP. */
import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readdir, readFile, rm } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import type { PersistMode } from "../../protocol/admin.ts";
import { Admin } from "../../src/client/admin.ts";

const MAIN = fileURLToPath(new URL("../../main.ts", import.meta.url));
const WAIT_MS = 120_000;

/** Weft's first keyspace after `default`, and as good a database of Redis as any. */
export const DATABASE = "1";
export type Store = "weft" | "redis";

export const runProgram = promisify(execFile);

/** Polls until `attempt` neither throws nor gives false. */
export async function until(what: string, attempt: () => Promise<unknown>, everyMs = 5) {
  for (const endMs = performance.now() + WAIT_MS;; await sleep(everyMs)) {
    const result = await attempt().catch((error) => error as Error);
    if (result !== false && !(result instanceof Error)) return;
    if (performance.now() > endMs) throw new Error(`gave up waiting for ${what} (${result})`);
  }
}

export class Server implements AsyncDisposable {
  readonly store: Store;
  readonly port: number;
  readonly #folder: string;
  readonly #command: string[];
  #child: ChildProcess | null = null;

  private constructor(store: Store, port: number, folder: string, command: string[]) {
    this.store = store;
    this.port = port;
    this.#folder = folder;
    this.#command = command;
  }

  /** `weft` is the command that runs Weft. Redis's `everysec` stands for `async`. */
  static async create(store: Store, persist: PersistMode, weft?: string[]): Promise<Server> {
    const [port, nodePort] = await freePorts(2);
    const folder = await mkdtemp(join(tmpdir(), "weft-bench-"));
    const command = store === "weft"
      ? [
        ...weft ?? [process.execPath, "run", "-A", MAIN],
        ...["serve", "--port", `${nodePort}`, "--resp-port", `${port}`, "--data-dir", folder],
      ]
      : [
        ...["redis-server", "--bind", "127.0.0.1", "--port", `${port}`, "--dir", folder],
        ...["--save", "", "--appendonly", persist === "off" ? "no" : "yes"],
        ...["--appendfsync", persist === "sync" ? "always" : "everysec"],
      ];
    const server = new Server(store, port, folder, command);
    try {
      await server.start();
      if (store === "weft") {
        const options = { tier: "replicate", tolerate: 0, persist } as const;
        const admin = new Admin(`127.0.0.1:${nodePort}`);
        await until("a node", async () => (await admin.send("status", {})).nodes.length > 0);
        await admin.send("create-keyspace", { name: "bench", options });
      }
      await until(store, async () => await server.call("SET", "ready", "1") === "OK");
      return server;
    } catch (error) {
      await server[Symbol.asyncDispose]();
      throw error;
    }
  }

  get address(): string {
    return `127.0.0.1:${this.port}`;
  }

  async start(): Promise<void> {
    this.#child = spawn(this.#command[0], this.#command.slice(1), { stdio: "ignore" });
    await once(this.#child, "spawn");
  }

  async kill(): Promise<void> {
    if (this.#child?.kill("SIGKILL")) await once(this.#child, "exit");
    this.#child = null;
  }

  async call(...words: string[]): Promise<string> {
    const { stdout, stderr } = await runProgram("redis-cli", [
      "-p",
      `${this.port}`,
      "-n",
      DATABASE,
      ...words,
    ]);
    return (stderr + stdout).trim();
  }

  async rssBytes(): Promise<number> {
    const status = await readFile(`/proc/${this.#child?.pid}/status`, "latin1");
    return Number(/^VmRSS:\s+(\d+)/m.exec(status)?.[1]) * 1024;
  }

  /** Weft's log segments, oldest first. */
  async segments(): Promise<string[]> {
    return (await readdir(join(this.#folder, "node"))).filter((name) => /^log-/.test(name)).sort();
  }

  /** Rewrites Redis's file, or waits for an idle Weft to checkpoint and trim its log. */
  async compact(): Promise<void> {
    if (this.store === "weft") {
      return await until("a checkpoint", async () => (await this.segments()).length <= 1, 100);
    }
    const isIdle = async () =>
      !/aof_rewrite_(in_progress|scheduled):1/.test(await this.call("INFO", "persistence"));
    await until("a rewrite", isIdle, 100);
    await this.call("BGREWRITEAOF");
    await until("a rewrite", isIdle, 100);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    // Killing Redis would leave its rewriting child behind.
    if (this.store === "redis") {
      await this.call("CONFIG", "SET", "appendonly", "no").catch(() => {});
    }
    await this.kill();
    await rm(this.#folder, { recursive: true, force: true });
  }
}

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}
