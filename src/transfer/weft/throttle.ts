/** Starts tasks in the order given, and only while those that are running cost less than a limit. */
import { Queue } from "../../base/queue.ts";

export class Throttle {
  readonly #costMax: number;
  #cost = 0;
  readonly #waiting = new Queue<() => void>();

  constructor(costMax: number) {
    this.#costMax = costMax;
  }

  run<T>(cost: number, task: () => Promise<T>): Promise<T> {
    return new Promise((resolve) => {
      this.#waiting.push(() => {
        this.#cost += cost;
        resolve(
          task().finally(() => {
            this.#cost -= cost;
            this.#startWaiting();
          }),
        );
      });
      this.#startWaiting();
    });
  }

  #startWaiting(): void {
    while (this.#waiting.length > 0 && this.#cost < this.#costMax) this.#waiting.shift()();
  }
}
