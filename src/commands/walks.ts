/** Operations on a whole partition. Each does one slice, and returns a cursor to go on from. */
import { Reader, Writer } from "../../protocol/bytes.ts";
import { Flag, type Operation } from "../../protocol/operation.ts";
import type { Store } from "../storage/store.ts";
import { type ExecutionContext, expiryOf, hasPassed } from "./context.ts";
import { matchesGlob } from "./glob.ts";

const SCAN_KEYS_MAX = 2048;
const CLEAR_KEYS_MAX = 512;
/** A slice ends once it has handled this much, which it checks after each batch of keys. */
const SLICE_BYTES = 256 * 1024;
const BATCH_KEYS = 16;

export function count(store: Store, op: Operation): void {
  op.resultNumber = store.keyCount;
}

/** Calls `batch` with a cursor and a number of keys. It returns the next cursor. */
function walk(
  op: Operation,
  keysMax: number,
  isSpent: () => boolean,
  batch: (cursor: number, keyCount: number) => number,
): void {
  let cursor = op.number;
  let left = Math.min(Math.max(op.limit, 1), keysMax);
  do {
    cursor = batch(cursor, Math.min(left, BATCH_KEYS));
    left -= BATCH_KEYS;
  } while (cursor !== 0 && left > 0 && !isSpent());
  op.resultNumber = cursor;
}

export function scan(store: Store, op: Operation, context: ExecutionContext): void {
  const pattern = op.flags & Flag.Matching ? op.argument : null;
  const keys = new Writer();
  let spentBytes = 0;
  const visit = (key: Uint8Array, start: number, end: number, expiresAtMs: number) => {
    spentBytes += (end - start) * (1 + (op.argument.length >> 4));
    if (hasPassed(expiresAtMs, context)) return;
    if (pattern === null || matchesGlob(pattern, key, start, end)) keys.bytes32(key, start, end);
  };
  const isSpent = () => spentBytes >= SLICE_BYTES;
  walk(op, SCAN_KEYS_MAX, isSpent, (cursor, keyCount) => store.scan(cursor, keyCount, visit));
  op.setResult(keys.bytes, 0, keys.length, true);
}

export function clear(store: Store, op: Operation, context: ExecutionContext): void {
  const deadlineMs = expiryOf(op, context);
  const deletes = deadlineMs === 0 || hasPassed(deadlineMs, context);
  const keys = new Writer();
  let spentBytes = 0;
  const visit = (key: Uint8Array, start: number, end: number, expiresAtMs: number) => {
    if (deletes || expiresAtMs === 0 || expiresAtMs > deadlineMs) keys.bytes32(key, start, end);
  };
  walk(op, CLEAR_KEYS_MAX, () => spentBytes >= SLICE_BYTES, (cursor, keyCount) => {
    keys.length = 0;
    const next = store.scan(cursor, keyCount, visit);
    spentBytes += keys.length;
    for (const list = new Reader(keys.bytes, 0, keys.length); !list.done;) {
      const start = list.skip(list.u32());
      if (deletes) store.delete(list.bytes, start, list.at);
      else store.annotate(list.bytes, start, list.at, deadlineMs, 0);
    }
    return next;
  });
}
