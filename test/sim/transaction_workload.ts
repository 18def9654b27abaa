/**
 * Redis clients whose transactions span partitions. Besides the checks of transfers and tokens: once the
 * cluster is healthy, no copy of any partition keeps an intent, a decision or the room for one.
 */
import assert from "node:assert/strict";
import { checkTokenReply, nextTokenRequest, TOKEN_AUDITS, TOKEN_SETUP } from "../check/tokens.ts";
import { balanceOf, outcomeOf, Transfers } from "../check/transfers.ts";
import { SimClient } from "../resp/sim_client.ts";
import type { Cluster } from "./cluster.ts";
import { keepCalling, RedisCaller } from "./redis_caller.ts";

const CLIENTS = 6;

/** Every replica of the keyspace that a live node holds for a role, with that node. */
export function replicasOf(cluster: Cluster) {
  const { id, groups } = cluster.keyspace();
  return cluster.live.flatMap(({ address, machine }) =>
    groups.flatMap(({ primaries, backups }, index) => {
      const isMember = [...primaries, ...backups].some(({ node }) => node === machine.id);
      const replicas = isMember ? machine.held(id, index)?.replicas ?? [] : [];
      return replicas.flatMap((replica) => replica ? [{ address, replica }] : []);
    })
  );
}

export function waitUntilSettled(cluster: Cluster, limitMs = 30_000): void {
  const isSettled = ({ replica: { intents, store } }) =>
    !intents?.prepared.size && !intents?.decisions.size && store.reserved.chargedBytes === 0;
  for (let waitedMs = 0; !replicasOf(cluster).every(isSettled); waitedMs += 20) {
    assert(waitedMs < limitMs, "an intent or a decision is left");
    cluster.run(20);
  }
}

export class TransactionWorkload {
  readonly #cluster: Cluster;
  readonly #transfers: Transfers;
  /** Any key may have been lost, as in a cache, so only the answers and the locks are checked. */
  #isLossy: boolean;
  readonly #hasTokens: boolean;
  #isRunning = false;
  #clients = 0;

  /** Works on the keyspace `test`, which must be healthy. */
  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#transfers = new Transfers(cluster.world.random);
    this.#isLossy = cluster.keyspace().evict === "lru";
    const outcome = outcomeOf(this.#auditor().pipeline(...TOKEN_SETUP).at(-1));
    assert(outcome === "ok" || cluster.isShortOfMemory);
    this.#hasTokens = outcome === "ok";
  }

  start(): void {
    const cluster = this.#cluster;
    this.#isRunning = true;
    for (; this.#clients < CLIENTS; this.#clients++) {
      keepCalling(cluster, {
        open: (via) => new RedisCaller(cluster, via),
        gapMsMax: 400,
        isRunning: () => this.#isRunning,
        act: (caller, next) => this.#act(caller, next),
        stopped: () => this.#clients--,
      });
    }
  }

  /** For a power cut under `async`, which may split the latest transactions. */
  forgive(): void {
    this.#isLossy = true;
  }

  stop(): void {
    this.#isRunning = false;
    this.#cluster.runUntil(() => this.#clients === 0, "the transactions end");
  }

  /** For a healthy cluster. */
  check(): void {
    waitUntilSettled(this.#cluster);
    if (this.#isLossy) return;
    const auditor = this.#auditor();
    this.#transfers.check(auditor.pipeline(...this.#transfers.finalReads));
    for (const audit of this.#hasTokens ? TOKEN_AUDITS : []) {
      const reply = auditor.pipeline(...audit.commands).at(-1);
      assert(checkTokenReply(audit, reply) || /^-OOM/.test(reply), `${audit.commands}: ${reply}`);
    }
    waitUntilSettled(this.#cluster);
  }

  #auditor(): SimClient {
    return new SimClient(this.#cluster, { via: this.#cluster.live[0].address, keyspace: "test" });
  }

  #act(caller: RedisCaller, next: () => void): void {
    const { world, world: { random } } = this.#cluster;
    if (this.#hasTokens && random.chance(0.3)) {
      const request = nextTokenRequest(random);
      return this.#ask(caller, request.commands, (reply) => {
        if (this.#isLossy || checkTokenReply(request, reply)) world.count("spanning command");
        next();
      });
    }
    const transfers = this.#transfers;
    const kind = random.pick(["transfer", "transfer", "transfer", "audit", "glance", "glance"]);
    const dealing = transfers.begin(kind, world.nowMs);
    const run = (balances?: string[]) => {
      const commands = transfers.commandsOf(dealing, balances);
      if (kind === "transfer" && random.chance(0.1)) {
        const padding = "x".repeat(Math.floor(random.scaled(100, 40_000)));
        commands.splice(-1, 0, ["SET", `padding:${random.integer(0, 2)}`, padding]);
      }
      this.#ask(caller, commands, (reply) => {
        transfers.end(dealing, reply, world.nowMs);
        if (reply === "*-1") world.count("watch aborted");
        else if (/^-OOM/.test(reply)) world.count("transaction refused for memory");
        else if (kind === "transfer") world.count(`transfer ${dealing.outcome}`);
        next();
      });
    };
    if (kind !== "transfer" || random.chance(0.7)) return run();
    const keys = dealing.accounts.map(balanceOf);
    this.#ask(caller, [["WATCH", ...keys], ["MGET", ...keys]], (reply) => {
      if (Array.isArray(reply)) return run(reply.slice(1));
      dealing.outcome = "failed";
      caller.drop();
      next();
    });
  }

  /** `done` gets the last reply. */
  #ask(caller: RedisCaller, commands: string[][], done: (reply) => void): void {
    const { world: { random } } = this.#cluster;
    let isAnswered = false;
    caller.ask(commands, (replies) => {
      const reply = replies?.at(-1) ?? null;
      isAnswered = true;
      caller.trace(
        commands.map((words) => words.slice(0, 3).join(" ").slice(0, 40)).join("; "),
        `${reply}`.slice(0, 200),
      );
      done(reply);
    });
    if (!random.chance(0.02)) return;
    caller.process.after(random.scaled(0.1, 50), () => {
      if (isAnswered) return;
      caller.drop();
      caller.end();
    });
  }
}
