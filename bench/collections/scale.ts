/**
 * What size costs on one node. A command's CPU time on a million elements is compared with its time on a
 * thousand, in turns. Then the node is pinged while it deletes a set of ten million, until the memory is back.
 */
import { Random } from "../../src/workload/random.ts";
import { type Server, until } from "../cluster.ts";
import { atMost, type Benchmark, type Figure } from "../figure.ts";
import { redisCli, startRespNode, usedBytesOf } from "../generators.ts";
import { longestPause, pingDuring } from "../pauses.ts";
import { type Contender, race, ratioByCpu } from "../rounds.ts";
import { elementOf, fill, send, type Words } from "./load.ts";

const VALUE = "v".repeat(20);

interface Case {
  name: string;
  filler: string;
  wordsOf(id: number, count: number): Words;
  /** `draw` gives a random number below the count of elements. */
  argumentsOf(draw: () => number): Words;
}

const CASES: Case[] = [
  {
    name: "ZADD",
    filler: "ZADD",
    wordsOf: (id, count) => [id * 7919 % count, elementOf(id)],
    argumentsOf: (draw) => [draw(), elementOf(draw())],
  },
  {
    name: "HSET",
    filler: "HSET",
    wordsOf: (id) => [elementOf(id), VALUE],
    argumentsOf: (draw) => [elementOf(draw()), `${draw()}`.padEnd(VALUE.length, "v")],
  },
  { name: "LINDEX", filler: "RPUSH", wordsOf: () => [VALUE], argumentsOf: (draw) => [draw()] },
];

/** Through `redis-cli --pipe`, since `redis-benchmark` pads its numbers, and an index may not be padded. */
function contender(node: Server, given: Case, count: number, requests: number): Contender {
  const random = new Random(count);
  const draw = () => random.u32() % count;
  function* commands(): Generator<Words> {
    for (let sent = 0; sent < requests; sent++) {
      yield [given.name, count, ...given.argumentsOf(draw)];
    }
  }
  const run = async () => {
    const startMs = performance.now();
    await send(node.port, commands());
    return { operations: requests, perSecond: 1000 * requests / (performance.now() - startMs) };
  };
  return { name: `${count.toLocaleString("en")} elements`, servers: [node], run };
}

export const measure: Benchmark = async ({ quick }) => {
  await using node = await startRespNode();
  const [largest, requests, rounds] = quick ? [10_000, 3200, 1] : [1e6, 320_000, 5];
  const figures = [];
  for (const given of CASES) {
    const contenders = [];
    for (const count of [1000, largest]) {
      await send(
        node.port,
        fill(given.filler, `${count}`, count, (id) => given.wordsOf(id, count)),
      );
      contenders.push(contender(node, given, count, requests));
    }
    const [small, large] = await race(rounds, contenders);
    figures.push(atMost(3, given.name, ...ratioByCpu(small, large)));
  }
  return [...figures, await measureDeletion(node, 10 * largest)];
};

async function measureDeletion(node: Server, count: number): Promise<Figure> {
  const usedBytes = () => usedBytesOf(node.port);
  await redisCli(node.port, "flushall");
  await send(node.port, fill("SADD", "huge", count, (id) => [elementOf(id)]));
  const fullBytes = await usedBytes();
  const startMs = performance.now();
  const pauses = await pingDuring(node, node.port, async () => {
    await redisCli(node.port, "del huge");
    await until("the memory to come back", async () => await usedBytes() < fullBytes / 8 + 4e6);
  });
  const seconds = ((performance.now() - startMs) / 1000).toFixed(1);
  const more = `; ${Math.round(fullBytes / 2 ** 20)} MiB came back in ${seconds} s`;
  return longestPause(10, "while a set of ten million is deleted", pauses, more);
}
