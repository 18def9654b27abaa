/** Producers and blocking consumers on the nodes' Redis ports. No element is lost or popped twice. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import { type BlockingPop, Deliveries, drainOf, QUEUE_KEYS } from "../check/deliveries.ts";
import type { Random } from "../sim/random.ts";
import type { Wire } from "../support/peers.ts";
import type { RedisLoops } from "./redis_loops.ts";

const CONSUMERS = 6;
/** 0 is for ever, and the last is beyond the limit on other requests. */
const TIMEOUTS_MS = [0, 0, 20, 500, 12_000];

export class BlockingConsumers {
  readonly #loops: RedisLoops;
  readonly #random: Random;
  readonly #tally: (name: string) => void;
  readonly #deliveries: Deliveries;
  readonly #waiting = new Set<BlockingPop>();

  constructor(loops: RedisLoops, random: Random, tally: (name: string) => void) {
    this.#loops = loops;
    this.#random = random;
    this.#tally = tally;
    this.#deliveries = new Deliveries(random);
  }

  start(): void {
    this.#loops.start(150, (wire) => this.#produce(wire));
    for (let left = CONSUMERS; left > 0; left--) {
      this.#loops.start(20, (wire) => this.#consume(wire));
    }
  }

  /** For a healed cluster. Whoever still waits has nothing to take, and is served once it has. */
  async check(): Promise<void> {
    this.#loops.isStopping = true;
    await this.#loops.running[0];
    const auditor = await this.#loops.open();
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
    await Promise.all(this.#loops.running);
    for (const key of QUEUE_KEYS) {
      this.#deliveries.drained(key, await auditor.call(...drainOf(key)));
    }
    this.#deliveries.checkNoneLost();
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
