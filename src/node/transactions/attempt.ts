/**
 * One attempt at a transaction across partitions, by two-phase commit.
 *
 * 1. **Prepare** every partition but the last, which is the home. A transaction waits for a lock only while it
 *    holds none in a later partition, so there is no deadlock.
 * 2. **Commit** in the home: one update locks, runs its steps and records the decision.
 * 3. **Finish** in the others.
 *
 * If a step's own keys span partitions, it first locks them all, and plans the steps under those locks.
 */
import { Reader, Writer } from "../../../protocol/bytes.ts";
import { isError, Kind, Request, Result, Status } from "../../../protocol/operation.ts";
import {
  Phase,
  type PhaseHeader,
  PhaseOption,
  readCommitResult,
  readResults,
  type TransactionId,
  valueOf,
  writeResults,
} from "../../../protocol/phase.ts";
import { groupBy } from "../../base/group_by.ts";
import {
  handlerOf,
  type Operation,
  type Plan,
  planOf,
  type PlanSetting,
  USE_A_TAG,
} from "../../commands/mod.ts";
import { type LayoutsById, type TransactionPart, TransactionParts } from "./parts.ts";
import type { Rounds, Tasks } from "./tasks.ts";

const PARTED = new TextEncoder().encode(`not applied: a reshape has parted the keys; ${USE_A_TAG}`);

/** What stays the same between attempts. */
export interface SpanningTransaction {
  readonly steps: readonly Request[];
  /** By step. */
  readonly keyspaces: readonly number[];
  /** So many steps at the start are Checks on which all the others depend. */
  readonly guardCount: number;
  /** For a client that retries by itself. */
  readonly identity: (TransactionId & { flags: number }) | null;
  /** Its caller has been told that it was not applied, or that its outcome is unknown. */
  readonly isAnswered: boolean;
  mayHaveCommitted: boolean;
  /** As of the map `epoch`. A reshape may give each attempt other parts. */
  readonly layouts: LayoutsById;
  readonly epoch: number;
  settingFor(keyspace: number): PlanSetting;
  answer(results: Result[]): void;
  fail(result: Result): void;
}

/** Ends an attempt that has not committed and never will. Without a result, another may follow. */
export class AbortedAttempt extends Error {
  constructor(readonly result: Result | null) {
    super();
  }
}

export function resultOf(status: number): Result {
  const result = new Result();
  result.status = status;
  return result;
}

export class Attempt {
  readonly #transaction: SpanningTransaction;
  readonly #tasks: Tasks;
  readonly #parts: TransactionParts;
  readonly #spanning: boolean[];
  readonly #others: TransactionPart[];
  readonly #home: TransactionPart;
  readonly #header: PhaseHeader;
  readonly #results: Result[];

  constructor(transaction: SpanningTransaction, tasks: Tasks, node: number) {
    const { steps, keyspaces } = this.#transaction = transaction;
    const parts = this.#parts = new TransactionParts(transaction.layouts);
    this.#tasks = tasks;
    this.#spanning = steps.map((step, index) => parts.isSpannedBy(keyspaces[index], step));
    this.#others = parts.inOrder;
    this.#home = this.#others.pop()!;
    this.#header = { ...tasks.newId(), node, home: this.#home, serial: 0, participants: [] };
    this.#results = steps.map(() => resultOf(Status.Ok));
  }

