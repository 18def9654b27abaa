/** Runs work that takes several rounds of operations. It goes on in a flush, never within a completion. */
import { Kind, type Request } from "../../../protocol/operation.ts";
import {
  encodeHeader,
  type PartitionName,
  Phase,
  type PhaseHeader,
  type TransactionId,
} from "../../../protocol/phase.ts";
import { Queue } from "../../base/queue.ts";
import { Operation, type OperationOwner } from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import { Stamps } from "../../link/stamps.ts";

/** It yields a round, and is resumed once all of that has been answered. An empty one takes a turn. */
export type Rounds<T = void> = Generator<Operation[], T, void>;

/** Once tasks have taken this much of a turn, the rest wait for the next. */
const TURN_MS = 5;

interface NodeTask extends OperationOwner {
  readonly rounds: Rounds<unknown>;
  pending: number;
}

export class Tasks {
  readonly #ready = new Queue<NodeTask>();
  readonly #context: Context;
  readonly #submit: (op: Operation) => void;
  readonly #stamps: Stamps;

  constructor(context: Context, submit: (op: Operation) => void) {
    this.#context = context;
    this.#submit = submit;
    this.#stamps = new Stamps(context);
  }

  newId(): TransactionId {
    return { origin: this.#stamps.origin, stamp: this.#stamps.next() };
  }

  /** `phase` includes its options. It goes where `key` is, if there is one. */
  newPhase(
    phase: number,
    { keyspace, slot, key }: PartitionName & { key?: Uint8Array },
    header: PhaseHeader,
    steps: Request[] = [],
  ): Operation {
    const op = new Operation();
    const request = Object.assign(op.request.reset(Kind.Phase), this.newId());
    if (key === undefined) request.slot = slot;
    else request.setKey(key);
    request.count = phase;
    request.argument = encodeHeader(header);
    request.steps = steps;
    op.keyspace = keyspace;
    return op;
  }

  newFinish(
    at: PartitionName & { key: Uint8Array },
    header: PhaseHeader,
    steps: Request[],
  ): Operation {
    const op = this.newPhase(Phase.Finish, at, header, steps);
    // A reshape may bring the outcomes of several participants together.
    op.request.origin = header.origin + at.slot;
    op.request.stamp = header.stamp;
    return op;
  }

  start(rounds: Rounds<unknown>): void {
    const task: NodeTask = {
      rounds,
      pending: 0,
      complete: (op) => {
        op.result.keep();
        if (--task.pending === 0) this.#wake(task);
      },
    };
    this.#wake(task);
  }

  advance(): void {
    const ready = this.#ready;
    if (ready.length === 0) return;
    const { env, nowMs } = this.#context;
    const resting: NodeTask[] = [];
    do {
      const task = ready.shift();
      const { done, value: round } = task.rounds.next();
      if (done) continue;
      if (round.length === 0) resting.push(task);
      task.pending = round.length;
      for (const op of round) this.#submit(op.prepare(op.keyspace, task));
    } while (ready.length > 0 && env.nowMs() - nowMs < TURN_MS);
    for (const task of resting) ready.push(task);
    if (ready.length > 0) this.#context.requestFlush();
  }

  #wake(task: NodeTask): void {
    this.#ready.push(task);
    this.#context.requestFlush();
  }
}
