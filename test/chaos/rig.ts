/** A coordinator and nodes as real processes, each reached through its proxy. */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import type { ClusterStatus } from "../../protocol/admin.ts";
import { Admin } from "../../src/client/admin.ts";
import { Network } from "./network.ts";

export interface Member {
  server: Server;
  /** Its proxy's, by which the cluster knows it. */
  address: string;
  /** It was told to end, so its exit is no finding. */
  mayExit: boolean;
}

export class Rig {
  readonly network = new Network();
  readonly nodes: Member[] = [];
  /** Of all the nodes that there have been. They have no proxies. */
  readonly respPorts: number[] = [];
  coordinator!: Member;
  readonly #folder = mkdtempSync(join(tmpdir(), "weft-chaos-"));
  readonly #coordinatorFolder = join(this.#folder, "coordinator");

  /** Not through a proxy, so no cut hides it. */
  get admin(): Admin {
    return new Admin(this.coordinator.server.address);
  }

  get #members(): Member[] {
    return [this.coordinator, ...this.nodes];
  }

  /** A paused server would outlive an interrupted run. */
  readonly #killAll = () => {
    for (const member of this.#members) member?.server.signal("SIGKILL");
  };

  async start(nodeCount: number): Promise<void> {
    process.on("exit", this.#killAll);
    this.coordinator = await this.#launch(["coordinator", "--data-dir", this.#coordinatorFolder]);
    while (this.nodes.length < nodeCount) await this.addNode();
    await this.whole();
  }

  async addNode(): Promise<Member> {
    const respPort = await freePort();
    const node = await this.#launch([
      "serve",
      "--join",
      this.coordinator.address,
      "--resp-port",
      `${respPort}`,
      "--data-dir",
      join(this.#folder, `${respPort}`),
    ]);
    this.respPorts.push(respPort);
    this.nodes.push(node);
    return node;
  }

  async stop(member: Member, signal: NodeJS.Signals): Promise<number | null> {
    member.mayExit = true;
    member.server.signal(signal);
    await until(`${member.address} to exit on ${signal}`, () => !member.server.isRunning);
    return member.server.exited;
  }

  restart(member: Member): void {
    member.server.start();
    member.mayExit = false;
  }

  wipeCoordinator(): void {
    rmSync(this.#coordinatorFolder, { recursive: true, force: true });
  }

  /** Null while no coordinator answers. */
  status(): Promise<ClusterStatus | null> {
    return this.admin.send("status", {}, { timeoutMs: 2000 }).catch(() => null);
  }

  /** Waits until every node is up and the cluster is healthy. */
  async whole(): Promise<void> {
    let status: ClusterStatus | null = null;
    await until(() => `a healthy cluster; the status is ${JSON.stringify(status)}`, async () => {
      this.checkProcesses();
      status = await this.status();
      const up = status?.nodes.filter(({ state }) => state === "up").map(({ pid }) => pid);
      return status?.health === "healthy" &&
        this.nodes.every(({ server }) => up?.includes(server.pid));
    });
  }

  checkProcesses(): void {
    for (const { server, address, mayExit } of this.#members) {
      assert(server.isRunning || mayExit, `${address} exited:\n${server.log.slice(-3000)}`);
    }
  }

  /** Returns the folder that holds them. */
  saveLogs(): string {
    const folder = mkdtempSync(join(tmpdir(), "weft-chaos-logs-"));
    for (const member of this.#members) {
      const role = member === this.coordinator ? "coordinator" : "node";
      writeFileSync(join(folder, `${role}-${member.address.split(":")[1]}.log`), member.server.log);
    }
    return folder;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#members.map((member) => member?.server.stop()));
    process.off("exit", this.#killAll);
    await this.network.close();
    rmSync(this.#folder, { recursive: true, force: true });
  }

  async #launch(args: string[]): Promise<Member> {
    const port = await freePort();
    const address = await this.network.front(port);
    const command = [...weftCommand(), ...args, "--port", `${port}`, "--advertise", address];
    return { server: new Server(port, command).start(), address, mayExit: false };
  }
}
