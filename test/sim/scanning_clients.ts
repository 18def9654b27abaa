/**
 * Redis clients that walk the keyspace and one large hash while the faults go on. Some keys and fields are
 * never written again, and every walk must find them all. A scan goes on from any node after any error.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { SimClient } from "../resp/sim_client.ts";
import type { Cluster } from "./cluster.ts";
import { type CallerLoop, keepCalling, RedisCaller } from "./redis_caller.ts";

const KEYS = Array.from({ length: 60 }, (_, index) => `anchor:${index}`);
/** So many that the hash is a tree, and takes several calls. */
const FIELDS = Array.from({ length: 300 }, (_, index) => `anchor:${index}`.padEnd(40, "."));
const HASH = "anchors";

interface Scan {
  command: string[];
  expected: string[];
  cursor: string;
  found: Set<string>;
  /** The layouts and the boundary when it began. */
  shape: string;
}

/** KEYS is answered in pieces, which this joins. */
class ListingCaller extends RedisCaller {
  #text = "";

  override write(bytes): void {
    const text = this.#text += Buffer.from(bytes).toString("latin1");
    const count = Number(/^\*(\d+)/.exec(text)?.[1] ?? 0);
    if (text.split("\r\n").length < 2 + 2 * count) return;
    this.#text = "";
    super.write(Buffer.from(text, "latin1"));
  }
}

export class ScanningClients {
  readonly #cluster: Cluster;
  readonly #keys: string[];
  readonly #faults: string[] = [];
  #isRunning = true;
  #clients = 0;

  /** Works on the keyspace `test`, which must be healthy. A cache promises no key. */
  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    const client = new SimClient(cluster, { via: cluster.live[0].address, keyspace: "test" });
    const isKept = cluster.keyspace().evict === "none";
    this.#keys = KEYS.filter((key) => client.call("SET", key, "v") === "+OK" && isKept);
    const added = client.call("HSET", HASH, ...FIELDS.flatMap((field) => [field, "v"]));
    const fields = added === `:${FIELDS.length}` && isKept ? FIELDS : [];
    for (const [command, expected] of [[["SCAN"], this.#keys], [["HSCAN", HASH], fields]]) {
      const scan = { command, expected, ...this.#start() };
      this.#keep(RedisCaller, 300, (caller, next) => this.#scan(scan, caller, next));
    }
    this.#keep(ListingCaller, 1000, (caller, next) => this.#list(caller, next));
  }

  stop(): void {
    this.#isRunning = false;
    this.#cluster.runUntil(() => this.#clients === 0, "the walks end");
    assert.deepEqual(this.#faults, []);
  }

  #keep(Caller: typeof RedisCaller, gapMsMax: number, act: CallerLoop<RedisCaller>["act"]): void {
    this.#clients++;
    keepCalling(this.#cluster, {
      open: (via) => new Caller(this.#cluster, via),
      gapMsMax,
      isRunning: () => this.#isRunning,
      act,
      stopped: () => this.#clients--,
    });
  }

  #start() {
    return { cursor: "0", found: new Set<string>(), shape: this.#shape };
  }

  get #shape(): string {
    const { lineage, reshape } = this.#cluster.keyspace();
    return `${lineage?.stage} ${reshape?.boundary}`;
  }

  #scan(scan: Scan, caller: RedisCaller, next: () => void): void {
    const { world } = this.#cluster;
    const count = `${Math.floor(world.random.scaled(5, 200))}`;
    caller.ask([[...scan.command, scan.cursor, "MATCH", "anchor:*", "COUNT", count]], (replies) => {
      next();
      if (!Array.isArray(replies?.[0])) return;
      const [, cursor, page] = replies[0];
      for (const name of page.slice(1)) scan.found.add(name.slice(1));
      if ((scan.cursor = cursor.slice(1)) !== "0") return;
      world.count(scan.shape === this.#shape ? "scan" : "scan across a reshape");
      this.#require(scan.command[0], scan.expected, scan.found);
      Object.assign(scan, this.#start());
    });
  }

  #list(caller: RedisCaller, next: () => void): void {
    caller.ask([["KEYS", "anchor:*"]], (replies) => {
      next();
      if (!Array.isArray(replies?.[0])) return;
      const keys = replies[0].slice(1).map((key) => key.slice(1));
      if (new Set(keys).size < keys.length) this.#fault("KEYS repeats a key");
      this.#require("KEYS", this.#keys, new Set(keys));
    });
  }

  #require(command: string, expected: string[], found: Set<string>): void {
    const missed = expected.filter((name) => !found.has(name));
    if (missed.length > 0) this.#fault(`${command} misses ${missed.length}, such as ${missed[0]}`);
  }

  #fault(what: string): void {
    this.#faults.push(`at ${this.#cluster.world.nowMs} ms, ${what}`);
  }
}
