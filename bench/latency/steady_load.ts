/**
 * Half reads and half writes of uniformly chosen keys, in all three tiers at once. Requests start at
 * a fixed rate whether or not earlier ones have ended, so a stall counts for all that it delays.
 */
import { randomBytes, randomInt } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { type TierName, TIERS } from "../../protocol/admin.ts";
import { type Client, connect } from "../../src/client/mod.ts";
import { numberedKeys } from "../healing/fill.ts";

export const KEYSPACES = {
  "hybrid": { tier: "hybrid" },
  "all-encoding": { tier: "all-encoding" },
} as const;

const REQUESTS_PER_MS = 1;
const VALUE_BYTES = 1024;
const BATCH_KEYS = 500;

export interface Percentiles {
  p50Ms: number;
  p99Ms: number;
}

export type Latencies = Record<TierName, Record<"reads" | "writes", Percentiles>>;

export function describe({ p50Ms, p99Ms }: Percentiles): string {
  return `${p50Ms.toFixed(2)}, ${p99Ms.toFixed(2)} ms`;
}

export class SteadyLoad {
  readonly #clients: Client[];
  readonly #keys: Uint8Array[];

  private constructor(clients: Client[], keys: Uint8Array[]) {
    this.#clients = clients;
    this.#keys = keys;
  }

  /** Returns once each tier holds this many keys. */
  static async fill(servers: string[], keyCount: number): Promise<SteadyLoad> {
    const keys = numberedKeys(keyCount);
    const clients = await Promise.all(TIERS.map(async (tier) => {
      const client = await connect({ servers, keyspace: tier in KEYSPACES ? tier : "default" });
      for (let first = 0; first < keyCount; first += BATCH_KEYS) {
        const batch = keys.slice(first, first + BATCH_KEYS);
        await client.putMany(batch.map((key) => [key, randomBytes(VALUE_BYTES)]));
      }
      return client;
    }));
    return new SteadyLoad(clients, keys);
  }

  /** Fails if any request does. */
  async run(durationMs: number): Promise<Latencies> {
    const times = TIERS.map(() => ({ reads: [] as number[], writes: [] as number[] }));
    const failures: unknown[] = [];
    let running = 0;
    const issue = async (tier: number, kind: "reads" | "writes") => {
      const client = this.#clients[tier];
      const key = this.#keys[randomInt(this.#keys.length)];
      const value = kind === "writes" ? randomBytes(VALUE_BYTES) : null;
      const startMs = performance.now();
      if (value !== null) await client.put(key, value);
      else if (await client.get(key) === null) throw new Error(`${key} is lost`);
      times[tier][kind].push(performance.now() - startMs);
    };
    const startMs = performance.now();
    for (let issued = 0; issued < durationMs * REQUESTS_PER_MS || running > 0; await delay(1)) {
      const due = Math.min(durationMs, performance.now() - startMs) * REQUESTS_PER_MS;
      for (; issued < due; issued++, running++) {
        issue(randomInt(TIERS.length), randomInt(2) === 0 ? "reads" : "writes")
          .catch((error) => failures.push(error)).finally(() => running--);
      }
    }
    if (failures.length > 0) throw failures[0];
    return Object.fromEntries(
      TIERS.map((
        tier,
        at,
      ) => [tier, {
        reads: percentilesOf(times[at].reads),
        writes: percentilesOf(times[at].writes),
      }]),
    ) as Latencies;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#clients.map((client) => client.close()));
  }
}

function percentilesOf(timesMs: number[]): Percentiles {
  timesMs.sort((a, b) => a - b);
  const at = (share: number) => timesMs[Math.floor(share * timesMs.length)];
  return { p50Ms: at(0.5), p99Ms: at(0.99) };
}
