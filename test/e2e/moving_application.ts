/**
 * An application that reads and writes every type without a pause, and never retries. Once it has moved
 * to Weft it goes on sending each request to its Redis too, which says what the reply must be.
 */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { Wire } from "../support/peers.ts";
import { YEAR_2100_MS } from "../transfer/entries.ts";

const WRITERS = 4;
/** Between one writer's requests, which leaves the processors to the servers. */
const THINK_MS = 20;
/** Each writer has so many sets of keys, which spreads it over the partitions. */
const KEY_SETS = 16;

/** Pipelines. A write that is lost or applied twice changes a later reply, or what is left at the end. */
const REQUESTS = [
  (key) => [["INCR", `${key}:count`]],
  (key, n) => [["SET", `${key}:session:${n}`, n, "PXAT", YEAR_2100_MS]],
  (key, n) => [["RPUSH", `${key}:queue`, n, n], ["LPOP", `${key}:queue`]],
  (key, n) => [["HINCRBY", `${key}:hash`, n % 5, n], ["HGET", `${key}:hash`, 0]],
  (key, n) => [["SADD", `${key}:set`, n]],
  (key, n) => [["ZINCRBY", `${key}:scores`, n, n % 3]],
  (key, n) => [["XADD", `${key}:log`, `${n}-1`, "n", n]],
  (key, n) => [["APPEND", `${key}:text`, `${n},`], ["GET", `${key}:count`]],
  (key, n) => [["DEL", `${key}:flag`], ...n % 2 ? [["SET", `${key}:flag`, n]] : []],
  (key, n) => [["MULTI"], ["DECRBY", `${key}:from`, n], ["INCRBY", `${key}:to`, n], ["EXEC"]],
  (key) => [["EVAL", "return redis.call('incr', KEYS[1])", 1, `${key}:scripted`]],
];

export class Application implements AsyncDisposable {
  /** Those that have been answered. */
  requestCount = 0;
  longestWaitMs = 0;
  readonly #redisPort: number;
  readonly #serials = new Array(WRITERS).fill(0);
  #running: Promise<unknown> = Promise.resolve();
  #isStopping = false;
  #fault: unknown = null;

  constructor(redisPort: number) {
    this.#redisPort = redisPort;
  }

  /** With no ports it uses only Redis. */
  start(weftPorts: number[] = []): void {
    this.#isStopping = false;
    this.#running = Promise.all(
      this.#serials.map((_, writer) =>
        this.#write(writer, weftPorts[writer % weftPorts.length]).catch((error) =>
          this.#fault ??= error
        )
      ),
    );
  }

  /** Returns once every request has its answer. */
  async stop(): Promise<void> {
    await this[Symbol.asyncDispose]();
    this.check();
  }

  /** Throws if any request has failed or got a wrong reply. */
  check(): void {
    if (this.#fault !== null) throw this.#fault;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#isStopping = true;
    await this.#running;
  }

  async #write(writer: number, weftPort?: number): Promise<void> {
    using redis = await Wire.open(this.#redisPort);
    using weft = weftPort === undefined ? null : await Wire.open(weftPort);
    for (; !this.#isStopping; await delay(THINK_MS)) {
      const serial = ++this.#serials[writer];
      const commands = REQUESTS[serial % REQUESTS.length](
        `app:${writer}:${serial % KEY_SETS}`,
        serial,
      );
      const expected = await redis.pipeline(commands);
      assert.ok(expected.flat().every((reply) => !reply.startsWith("-")), `${expected}`);
      const startMs = performance.now();
      if (weft !== null) {
        const actual = await weft.pipeline(commands);
        assert.deepEqual(actual, expected, `${commands.join("; ")}: ${actual}, not ${expected}`);
      }
      this.longestWaitMs = Math.max(this.longestWaitMs, performance.now() - startMs);
      this.requestCount++;
    }
  }
}
