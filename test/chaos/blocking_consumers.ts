/** Producers and blocking consumers on the nodes' Redis ports. No element is lost or popped twice. */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { until } from "../../bench/cluster.ts";
import { type BlockingPop, Deliveries, drainOf, QUEUE_KEYS } from "../check/deliveries.ts";
import type { Random } from "../sim/random.ts";
import { Wire } from "../support/peers.ts";

const CONSUMERS = 6;
/** 0 is for ever, and the last is beyond the limit on other requests. */
const TIMEOUTS_MS = [0, 0, 20, 500, 12_000];

export class BlockingConsumers {
  readonly #keyspace: string;
  readonly #ports: number[];
  readonly #random: Random;
  readonly #tally: (name: string) => void;
  readonly #deliveries: Deliveries;
  readonly #wires = new Set<Wire>();
  readonly #waiting = new Set<BlockingPop>();
  readonly #loops: Promise<void>[] = [];
  #isStopping = false;

  constructor(
    keyspace: string,
    ports: number[],
    random: Random,
    tally: (name: string) => void,
  ) {
    this.#keyspace = keyspace;
    this.#ports = ports;
    this.#random = random;
    this.#tally = tally;
    this.#deliveries = new Deliveries(random);
  }

  start(fail: (error: unknown) => void): void {
    this.#loops.push(this.#repeat(150, (wire) => this.#produce(wire)).catch(fail));
    while (this.#loops.length <= CONSUMERS) {
      this.#loops.push(this.#repeat(20, (wire) => this.#consume(wire)).catch(fail));
    }
  }

  /** For a healed cluster. Whoever still waits has nothing to take, and is served once it has. */
  async check(): Promise<void> {
    this.#isStopping = true;
    await this.#loops[0];
    const auditor = await until("a Redis connection", () => this.#connect());
    for (const pop of this.#waiting) {
      for (const key of pop.keys) {
        await until(
          `${pop.words.join(" ")} to take what ${key} has`,
          async () => !this.#waiting.has(pop) || await isEmpty(auditor, key),
        );
      }
    }
    for (const pop of this.#waiting) {
      await until(`${pop.words.join(" ")} to be served`, async () => {
        await this.#produce(auditor, pop.keys[0]);
        return !this.#waiting.has(pop);
      });
    }
    await Promise.all(this.#loops);
    for (const key of QUEUE_KEYS) {
      this.#deliveries.drained(key, await auditor.call(...drainOf(key)));
    }
    this.#deliveries.checkNoneLost();
  }

  async close(): Promise<void> {
    this.#isStopping = true;
    for (const wire of this.#wires) wire.close();
    await Promise.all(this.#loops);
  }

  /** `step` says whether its connection is still good. */
  async #repeat(gapMsMax: number, step: (wire: Wire) => Promise<boolean>): Promise<void> {
    for (
      let wire: Wire | null = null;
      !this.#isStopping;
      await delay(this.#random.between(0, gapMsMax))
    ) {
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

  async #produce(wire: Wire, key?: string): Promise<boolean> {
    const push = this.#deliveries.nextPush(key);
    const replies = await wire.pipeline(push.commands).catch(() => null);
    if (replies !== null) this.#deliveries.pushed(push, replies);
    return replies !== null;
  }

  async #consume(wire: Wire): Promise<boolean> {
    const pop = this.#deliveries.nextPop(this.#random.pick(TIMEOUTS_MS));
    this.#waiting.add(pop);
    const reply = await wire.call(...pop.words).catch(() => null);
    this.#waiting.delete(pop);
    if (reply === null) this.#deliveries.unanswered(pop);
    else if (this.#deliveries.answered(pop, reply)) this.#tally("blocking pop");
    return reply !== null;
  }
}

async function isEmpty(wire: Wire, key: string): Promise<boolean> {
  const [type, groups] = await wire.pipeline([["TYPE", key], ["XINFO", "GROUPS", key]]);
  assert.match(String(type), /^\+/);
  return type === "+none" || type === "+stream" && groups[1].at(-1) === ":0";
}
