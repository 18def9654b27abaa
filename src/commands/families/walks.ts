/** A whole partition. Each operation does one slice, and returns a cursor to go on from. */
import { Reader, Writer } from "../../../protocol/bytes.ts";
import {
  Flag,
  Kind,
  PATTERN_BYTES_MAX,
  type Request,
  type Result,
  Status,
} from "../../../protocol/operation.ts";
import type { WriteCost } from "../../storage/mod.ts";
import type { Execution } from "../rows/execution.ts";
import { defineHandler, type Handler } from "../rows/handler.ts";
import { matchesGlob } from "../text/glob.ts";

const CURSOR_MAX = 0xffffffff;
const SCAN_KEYS_MAX = 2048;
const CLEAR_KEYS_MAX = 512;
/** A slice ends once it has handled this much, which it checks after each batch of keys. */
const SLICE_BYTES = 256 * 1024;
const BATCH_KEYS = 16;

export const WALK_HANDLERS: Handler[] = [
  defineHandler({ kind: Kind.Count, scope: "partition", needsSurvey: true, run: count }),
  defineHandler({ kind: Kind.Scan, scope: "partition", returnsMuch: true, check, run: scan }),
  defineHandler({
    kind: Kind.Clear,
    scope: "partition",
    writes: true,
    growth: ({ expiresAtMs }) => expiresAtMs === 0 ? 0 : Infinity,
    charge: chargeClear,
    check,
    run: clear,
  }),
];

function check({ argument, cursor }: Request): number {
  if (argument.length > PATTERN_BYTES_MAX) return Status.TooLarge;
  return cursor < 0 || cursor > CURSOR_MAX ? Status.Invalid : Status.Ok;
}

function count({ store }: Execution, _: Request, result: Result): void {
  result.keyCount = store.keyCount;
}

/** Calls `batch` with a cursor and a number of keys. Both return the next cursor. */
function walk(
  request: Request,
  keysMax: number,
  isSpent: () => boolean,
  batch: (cursor: number, keyCount: number) => number,
): number {
  let { cursor } = request;
  let left = Math.min(Math.max(request.count, 1), keysMax);
  do {
    cursor = batch(cursor, Math.min(left, BATCH_KEYS));
    left -= BATCH_KEYS;
  } while (cursor !== 0 && left > 0 && !isSpent());
  return cursor;
}

function scan(execution: Execution, request: Request, result: Result): void {
  const { store, record } = execution;
  const pattern = request.flags & Flag.Matching ? request.argument : null;
  const keys = new Writer();
  let spentBytes = 0;
  const visit = () => {
    const { key, keyStart: start, keyLength } = record;
    const end = start + keyLength;
    spentBytes += keyLength * (1 + (request.argument.length >> 4));
    if (execution.hasPassed(record.expiresAtMs)) return;
    if (request.flags & Flag.OfType && record.type !== request.value[request.valueStart]) return;
    if (pattern === null || matchesGlob(pattern, key, start, end)) keys.bytes32(key, start, end);
  };
  const isSpent = () => spentBytes >= SLICE_BYTES;
  const batch = (cursor: number, keyCount: number) => store.scan(record, cursor, keyCount, visit);
  result.cursor = walk(request, SCAN_KEYS_MAX, isSpent, batch);
  result.setValue(keys.bytes, 0, keys.length, true);
}

/** When a Clear's keys are to expire, or 0 if it deletes them now. */
function deadlineOf(execution: Execution, request: Request): number {
  const deadlineMs = execution.expiryOf(request);
  return execution.hasPassed(deadlineMs) ? 0 : deadlineMs;
}

function chargeClear(execution: Execution, request: Request, cost: WriteCost): void {
  const { record } = execution;
  const expiresAtMs = deadlineOf(execution, request);
  if (expiresAtMs === 0) return;
  const annotations = { expiresAtMs, clientFlags: 0, version: 0 };
  forEachCleared(execution, request, () => {
    annotations.clientFlags = record.clientFlags;
    cost.addAnnotations(record, annotations);
  });
}

function clear(execution: Execution, request: Request, result: Result): void {
  const { record } = execution;
  const deadlineMs = deadlineOf(execution, request);
  result.cursor = forEachCleared(execution, request, () => {
    if (deadlineMs === 0) execution.writer.delete(record);
    else execution.writer.annotate(record, deadlineMs, 0);
  });
}

/** Puts the execution's cursor on each record that this slice changes. Returns where to go on. */
function forEachCleared(execution: Execution, request: Request, act: () => void): number {
  const { store, record } = execution;
  const deadlineMs = deadlineOf(execution, request);
  const keys = new Writer();
  let spentBytes = 0;
  const visit = () => {
    const { key, keyStart, keyLength, expiresAtMs } = record;
    if (expiresAtMs === 0 || expiresAtMs > deadlineMs) {
      keys.bytes32(key, keyStart, keyStart + keyLength);
    }
  };
  const isSpent = () => spentBytes >= SLICE_BYTES;
  return walk(request, CLEAR_KEYS_MAX, isSpent, (cursor, keyCount) => {
    keys.length = 0;
    const next = store.scan(record, cursor, keyCount, visit);
    spentBytes += keys.length;
    for (const list = new Reader(keys.bytes, 0, keys.length); !list.done;) {
      const start = list.skip(list.u32());
      if (record.seek(list.bytes, start, list.at)) act();
    }
    return next;
  });
}
