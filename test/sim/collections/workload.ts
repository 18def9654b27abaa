/**
 * Clients that each keep a few collections under a hash tag of their own, and check every reply against
 * a model. One whose write has an unknown outcome leaves those keys to the final check, and takes new ones.
 */
import assert from "node:assert/strict";
import { describeError, Flag, type Request, Status } from "../../../protocol/operation.ts";
import type { Operation } from "../../../src/commands/mod.ts";
import type { Reply } from "../../check/collection_model.ts";
import {
  brief,
  CollectionStates,
  type Commands,
  wholeReads,
} from "../../check/collection_states.ts";
import type { HistoryEntry } from "../../check/history.ts";
import { CURRENT } from "../builds.ts";
import type { Cluster } from "../cluster.ts";
import { type CommandWords, fillCommands, repliesOf, writes } from "../commands.ts";
import { Courier, outcomeOf } from "../courier.ts";
import { RandomCommands } from "./random_commands.ts";
import { asScript, fitsScript } from "./scripts.ts";
import { leaderOf, levelsOf } from "./trees.ts";

const CLIENTS = 3;
/** Bounds the memory that the keys left behind take. */
const TAGS_MAX = 12;
/** A longer outcome is not kept in its partition's table. */
const SHORT_OUTCOME_BYTES = 256;

interface Answer {
  commands: Commands;
  outcome: HistoryEntry["outcome"];
  replies: Reply[];
  /** What is sent in place of the commands. */
  script: CommandWords | null;
}

export class CollectionWorkload {
  /** A key of each client. */
  readonly activeKeys: string[] = [];
  /** Of the requests, those that go as a script. */
  scriptShare = 0;
  readonly #cluster: Cluster;
  readonly #courier: Courier;
  readonly #isMemoryShort: boolean;
  readonly #isCache: boolean;
  readonly #tags: CollectionStates[] = [];
  readonly #clients: { states: CollectionStates; source: RandomCommands }[] = [];
  /** Of each key's tallest tree, when it was last seen. */
  readonly #levels = new Map<string, number | undefined>();
  #running = 0;
  #isStopping = false;

  /** Works on the keyspace `test`. With `isMemoryShort`, a write that grows may be refused. */
  constructor(cluster: Cluster, { isMemoryShort = false } = {}) {
    this.#cluster = cluster;
    this.#isMemoryShort = isMemoryShort;
    this.#isCache = cluster.keyspace().evict === "lru";
    this.#courier = new Courier(cluster);
    this.#courier.identifiedShare = 0.9;
    this.#courier.mayAsk = ({ machine }) => machine instanceof CURRENT.Node;
  }

