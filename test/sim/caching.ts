/**
 * A client that keeps leased copies, over one ordered connection to each node. Its reads go into the
 * history as strong ones. It can stall, and then neither hears nor answers.
 */
import { ALL_KEYS, cacheHash } from "../../protocol/cache.ts";
import { Flag, isError, Kind } from "../../protocol/operation.ts";
import { type CacheHolder, Operation } from "../../src/commands/mod.ts";
import type { Node } from "../../src/node/mod.ts";
import type { HistoryEntry } from "../check/history.ts";
import type { Calls } from "./calls.ts";
import { bytesOf, type Cluster } from "./cluster.ts";
import type { Process } from "./process.ts";

interface Connection {
  process: Process<Node>;
  holder: CacheHolder;
  leaseUntilMs: number;
  invalidations: number;
  copies: Map<string, string | null>;
  /** Reads under way whose answers may still be kept. */
  reads: Set<HistoryEntry>;
  inbox: (() => void)[];
}

function hashOf(key: string): number {
  return cacheHash(bytesOf(key), 0, key.length);
}

export class CachingClient {
  readonly #cluster: Cluster;
  readonly #calls: Calls;
  readonly #connections = new Map<Process<Node>, Connection>();
  #deafUntilMs = 0;

  constructor(cluster: Cluster, calls: Calls) {
    this.#cluster = cluster;
    this.#calls = calls;
  }

  /** Goes on reading its copies meanwhile, as a client that is cut off would. */
  goDeaf(durationMs: number): void {
    this.#deafUntilMs = this.#cluster.world.nowMs + durationMs;
  }

  read(key: string): void {
    const { world } = this.#cluster;
    const { nowMs } = world;
    const entry: HistoryEntry = {
      key,
      kind: "get",
      startMs: nowMs,
      endMs: nowMs,
      outcome: "failed",
    };
    for (const connection of this.#connections.values()) {
      if (connection.leaseUntilMs - nowMs < 250) this.#renew(connection);
      if (connection.leaseUntilMs <= nowMs || !connection.copies.has(key)) continue;
      world.count("cache hit");
      this.#calls.history.push({ ...entry, outcome: "ok", value: connection.copies.get(key) });
      return;
    }
    const process = this.#cluster.nodes.get(this.#cluster.primaryOf(key, this.#calls.keyspace))!;
    if (process.state === "crashed") return;
    const connection = this.#connect(process);
    const op = new Operation();
    op.request.reset(Kind.Get).setKey(bytesOf(key)).flags = Flag.Cache;
    op.prepare(this.#calls.courier.keyspace, {
      complete: () => {
        if (isError(op.result.status)) return;
        const value = this.#calls.resultOf(op.result, key);
        this.#deliver(connection, () => {
          this.#calls.history.push({ ...entry, endMs: world.nowMs, outcome: "ok", value });
          if (connection.reads.delete(entry) && op.result.cacheMs > 0) {
            connection.copies.set(key, value);
          }
        });
      },
    });
    op.holder = connection.holder;
    connection.reads.add(entry);
    this.#send(
      connection,
      () => this.#calls.courier.isForeign(process) || process.machine.submit(op),
    );
  }

  #connect(process: Process<Node>): Connection {
    const known = this.#connections.get(process);
    if (known !== undefined) return known;
    const holder = process.machine.openCacheHolder((_keyspace, hash) =>
      this.#deliver(connection, () => {
        const isNamed = (key: string) => hash === ALL_KEYS || hash === hashOf(key);
        for (const key of connection.copies.keys()) if (isNamed(key)) connection.copies.delete(key);
        for (const read of connection.reads) if (isNamed(read.key)) connection.reads.delete(read);
        const count = ++connection.invalidations;
        this.#send(connection, () => holder.acknowledge(count));
      })
    );
    const connection: Connection = {
      process,
      holder,
      leaseUntilMs: 0,
      invalidations: 0,
      copies: new Map(),
      reads: new Set(),
      inbox: [],
    };
    this.#connections.set(process, connection);
    return connection;
  }

  #renew(connection: Connection): void {
    const askedAtMs = this.#cluster.world.nowMs;
    this.#send(connection, () => {
      const leaseMs = connection.holder.renew();
      this.#deliver(connection, () => {
        connection.leaseUntilMs = Math.max(connection.leaseUntilMs, askedAtMs + leaseMs);
      });
    });
  }

  #send({ process }: Connection, action: () => void): void {
    process.after(this.#cluster.world.random.scaled(0.05, 5), () => {
      process.machine.readClocks();
      action();
    });
  }

  /** Each delivery takes the oldest message, which keeps them in order whatever their delays. */
  #deliver({ inbox }: Connection, message: () => void): void {
    const { world } = this.#cluster;
    inbox.push(message);
    const delayMs = Math.max(0, this.#deafUntilMs - world.nowMs) + world.random.scaled(0.05, 20);
    world.after(delayMs, () => inbox.shift()!());
  }
}
