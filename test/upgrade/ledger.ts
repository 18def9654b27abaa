/** A writer that never pauses and knows what every key must hold. None of its calls may fail. */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { until } from "../../bench/cluster.ts";
import type { Client } from "../../src/client/mod.ts";
import { Random } from "../sim/random.ts";

const KEYS = 150;
const PAUSE_MS = 100;
const HOUR_MS = 3_600_000;

export class Ledger {
  readonly #db: Client;
  readonly #name: string;
  readonly #random: Random;
  readonly #entries = new Map<string, { value: string; expires: boolean }>();
  readonly #writing: Promise<void>;
  /** Rounds and checks take turns. */
  #turn: Promise<void> = Promise.resolve();
  #rounds = 0;
  #failure: unknown = null;
  #isStopping = false;

  /** Its keys start with `name`. It closes `db` when it stops. */
  constructor(db: Client, name: string, seed: number) {
    this.#db = db;
    this.#name = name;
    this.#random = new Random(seed);
    this.#writing = this.#keepWriting().catch((error) => void (this.#failure = error));
  }

  /** Waits for a round of writes that began after this call. */
  async flows(): Promise<void> {
    const before = this.#rounds;
    await until(`writes of ${this.#name}`, () => {
      assert.ifError(this.#failure);
      return this.#rounds >= before + 2;
    });
  }

  /** Reads every key that it has ever used, and scans for any that should not be there. */
  check(db = this.#db): Promise<void> {
    return this.#inTurn(async () => {
      const keys = [...Array(KEYS).keys(), "counter"].map((one) => this.#key(one));
      const found = await Promise.all(keys.map(async (key) => {
        const [value, ttlMs] = await Promise.all([db.getText(key), db.ttl(key)]);
        return value === null ? undefined : { value, expires: ttlMs !== Infinity };
      }));
      keys.forEach((key, at) => assert.deepEqual(found[at], this.#entries.get(key), key));
      const scanned = await Array.fromAsync(db.scan(), (key) => new TextDecoder().decode(key));
      const ours = new Set(scanned.filter((key) => key.startsWith(this.#key(""))));
      assert.deepEqual(ours, new Set(this.#entries.keys()));
    });
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    await this.#writing;
    await this.#db.close();
    assert.ifError(this.#failure);
  }

  async #keepWriting(): Promise<void> {
    while (!this.#isStopping) {
      await this.#inTurn(() => this.#round());
      await delay(PAUSE_MS);
    }
  }

  async #round(): Promise<void> {
    const count = this.#rounds + 1;
    const indexes = this.#random.shuffled([...Array(KEYS).keys()]).slice(0, count > 1 ? 8 : KEYS);
    const counter = this.#key("counter");
    const [sum] = await Promise.all([
      this.#db.add(counter),
      ...indexes.map((index) => this.#change(this.#key(index), count)),
    ]);
    assert.equal(sum, BigInt(count), `${counter} counts each write once`);
    this.#entries.set(counter, { value: `${count}`, expires: false });
    this.#rounds = count;
  }

  async #change(key: string, round: number): Promise<void> {
    const random = this.#random;
    if (random.chance(0.15)) {
      assert.equal(await this.#db.delete(key), this.#entries.delete(key), key);
      return;
    }
    // The largest values cross a link in slices.
    const length = random.chance(0.002) ? 300_000 : Math.floor(random.scaled(1, 6000));
    const entry = { value: "".padEnd(length, `${round} ${key} `), expires: random.chance(0.3) };
    await this.#db.put(key, entry.value, entry.expires ? { ttlMs: HOUR_MS } : undefined);
    this.#entries.set(key, entry);
  }

  #inTurn(action: () => Promise<void>): Promise<void> {
    const done = this.#turn.then(action);
    this.#turn = done.catch(() => {});
    return done;
  }

  #key(suffix: number | string): string {
    return `${this.#name}:${suffix}`;
  }
}
