/** Clients on the nodes' Redis ports, each of which takes a new connection whenever it has lost its own. */
import { setTimeout as delay } from "node:timers/promises";
import { until } from "../../bench/cluster.ts";
import type { Random } from "../sim/random.ts";
import { Wire } from "../support/peers.ts";

export class RedisLoops {
  /** In the order of their starts. */
  readonly running: Promise<void>[] = [];
  isStopping = false;
  readonly #keyspace: string;
  readonly #ports: number[];
  readonly #random: Random;
  readonly #fail: (error: unknown) => void;
  readonly #wires = new Set<Wire>();

  constructor(keyspace: string, ports: number[], random: Random, fail: (error: unknown) => void) {
    this.#keyspace = keyspace;
    this.#ports = ports;
    this.#random = random;
    this.#fail = fail;
  }

  /** `step` says whether its connection is still good. */
  start(gapMsMax: number, step: (wire: Wire) => Promise<boolean>): void {
    this.running.push(this.#repeat(gapMsMax, step).catch(this.#fail));
  }

  open(): Promise<Wire> {
    return until("a Redis connection", () => this.#connect());
  }

  async close(): Promise<void> {
    this.isStopping = true;
    for (const wire of this.#wires) wire.close();
    await Promise.all(this.running);
  }

  async #repeat(gapMsMax: number, step: (wire: Wire) => Promise<boolean>): Promise<void> {
    let wire: Wire | null = null;
    for (; !this.isStopping; await delay(this.#random.between(0, gapMsMax))) {
      if (wire === null) wire = await this.#connect();
      else if (!await step(wire)) wire = this.#drop(wire);
    }
  }

  async #connect(): Promise<Wire | null> {
    const wire = await Wire.open(this.#random.pick(this.#ports)).catch(() => null);
    if (wire === null) return null;
    this.#wires.add(wire);
    const reply = await wire.call("SELECT", this.#keyspace).catch(() => null);
    return reply === "+OK" ? wire : this.#drop(wire);
  }

  #drop(wire: Wire): null {
    wire.close();
    this.#wires.delete(wire);
    return null;
  }
}
