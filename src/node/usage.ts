/**
 * Counting a node's keys and bytes visits every group that it holds. So one with thousands of them
 * repeats its last count in some reports, unless a map has moved roles since.
 */
import type { Usage } from "../../protocol/control.ts";
import type { Context } from "../link/context.ts";
import type { Holdings } from "./holdings.ts";

/** Keeps the counting to about a hundredth of the node's time. */
const KEEP_MS_PER_GROUP = 0.1;

export class UsageCount {
  #usage: Usage[] = [];
  #epoch = 0;
  #untilMs = -Infinity;

  take({ epoch, nowMs }: Context, holdings: Holdings): Usage[] {
    if (epoch === this.#epoch && nowMs < this.#untilMs) return this.#usage;
    this.#epoch = epoch;
    this.#untilMs = nowMs + KEEP_MS_PER_GROUP * holdings.groups.length;
    return this.#usage = holdings.usage();
  }
}
