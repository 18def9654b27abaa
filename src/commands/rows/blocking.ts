/**
 * What a blocking command waits for. Its row only tries once, which is all that a transaction or a script
 * needs. The waiting is done around it, by the node that the client is connected to.
 */
import type { Words } from "../../../protocol/text_input.ts";

export interface WaitPlan {
  /** Infinity for no limit. */
  timeoutMs: number;
  /** The words of the keys that it waits on. */
  keys: number[];
  type: number;
  /** The most elements that it takes from a key. 0 for one that only reads. */
  count: number;
  /** The word of the consumer group, or 0. */
  groupAt: number;
}

/** Null if these words are always answered at once. It throws a `CommandError` for a syntax error. */
export type WaitPlanner = (words: Words) => WaitPlan | null;

export function planPop(type: number, keys: number[], timeoutMs: number, count = 1): WaitPlan {
  return { timeoutMs, keys, type, count, groupAt: 0 };
}
