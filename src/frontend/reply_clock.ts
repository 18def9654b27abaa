/** Times replies that go out in order, so that a slow one is blamed, and not all those that wait behind it. */
import type { Operation } from "../commands/mod.ts";
import { elapsedMs } from "../node/mod.ts";

export class ReplyClock {
  #repliedAtMs = -Infinity;

  /** For the operation that is being answered: the time since it began or the reply before, if that is less. */
  delayOf(op: Operation, nowMs: number): number {
    if (nowMs === this.#repliedAtMs) return 0;
    const delayMs = Math.min(elapsedMs(op, nowMs), nowMs - this.#repliedAtMs);
    this.#repliedAtMs = nowMs;
    return delayMs;
  }
}
