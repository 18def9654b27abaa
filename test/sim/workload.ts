/** Clients that contend for a few keys, and cold keys that are written once and read at the end. */
import assert from "node:assert/strict";
import { withEvictions } from "../check/eviction.ts";
import { describeEntry, type HistoryEntry } from "../check/history.ts";
import { checkHistory } from "../check/linearizability.ts";
import { CachingClient } from "./caching.ts";
import { Calls, isCounter, type Request } from "./calls.ts";
import type { Cluster } from "./cluster.ts";
import { CollectionWorkload } from "./collections/workload.ts";
import type { Random } from "./random.ts";
import { LONG_BYTES } from "./values.ts";

/** `entries` are one owner's puts and gets of a key that only it uses, in order of submission. */
export function findDisorder(entries: HistoryEntry[]): string | null {
  let lastAcknowledged = -1;
  for (const [index, entry] of entries.entries()) {
    if (entry.outcome !== "ok") continue;
    if (entry.kind === "put") {
      lastAcknowledged = index;
      continue;
    }
    const source = entries.findIndex(({ kind, value }) => kind === "put" && value === entry.value);
    // A put of unknown outcome may take effect late.
    const isStale = source < lastAcknowledged && entries[source]?.outcome !== "unknown";
    if (!isStale && source < index) continue;
    const excerpt = entries.slice(Math.max(0, index - 6), index + 4).map(describeEntry);
    return `${entry.key} is out of order at ${describeEntry(entry)}\n${excerpt.join("\n")}`;
  }
  return null;
}

export class Workload {
  readonly calls: Calls;
  readonly collections: CollectionWorkload | null;
  readonly #cluster: Cluster;
  readonly #random: Random;
  readonly #hotKeys: number;
  /** Of the requests, those for a value that is edited. It is large, so most runs do without. */
  readonly #editShare: number;
  /** Any key may then be missing. There are no counters, since a sum could start again at any time. */
  readonly #isCache: boolean;
  readonly #pipelines: HistoryEntry[][] = [];
  readonly #lastSeen = new Map<string, string | null>();
  #coldKeys = 0;
  #clients = 0;
  #isStopping = false;

  /** Works on the keyspace created last. With `isMemoryShort`, any write may be refused. */
  constructor(cluster: Cluster, { isMemoryShort = false, collections = false } = {}) {
    this.#cluster = cluster;
    this.#random = cluster.world.random;
    this.#isCache = cluster.keyspace().evict === "lru";
    this.calls = new Calls(cluster, isMemoryShort);
    this.#hotKeys = this.#random.integer(3, 24);
    this.#editShare = this.#random.pick([0, 0, 0, 0.08]);
    this.collections = collections ? new CollectionWorkload(cluster, { isMemoryShort }) : null;
  }

  writeColdKeys(count: number): void {
    this.#runAll(Array.from({ length: count }, () => this.#put(`cold${this.#coldKeys++}`)), true);
  }

  start(clients: number): void {
    this.#isStopping = false;
    for (let client = 0; client < clients; client++) {
      this.#clients++;
      this.#step(this.#pipelines.push([]) - 1);
    }
    this.collections?.start();
  }

