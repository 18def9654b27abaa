/** Fills a Redis port through `redis-cli --pipe`. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";

export type Words = (string | number)[];

const BATCH_ELEMENTS = 1000;

export function* encodeCommands(commands: Iterable<Words>): Generator<string> {
  let text = "";
  for (const words of commands) {
    text += `*${words.length}\r\n${
      words.map((word) => `$${`${word}`.length}\r\n${word}\r\n`).join("")
    }`;
    if (text.length < 65_536) continue;
    yield text;
    text = "";
  }
  yield text;
}

/** Any error reply is a failure. */
export async function send(port: number, commands: Iterable<Words>): Promise<void> {
  const child = spawn("redis-cli", ["-p", `${port}`, "--pipe"]);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => output += text);
  const [[code]] = await Promise.all([
    once(child, "close"),
    pipeline(Readable.from(encodeCommands(commands)), child.stdin),
  ]);
  if (code !== 0) throw new Error(`redis-cli --pipe: ${output.slice(0, 1000)}`);
}

/** As `redis-benchmark` writes `element:__rand_int__`. */
export function elementOf(id: number): string {
  return `element:${`${id}`.padStart(12, "0")}`;
}

/** Replaces a key by one with `count` elements. */
export function* fill(
  command: string,
  key: string,
  count: number,
  wordsOf: (id: number) => Words,
): Generator<Words> {
  yield ["DEL", key];
  for (let first = 0; first < count; first += BATCH_ELEMENTS) {
    const length = Math.min(BATCH_ELEMENTS, count - first);
    yield [command, key, ...Array.from({ length }, (_, index) => wordsOf(first + index)).flat()];
  }
}
