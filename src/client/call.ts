/**
 * One promise for any number of requests, and the rule that decides what an error means: the
 * outcome is unknown unless every write of the call is known to have had no effect.
 */
import {
  describeError,
  Flag,
  Kind,
  type Request,
  type Result,
  Status,
} from "../../protocol/operation.ts";
import { type ErrorCode, NotAppliedError, OutcomeUnknownError } from "./errors.ts";

const ERROR_CODES: Record<number, ErrorCode> = {
  [Status.NotANumber]: "not-a-number",
  [Status.Overflow]: "overflow",
  [Status.Unavailable]: "unavailable",
  [Status.Unknown]: "unavailable",
  [Status.NoKeyspace]: "no-keyspace",
  [Status.OutOfMemory]: "out-of-memory",
  [Status.TooFewBackups]: "too-few-backups",
  [Status.TooLarge]: "too-large",
  [Status.DiskFailed]: "disk-failed",
  [Status.WrongType]: "wrong-type",
  [Status.NeedsUpgrade]: "needs-upgrade",
};

const REASONS: Record<number, string> = {
  [Status.NotANumber]: "the key's value is not a signed 64-bit decimal number",
  [Status.Overflow]: "the sum does not fit in 64 bits",
  [Status.Unknown]: "the cluster could not confirm the write; see `weft status`",
};

/** What a call needs to know of a request. */
interface Attempted extends Request {
  readonly result: Result;
  readonly writes: boolean;
  attempts: number;
}

export class Call {
  readonly promise: Promise<unknown>;
  readonly deadlineMs: number;
  readonly signal: AbortSignal | undefined;
  settled = false;
  /** Among the pending calls. */
  place = 0;
  #result!: () => unknown;
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;
  #unanswered = 0;
  /** Sendings of writes that took effect, or may have. */
  #exposures = 0;
  /** The first error among the answers. */
  #error: Result | null = null;

  constructor(deadlineMs: number, signal: AbortSignal | undefined) {
    this.deadlineMs = deadlineMs;
    this.signal = signal;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  /** Resolves to what `result` gives, once so many requests have been answered. */
  await(unanswered: number, result: () => unknown): void {
    this.#result = result;
    this.#unanswered = unanswered;
    if (unanswered === 0) this.#succeed();
  }

  /** The call is about earlier writes, so its failure leaves their fate open. */
  expose(): void {
    this.#exposures++;
  }

  sending(request: Attempted): void {
    if (!request.writes) return;
    if (request.attempts++ > 0) request.flags |= Flag.Retry;
    this.#exposures++;
  }

  /** One sending had no effect. That says nothing of any other. */
  refused(request: Attempted): void {
    if (!request.writes) return;
    request.attempts--;
    this.#exposures--;
  }

  /** Returns whether this answer settled the call. */
  answered(request: Attempted): boolean {
    if (this.settled) return false;
    const { status } = request.result;
    const isVerdict = status === Status.Unknown && request.kind === Kind.Barrier;
    if (status > Status.ConditionFailed && !isVerdict) {
      if (status !== Status.Unknown) this.refused(request);
      this.#error ??= request.result;
    }
    if (--this.#unanswered > 0) return false;
    if (this.#error !== null) this.#failWith(this.#error);
    else this.#succeed();
    return true;
  }

  fail(code: ErrorCode, reason: string, cause?: unknown): void {
    this.settled = true;
    const Failure = this.#exposures > 0 ? OutcomeUnknownError : NotAppliedError;
    this.#reject(new Failure(code, reason, cause));
  }

  #failWith(result: Result): void {
    const { status } = result;
    const reason = REASONS[status] ?? describeError(status, result);
    this.fail(ERROR_CODES[status] ?? "invalid", reason);
  }

  #succeed(): void {
    this.settled = true;
    try {
      this.#resolve(this.#result());
    } catch (error) {
      this.#reject(error);
    }
  }
}
