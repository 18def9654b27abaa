/** What background jobs have in common. */
import type { Context } from "../link/context.ts";
import type { Peers } from "../link/peers.ts";
import type { Steps } from "../replication/backup.ts";
import type { ChunkSource } from "../storage/mod.ts";
import { type Fetcher, SLICE_CHUNKS } from "./fetch.ts";
import type { Gathers } from "./gather.ts";
import type { Pace } from "./pace.ts";
import type { DecodeTurns } from "./turns.ts";

export interface RepairJob {
  /** Starts one slice of work and returns the bytes that it will move; 0 if it has to wait. */
  step(): number;
}

export interface JobTools {
  context: Context;
  peers: Peers;
  fetcher: Fetcher;
  gathers: Gathers;
  turns: DecodeTurns;
  pace: Pace;
}

/** After a failed slice, a job waits this long. */
export const RETRY_MS = 20;

/** How many chunks are missing in a row from `first`, up to one slice. */
export function missingRun(source: ChunkSource, first: number): number {
  let count = 1;
  while (count < SLICE_CHUNKS && source.isMissing(first + count)) count++;
  return count;
}

/** Starts something that answers by callback, and waits for the answer. */
export function* waitFor<T>(
  byteCount: number,
  start: (answer: (value: T) => void) => void,
): Steps<T> {
  const answers: T[] = [];
  start((value) => answers.push(value));
  yield byteCount;
  while (answers.length === 0) yield 0;
  return answers[0];
}
