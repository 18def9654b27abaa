/**
 * Runs a command that takes several rounds of operations. Each round has a turn of the event loop to
 * itself, and the connection's later requests wait for the last.
 */
import { isError } from "../../../../protocol/operation.ts";
import type { RespReply } from "../../../../protocol/resp_reply.ts";
import { CommandError, Operation, type OperationOwner } from "../../../commands/mod.ts";
import type { BudgetAccount } from "../../budget.ts";
import type { RespClient } from "../client/client.ts";
import { errorOf, partialErrorOf } from "../client/errors.ts";

/** A long reply, composed and sent a piece at a time so that no turn handles all of it. */
export class PacedReply {
  constructor(readonly pieces: Uint8Array[]) {}
}

type Outcome = RespReply | PacedReply | CommandError;

/** Calls back exactly once, perhaps before it returns. */
type JobWait = (resume: () => void) => void;

/** Yields a round of at least one operation, and is resumed once all of them have succeeded. */
export type Task<Result = RespReply | PacedReply> = Generator<Operation[] | JobWait, Result, void>;

/** For a task that needs something other than operations. */
export function* waitFor<T>(start: (done: (value: T) => void) => void): Task<T> {
  const values: T[] = [];
  yield (resume) =>
    start((value) => {
      values.push(value);
      resume();
    });
  return values[0];
}

/** For a round. */
export function newOperation(kind: number, keyspace: number): Operation {
  const op = new Operation();
  op.request.kind = kind;
  op.keyspace = keyspace;
  return op;
}

export class RespJob implements OperationOwner {
  readonly #client: RespClient;
  readonly #task: Task;
  readonly #writes: boolean;
  #done: (outcome: Outcome) => void = () => {};
  #account: BudgetAccount | null = null;
  #awaitsRoom = false;
  #round: Operation[] = [];
  #pending = 0;

  /** A job that `writes` goes on to its end even if the connection closes. */
  constructor(client: RespClient, task: Task, { writes = false } = {}) {
    this.#client = client;
    this.#task = task;
    this.#writes = writes;
  }

  /** Once it has gathered something, a round starts only if the account has room. */
  start(done: (outcome: Outcome) => void, account: BudgetAccount): void {
    this.#done = done;
    this.#account = account;
    this.flush();
  }

  /** Call it in each of the connection's turns. */
  retry(): void {
    if (!this.#awaitsRoom || !this.#account?.mayTake(0)) return;
    this.#awaitsRoom = false;
    this.#client.context.requestFlush(this);
  }

  complete(op: Operation): void {
    op.result.keep();
    this.#client.replyBytes += op.result.byteCount;
    if (--this.#pending === 0) this.#client.context.requestFlush(this);
  }

  flush(): void {
    if (this.#client.isClosed && !this.#writes) return this.#done(null);
    const failed = this.#round.find(({ result }) => isError(result.status))?.result;
    if (failed !== undefined) {
      return this.#done(new CommandError((this.#writes ? partialErrorOf : errorOf)(failed.status)));
    }
    this.#awaitsRoom = this.#client.replyBytes > 0 && !this.#account?.mayTake(0);
    if (this.#awaitsRoom) return this.#account?.holder.wake();
    const next = this.#resume();
    if (next.done) return this.#done(next.value);
    const { context, context: { service } } = this.#client;
    if (typeof next.value === "function") return next.value(() => context.requestFlush(this));
    this.#round = next.value;
    this.#pending = this.#round.length;
    service.readClocks();
    for (const op of this.#round) service.submit(op.prepare(op.keyspace, this));
  }

  #resume(): IteratorResult<Operation[] | JobWait, Outcome> {
    try {
      return this.#task.next();
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      return { done: true, value: error };
    }
  }
}
