/**
 * Whether `weft import --follow` keeps up. Redis's peak is that of pipelined SET with no replica. The
 * follower is then paused while Redis takes as many writes again, and is timed from when it goes on until
 * WAIT says that one node has them all. Redis, the follower and the node share the machine meanwhile.
 */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { connect } from "node:net";
import { once } from "node:events";
import { join } from "node:path";
import { Cluster, Server, until, weftCommand } from "./cluster.ts";
import {
  atLeast,
  type Benchmark,
  internal,
  median,
  perSecond,
  ratioOf,
  reported,
} from "./figure.ts";
import { redisBenchmark, startRedis } from "./generators.ts";

const LOAD = "-t set -c 50 -P 64 -d 32 -r 100000";

export const measure: Benchmark = async ({ quick }) => {
  const writes = quick ? 100_000 : 2_000_000;
  const folder = mkdtempSync(join(tmpdir(), "weft-bench-"));
  await using alone = await startRedis();
  // The backlog waits in this buffer, whose default limit is far lower.
  const unlimited = ["--client-output-buffer-limit", "replica 0 0 0"];
  await using followed = await startRedis(
    "--dir",
    folder,
    "--repl-diskless-sync-delay",
    "0",
    ...unlimited,
  );
  await using cluster = await Cluster.start({ nodes: 1, embedded: true });
  const [node] = cluster.nodes;
  const flags = ["--from", `redis://${followed.address}`, "--follow", "--server", node.address];
  await using follower = new Server(0, [...weftCommand(), "import", ...flags]).start();
  await until(() => `the follower: ${follower.log}`, () => follower.log.includes("in step"));

  const rounds: { peak: number; rate: number; cpuUs: number[] }[] = [];
  for (let round = 0; round < (quick ? 2 : 6); round++) {
    const peak = await redisBenchmark(alone.port, `${LOAD} -n ${writes}`);
    follower.signal("SIGSTOP");
    await redisBenchmark(followed.port, `${LOAD} -n ${writes}`);
    const [startMs, followerMs, nodeMs] = [performance.now(), follower.cpuMs, node.cpuMs];
    follower.signal("SIGCONT");
    await acknowledged(followed.port);
    const rate = writes * 1000 / (performance.now() - startMs);
    const cpuUs = [follower.cpuMs - followerMs, node.cpuMs - nodeMs].map((ms) =>
      ms * 1000 / writes
    );
    // The first compiles the code.
    if (round > 0) rounds.push({ peak, rate, cpuUs });
  }
  const stoppedAtMs = performance.now();
  if (await follower.stop("SIGINT") !== 0) throw new Error(follower.log);
  const switchMs = performance.now() - stoppedAtMs;
  rmSync(folder, { recursive: true });

  const pairs = rounds.map(({ rate, peak }) => [rate, peak]);
  const [ratio, unit, range, columns] = ratioOf(["Weft", "Redis"], pairs, perSecond);
  const [followerUs, nodeUs] = [0, 1].map((at) =>
    median(rounds.map(({ cpuUs }) => cpuUs[at])).toFixed(2)
  );
  const detail = `${range}; ${followerUs} µs of CPU each in the follower, ${nodeUs} in the node`;
  return [
    atLeast(0.25, "Following SETs, against Redis's peak", ratio, unit, detail, columns),
    internal(reported("From Ctrl-C to the exit, when in step", switchMs, "ms")),
  ];
};

/** WAIT concerns its own connection's writes. */
async function acknowledged(port: number): Promise<void> {
  const socket = connect(port, "127.0.0.1").setEncoding("latin1");
  socket.write("SET mark 1\r\nWAIT 1 120000\r\n");
  let replies = "";
  while (!/:\d+\r\n/.test(replies)) replies += (await once(socket, "data"))[0];
  socket.destroy();
  if (!replies.endsWith(":1\r\n")) throw new Error("the follower did not catch up");
}