  /** It answers the transaction, unless another attempt is to follow. */
  *run(): Rounds {
    const transaction = this.#transaction;
    try {
      yield* this.#prepareAll();
      yield* this.#commit();
    } catch (error) {
      if (!(error instanceof AbortedAttempt)) throw error;
      const { result } = error;
      transaction.mayHaveCommitted = false;
      if (result?.status === Status.ConditionFailed) {
        transaction.answer(this.#results.map((_, at) => at ? resultOf(Status.Skipped) : result));
      } else if (result !== null) transaction.fail(result);
      yield* this.#release([...this.#others, this.#home]);
    }
  }

  *#prepareAll(): Rounds {
    const { steps, keyspaces, guardCount, identity } = this.#transaction;
    if (steps.some((step, at) => this.#spanning[at] && handlerOf(step).across === null)) {
      const result = resultOf(Status.Invalid);
      result.setValue(PARTED, 0, PARTED.length, true);
      throw new AbortedAttempt(result);
    }
    const needsPlan = identity !== null || this.#spanning.includes(true) ||
      steps.findLastIndex(({ kind }) => kind === Kind.Check) >= guardCount;
    steps.forEach((step, index) => {
      const part = this.#parts.of(keyspaces[index], step);
      if (index < guardCount) part.checks.push(step);
      else if (needsPlan) this.#parts.addLocks(keyspaces[index], step);
      else part.add(step, index);
    });
    if (!needsPlan) return yield* this.#lock(this.#others);
    yield* this.#lock([...this.#others, this.#home]);
    yield* this.#planSteps();
    if (identity !== null) yield* this.#foreseeResults();
    const round = this.#others.filter(({ steps }) => steps.length > 0);
    yield* this.#expectOk(round.map((part) => this.#prepare(part, 0)));
  }

  /** It asks all at once, and after a conflict goes on in order from there. */
  *#lock(parts: TransactionPart[]): Rounds {
    let first = 0;
    if (parts.length > 1) {
      const round = parts.map((part) => this.#prepare(part, PhaseOption.NoWait));
      yield round;
      round.forEach(({ result }, at) => parts[at].isLocked = result.status !== Status.Skipped);
      round.filter((_, at) => parts[at].isLocked).forEach(requireOk);
      first = parts.findIndex(({ isLocked }) => !isLocked);
      if (first < 0) return;
      const releases = yield* this.#release(parts.slice(first));
      releases.forEach(requireOk);
    }
    for (const part of parts.slice(first)) yield* this.#expectOk([this.#prepare(part, 0)]);
  }

  #prepare(part: TransactionPart, options: number): Operation {
    part.serial++;
    return this.#withSteps(Phase.Prepare | options, part, { ...this.#header, serial: part.serial });
  }

