/** The transactions across partitions that this node runs for its clients, each in one or more attempts. */
import { Reader, Writer } from "../../../protocol/bytes.ts";
import { notifiedEventsOf } from "../../../protocol/keyspace_events.ts";
import { Flag, Kind, Request, type Result, Status } from "../../../protocol/operation.ts";
import { readRequest, writeRequest } from "../../../protocol/operation_codec.ts";
import { groupBy } from "../../base/group_by.ts";
import {
  CommandError,
  type Operation,
  type PlanSetting,
  replyBytesMaxOf,
  USE_A_TAG,
} from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import { publicIdOf } from "../../placement/layouts.ts";
import type { ClusterMap } from "../../placement/map.ts";
import type { Primary } from "../../replication/primary/primary.ts";
import { WORK_MAX } from "../../storage/mod.ts";
import { AbortedAttempt, asProbe, Attempt, resultOf, type SpanningTransaction } from "./attempt.ts";
import type { LayoutsById } from "./parts.ts";
import { settleOverdue } from "./settling.ts";
import { type Rounds, Tasks } from "./tasks.ts";

const TOO_LARGE = "ERR not applied: the command would move too much data between partitions; " +
  USE_A_TAG;

export interface TransactionsOwner {
  submit(op: Operation): void;
  /** Answers a client's operation, whose result is set. */
  answer(op: Operation): void;
}

/** What the plans of all of a node's transactions hold. */
interface PlanBudget {
  readonly bytesMax: number;
  heldBytes: number;
}

class ClientTransaction implements SpanningTransaction {
  readonly steps: Request[];
  readonly keyspaces: readonly number[];
  readonly guardCount: number = 0;
  readonly identity: SpanningTransaction["identity"];
  readonly deadlineMs: number;
  mayHaveCommitted = false;
  layouts: LayoutsById = new Map();
  epoch = 0;
  #op: Operation | null;
  #heldBytes = 0;
  #cost = 0;

  constructor(
    op: Operation,
    readonly valueBytesMax: number,
    readonly budget: PlanBudget,
    readonly owner: TransactionsOwner,
  ) {
    // Its phases may outlive the answer, and so the caller's bytes.
    const out = new Writer();
    writeRequest(out, op.request);
    const request = readRequest(new Reader(out.bytes, 0, out.length), new Request());
    const { origin, stamp, flags } = request;
    const steps = this.steps = request.steps ?? [request];
    request.origin = 0;
    request.flags &= ~(Flag.Retry | Flag.Fast | Flag.InTurn);
    this.#op = op;
    this.keyspaces = op.span!;
    this.deadlineMs = op.routing.deadlineMs;
    this.identity = origin === 0 ? null : { origin, stamp, flags: flags & Flag.Retry };
    // A retry must get as far as the home, whatever it finds on the way.
    for (let at = 0; origin === 0 && steps[at]?.kind === Kind.Check; this.guardCount = ++at) {
      // Guards fail as one, so those of a WATCH and of an MSETNX must not mix.
      if (at + 1 + steps[at].count < steps.length || steps[at].flags !== steps[0].flags) break;
      steps[at] = asProbe(steps[at]);
    }
  }

  get isAnswered(): boolean {
    return this.#op === null;
  }

  settingFor(keyspace: number): PlanSetting {
    const { budget, valueBytesMax } = this;
    const [{ number, notify }] = this.layouts.get(keyspace)!;
    return {
      valueBytesMax,
      databaseNumber: number,
      notifiedEvents: notifiedEventsOf(notify),
      hold: (byteCount) => {
        if (this.#heldBytes + byteCount > budget.bytesMax) throw new CommandError(TOO_LARGE);
        if (budget.heldBytes + byteCount > budget.bytesMax) throw new AbortedAttempt(null);
        budget.heldBytes += byteCount;
        this.#heldBytes += byteCount;
      },
      spend: (cost) => {
        if ((this.#cost += cost) > WORK_MAX) throw new CommandError(TOO_LARGE);
      },
    };
  }

  endAttempt(): void {
    this.budget.heldBytes -= this.#heldBytes;
    this.#heldBytes = this.#cost = 0;
  }

  answer(results: Result[]): void {
    if (this.#op?.request.steps === null) this.#reply(results[0], null);
    else this.#reply(resultOf(Status.Ok), results);
  }

  fail(result: Result): void {
    this.#reply(result, null);
  }

  #reply(
    { status, existed, hasValue, value, valueStart, valueEnd }: Result,
    steps: Result[] | null,
  ) {
    const op = this.#op;
    if (op === null) return;
    this.#op = null;
    op.result.reset(status);
    op.result.steps = steps;
    op.result.existed = existed;
    if (hasValue) op.result.setValue(value, valueStart, valueEnd, true);
    this.owner.answer(op);
  }
}

export class Transactions {
  readonly #context: Context;
  readonly #owner: TransactionsOwner;
  readonly #tasks: Tasks;
  readonly #budget: PlanBudget;
  readonly #unanswered = new Set<ClientTransaction>();
  /** Those that try again at the next tick. */
  #aborted: ClientTransaction[] = [];
  #map: ClusterMap | null = null;
  #layouts: LayoutsById = new Map();

  constructor(context: Context, owner: TransactionsOwner) {
    this.#context = context;
    this.#owner = owner;
    this.#tasks = new Tasks(context, (op) => owner.submit(op));
    this.#budget = { bytesMax: replyBytesMaxOf(context.options.valueBytesMax), heldBytes: 0 };
  }

  install(map: ClusterMap | null): void {
    this.#map = map;
    this.#layouts = groupBy(map?.keyspaces ?? [], publicIdOf);
  }

  /** For an operation with a `span`, and a deadline. */
  start(op: Operation): void {
    const { valueBytesMax } = this.#context.options;
    const transaction = new ClientTransaction(
      op,
      valueBytesMax,
      this.#budget,
      this.#owner,
    );
    this.#unanswered.add(transaction);
    this.#tasks.start(this.#attempt(transaction));
  }

  /** For one that was sent to a single partition, and has not been applied there. */
  startScattered(op: Operation): void {
    op.span = (op.request.steps ?? [op.request]).map(() => op.keyspace);
    this.start(op);
  }

  tick(primaries: readonly Primary[]): void {
    for (const transaction of this.#unanswered) {
      if (transaction.deadlineMs > this.#context.nowMs) continue;
      this.#unanswered.delete(transaction);
      transaction.fail(
        resultOf(transaction.mayHaveCommitted ? Status.Unknown : Status.Unavailable),
      );
    }
    for (const transaction of this.#aborted.splice(0)) {
      if (!transaction.isAnswered) this.#tasks.start(this.#attempt(transaction));
    }
    if (this.#map !== null) settleOverdue(primaries, this.#map, this.#tasks, this.#context);
  }

  flush(): void {
    this.#tasks.advance();
  }

  *#attempt(transaction: ClientTransaction): Rounds {
    const layouts = transaction.layouts = this.#layouts;
    transaction.epoch = this.#context.epoch;
    if (transaction.keyspaces.every((keyspace) => layouts.has(keyspace))) {
      yield* new Attempt(transaction, this.#tasks, this.#context.id).run();
    } else transaction.fail(resultOf(this.#map === null ? Status.Unavailable : Status.NoKeyspace));
    transaction.endAttempt();
    if (transaction.isAnswered) this.#unanswered.delete(transaction);
    else this.#aborted.push(transaction);
  }
}
