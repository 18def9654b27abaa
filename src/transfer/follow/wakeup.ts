import { setTimeout } from "node:timers/promises";

/** Lets loops sleep until there may be something to do. Each checks its own condition again. */
export class Wakeup {
  #promise: Promise<void> | null = null;
  #resolve = () => {};

  wait(): Promise<void> {
    return this.#promise ??= new Promise((resolve) => this.#resolve = resolve);
  }

  readonly wake = (): void => {
    this.#promise = null;
    this.#resolve();
  };
}

/** Throws the signal's reason as soon as it is aborted. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await setTimeout(ms, null, { signal }).catch(() => {});
  signal.throwIfAborted();
}
