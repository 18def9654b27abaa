/**
 * Replies with a run of a collection's entries. A read on its own writes a long one in slices: it stays
 * first in its key's line meanwhile, so the collection is the same for each, unless it is gone.
 */
import { Writer } from "../../../protocol/bytes.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import { MissingChunksError, type Sequence } from "../../storage/mod.ts";
import { CommandError, replyTooLarge } from "./errors.ts";
import type { Execution } from "./execution.ts";
import { PAUSE } from "./progress.ts";

/** Of `Work`: a few milliseconds. */
const SLICE_COST = 64 * 1024;
/** A node has one reply grow beyond this at a time. */
const LONG_BYTES = 2 * 1024 * 1024;
/** A read that has got no further for this long has been dropped, or waits for chunks. */
const STALLED_MS = 250;

/** Writes the entry that is loaded. It may read nothing else of the store. */
export type EntryReplier<T> = (out: RespWriter, source: T) => void;

/**
 * Writes `count` entries from a rank on, or backwards from it. They must end the reply, whose head has
 * been written. `source` is passed to `write`, and is the entries or whatever wraps them.
 */
export function replyEntries<T>(
  execution: Execution,
  entries: Sequence,
  first: number,
  count: number,
  direction: number,
  write: EntryReplier<T>,
  source: T,
): void {
  // If the key has gone since the last slice, what was written then is no part of this reply.
  if (count === 0) return;
  const { reply, work, mayPause } = execution;
  let done = resume(execution);
  try {
    if (done < count) entries.seek(first + done * direction);
    while (done < count) {
      write(reply, source);
      checkReplySize(execution);
      if (++done === count) return;
      if (mayPause && work.spent > SLICE_COST) throw PAUSE;
      entries.step(direction);
    }
  } catch (error) {
    if (mayPause && (error === PAUSE || error instanceof MissingChunksError)) keep(execution, done);
    throw error;
  }
}

export function checkReplySize({ reply, replyBytesMax }: Execution): void {
  if (reply.position > replyBytesMax) {
    throw new CommandError(`${replyTooLarge(replyBytesMax)}; ask for a part at a time`);
  }
}

function resume(execution: Execution): number {
  const { progress, longRead, wallMs, reply: { out } } = execution;
  if (progress === null || progress.reply === null) return 0;
  if (progress.reply.length > LONG_BYTES) {
    const isTaken = longRead.owner !== progress.randomState &&
      Math.abs(wallMs - longRead.pausedAtMs) < STALLED_MS;
    if (isTaken) throw PAUSE;
    longRead.owner = progress.randomState;
    longRead.pausedAtMs = -Infinity;
  }
  out.length = 0;
  out.takeFrom(progress.reply);
  progress.reply = null;
  return progress.repliedCount;
}

function keep(execution: Execution, done: number): void {
  const progress = execution.keepProgress();
  (progress.reply = new Writer()).takeFrom(execution.reply.out);
  progress.repliedCount = done;
  const { longRead, wallMs } = execution;
  if (longRead.owner === progress.randomState) longRead.pausedAtMs = wallMs;
}