  start(): void {
    this.#isStopping = false;
    this.#running = CLIENTS;
    const { world, world: { random } } = this.#cluster;
    // The feature level then rises in the midst of faults.
    const delayMs = this.#tags.length === 0 && random.chance(0.2) ? random.between(500, 3000) : 0;
    for (let client = 0; client < CLIENTS; client++) world.after(delayMs, () => this.#step(client));
  }

  stop(): void {
    this.#isStopping = true;
    this.#cluster.runUntil(() => this.#running === 0, "the clients of collections finish");
  }

  /** Reads all that was ever written. `mustSucceed` rules out errors. */
  sweep(mustSucceed: boolean): void {
    const audited = this.#tags.filter((states) => !states.isLost && states.isUsed);
    let left = audited.length;
    for (const states of audited) {
      this.#send(states.audit, (answers) => {
        left--;
        for (const answer of answers) {
          assert(
            !mustSucceed || answer.outcome === "ok",
            `a healthy cluster fails ${brief(answer)}`,
          );
          this.#check(states, answer);
        }
      }, !mustSucceed);
    }
    this.#cluster.runUntil(() => left === 0, "every collection is served");
  }

  #step(client: number): void {
    const { world, world: { random } } = this.#cluster;
    const needsKeys = this.#clients[client]?.states.isInDoubt ?? true;
    if (this.#isStopping || needsKeys && this.#tags.length === TAGS_MAX) {
      return void this.#running--;
    }
    if (!this.#cluster.live.some(this.#courier.mayAsk)) {
      return world.after(500, () => this.#step(client));
    }
    if (needsKeys) this.#takeKeys(client);
    const { states, source } = this.#clients[client];
    const before = states.all;
    const length = random.chance(0.1) ? random.integer(2, 4) : 1;
    const requests = before.length > 2
      ? states.audit
      : Array.from({ length }, () => source.next(before[0]));
    const key = random.pick(states.keys);
    const type = before[0].values.get(key)?.type;
    const overlaps = type !== undefined && requests.length === 1 && random.chance(0.15);
    let own: Answer[] | undefined;
    let others: Answer[] | undefined = overlaps ? undefined : [];
    const end = () => {
      if (own === undefined || others === undefined) return;
      for (const answer of own) this.#check(states, answer);
      for (const { commands, outcome, replies } of others) {
        if (outcome === "ok") states.overlapped(commands, replies, before);
      }
      this.#countShapes(states.keys, own.at(-1)!);
      world.after(random.scaled(3, 700), () => this.#step(client));
    };
    this.#send(requests, (answers) => end(own = answers));
    if (overlaps) this.#send([wholeReads(key, type)], (answers) => end(others = answers));
  }

  #takeKeys(client: number): void {
    const keys = ["a", "b", "c"].map((name) => `{tag${this.#tags.length}}${name}`);
    const states = new CollectionStates(keys, this.#isCache);
    this.#tags.push(states);
    this.#clients[client] = {
      states,
      source: new RandomCommands(this.#cluster.world.random, keys),
    };
    this.activeKeys[client] = keys[0];
  }

  #check(states: CollectionStates, { commands, outcome, replies }: Answer): void {
    const isWrite = commands.some(writes);
    // What follows an unknown write in a pipeline may have come before it.
    states.isLost ||= states.isInDoubt && isWrite && outcome === "ok";
    if (outcome === "ok") states.answered(commands, replies);
    else if (outcome === "unknown" && isWrite) states.unanswered(commands);
  }

  /** Several are a pipeline. */
  #send(requests: Commands[], done: (answers: Answer[]) => void, mayFail = true): void {
    const { world } = this.#cluster;
    const answers = requests.map((commands): Answer => ({
      commands,
      outcome: "unknown",
      replies: [],
      script: this.#scriptFor(commands, mayFail),
    }));
    let left = answers.length;
    this.#courier.send(answers.map((answer) => ({
      writes: answer.commands.some(writes),
      describe: () => brief(answer.commands),
      fill: (request) => fillCommands(request, answer.script ? [answer.script] : answer.commands),
      end: (op, address) => {
        if (op !== null) this.#record(op, answer);
        world.trace?.(`${" ".repeat(10)} client   at ${address} ${brief(answer)}`);
        world.after(0.001, () => --left === 0 && done(answers));
      },
    })));
  }

  /** One that may fail can be called by a name that no node knows any more. */
  #scriptFor(commands: Commands, mayFail: boolean): CommandWords | null {
    const { random } = this.#cluster.world;
    if (this.scriptShare === 0 || !random.chance(this.scriptShare) || !fitsScript(commands)) {
      return null;
    }
    return asScript(commands, mayFail && random.chance(0.8), commands.some(writes));
  }

  #recordScript(reply: Reply, { flags }: Request, answer: Answer): void {
    const { world } = this.#cluster;
    if (typeof reply === "string" && reply.startsWith("-NOSCRIPT")) {
      answer.outcome = "failed";
      return world.count("script unknown");
    }
    assert(Array.isArray(reply), `a script fails: ${reply}`);
    answer.replies = reply;
    world.count(flags & Flag.Retry ? "script retried" : "script");
  }

  #record({ handler, request, result, result: { status } }: Operation, answer: Answer): void {
    const { world } = this.#cluster;
    if (status === Status.OutOfMemory && this.#isMemoryShort && handler.growth !== null) {
      world.count(`${answer.script ? "script" : "collection"} refused for memory`);
      answer.outcome = "failed";
    } else if (status === Status.NeedsUpgrade) {
      // A standby that does not answer counts as older too.
      assert.match(describeError(status, result), /first upgrade|unknown command/);
      world.count("collection refused for an older node");
      answer.outcome = "failed";
    } else answer.outcome = status === Status.WrongType ? "ok" : outcomeOf(status, brief(answer));
    if (answer.outcome !== "ok") return;
    if (answer.script === null) answer.replies = repliesOf(answer.commands, request, result);
    else this.#recordScript(repliesOf([answer.script], request, result)[0], request, answer);
    world.count("collection command");
    if (handler.writes && request.flags & Flag.Retry && result.byteCount > SHORT_OUTCOME_BYTES) {
      world.count("long outcome retried");
    }
  }

  #countShapes(keys: string[], { commands, outcome, script }: Answer): void {
    const { world } = this.#cluster;
    const store = leaderOf(this.#cluster, keys[0])?.replica.store;
    if (store === undefined || outcome !== "ok") return;
    const plain = commands.length > 1 ? "transaction" : commands.some(writes) ? "write" : "read";
    const what = script === null ? plain : "script";
    for (const key of keys) {
      const was = this.#levels.get(key);
      const isNamed = commands.some((words) => words.includes(key));
      if (was && isNamed && store.nodeArena.missingCount > 0) {
        world.count(`${what} on an undecoded tree`);
      }
      if (!store.isWhole) continue;
      const levels = levelsOf(store, key);
      this.#levels.set(key, levels);
      if (levels === 3) world.count("tree of three levels");
      if (!was || levels) continue;
      const [[name]] = commands;
      if (!isNamed) world.count(`tree ${this.#isCache ? "evicted or expired" : "expired"}`);
      else if (["del", "set", "rename", "restore"].includes(name)) world.count(`${name} of a tree`);
      else if (levels === 0) world.count("tree packed again");
    }
  }
}