  /** Adds a client that reads the contended keys through a leased cache. */
  startCaching(client = new CachingClient(this.#cluster, this.calls)): void {
    if (this.#isStopping) return;
    const random = this.#random;
    const isKnown = this.#cluster.map?.keyspaces.some(({ name }) => name === this.calls.keyspace);
    if (random.chance(0.005)) client.goDeaf(random.between(100, 2000));
    const hot = `hot${random.integer(1, Math.min(4, this.#hotKeys))}`;
    if (isKnown) client.read(random.chance(0.3) ? `counter${random.integer(0, 3)}` : hot);
    this.#cluster.world.after(random.scaled(1, 60), () => this.startCaching(client));
  }

  stop(): void {
    this.#isStopping = true;
    this.collections?.stop();
    this.#cluster.runUntil(() => this.#clients === 0, "the clients finish");
  }

  /** Reads every key, writes it and reads it again. `mustSucceed` rules out errors. */
  sweep(mustSucceed: boolean): void {
    const keys = [...new Set(this.calls.history.map(({ key }) => key))];
    const reads = keys.map((key): Request => ({ key, kind: "get" }));
    const written = keys.filter((key) => !this.#isCache || !isCounter(key));
    this.#runAll(reads, mustSucceed);
    this.#runAll(
      written.map((key) => isCounter(key) ? this.#add(key) : this.#put(key)),
      mustSucceed,
    );
    this.#runAll(reads, mustSucceed);
    this.collections?.sweep(mustSucceed);
  }

  check(): void {
    const { history } = this.calls;
    const isOrdered = ({ value }: HistoryEntry) => !this.#isCache || value !== null;
    const fault = checkHistory(this.#isCache ? withEvictions(history) : history) ??
      this.#pipelines.map((entries) => findDisorder(entries.filter(isOrdered))).find(Boolean);
    if (fault) assert.fail(fault);
  }

  #runAll(requests: Request[], mustSucceed: boolean): void {
    let left = requests.length;
    for (const request of requests) {
      this.calls.send([request], ([entry]) => {
        left--;
        if (!mustSucceed || entry.outcome === "ok" || this.calls.refused.has(entry)) return;
        assert.fail(`a healthy cluster fails ${entry.key}: ${describeEntry(entry)}`);
      });
    }
    this.#cluster.runUntil(() => left === 0, "every key is served");
  }

  /** A client moves on from a slow request, so that one stuck partition does not idle the rest. */
  #step(client: number): void {
    if (this.#isStopping) return void this.#clients--;
    const random = this.#random;
    const { world } = this.#cluster;
    const isPipeline = random.chance(0.08);
    const requests = isPipeline ? this.#pipeline(`ordered${client}`) : [this.#request()];
    let hasMovedOn = false;
    const moveOn = () => {
      if (hasMovedOn) return;
      hasMovedOn = true;
      this.#clients++;
      world.after(random.scaled(1, 250), () => this.#step(client));
    };
    if (!isPipeline) world.after(random.between(200, 1500), moveOn);
    this.calls.send(requests, (entries) => {
      if (isPipeline) this.#pipelines[client].push(...entries);
      for (const { key, outcome, value, swapped } of entries) {
        if (outcome === "ok" && swapped !== false) this.#lastSeen.set(key, value ?? null);
      }
      moveOn();
      this.#clients--;
    });
  }

  #pipeline(key: string): Request[] {
    return Array.from(
      { length: this.#random.integer(2, 6) },
      () => this.#random.chance(0.5) ? this.#put(key) : { key, kind: "get" },
    );
  }

  #request(): Request {
    const random = this.#random;
    if (random.chance(0.03)) return this.#put(`cold${this.#coldKeys++}`);
    if (random.chance(this.#editShare)) return this.#editing("long");
    if (random.chance(0.15) && !this.#isCache) {
      const key = `counter${random.integer(0, 3)}`;
      return random.chance(0.7) ? this.#add(key) : { key, kind: "get" };
    }
    const key = `hot${random.integer(1, this.#hotKeys)}`;
    const draw = random.between(0, 1);
    if (draw < 0.42) return { key, kind: "get" };
    if (draw < 0.75) return this.#put(key);
    if (draw < 0.77) return { key, kind: "put", value: "" };
    if (draw < 0.85) return { key, kind: "delete" };
    return { ...this.#put(key), kind: "cas", expected: this.#lastSeen.get(key) ?? null };
  }

  /** APPEND and SETRANGE, on a value that is often large. */
  #editing(key: string): Request {
    const random = this.#random;
    const { values } = this.calls;
    if (random.chance(0.25)) return { key, kind: "get" };
    const expected = this.#lastSeen.get(key) ?? null;
    if (random.chance(expected === null ? 0.3 : 0.9)) {
      return { key, kind: "cas", expected, value: values.edit(expected) };
    }
    const size = random.chance(0.3) ? LONG_BYTES * random.between(0.6, 1) : random.scaled(8, 1e5);
    return { key, kind: "put", value: values.make(Math.floor(size)) };
  }

  #put(key: string): Request {
    return { key, kind: "put", value: this.calls.values.make() };
  }

  #add(key: string): Request {
    return { key, kind: "add", amount: this.#random.integer(1, 1000) };
  }
}
