/**
 * Wakes a session at a time. The host's timers cannot be cancelled, so they are short, and one that is
 * running serves every later time: a client that blocks thousands of times a second starts one a second.
 */
import type { FrontendContext } from "../session.ts";

const TIMER_MS_MAX = 1000;

export class Alarm {
  #ringsAtMs = Infinity;
  readonly #context: FrontendContext;
  readonly #wake: () => void;

  constructor(context: FrontendContext, wake: () => void) {
    this.#context = context;
    this.#wake = wake;
  }

  /** It may ring earlier, and must then be set again. */
  set(atMs: number): void {
    if (atMs >= this.#ringsAtMs) return;
    const { nowMs } = this.#context.service;
    const delayMs = Math.min(Math.ceil(atMs - nowMs), TIMER_MS_MAX);
    const ringsAtMs = this.#ringsAtMs = Math.min(atMs, nowMs + delayMs);
    this.#context.after(delayMs, () => {
      if (this.#ringsAtMs === ringsAtMs) this.#ringsAtMs = Infinity;
      this.#wake();
    });
  }
}