  #withSteps(phase: number, part: TransactionPart, header: PhaseHeader): Operation {
    if (!part.isLocked) phase |= PhaseOption.Locks | (part.isWhole ? PhaseOption.Whole : 0);
    part.prepared = part.isLocked ? part.steps : [...part.checks, ...part.steps];
    part.isLocked = true;
    const op = this.#tasks.newPhase(phase, part, header, part.prepared);
    op.request.plannedEpoch = this.#transaction.epoch;
    return op;
  }

  *#planSteps(): Rounds {
    const transaction = this.#transaction;
    const { steps, keyspaces } = transaction;
    const results = this.#results;
    for (let index = transaction.guardCount; index < steps.length; index++) {
      const step = steps[index];
      const keyspace = keyspaces[index];
      if (step.kind === Kind.Check) index = yield* this.#check(index);
      else if (!this.#spanning[index]) this.#parts.of(keyspace, step).add(step, index);
      else {
        const plan = planOf(step, transaction.settingFor(keyspace));
        const { result, writes } = yield* this.#follow(plan, keyspace);
        results[index] = result;
        for (const write of writes) this.#parts.of(keyspace, write).add(write, -1);
      }
    }
  }

  /** A client's retry gets the answer that the Commit records, so that must have every step's result. */
  *#foreseeResults(): Rounds {
    const parts = this.#parts.inOrder.filter(({ indexes }) => indexes.some((index) => index >= 0));
    const round = parts.map((part) =>
      this.#tasks.newPhase(Phase.Rehearse, part, this.#header, part.steps)
    );
    if (round.length > 0) yield* this.#expectOk(round);
    parts.forEach(({ steps, indexes }, at) => {
      this.#takeResults({ prepared: steps, indexes }, valueOf(round[at].result));
    });
    // Only the attempt that runs a script publishes for it.
    for (const result of this.#results) result.messages = null;
  }

  /** Tests a run of Checks. Returns the last step that is then dealt with. */
  *#check(first: number): Rounds<number> {
    const { steps, keyspaces } = this.#transaction;
    let end = first;
    while (steps[end]?.kind === Kind.Check) end++;
    const results = yield* this.#probe(steps.slice(first, end).map(asProbe), keyspaces[first]);
    const failed = results.findIndex(({ status }) => status !== Status.Ok);
    if (failed < 0) return end - 1;
    const at = first + failed;
    this.#results[at] = results[failed];
    this.#results.fill(resultOf(Status.Skipped), at + 1, at + 1 + steps[at].count);
    return at + steps[at].count;
  }

  *#follow<T>(plan: Plan<T>, keyspace: number): Rounds<T> {
    try {
      for (let next = plan.next();; next = plan.next(yield* this.#probe(next.value, keyspace))) {
        if (next.done) return next.value;
      }
    } finally {
      plan.return(undefined as T);
    }
  }

  *#probe(probes: Request[], keyspace: number): Rounds<Result[]> {
    const byPart = [...groupBy(probes, (probe) => this.#parts.of(keyspace, probe))];
    const round = byPart.map(([part, own]) =>
      this.#tasks.newPhase(Phase.Rehearse, part, this.#header, [...part.steps, ...own])
    );
    yield* this.#expectOk(round);
    const results = new Map<Request, Result>();
    for (const { request: { steps }, result } of round) {
      readResults(valueOf(result), steps!).forEach((each, at) => results.set(steps![at], each));
    }
    return probes.map((probe) => {
      const result = results.get(probe)!;
      if (isError(result.status)) throw new AbortedAttempt(result);
      return result;
    });
  }

  *#expectOk(round: Operation[]): Rounds {
    yield round;
    round.forEach(requireOk);
    if (this.#transaction.isAnswered) throw new AbortedAttempt(null);
  }

  *#commit(): Rounds {
    const transaction = this.#transaction;
    const { identity, steps } = transaction;
    const participants = this.#others.filter((part) => part.steps.length > 0);
    const commit = this.#withSteps(Phase.Commit, this.#home, { ...this.#header, participants });
    if (identity !== null) {
      const echo = new Writer();
      writeResults(echo, this.#results, steps);
      Object.assign(commit.request.setValue(echo.bytes, 0, echo.length), identity);
    }
    if (transaction.isAnswered) throw new AbortedAttempt(null);
    transaction.mayHaveCommitted = true;
    yield [commit];
    // Only the home can tell now, and the participants will ask it.
    if (commit.result.status === Status.Unknown) return transaction.fail(commit.result);
    requireOk(commit);
    const { origin, stamp, echo, results } = readCommitResult(commit.result);
    if (origin === this.#header.origin && stamp === this.#header.stamp) {
      this.#home.isLocked = false;
      this.#takeResults(this.#home, results);
      return yield* this.#finish(participants);
    }
    transaction.answer(readResults(new Reader(echo), steps));
    throw new AbortedAttempt(null);
  }

  *#finish(participants: TransactionPart[]): Rounds {
    const tasks = this.#tasks;
    const finishes = participants.map((part) => {
      part.isLocked = false;
      return tasks.newFinish(part, { ...this.#header, serial: part.serial }, part.prepared);
    });
    if (participants.length < this.#others.length) tasks.start(this.#release(this.#others));
    if (finishes.length > 0) yield finishes;
    if (finishes.some(({ result }) => result.status !== Status.Ok)) {
      return this.#transaction.fail(resultOf(Status.Unknown));
    }
    finishes.forEach(({ result }, at) => this.#takeResults(participants[at], valueOf(result)));
    this.#transaction.answer(this.#results);
    const { home } = this.#header;
    if (finishes.length > 0) yield [tasks.newPhase(Phase.Forget, home, this.#header)];
  }

  #takeResults(
    { prepared, indexes }: Pick<TransactionPart, "prepared" | "indexes">,
    input: Reader,
  ): void {
    const results = readResults(input, prepared).slice(prepared.length - indexes.length);
    indexes.forEach((index, at) => index >= 0 && (this.#results[index] = results[at]));
  }

  *#release(parts: TransactionPart[]): Rounds<Operation[]> {
    const round = parts.filter(({ isLocked }) => isLocked).map((part) => {
      part.isLocked = false;
      return this.#tasks.newPhase(Phase.Release, part, this.#header);
    });
    if (round.length > 0) yield round;
    return round;
  }
}

/** `NotFound` says that the transaction was given up for taking too long. */
function requireOk({ result }: Operation): void {
  if (result.status === Status.Ok) return;
  const mayRetry = result.status === Status.NotFound || result.status === Status.Unknown;
  throw new AbortedAttempt(mayRetry ? null : result);
}

/** A Check that skips nothing. */
export function asProbe({ key, keyStart, keyEnd, flags, version, argument }: Request): Request {
  const check = new Request().reset(Kind.Check).setKey(key, keyStart, keyEnd);
  return Object.assign(check, { flags, version, argument });
}
