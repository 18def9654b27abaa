/** `weft import --follow` in a process of its own, and the servers around it. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import {
  type Cluster,
  freePort,
  Server,
  sourceCommand,
  until,
  weftCommand,
} from "../../bench/cluster.ts";
import { startRespServer } from "../../bench/generators.ts";
import { Wire } from "../support/peers.ts";

function program(): string[] {
  const importMap = process.env.PLANTED_IMPORT_MAP;
  return importMap
    ? sourceCommand().toSpliced(2, 0, "--no-lock", "--import-map", importMap)
    : weftCommand();
}

export class Following extends Server {
  #readAt = 0;

  constructor(url: string, cluster: Cluster, ...flags: string[]) {
    const server = cluster.servers[0];
    super(0, [...program(), "import", "--from", url, "--follow", "--server", server, ...flags]);
    this.start();
  }

  /** Waits for text that comes after all that was awaited before. */
  async says(pattern: RegExp): Promise<void> {
    const found = await until(() => `${pattern} in\n${this.log}`, async () => {
      if (!this.isRunning) await this.exited;
      const found = pattern.exec(this.log.slice(this.#readAt));
      assert(found !== null || this.isRunning, `it ended without ${pattern}:\n${this.log}`);
      return found;
    });
    this.#readAt += found.index + found[0].length;
  }

  async ends(code: number, pattern: RegExp): Promise<void> {
    assert.equal(await this.exited, code, this.log);
    assert.match(this.log, pattern);
  }

  /** The writers have stopped. */
  switchOver(): Promise<void> {
    this.signal("SIGINT");
    return this.ends(0, /Weft has every write/);
  }
}

/** A server with a folder of its own, which begins a snapshot at once, and a connection to it. */
export async function startMaster(flags = "", program = "redis-server") {
  const folder = mkdtempSync(join(tmpdir(), "weft-follow-"));
  const args = `--repl-diskless-sync-delay 0 --repl-backlog-size 16mb ${flags}`.trim().split(" ");
  const server = await startRespServer(program, ["--dir", folder, ...args]);
  const wire = await Wire.open(server.port);
  return {
    server,
    wire,
    port: server.port,
    url: `redis://${server.address}`,
    info: async (field: string) => new RegExp(`${field}:(\\S*)`).exec(await wire.call("INFO"))?.[1],
    async [Symbol.asyncDispose]() {
      wire.close();
      await server.stop();
      rmSync(folder, { recursive: true });
    },
  };
}

export function respOf(cluster: Cluster): Promise<Wire> {
  return Wire.open(cluster.nodes.find((node) => node.isRunning)!.portOf("--resp-port"));
}

/** Stands where a name or a virtual address would: it can be cut, and led to another server. */
export class Gateway {
  /** Null refuses every connection. */
  targetPort: number | null;
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer((near) => {
    if (this.targetPort === null) return near.destroy();
    const far = connect(this.targetPort, "127.0.0.1");
    for (const [from, to] of [[near, far], [far, near]]) {
      this.#sockets.add(from.setNoDelay(true));
      from.on("error", () => {}).on("close", () => to.destroy()).pipe(to);
    }
  });

  private constructor(readonly port: number, targetPort: number) {
    this.targetPort = targetPort;
  }

  static async start(targetPort: number): Promise<Gateway> {
    const gateway = new Gateway(await freePort(), targetPort);
    await once(gateway.#server.listen(gateway.port, "127.0.0.1"), "listening");
    return gateway;
  }

  get url(): string {
    return `redis://127.0.0.1:${this.port}`;
  }

  cut(): void {
    this.targetPort = null;
    for (const socket of this.#sockets) socket.destroy();
    this.#sockets.clear();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.cut();
    await once(this.#server.close(), "close");
  }
}
