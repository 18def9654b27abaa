/** The calls that have not settled, with their deadlines and abort signals. */
import type { Call } from "./call.ts";
import type { ErrorCode } from "./errors.ts";

export class PendingCalls {
  readonly #calls = new Set<Call>();
  /** One listener serves all of a signal's calls: Node warns of a leak at eleven. */
  readonly #bySignal = new Map<AbortSignal, Set<Call>>();
  readonly #onAbort = (event: Event) => this.#abort(event.target as AbortSignal);
  #onEmpty: (() => void) | null = null;

  get size(): number {
    return this.#calls.size;
  }

  add(call: Call): void {
    this.#calls.add(call);
    const { signal } = call;
    if (signal === undefined) return;
    if (this.#bySignal.get(signal)?.add(call)) return;
    this.#bySignal.set(signal, new Set([call]));
    signal.addEventListener("abort", this.#onAbort);
  }

  delete(call: Call): void {
    this.#calls.delete(call);
    const { signal } = call;
    if (signal !== undefined) {
      const calls = this.#bySignal.get(signal)!;
      calls.delete(call);
      if (calls.size === 0) {
        this.#bySignal.delete(signal);
        signal.removeEventListener("abort", this.#onAbort);
      }
    }
    if (this.#calls.size === 0) this.#onEmpty?.();
  }

  expire(nowMs: number, explain: () => string): void {
    let reason: string | undefined;
    for (const call of this.#calls) {
      if (call.deadlineMs <= nowMs) this.fail(call, "timeout", reason ??= explain());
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
      if (this.#calls.size === 0) resolve();
      else this.#onEmpty = resolve;
    });
  }

  #abort(signal: AbortSignal): void {
    for (const call of this.#bySignal.get(signal) ?? []) {
      this.fail(call, "aborted", "the call was aborted", signal.reason);
    }
  }
}
