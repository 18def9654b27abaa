/**
 * The keys that clients contend for, and their histories. Memory stays bounded because keys take
 * turns: each serves a few hundred calls, rests while later faults move it about, and is then read
 * once more, checked and forgotten.
 */
import assert from "node:assert/strict";
import { type Client, WeftError } from "../../src/client/mod.ts";
import type { HistoryEntry } from "../check/history.ts";
import { checkHistory } from "../check/linearizability.ts";
import type { Random } from "../sim/random.ts";
import { drawLength, labelOf, valueOf } from "./values.ts";

const REGISTERS = 10;
const COUNTERS = 2;
const CALLS_PER_KEY = 200;
const RESTING_MAX = 100;

interface Key {
  name: string;
  isCounter: boolean;
  history: HistoryEntry[];
  /** What a compare-and-set expects, so that many of them swap. */
  lastSeen: string | null;
}

type Call = Pick<HistoryEntry, "kind" | "value" | "expected" | "amount">;

/** The message has only an excerpt, and a run does not replay, so the whole history comes along. */
export class HistoryFault extends Error {
  readonly history: HistoryEntry[];

  constructor(message: string, history: HistoryEntry[]) {
    super(message);
    this.history = structuredClone(history);
  }
}

export class ContendedKeys {
  readonly #random: Random;
  readonly #tally: (name: string) => void;
  readonly #serving: Key[];
  readonly #resting: Key[] = [];
  #serial = 0;

  constructor(random: Random, tally: (name: string) => void) {
    this.#random = random;
    this.#tally = tally;
    this.#serving = Array.from(
      { length: REGISTERS + COUNTERS },
      (_, at) => this.#newKey(at < COUNTERS),
    );
  }

  /** Makes one random call and records it. */
  async step(client: Client): Promise<void> {
    const random = this.#random;
    const at = random.integer(0, this.#serving.length - 1);
    const key = this.#serving[at];
    if (key.history.length + 1 >= CALLS_PER_KEY) {
      this.#resting.push(key);
      this.#serving[at] = this.#newKey(key.isCounter);
    }
    await this.#record(client, key, this.#draw(key), random.chance(0.5));
    if (this.#resting.length <= RESTING_MAX) return;
    const oldest = this.#resting.shift()!;
    await this.#record(client, oldest, { kind: "get" });
    this.#check(oldest);
    await client.delete(oldest.name).catch(outcomeOf);
  }

  /**
   * On a healed cluster, every key must take a read, a write and another read. Calls go one at a
   * time, so that a key's two reads are the same frame, which the planted stale answers rely on.
   */
  async finish(client: Client): Promise<void> {
    for (const key of [...this.#serving, ...this.#resting]) {
      const write: Call = key.isCounter ? { kind: "add" } : { kind: "put", value: this.#label() };
      for (const call of [{ kind: "get" } as const, write, { kind: "get" } as const]) {
        assert.ifError(await this.#record(client, key, call));
      }
      this.#check(key);
    }
  }

  #newKey(isCounter: boolean): Key {
    const name = `${isCounter ? "counter" : "register"}${this.#serial++}`;
    return { name, isCounter, history: [], lastSeen: null };
  }

  #label(): string {
    return `${this.#serial++}:${drawLength(this.#random)}`;
  }

  #draw({ isCounter, lastSeen }: Key): Call {
    const draw = this.#random.next();
    if (draw < 0.6) return { kind: "get" };
    if (isCounter) return { kind: "add", amount: this.#random.integer(1, 1000) };
    if (draw < 0.8) return { kind: "put", value: this.#label() };
    if (draw < 0.85) return { kind: "delete" };
    return { kind: "cas", expected: lastSeen, value: this.#label() };
  }

  /** A call counts as unknown while under way, so a check may come at any time. Gives its error. */
  async #record(client: Client, key: Key, call: Call, cache = false): Promise<unknown> {
    const times = { startMs: performance.now(), endMs: Infinity };
    const entry: HistoryEntry = { ...call, ...times, key: key.name, outcome: "unknown" };
    key.history.push(entry);
    try {
      Object.assign(entry, await perform(client, key, call, cache), { outcome: "ok" });
      if (entry.swapped !== false && !entry.value?.startsWith("corrupt")) {
        key.lastSeen = entry.value ?? null;
      }
      this.#tally(call.kind === "get" && cache ? "cached get" : call.kind);
    } catch (error) {
      this.#tally(entry.outcome = outcomeOf(error));
      return error;
    } finally {
      entry.endMs = performance.now();
    }
  }

  #check({ history }: Key): void {
    const fault = checkHistory(history);
    if (fault !== null) throw new HistoryFault(fault, history);
    this.#tally("keys checked");
  }
}

async function perform(
  client: Client,
  { name, isCounter }: Key,
  { kind, value, expected, amount }: Call,
  cache: boolean,
): Promise<Partial<HistoryEntry> | void> {
  switch (kind) {
    case "get":
      return {
        value: isCounter
          ? await client.getText(name, { cache })
          : labelOf(await client.get(name, { cache })),
      };
    case "put":
      return client.put(name, valueOf(value!));
    case "delete":
      return void await client.delete(name);
    case "cas": {
      const old = expected ? valueOf(expected) : null;
      return { swapped: await client.compareAndSet(name, old, valueOf(value!)) };
    }
    case "add":
      return { value: String(await client.add(name, amount)) };
  }
}

const EXCUSED = ["unreachable", "timeout", "unavailable"];

/** Faults excuse only some errors. Any other is thrown again. */
export function outcomeOf(error: unknown): "failed" | "unknown" {
  if (!(error instanceof WeftError && EXCUSED.includes(error.code))) throw error;
  return error.outcome === "unknown" ? "unknown" : "failed";
}
