/**
 * The calls that have not settled, with their deadlines and abort signals.
 *
 * They are in an array, each knowing its place. A Set with this much turnover leaves old tables
 * behind, which keep settled calls alive through young collections.
 */
import type { Call } from "./call.ts";
import type { ErrorCode } from "./errors.ts";

export class PendingCalls {
  readonly #calls: Call[] = [];
  /** One listener serves all of a signal's calls: Node warns of a leak at eleven. */
  readonly #bySignal = new Map<AbortSignal, Set<Call>>();
  readonly #onAbort = (event: Event) => this.#abort(event.target as AbortSignal);
  #onEmpty: (() => void) | null = null;

  add(call: Call): void {
    call.place = this.#calls.push(call) - 1;
    const { signal } = call;
    if (signal === undefined) return;
    if (this.#bySignal.get(signal)?.add(call)) return;
    this.#bySignal.set(signal, new Set([call]));
    signal.addEventListener("abort", this.#onAbort);
  }

  delete(call: Call): void {
    const last = this.#calls.pop()!;
    if (last !== call) this.#calls[last.place = call.place] = last;
    const { signal } = call;
    if (signal !== undefined) {
      const calls = this.#bySignal.get(signal)!;
      calls.delete(call);
      if (calls.size === 0) {
        this.#bySignal.delete(signal);
        signal.removeEventListener("abort", this.#onAbort);
      }
    }
    if (this.#calls.length === 0) this.#onEmpty?.();
  }

  expire(nowMs: number, explain: () => string): void {
    let reason: string | undefined;
    for (const call of this.#calls.filter(({ deadlineMs }) => deadlineMs <= nowMs)) {
      this.fail(call, "timeout", reason ??= explain());
    }
  }

  fail(call: Call, code: ErrorCode, reason: string, cause?: unknown): void {
    if (call.settled) return;
    call.fail(code, reason, cause);
    this.delete(call);
  }

  /** For one waiter. */
  emptied(): Promise<void> {
    return new Promise((resolve) => {
      if (this.#calls.length === 0) resolve();
      else this.#onEmpty = resolve;
    });
  }

  #abort(signal: AbortSignal): void {
    for (const call of this.#bySignal.get(signal) ?? []) {
      this.fail(call, "aborted", "the call was aborted", signal.reason);
    }
  }
}
