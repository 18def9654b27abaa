/**
 * A range of slots, in the pieces of `placement/cursors.ts`. Each operation does one slice, and returns a
 * cursor to go on from.
 */
import { Reader, Writer } from "../../../protocol/bytes.ts";
import {
  Flag,
  Kind,
  PATTERN_BYTES_MAX,
  type Request,
  type Result,
  Status,
} from "../../../protocol/operation.ts";
import {
  cursorAt,
  firstPieceOf,
  hashOfCursor,
  isTagged,
  partitionAround,
  type Piece,
  slotOfCursor,
  tagOfCursor,
} from "../../placement/cursors.ts";
import { ALL_SLOTS, hasSlot } from "../../placement/layouts.ts";
import { partitionCount } from "../../placement/map.ts";
import { SLOT_COUNT, slotOf } from "../../placement/slots.ts";
import type { WriteCost } from "../../storage/mod.ts";
import type { Execution } from "../rows/execution.ts";
import { defineHandler, type Handler } from "../rows/handler.ts";
import { matchesGlob } from "../text/glob.ts";

const BARE_CURSOR_MAX = 0xffffffff;
const SCAN_KEYS_MAX = 2048;
const CLEAR_KEYS_MAX = 512;
/** A slice ends once it has handled this much, which it checks after each batch of keys. */
const SLICE_BYTES = 256 * 1024;
const BATCH_KEYS = 16;

export const WALK_HANDLERS: Handler[] = [
  defineHandler({ kind: Kind.Count, scope: "partition", needsSurvey: true, check, run: count }),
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

function check({ argument, cursor, slot, endSlot }: Request): number {
  if (argument.length > PATTERN_BYTES_MAX) return Status.TooLarge;
  const isRange = slot >= 0 && slot < endSlot && endSlot <= SLOT_COUNT;
  const isValid = isTagged(cursor)
    ? isRange && slotOfCursor(cursor, slot) === slot
    : (isRange || endSlot === 0) && cursor >= 0 && cursor <= BARE_CURSOR_MAX;
  return isValid ? Status.Ok : Status.Invalid;
}

/** One operation's share of a piece. */
class PieceSlice {
  /** Handlers add what they handle. */
  spentBytes = 0;
  /** The store holds no key but the piece's. */
  readonly isWholeStore: boolean = true;
  readonly #execution: Execution;
  readonly #request: Request;
  readonly #piece: Piece = { ...ALL_SLOTS, tag: 0 };

  constructor(execution: Execution, request: Request) {
    const { keyspace, slots } = execution.updater;
    const { slot, endSlot } = request;
    this.#execution = execution;
    this.#request = request;
    if (keyspace === null || endSlot === 0 && keyspace.lineage === undefined) return;
    const range = { first: slot, end: endSlot || SLOT_COUNT };
    const piece = this.#piece = firstPieceOf(keyspace, slots.end, range);
    const own = partitionAround(slot, partitionCount(keyspace));
    this.isWholeStore = piece.first === own.first && piece.end === own.end;
  }

  /** The request has a hash of another piece, or no end since its sender knew of no reshape. */
  get mustRestart(): boolean {
    const { cursor, endSlot } = this.#request;
    const { tag } = this.#piece;
    return endSlot === 0 ? tag !== 0 : hashOfCursor(cursor) !== 0 && tagOfCursor(cursor) !== tag;
  }

  /** The cursor that follows the piece. */
  get endCursor(): number {
    const { end } = this.#piece;
    return end < this.#request.endSlot ? cursorAt(end) : 0;
  }

  /**
   * Puts the execution's cursor on the piece's records, a batch at a time, and returns where to go on. Only
   * `endBatch` may change the store.
   */
  walk(keysMax: number, visit: () => void, endBatch = () => {}): number {
    const { store, record } = this.#execution;
    const { slot, cursor, count } = this.#request;
    if (this.mustRestart) return cursorAt(slot);
    const piece = this.#piece;
    const visitOwn = this.isWholeStore ? visit : () => {
      const { key, keyStart, keyLength } = record;
      this.spentBytes += keyLength;
      if (hasSlot(piece, slotOf(key, keyStart, keyStart + keyLength))) visit();
    };
    let hash = hashOfCursor(cursor);
    let left = Math.min(Math.max(count, 1), keysMax);
    do {
      hash = store.scan(record, hash, Math.min(left, BATCH_KEYS), visitOwn);
      endBatch();
      left -= BATCH_KEYS;
    } while (hash !== 0 && left > 0 && this.spentBytes < SLICE_BYTES);
    if (hash === 0) return this.endCursor;
    return piece.tag === 0 && !isTagged(cursor) ? hash : cursorAt(slot, hash, piece.tag);
  }
}

function count(execution: Execution, request: Request, result: Result): void {
  const slice = new PieceSlice(execution, request);
  if (slice.isWholeStore && !slice.mustRestart && hashOfCursor(request.cursor) === 0) {
    result.keyCount = execution.store.keyCount;
    result.cursor = slice.endCursor;
  } else result.cursor = slice.walk(SCAN_KEYS_MAX, () => result.keyCount++);
}

function scan(execution: Execution, request: Request, result: Result): void {
  const { record } = execution;
  const pattern = request.flags & Flag.Matching ? request.argument : null;
  const slice = new PieceSlice(execution, request);
  const keys = new Writer();
  result.cursor = slice.walk(SCAN_KEYS_MAX, () => {
    const { key, keyStart: start, keyLength } = record;
    const end = start + keyLength;
    slice.spentBytes += keyLength * (1 + (request.argument.length >> 4));
    if (execution.hasPassed(record.expiresAtMs)) return;
    if (request.flags & Flag.OfType && record.type !== request.value[request.valueStart]) return;
    if (pattern === null || matchesGlob(pattern, key, start, end)) keys.bytes32(key, start, end);
  });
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
  if (expiresAtMs === 0 || check(request) !== Status.Ok) return;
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
  const { record } = execution;
  const deadlineMs = deadlineOf(execution, request);
  const slice = new PieceSlice(execution, request);
  const keys = new Writer();
  const visit = () => {
    const { key, keyStart, keyLength, expiresAtMs } = record;
    if (expiresAtMs === 0 || expiresAtMs > deadlineMs) {
      keys.bytes32(key, keyStart, keyStart + keyLength);
    }
  };
  return slice.walk(CLEAR_KEYS_MAX, visit, () => {
    slice.spentBytes += keys.length;
    for (const list = new Reader(keys.bytes, 0, keys.length); !list.done;) {
      const start = list.skip(list.u32());
      if (record.seek(list.bytes, start, list.at)) act();
    }
    keys.length = 0;
  });
}
