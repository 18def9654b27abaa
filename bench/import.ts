/**
 * `weft import` of a dump of 1 GB into an empty node, over Redis loading the same dump as it starts. Weft's
 * time is that of the whole command, with its check of the file. Redis's is the one in its log.
 *
 * Redis writes the dump, with its default settings. Of every 100 keys, 90 are strings of 100 B to 1 KB,
 * half of them JSON that compresses and half random. Four are hashes of 5 to 30 fields, and two each are
 * lists, sets and sorted sets of 5 to 100 elements. One collection in a thousand has 10,000 elements, and
 * every third key expires.
 */
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { Random } from "../src/workload/random.ts";
import { until, weftCommand } from "./cluster.ts";
import { atLeast, type Benchmark, ratioOf } from "./figure.ts";
import { redisCli, startRedis, startRespNode } from "./generators.ts";

const KEYS = 1_850_000;
const LARGE_ELEMENTS = 10_000;
const WORDS = "id name email created status active pending cart total price city role".split(" ");

export const measure: Benchmark = async ({ quick }) => {
  const folder = mkdtempSync(join(tmpdir(), "weft-import-"));
  using _folder = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  const keyCount = quick ? 20_000 : KEYS;
  const file = await writeDump(folder, keyCount);
  const megabytes = statSync(file).size / 1e6;
  const rates: number[][] = [];
  while (rates.length < (quick ? 1 : 3)) {
    const theirs = megabytes / await secondsForRedis(folder);
    rates.push([megabytes / await secondsForWeft(file, keyCount), theirs]);
  }
  const what = `Loading a dump of ${(megabytes / 1000).toFixed(2)} GB and ${
    keyCount.toLocaleString("en")
  } keys`;
  return [
    atLeast(0.3, what, ...ratioOf(["Weft", "Redis"], rates, (rate) => `${Math.round(rate)} MB/s`)),
  ];
};

async function secondsForRedis(folder: string): Promise<number> {
  await using redis = await startRedis("--dir", folder);
  const loaded = () => /DB loaded from disk: ([\d.]+) seconds/.exec(redis.log);
  return Number((await until(() => `Redis to load: ${redis.log}`, loaded))[1]);
}

async function secondsForWeft(file: string, keyCount: number): Promise<number> {
  await using node = await startRespNode(weftCommand(), ["--max-memory", "4GiB"]);
  const [program, ...args] = weftCommand();
  const server = `127.0.0.1:${node.portOf("--port")}`;
  const startMs = performance.now();
  await promisify(execFile)(program, [...args, "import", file, "--server", server]);
  const seconds = (performance.now() - startMs) / 1000;
  assert.equal(Number(await redisCli(node.port, "dbsize")), keyCount);
  return seconds;
}

async function writeDump(folder: string, keyCount: number): Promise<string> {
  await using redis = await startRedis("--dir", folder);
  const loader = spawn("redis-cli", ["-p", `${redis.port}`, "--pipe"], {
    stdio: ["pipe", "ignore", "inherit"],
  });
  const [[code]] = await Promise.all([
    once(loader, "close"),
    pipeline(requests(keyCount), loader.stdin),
  ]);
  assert.equal(code, 0);
  await redisCli(redis.port, "save");
  return join(folder, "dump.rdb");
}

function* requests(keyCount: number): Generator<string> {
  const data = new SampleData();
  let text = "";
  const add = (words: string[]) => {
    text += `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join("")}`;
  };
  for (let number = 0; number < keyCount; number++) {
    const [name, kind, words] = data.nextValue();
    const key = `${kind}:${number}:${data.token(8)}`;
    add([name, key, ...words]);
    if (number % 3 === 0) add(["expire", key, "86400"]);
    if (text.length < 256 * 1024) continue;
    yield text;
    text = "";
  }
  yield text;
}

class SampleData {
  readonly #random = new Random(1);
  readonly #noise = Array.from({ length: 2 ** 20 }, () => this.#between(33, 126))
    .map((code) => String.fromCharCode(code)).join("");

  nextValue(): [command: string, kind: string, words: string[]] {
    const percent = this.#between(0, 99);
    if (percent < 45) return ["set", "profile", [this.#json(this.#between(100, 1000))]];
    if (percent < 90) return ["set", "session", [this.token(this.#between(100, 1000))]];
    if (percent < 94) {
      const field = (at: number) => `${WORDS[at % WORDS.length]}_${at}`;
      return ["hset", "user", this.#elements(30, (at) => [field(at), this.#cell()])];
    }
    if (percent < 96) {
      return ["rpush", "queue", this.#elements(100, () => [this.#json(this.#between(20, 100))])];
    }
    const id = () => `${this.#between(1, 1e9)}`;
    if (percent < 97) return ["sadd", "friends", this.#elements(100, () => [id()])];
    if (percent < 98) return ["sadd", "tags", this.#elements(100, () => [this.token(12)])];
    const score = () => `${percent === 98 ? 1.7e12 + Number(id()) : this.#between(0, 1e6) / 100}`;
    return ["zadd", "ranking", this.#elements(100, () => [score(), `user:${id()}`])];
  }

  token(length: number): string {
    const start = this.#between(0, this.#noise.length - length);
    return this.#noise.slice(start, start + length);
  }

  #elements(countMax: number, make: (at: number) => string[]): string[] {
    const count = this.#between(1, 1000) === 1 ? LARGE_ELEMENTS : this.#between(5, countMax);
    return Array.from({ length: count }, (_, at) => make(at)).flat();
  }

  #cell(): string {
    return this.#between(0, 2) === 0
      ? `${this.#between(0, 1e6)}`
      : this.token(this.#between(5, 40));
  }

  #json(length: number): string {
    const word = () => WORDS[this.#between(0, WORDS.length - 1)];
    let text = "{";
    while (text.length < length) text += `"${word()}":"${word()}-${this.#between(0, 9999)}",`;
    return `${text.slice(0, length - 1)}}`;
  }

  #between(low: number, high: number): number {
    return low + this.#random.u32() % (high - low + 1);
  }
}
