/**
 * Runs a command that takes several rounds of operations. Each round has a turn of the event loop to
 * itself, and the connection's later requests wait for the last.
 */
import { isError, type Operation, type OperationOwner } from "../../../protocol/operation.ts";
import type { Reply } from "../../../protocol/resp_reply.ts";
import type { Client } from "./client.ts";
import { CommandError, errorOf, partialErrorOf } from "./errors.ts";

/** A long reply, composed and sent a piece at a time so that no turn handles all of it. */
export class Pieces {
  constructor(readonly pieces: Uint8Array[]) {}
}

type Outcome = Reply | Pieces | CommandError;

/** Yields a round of at least one operation, and is resumed once all of them have succeeded. */
export type Task<Result = Reply | Pieces> = Generator<Operation[], Result, void>;

export class Job implements OperationOwner {
  readonly #client: Client;
  readonly #task: Task;
  readonly #writes: boolean;
  #done: (outcome: Outcome) => void = () => {};
  #round: Operation[] = [];
  #pending = 0;

  /** A job that `writes` goes on to its end even if the connection closes. */
  constructor(client: Client, task: Task, { writes = false } = {}) {
    this.#client = client;
    this.#task = task;
    this.#writes = writes;
  }

  start(done: (outcome: Outcome) => void): void {
    this.#done = done;
    this.flush();
  }

  complete(op: Operation): void {
    op.keepResult();
    if (--this.#pending === 0) this.#client.context.requestFlush(this);
  }

  flush(): void {
    if (this.#client.isClosed && !this.#writes) return this.#done(null);
    const failed = this.#round.find(({ status }) => isError(status));
    if (failed !== undefined) {
      return this.#done(new CommandError((this.#writes ? partialErrorOf : errorOf)(failed.status)));
    }
    const next = this.#resume();
    if (next.done) return this.#done(next.value);
    const { service } = this.#client.context;
    this.#round = next.value;
    this.#pending = this.#round.length;
    service.readClocks();
    for (const op of this.#round) {
      op.owner = this;
      service.submit(op);
    }
  }

  #resume(): IteratorResult<Operation[], Outcome> {
    try {
      return this.#task.next();
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      return { done: true, value: error };
    }
  }
}
