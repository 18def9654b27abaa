/** True time and the events that wait for it. Events due at the same time run in the order made. */
import { Random } from "./random.ts";

interface Event {
  atMs: number;
  order: number;
  run(): void;
}

/** More events than this within one second mean that something spins. */
const EVENTS_PER_SECOND_MAX = 400_000;

export type Trace = (line: string) => void;

function precedes(a: Event, b: Event): boolean {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}

export class World {
  nowMs = 0;
  readonly random: Random;
  readonly trace: Trace | undefined;
  /** How often each notable thing has happened. */
  readonly coverage: Record<string, number> = {};
  /** Every line that a process or a fault has logged. */
  readonly logs: string[] = [];
  readonly #heap: Event[] = [];
  #order = 0;
  #second = 0;
  #eventsThisSecond = 0;

  constructor(seed: number, trace?: Trace) {
    this.random = new Random(seed);
    this.trace = trace;
  }

  after(delayMs: number, run: () => void): void {
    const heap = this.#heap;
    const event = { atMs: this.nowMs + Math.max(0, delayMs), order: this.#order++, run };
    let at = heap.length;
    for (; at > 0 && precedes(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1) {
      heap[at] = heap[(at - 1) >> 1];
    }
    heap[at] = event;
  }

  run(durationMs: number): void {
    this.runUntil(() => false, durationMs);
  }

  /** Tests the condition after every event, and says whether it came to hold in time. */
  runUntil(condition: () => boolean, limitMs: number): boolean {
    const endMs = this.nowMs + limitMs;
    while (!condition()) {
      if (this.#heap.length === 0 || this.#heap[0].atMs > endMs) {
        this.nowMs = endMs;
        return false;
      }
      const event = this.#take();
      this.nowMs = event.atMs;
      this.#detectSpin();
      event.run();
    }
    return true;
  }

  log(who: string, message: string): void {
    const line = `${this.nowMs.toFixed(3).padStart(10)} ${who.padEnd(8)} ${message}`;
    this.logs.push(line);
    this.trace?.(line);
  }

  count(what: string): void {
    this.coverage[what] = (this.coverage[what] ?? 0) + 1;
  }

  #detectSpin(): void {
    const second = Math.floor(this.nowMs / 1000);
    if (second !== this.#second) this.#eventsThisSecond = 0;
    this.#second = second;
    if (++this.#eventsThisSecond > EVENTS_PER_SECOND_MAX) throw new Error("a process spins");
  }

  #take(): Event {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop()!;
    if (last === first) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++;
      if (!precedes(heap[child], last)) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
