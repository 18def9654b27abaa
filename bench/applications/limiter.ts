/**
 * One node beside one Valkey. `redis-benchmark` sends rate-limiter-flexible's script by EVALSHA, from
 * 50 connections, for 100,000 keys. The script runs SET, INCRBY and PTTL.
 */
import assert from "node:assert/strict";
import { Redis } from "ioredis";
import { RateLimiterRedis } from "rate-limiter-flexible";
import type { Server } from "../cluster.ts";
import { atLeast, type Benchmark } from "../figure.ts";
import { redisBenchmark, startRespNode } from "../generators.ts";
import { type Contender, race, ratioByCpu } from "../rounds.ts";
import { startValkey, valkeyName } from "../valkey.ts";

const KEYS = 100_000;
const WINDOW_SECONDS = 600;
const CASES = [
  { label: "pipeline 16", pipeline: 16, requests: 128_000 },
  { label: "unpipelined", pipeline: 1, requests: 40_000 },
];

/** Has the library load its script, and gives the words with which it then calls it. */
async function callOf({ port }: Server): Promise<string> {
  const client = new Redis(port, "127.0.0.1");
  try {
    const quota = { points: 100, duration: WINDOW_SECONDS };
    const limiter = new RateLimiterRedis({ storeClient: client, ...quota });
    await limiter.consume("first");
    let words: unknown[] = [];
    const send = client.sendCommand.bind(client);
    client.sendCommand = (command) => {
      words = [command.name, ...command.args];
      return send(command);
    };
    assert.equal((await limiter.consume("__rand_int__")).remainingPoints, quota.points - 1);
    assert.equal(words[0], "evalsha");
    return words.join(" ");
  } finally {
    client.disconnect();
  }
}

export const measure: Benchmark = async ({ quick }) => {
  const peer = valkeyName();
  await using weft = await startRespNode();
  await using valkey = await startValkey();
  const [call] = await Promise.all([weft, valkey].map(callOf));
  const figures = [];
  for (const { label, pipeline, requests } of CASES) {
    const operations = quick ? requests / 100 : requests;
    const line = `-c 50 -P ${pipeline} -r ${KEYS} -n ${operations} ${call}`;
    const contender = (name: string, server: Server): Contender => ({
      name,
      servers: [server],
      run: async () => ({ operations, perSecond: await redisBenchmark(server.port, line) }),
    });
    const contenders = [contender("Weft", weft), contender(peer, valkey)];
    const [ours, theirs] = await race(quick ? 1 : 5, contenders);
    const what = `A rate limiter's script, ${label}`;
    figures.push(atLeast(0.5, what, ...ratioByCpu(ours, theirs)));
  }
  return figures;
};
