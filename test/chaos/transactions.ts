/** Transfers and moves across partitions. They must be strictly serializable, and leave no lock behind. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import { checkTokenReply, nextTokenRequest, TOKEN_AUDITS, TOKEN_SETUP } from "../check/tokens.ts";
import { outcomeOf, Transfers } from "../check/transfers.ts";
import type { Random } from "../sim/random.ts";
import type { Wire } from "../support/peers.ts";
import type { RedisLoops } from "./redis_loops.ts";

const CLIENTS = 3;

export class Transactions {
  readonly #loops: RedisLoops;
  readonly #random: Random;
  readonly #tally: (name: string) => void;
  readonly #transfers: Transfers;

  constructor(loops: RedisLoops, random: Random, tally: (name: string) => void) {
    this.#loops = loops;
    this.#random = random;
    this.#tally = tally;
    this.#transfers = new Transfers(random);
  }

  async start(): Promise<void> {
    const setUp = async () => outcomeOf(await ask(await this.#loops.open(), TOKEN_SETUP)) === "ok";
    await until("the tokens to be stored", setUp);
    for (let client = 0; client < CLIENTS; client++) {
      this.#loops.start(
        200,
        (wire) => this.#random.chance(0.3) ? this.#move(wire) : this.#deal(wire),
      );
    }
  }

  /** For a healed cluster. */
  async check(): Promise<void> {
    this.#loops.isStopping = true;
    await Promise.all(this.#loops.running);
    const auditor = await this.#loops.open();
    this.#transfers.check(await auditor.pipeline(this.#transfers.finalReads));
    for (const audit of TOKEN_AUDITS) {
      assert(checkTokenReply(audit, await ask(auditor, audit.commands)));
    }
  }

  async #move(wire: Wire): Promise<boolean> {
    const request = nextTokenRequest(this.#random);
    const reply = await ask(wire, request.commands);
    if (checkTokenReply(request, reply)) this.#tally("spanning command");
    return reply !== null;
  }

  async #deal(wire: Wire): Promise<boolean> {
    const transfers = this.#transfers;
    const kind = this.#random.pick(["transfer", "transfer", "audit", "glance"] as const);
    const dealing = transfers.begin(kind, performance.now());
    const reply = await ask(wire, transfers.commandsOf(dealing));
    transfers.end(dealing, reply, performance.now());
    if (dealing.outcome === "ok") this.#tally(kind);
    return reply !== null;
  }
}

/** The last reply, or null if the connection has ended. */
async function ask(wire: Wire, commands: string[][]) {
  return (await wire.pipeline(commands).catch(() => null))?.at(-1) ?? null;
}
