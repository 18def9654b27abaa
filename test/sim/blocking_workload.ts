/**
 * Producers and blocking consumers, on Redis connections to any node. Consumers also walk away, and wait
 * without a timeout. Besides the check of deliveries: a timeout is never early, and in a healthy cluster
 * nobody sleeps on a key that has something for it.
 */
import assert from "node:assert/strict";
import { isNullReply } from "../../src/commands/mod.ts";
import {
  type BlockingPop,
  Deliveries,
  drainOf,
  elementsIn,
  QUEUE_KEYS,
} from "../check/deliveries.ts";
import { SimClient } from "../resp/sim_client.ts";
import type { Cluster } from "./cluster.ts";
import { keepCalling, RedisCaller } from "./redis_caller.ts";

const PRODUCERS = 2;
const CONSUMERS = 10;
const CALM_ROUNDS = 3;
/** Of a process's clock against true time. */
const DRIFT = 0.006;

class Caller extends RedisCaller {
  /** A try has taken something that the client has not been sent yet. */
  #holdsReply = false;

  constructor(cluster: Cluster, via: string) {
    super(cluster, via);
    const { session } = this;
    const answer = session.answer.bind(session);
    session.answer = (op) => {
      const { hasValue, value, valueStart } = op.result;
      this.#holdsReply ||= hasValue && !isNullReply(value.subarray(valueStart));
      answer(op);
    };
  }

  get mayHaveTaken(): boolean {
    return this.#holdsReply || this.session.window.operations > 0;
  }

  override ask(commands: string[][], done: (replies) => void): void {
    this.#holdsReply = false;
    super.ask(commands, done);
  }
}

function isAsleep({ session }: SimClient): boolean {
  return session.client.blocked?.isAsleep === true && session.window.operations === 0;
}

export class BlockingWorkload {
  readonly #cluster: Cluster;
  readonly #deliveries: Deliveries;
  readonly #waiting = new Map<Caller, BlockingPop>();
  #isRunning = false;
  #producers = 0;
  #consumers = 0;

  /** Works on the keyspace `test`. */
  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#deliveries = new Deliveries(cluster.world.random);
  }

  start(): void {
    this.#isRunning = true;
    for (; this.#producers < PRODUCERS; this.#producers++) {
      this.#loop(150, (caller, next) => this.#produce(caller, next), () => this.#producers--);
    }
    for (; this.#consumers < CONSUMERS; this.#consumers++) {
      this.#loop(50, (caller, next) => this.#consume(caller, next), () => this.#consumers--);
    }
  }

  /** Those that wait go on waiting. */
  stop(): void {
    this.#isRunning = false;
    this.#cluster.runUntil(() => this.#producers === 0, "the producers finish");
  }

  /** For a healthy cluster. Later pushes would hide a wake-up that was missed, so it stops several times. */
  check(): void {
    const cluster = this.#cluster;
    const auditor = new SimClient(cluster, { via: cluster.live[0].address, keyspace: "test" });
    this.#checkSleepers(auditor);
    for (let round = 0; round < CALM_ROUNDS; round++) {
      this.start();
      cluster.run(300);
      this.stop();
      this.#checkSleepers(auditor);
    }
    for (const caller of this.#waiting.keys()) {
      caller.process.after(0, () => caller.session.halfClosed());
    }
    cluster.runUntil(() => this.#consumers === 0, "the consumers leave");
    for (const key of QUEUE_KEYS) this.#drain(auditor, key);
    if (cluster.keyspace().evict !== "lru") this.#deliveries.checkNoneLost();
    cluster.runUntil(
      () =>
        cluster.live.every(({ machine: { waits } }) => waits.count + waits.lines.waiterCount === 0),
      "no node remembers a waiter",
    );
  }

  #checkSleepers(auditor: SimClient): void {
    const cluster = this.#cluster;
    for (let before = -1; before !== this.#deliveries.poppedCount + this.#consumers;) {
      // A command may still wait for a lock, which a transaction that was given up holds for a few seconds.
      cluster.runUntil(
        () => [...this.#waiting.keys()].every(isAsleep),
        "all who wait are asleep",
        10_000,
      );
      before = this.#deliveries.poppedCount + this.#consumers;
      cluster.run(200 + 30 * cluster.network.latencyMs);
    }
    for (const key of QUEUE_KEYS) {
      const sleeper = [...this.#waiting.values()].find(({ keys }) => keys.includes(key));
      if (sleeper === undefined) continue;
      cluster.world.count("sleeper checked");
      assert.deepEqual(
        this.#drain(auditor, key),
        [],
        `${sleeper.words.join(" ")} sleeps on ${key}`,
      );
    }
  }

  #drain(auditor: SimClient, key: string): string[] {
    return this.#deliveries.drained(key, auditor.call(...drainOf(key)));
  }

  #loop(gapMsMax: number, act, stopped: () => void): void {
    const cluster = this.#cluster;
    const open = (via: string) => new Caller(cluster, via);
    keepCalling(cluster, { open, gapMsMax, isRunning: () => this.#isRunning, act, stopped });
  }

  #produce(caller: Caller, next: () => void): void {
    const push = this.#deliveries.nextPush();
    caller.ask(push.commands, (replies) => {
      caller.trace(
        `${push.commands.map(([name, key]) => `${name} ${key}`)} ${push.elements}`,
        replies,
      );
      if (replies !== null) this.#deliveries.pushed(push, replies);
      next();
    });
  }

  #consume(caller: Caller, next: () => void): void {
    const { world, world: { random } } = this.#cluster;
    const timeoutMs = random.chance(0.6) ? 0 : Math.ceil(random.scaled(1, 3000));
    const pop = this.#deliveries.nextPop(timeoutMs);
    const startMs = world.nowMs;
    const { machine } = caller.process;
    const termsOf = () => {
      const groups = machine.map?.keyspaces.find(({ name }) => name === "test")?.groups ?? [];
      return String(groups.map(({ primaries }) => primaries.map(({ term }) => term)));
    };
    const terms = termsOf();
    this.#waiting.set(caller, pop);
    caller.ask([pop.words], (replies) => {
      const [reply] = replies ?? [];
      this.#waiting.delete(caller);
      caller.trace(pop.words.join(" "), `${elementsIn(reply)}` || reply);
      if (replies === null) {
        if (caller.mayHaveTaken) this.#deliveries.unanswered(pop);
      } else if (this.#deliveries.answered(pop, reply)) {
        world.count(terms === termsOf() ? "waiter served" : "waiter served in a later term");
      } else if (reply === "*-1") {
        assert(world.nowMs - startMs >= timeoutMs * (1 - DRIFT), `${pop.words} ends early`);
        world.count("waiter timed out");
      } else if (reply.startsWith("-OOM")) world.count("waiter refused for memory");
      next();
    });
    if (random.chance(0.2)) {
      caller.process.after(random.scaled(1, 1000), () => this.#walkAway(caller, pop));
    }
  }

  #walkAway(caller: Caller, pop: BlockingPop): void {
    const { world } = this.#cluster;
    if (this.#waiting.get(caller) !== pop) return;
    world.count("waiter left");
    if (world.random.chance(0.5)) return caller.session.halfClosed();
    caller.end();
    caller.session.closed();
  }
}
