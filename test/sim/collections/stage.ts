/** What the scenarios about collections share. */
import assert from "node:assert/strict";
import { describeError, isError, type Request, Status } from "../../../protocol/operation.ts";
import type { Store } from "../../../src/storage/mod.ts";
import type { Reply } from "../../check/collection_model.ts";
import type { Cluster, Fill, Pending, Target } from "../cluster.ts";
import { type CommandWords, fillCommands, repliesOf } from "../commands.ts";
import type { Stage } from "../scenarios/stage.ts";
import { leaderOf } from "./trees.ts";

/** Of the elements in one command. */
const BATCH_BYTES = 100_000;

export interface PendingCommands {
  readonly pending: Pending;
  /** Waits for the result, whatever its status. */
  status(): number;
  /** Waits for the result, which must be no error. A transaction's reply is an array. */
  reply(): Reply;
}

/** `submit` starts an operation, as `Cluster.start` or a connection does. */
export function startWith(
  cluster: Cluster,
  submit: (kind: number, key: string, fill: Fill) => Pending,
  commands: CommandWords[],
): PendingCommands {
  let sent: Request;
  const pending = submit(0, "", (request) => void (sent = fillCommands(request, commands)));
  const status = () => cluster.finish(pending).status;
  const reply = () => {
    if (isError(status()) && status() !== Status.WrongType) assert.fail(describeError(status()));
    const replies = repliesOf(commands, sent, pending.result);
    return commands.length > 1 ? replies : replies[0];
  };
  return { pending, status, reply };
}

/** Several commands are a transaction. */
export function start(
  cluster: Cluster,
  commands: CommandWords[],
  target?: Target,
): PendingCommands {
  return startWith(cluster, (kind, key, fill) => cluster.start(kind, key, fill, target), commands);
}

export function run(cluster: Cluster, ...words: CommandWords): Reply {
  return start(cluster, [words]).reply();
}

/** All different, and in bytewise order. */
export function elements(count: number, byteCount: number, first = 0): string[] {
  return Array.from(
    { length: count },
    (_, at) => `${first + at}`.padStart(6, "0").padEnd(byteCount, `.${first + at}`),
  );
}

/** Sends a command as often as it takes to give it all the words, in pairs. */
export function load(cluster: Cluster, name: string, key: string, words: string[]): string[] {
  const length = 2 * Math.ceil(BATCH_BYTES / (words[0].length + words.at(-1)!.length));
  for (let at = 0; at < words.length; at += length) {
    assert.equal(typeof run(cluster, name, key, ...words.slice(at, at + length)), "number");
  }
  return words;
}

/** Spares the diff, which for megabytes takes minutes. */
export function assertSame(actual: Reply, expected: Reply): void {
  const [a, b] = [actual, expected].map((reply) => JSON.stringify(reply));
  assert(a === b, `${a.slice(0, 80)} (${a.length}) is not ${b.slice(0, 80)} (${b.length})`);
}

/** The store of the primary of `k`, once that leads. */
export function storeOf(stage: Stage): Store {
  stage.runUntil(() => leaderOf(stage, "k") !== undefined, "a primary leads");
  return leaderOf(stage, "k")!.replica.store;
}

/** Kills the primary of `k`, and gives its successor's store. */
export function failOver(stage: Stage): Store {
  const { primary } = stage;
  stage.kill(primary);
  stage.waitForPromotion(primary);
  return storeOf(stage);
}
