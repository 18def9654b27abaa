/** What stands between a connection and the dialect that it speaks, which is text or binary. */
import type { Writer } from "../../../protocol/bytes.ts";
import type { Unread } from "../../../protocol/text_input.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import type { MemcachedLogin } from "./login.ts";
import type { Counters, Figures } from "./stats.ts";

export interface MemcachedDialect {
  /** Parses a request and starts it, or starts its next key. False if the input holds too little. */
  step(): boolean;
  /** Writes the reply to an operation that it has started. */
  compose(op: QueuedOperation): void;
  /** The input has stopped inside a request. */
  abandon(reason: string): void;
}

export interface DialectHost {
  readonly input: Unread;
  /** Write to it in `compose`, or in a callback of `inTurn`. */
  readonly out: Writer;
  readonly login: MemcachedLogin;
  readonly counters: Counters;
  wallMs(): number;
  /**
   * Submits an operation. The `note` is a `Verb`, with the dialect's own bits above it. The bytes around
   * the request's key stay as they are until `compose`, which may read them again.
   */
  start(op: QueuedOperation, note: number): void;
  /** Calls back once all earlier requests have been answered. */
  inTurn(compose: () => void): void;
  /** Ends the connection once all that was started has been answered. */
  end(): void;
  /** These two call back in turn. The status is `Ok` or an error. */
  flushAll(exptime: number, compose: (status: number) => void): void;
  resetStats(): void;
  /** The general figures are the group "". Null for an unknown group. */
  stats(group: string, compose: (figures: Figures | null) => void): void;
}
