/** Counters in several keyspaces that go up without pause. No request may fail or count twice. */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { until } from "../../bench/cluster.ts";
import { type Client, connect, type SecurityOptions } from "../../src/client/mod.ts";

/** Enough that every node leads some of them. */
const COUNTERS = 40;
const PAUSE_MS = 30;

let serial = 0;

export class Traffic {
  readonly #rounds: number[];
  readonly #loops: Promise<void>[];
  #failure: unknown = null;
  #hasThrown = false;
  #isStopping = false;

  private constructor(clients: Client[]) {
    this.#rounds = clients.map(() => 0);
    this.#loops = clients.map((client, index) =>
      this.#count(client, index).catch((error) => void (this.#failure ??= error))
        .finally(() => client.close())
    );
  }

  static async start(
    servers: string[],
    keyspaces: readonly string[],
    login: SecurityOptions = {},
  ): Promise<Traffic> {
    const clients = keyspaces.map((keyspace) => connect({ servers, keyspace, ...login }));
    return new Traffic(await Promise.all(clients));
  }

  /** Waits until every counter has taken a write that began after this call. */
  async flows(): Promise<void> {
    const before = [...this.#rounds];
    await until("traffic", () => {
      this.#hasThrown = this.#failure !== null;
      assert.ifError(this.#failure);
      return this.#rounds.every((rounds, index) => rounds >= before[index] + 2);
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#isStopping = true;
    await Promise.all(this.#loops);
    if (!this.#hasThrown) assert.ifError(this.#failure);
  }

  async #count(client: Client, index: number): Promise<void> {
    const keys = Array.from({ length: COUNTERS }, () => `traffic${serial++}`);
    while (!this.#isStopping) {
      const sums = await Promise.all(keys.map((key) => client.add(key)));
      const expected = BigInt(++this.#rounds[index]);
      assert.deepEqual(sums, keys.map(() => expected));
      await delay(PAUSE_MS);
    }
  }
}
