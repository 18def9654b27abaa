/** A coordinator and nodes, started with the same commands that a user would type. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { Admin } from "../../src/client/admin.ts";
import { spawnWeft } from "./weft.ts";

export async function startCluster(nodeCount) {
  const listen = () => Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const listeners = Array.from({ length: nodeCount + 1 }, listen);
  const ports = listeners.map((listener) => `${listener.addr.port}`);
  for (const listener of listeners) listener.close();
  const [coordinator, ...servers] = ports.map((port) => `127.0.0.1:${port}`);

  let log = "";
  const children = ports.map((port, index) => {
    const role = index === 0 ? ["coordinator"] : ["serve", "--join", coordinator];
    const child = spawnWeft([...role, "--port", port]);
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => log += text);
    return child;
  });
  const closed = Promise.all(children.map((child) => once(child, "close")));
  const stop = async () => {
    for (const child of children) child.kill("SIGKILL");
    await closed;
  };

  try {
    for (const deadlineMs = Date.now() + 30_000;; await delay(50)) {
      const status = await new Admin(coordinator).send("status", {}).catch(() => null);
      if (status?.health === "healthy" && status.nodes.length === nodeCount) break;
      const running = children.every((child) => child.exitCode === null);
      assert.ok(running && Date.now() < deadlineMs, `the cluster did not become healthy\n${log}`);
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    servers,
    signal: (nodeIndex, signal) => children[nodeIndex + 1].kill(signal),
    [Symbol.asyncDispose]: stop,
  };
}
