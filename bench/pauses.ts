/**
 * A server's pauses as a client sees them: the round trips of a Redis PING sent every millisecond.
 * Those include any wait for a processor, so each also notes how long the server's main thread ran
 * meanwhile. The kernel keeps that time to within one of its ticks.
 */
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import type { Server } from "./cluster.ts";
import { atMost, type Figure } from "./figure.ts";

export interface Pauses {
  /** Shortest first. */
  timesMs: number[];
  runningMsMax: number;
}

export async function pingDuring(
  server: Server,
  port: number,
  work: () => Promise<unknown>,
): Promise<Pauses> {
  const socket = connect(port, "127.0.0.1").setNoDelay(true);
  const timesMs: number[] = [];
  let runningMsMax = 0;
  let isDone = false;
  const ping = async () => {
    for (; !isDone; await delay(1)) {
      const [startMs, ranMs] = [performance.now(), server.mainThreadMs];
      socket.write("PING\r\n");
      await once(socket, "data");
      runningMsMax = Math.max(runningMsMax, server.mainThreadMs - ranMs);
      timesMs.push(performance.now() - startMs);
    }
  };
  await once(socket, "connect");
  await Promise.all([ping(), work().finally(() => isDone = true)]).finally(() => socket.destroy());
  return { timesMs: timesMs.sort((a, b) => a - b), runningMsMax };
}

export function longestPause(limitMs: number, during: string, pauses: Pauses, more = ""): Figure {
  const { timesMs, runningMsMax } = pauses;
  const rare = timesMs[Math.floor(timesMs.length * 0.999)].toFixed(1);
  const detail = `p99.9 ${rare} ms of ${timesMs.length.toLocaleString("en")} pings; ` +
    `it ran for at most ${runningMsMax.toFixed(1)} ms of any${more}`;
  return atMost(limitMs, `Longest pause ${during}`, timesMs[timesMs.length - 1], "ms", detail);
}
