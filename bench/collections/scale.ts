/**
 * What size costs on one node. A command's CPU time on a million elements is compared with its time on a
 * thousand, in turns. Then the node is pinged while it deletes a set of ten million, until the memory is back.
 */
import { type Server, until } from "../cluster.ts";
import { atMost, type Figure } from "../figure.ts";
import { redisCli, startRespNode, usedBytesOf } from "../generators.ts";
import { longestPause, pingDuring } from "../pauses.ts";
import { race, ratioByCpu } from "../rounds.ts";
import { contender, elementOf, fill, send, type Words } from "./load.ts";

const VALUE = "v".repeat(20);

const CASES: { filler: string; wordsOf(id: number, count: number): Words; command: string }[] = [
  {
    filler: "ZADD",
    wordsOf: (id, count) => [id * 7919 % count, elementOf(id)],
    command: "ZADD KEY __rand_int__ element:__rand_int__",
  },
  {
    filler: "HSET",
    wordsOf: (id) => [elementOf(id), VALUE],
    command: `HSET KEY element:__rand_int__ ${VALUE}`,
  },
  { filler: "RPUSH", wordsOf: () => [VALUE], command: "LINDEX KEY __rand_int__" },
];

export async function measureScale(quick: boolean): Promise<Figure[]> {
  await using node = await startRespNode();
  const [largest, requests, rounds] = quick ? [10_000, 3200, 1] : [1e6, 320_000, 5];
  const figures = [];
  for (const { filler, wordsOf, command } of CASES) {
    const contenders = [];
    for (const count of [1000, largest]) {
      await send(node.port, fill(filler, `${count}`, count, (id) => wordsOf(id, count)));
      const trial = { command: command.replace("KEY", `${count}`), range: count, requests };
      contenders.push(contender(`${count.toLocaleString("en")} elements`, node, trial));
    }
    const [small, large] = await race(rounds, contenders);
    const what = `CPU for ${command.split(" ")[0]} at a million elements, over a thousand`;
    figures.push(atMost(3, what, ...ratioByCpu(small, large)));
  }
  return [...figures, await measureDeletion(node, 10 * largest)];
}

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
