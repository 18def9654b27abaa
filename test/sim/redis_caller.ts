/** Redis clients that run beside the faults, driven by their replies. */
import { Buffer } from "node:buffer";
import { SimClient } from "../resp/sim_client.ts";
import type { Cluster } from "./cluster.ts";

/** Sends one pipeline at a time. Its callback gets null if the connection ends first. */
export class RedisCaller extends SimClient {
  readonly process;
  readonly #world;
  #pending: { count: number; replies: unknown[]; done(replies): void } | null = null;

  constructor(cluster: Cluster, via: string) {
    super(cluster, { via });
    this.#world = cluster.world;
    this.process = cluster.nodes.get(via)!;
    this.process.onCrash.push(() => this.end());
  }

  ask(commands: string[][], done: (replies) => void): void {
    this.#pending = { count: commands.length, replies: [], done };
    this.start(...commands);
  }

  /** In one piece, since a process that resumes takes what has waited in any order. */
  override send(text: string): this {
    this.process.after(0, () => this.session.received(Buffer.from(text, "latin1")));
    return this;
  }

  override write(bytes): void {
    super.write(bytes);
    if (this.#pending?.replies.push(...this.takeReplies()) === this.#pending?.count) {
      this.#settle(this.#pending?.replies);
    }
  }

  override end(): void {
    super.end();
    this.#settle(null);
  }

  trace(what: string, reply): void {
    const { trace, nowMs } = this.#world;
    trace?.(`${nowMs.toFixed(3).padStart(10)} client   at ${this.localAddress} ${what}: ${reply}`);
  }

  #settle(replies): void {
    const pending = this.#pending;
    this.#pending = null;
    pending?.done(replies);
  }
}

export interface CallerLoop<Caller> {
  open(via: string): Caller;
  gapMsMax: number;
  isRunning(): boolean;
  act(caller: Caller, next: () => void): void;
  stopped(): void;
}

/** Keeps a client of the keyspace `test` going, on a new connection whenever it has lost its own. */
export function keepCalling<Caller extends RedisCaller>(
  cluster: Cluster,
  loop: CallerLoop<Caller>,
  caller: Caller | null = null,
): void {
  const { world, world: { random } } = cluster;
  const again = (next: Caller | null) => keepCalling(cluster, loop, next);
  world.after(random.scaled(0.1, loop.gapMsMax), () => {
    if (!loop.isRunning()) return loop.stopped();
    if (caller?.ended === false) return loop.act(caller, () => again(caller));
    if (cluster.live.length === 0) return again(null);
    const fresh = loop.open(random.pick(cluster.live).address);
    fresh.ask([["SELECT", "test"]], (replies) => again(replies?.[0] === "+OK" ? fresh : null));
  });
}
