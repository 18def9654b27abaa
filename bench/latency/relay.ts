/** Passes connections on to a port on loopback, and delays their bytes in both directions. */
import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";

export class Relay {
  /** Each way. */
  delayMs = 0;
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();

  async forward(port: number, targetPort: number): Promise<void> {
    const server = createServer((near) => {
      const far = connect(targetPort, "127.0.0.1");
      this.#pass(near, far);
      this.#pass(far, near);
    });
    this.#servers.push(server);
    await once(server.listen(port, "127.0.0.1"), "listening");
  }

  [Symbol.dispose](): void {
    for (const server of this.#servers) server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #pass(source: Socket, sink: Socket): void {
    let queue = Promise.resolve();
    const inTurn = (act: () => void) => {
      const dueMs = performance.now() + this.delayMs;
      queue = queue.then(async () => {
        const waitMs = dueMs - performance.now();
        if (waitMs > 0) await delay(waitMs);
        act();
      });
    };
    this.#sockets.add(source);
    source.setNoDelay().on("error", () => {});
    source.on("data", (bytes) => inTurn(() => sink.write(bytes)));
    source.on("close", () => {
      this.#sockets.delete(source);
      inTurn(() => sink.end());
    });
  }
}
