/** An operation with the notes of the connection that it came on. A pool spares making them. */
import { type Command, Operation } from "../commands/mod.ts";

const POOLED_MAX = 8192;

export class QueuedOperation extends Operation {
  /** The row that will render its result, if its protocol uses the table. */
  command: Command | null = null;
  /** Whatever else its protocol needs in order to answer it. */
  note = 0;
  /** If its reply ends a Redis command, where that starts in the buffer of its key. Otherwise -1. */
  commandAt = -1;
  /** The next in its `ReplyQueue`, and whether it only waits there for those before it. */
  next: QueuedOperation | null = null;
  isReady = false;
  /** Set on one that is never submitted, but holds the place of a reply that this writes. */
  compose: (() => void) | null = null;
  /** For the `Window`: its place among all that its connection has submitted, and its sizes. */
  serial = 0;
  requestBytes = 0;
  wordCount = 0;
  mayReturnMuch = false;
}

const pool: QueuedOperation[] = [];

/** Its request is empty. */
export function takeOperation(): QueuedOperation {
  return pool.pop() ?? new QueuedOperation();
}

export function recycleOperation(op: QueuedOperation): void {
  op.reset();
  op.commandAt = -1;
  if (pool.length < POOLED_MAX) pool.push(op);
}
