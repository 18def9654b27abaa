/** How a call fails. The class says what became of the call, and `code` says why. */

export type ErrorCode =
  | "unreachable"
  | "denied"
  | "timeout"
  | "aborted"
  | "closed"
  | "queue-full"
  | "unavailable"
  | "unconfirmed"
  | "no-keyspace"
  | "out-of-memory"
  | "too-few-backups"
  | "disk-failed"
  | "too-large"
  | "not-a-number"
  | "overflow"
  | "wrong-type"
  | "command"
  | "needs-upgrade"
  | "invalid";

export abstract class WeftError extends Error {
  abstract readonly outcome: "not-applied" | "unknown";
  readonly code: ErrorCode;
  /** The message without its outcome. */
  readonly reason: string;

  protected constructor(prefix: string, code: ErrorCode, reason: string, cause: unknown) {
    // A server's message may state the outcome itself.
    reason = reason.replace(/^(not applied|outcome unknown): /, "");
    super(`${prefix}: ${reason}`, cause === undefined ? undefined : { cause });
    this.code = code;
    this.reason = reason;
  }
}

/** The call changed nothing and never will, so it is safe to repeat. */
export class NotAppliedError extends WeftError {
  override readonly name = "NotAppliedError";
  readonly outcome = "not-applied";

  constructor(code: ErrorCode, reason: string, cause?: unknown) {
    super("not applied", code, reason, cause);
  }
}

/** The write, or part of the batch, may have taken effect or may yet do so. */
export class OutcomeUnknownError extends WeftError {
  override readonly name = "OutcomeUnknownError";
  readonly outcome = "unknown";

  constructor(code: ErrorCode, reason: string, cause?: unknown) {
    super("outcome unknown", code, reason, cause);
  }
}
