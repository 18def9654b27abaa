/** A memcached connection to a node of the simulated cluster. Text has one character for each byte. */
import { Buffer } from "node:buffer";
import { type Gate, OPEN_GATE } from "../../src/frontend/access.ts";
import { openMemcachedSession } from "../../src/frontend/memcached/mod.ts";
import { type Limits, type Session } from "../../src/frontend/session.ts";
import type { Cluster } from "../sim/cluster.ts";
import { DEFAULT_LIMITS } from "../support/limits.ts";

interface Options {
  keyspace?: string;
  via?: string;
  limits?: Partial<Limits>;
  gate?: Gate;
}

export class SimClient {
  readonly session: Session;
  readonly remoteAddress = "client:1";
  readonly localAddress: string;
  pendingBytes = 0;
  ended = false;
  readonly #cluster: Cluster;
  readonly #process;
  readonly #context;
  #output = "";

  /** Connections with one `context` share their counters. */
  constructor(cluster: Cluster, options: Options = {}, context?) {
    const { keyspace = "default", via = cluster.addresses[0], limits, gate = OPEN_GATE } = options;
    this.#cluster = cluster;
    const process = this.#process = cluster.nodes.get(via)!;
    this.#context = context ?? {
      service: process.machine,
      memcachedKeyspace: keyspace,
      respRedirect: false,
      limits: { ...DEFAULT_LIMITS, ...limits },
      gate,
      connections: { open: 1, accepted: 1, refused: 0, receivedBytes: 0, sentBytes: 0 },
      processUsage: () => ({ userSeconds: 2.5, systemSeconds: 1, residentBytes: 2 ** 26 }),
      startedAtMs: process.wallMs(),
      wallMs: () => process.wallMs(),
      requestFlush: (session) => process.after(0.01, () => session.flush()),
      after: (delayMs, callback) => process.after(delayMs, callback),
    };
    this.localAddress = process.address;
    this.session = openMemcachedSession(this, this.#context);
  }

  write(bytes: Uint8Array): void {
    this.#output += Buffer.from(bytes).toString("latin1");
  }

  pauseReading(): void {}

  resumeReading(): void {}

  end(): void {
    this.ended = true;
  }

  /** A second connection to the same node. */
  another(): SimClient {
    return new SimClient(this.#cluster, { via: this.#process.address }, this.#context);
  }

  /** Sends the text in random pieces, and returns all that is answered until the session is idle. */
  ask(text: string): string {
    const bytes = Buffer.from(text, "latin1");
    for (let at = 0; at < bytes.length;) {
      const size = Math.ceil(this.#cluster.world.random.scaled(1, 2 * bytes.length));
      const piece = bytes.subarray(at, at += size);
      this.#process.after(0, () => this.session.received(piece));
    }
    return this.read();
  }

  read(): string {
    // Replies leave in the turn after their operations complete.
    this.#cluster.run(0.1);
    this.#cluster.runUntil(() => !this.session.busy, "the session is idle");
    this.#cluster.run(0.1);
    const output = this.#output;
    this.#output = "";
    return output;
  }
}
