/**
 * Tells whether a node's requests are doing worse than they usually do. It watches their rate as well
 * as their latency: a node cannot time the wait before it reads a request, but clients that wait
 * longer send less.
 */
import type { Context } from "../link/context.ts";

/** With fewer requests than this in a second, a node is idle. */
const IDLE_PER_SECOND = 50;
/** Requests that stop for less than this may only be waiting for a failover. */
const STALL_SECONDS = 0.75;
/** After this long idle, the next load is taken for a new one. */
const FORGET_SECONDS = 3;
/** Requests are slowed below this share of their usual rate, or above this many times their latency. */
const RATE_SHARE = 0.85;
const LATENCY_FACTOR = 1.5;
const LATENCY_SLACK_US = 250;
/**
 * How many judgements the usual figures average over. During a repair they move slowly, and only so
 * that a load that has changed for good does not keep it at its floor.
 */
const CALM_JUDGEMENTS = 16;
const REPAIR_JUDGEMENTS = 128;

/** How much background work the node did meanwhile. */
export type RepairEffort = "none" | "least" | "more";

export class RequestWatch {
  readonly #context: Pick<Context, "counts" | "latency">;
  /** The node's totals at the last judgement. */
  #operations = 0;
  #timedCount = 0;
  #timedUs = 0;
  #usualPerSecond = 0;
  #usualUs = 0;
  /** How many judgements those two rest on. */
  #learnt = 0;
  #idleSeconds = Infinity;

  constructor(context: Pick<Context, "counts" | "latency">) {
    this.#context = context;
  }

  /** Judges the `seconds` since the last call. */
  judge(seconds: number, effort: RepairEffort): "idle" | "usual" | "slowed" {
    const { counts: { operations }, latency: { counts, sumUs } } = this.#context;
    const timedCount = counts.reduce((sum, count) => sum + count);
    const timed = timedCount - this.#timedCount;
    // A node times the requests that it receives, and counts those that it runs.
    const perSecond = Math.max(timed, operations - this.#operations) / seconds;
    const meanUs = timed === 0 ? 0 : (sumUs - this.#timedUs) / timed;
    this.#operations = operations;
    this.#timedCount = timedCount;
    this.#timedUs = sumUs;

    if (perSecond < IDLE_PER_SECOND) {
      if ((this.#idleSeconds += seconds) > FORGET_SECONDS) this.#learnt = 0;
      return this.#idleSeconds < STALL_SECONDS ? "slowed" : "idle";
    }
    this.#idleSeconds = 0;
    // Requests that come at random vary by the square root of their number.
    const leastPerSecond = RATE_SHARE * this.#usualPerSecond -
      Math.sqrt(this.#usualPerSecond / seconds);
    const mostUs = this.#learnt === 0
      ? Infinity
      : LATENCY_FACTOR * this.#usualUs + LATENCY_SLACK_US;
    // A load that begins during a repair must first be seen without it.
    const isSlowed = this.#learnt === 0 || perSecond < leastPerSecond || meanUs > mostUs;
    // The few requests that wait out a failover would otherwise outweigh all the rest.
    if (effort !== "more") this.#learn(perSecond, Math.min(meanUs, mostUs), effort);
    return isSlowed ? "slowed" : "usual";
  }

  #learn(perSecond: number, meanUs: number, effort: RepairEffort): void {
    const isSettled = ++this.#learnt > CALM_JUDGEMENTS;
    const span = !isSettled
      ? this.#learnt
      : effort === "none"
      ? CALM_JUDGEMENTS
      : REPAIR_JUDGEMENTS;
    this.#usualPerSecond += (perSecond - this.#usualPerSecond) / span;
    this.#usualUs += (meanUs - this.#usualUs) / span;
  }
}
