/** The clients of one keyspace. They call at a steady pace, whether or not earlier calls are stuck. */
import { setTimeout as delay } from "node:timers/promises";
import { until } from "../../bench/cluster.ts";
import { type Client, connect } from "../../src/client/mod.ts";
import type { Random } from "../sim/random.ts";
import { BlockingConsumers } from "./blocking_consumers.ts";
import { ColdKeys } from "./cold_keys.ts";
import { ContendedKeys, outcomeOf } from "./contended_keys.ts";
import { Queues } from "./queues.ts";
import { RedisLoops } from "./redis_loops.ts";
import { Transactions } from "./transactions.ts";
import { WeakWriter } from "./weak_writer.ts";

/** A short deadline leaves outcomes unknown, and a long one retries through a failover. */
const TIMEOUTS_MS = [1500, 15_000, 15_000];
/** The checker's work grows quickly with the calls that overlap on a key. */
const PENDING_CALLS_MAX = 16;
const FIRST_COLD_KEYS = 1000;

export class Workload {
  readonly counts = new Map<string, number>();
  readonly keyspace: string;
  /** The clients stop at the first. */
  readonly findings: Error[] = [];
  readonly #random: Random;
  readonly #contended: ContendedKeys;
  readonly #cold: ColdKeys;
  readonly #clients: Client[] = [];
  readonly #loops: Promise<void>[] = [];
  #weakWriter!: WeakWriter;
  #queues!: Queues;
  #redisLoops: RedisLoops[] = [];
  #redisClients: (BlockingConsumers | Transactions)[] = [];
  #isStopping = false;

  constructor(keyspace: string, random: Random) {
    this.keyspace = keyspace;
    this.#random = random;
    this.#contended = new ContendedKeys(random, this.#tally);
    this.#cold = new ColdKeys(random);
  }

  readonly #tally = (name: string, count = 1): void => {
    this.counts.set(name, (this.counts.get(name) ?? 0) + count);
  };

  /** The patient client, which also makes the last reads. */
  get #reader(): Client {
    return this.#clients[TIMEOUTS_MS.length - 1];
  }

  async start(servers: string[]): Promise<void> {
    for (const timeoutMs of [...TIMEOUTS_MS, 15_000]) {
      const options = { servers, keyspace: this.keyspace, timeoutMs };
      const attempt = () => connect(options).catch((error) => void outcomeOf(error));
      this.#clients.push(await until("a connection", attempt));
    }
    await Promise.all(Array.from({ length: FIRST_COLD_KEYS }, () => this.#cold.add(this.#reader)));
    this.#weakWriter = new WeakWriter(this.#clients.at(-1)!, this.#random, this.#tally);
    this.#queues = new Queues(this.#reader, this.#random, this.#tally);
    this.#loops.push(
      this.#repeat(100, 1, () => this.#queues.step()),
      this.#repeat(40, 1, () => this.#weakWriter.step()),
      this.#repeat(150, PENDING_CALLS_MAX, () => this.#cold.add(this.#reader)),
      ...this.#clients.slice(0, -1).map((client) =>
        this.#repeat(20, PENDING_CALLS_MAX, () => this.#contended.step(client))
      ),
    );
  }

  async startRedisClients(ports: number[]): Promise<void> {
    const open = () =>
      new RedisLoops(this.keyspace, ports, this.#random, (error) => this.#fail(error));
    const loops = this.#redisLoops = [open(), open()];
    this.#redisClients = [
      new BlockingConsumers(loops[0], this.#random, this.#tally),
      new Transactions(loops[1], this.#random, this.#tally),
    ];
    for (const clients of this.#redisClients) await clients.start();
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    await Promise.all(this.#loops);
  }

  /** For a healed cluster, on which no call may fail. The checks take turns, to share no frame. */
  async finish(): Promise<void> {
    await this.stop();
    const checks = [
      () => this.#contended.finish(this.#reader),
      async () => this.#tally("cold keys checked", await this.#cold.check(this.#reader)),
      () => this.#weakWriter.check(),
      () => this.#queues.check(),
      ...this.#redisClients.map((clients) => () => clients.check()),
    ];
    for (const check of checks) await check().catch((error) => this.#fail(error));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
    for (const loops of this.#redisLoops) await loops.close();
    await Promise.all(this.#clients.map((client) => client.close()));
  }

  async #repeat(gapMsMax: number, pendingMax: number, step: () => Promise<void>): Promise<void> {
    const pending = new Set<Promise<unknown>>();
    while (!this.#isStopping && this.findings.length === 0) {
      const call: Promise<unknown> = step().catch((error) => this.#fail(error))
        .finally(() => pending.delete(call));
      pending.add(call);
      if (pending.size >= pendingMax) await Promise.race(pending);
      await delay(this.#random.between(0, gapMsMax));
    }
    await Promise.all(pending);
  }

  #fail(cause: unknown): void {
    this.findings.push(
      new Error(`keyspace ${this.keyspace}: ${(cause as Error).message}`, { cause }),
    );
  }
}
